"""What the user's code reads while it runs counts in its fingerprint, and finding that out disturbs nothing."""

import sys
from pathlib import Path

import pytest

import irsmd_dist
from irsmd_dist.planning.plan import Plan
from irsmd_dist.spec import rehearsal
from irsmd_dist.spec.methods import to_method
from irsmd_dist.spec.sweep_file import read_sweep
from tests.analysis.test_verdict import verdict_on
from tests.planning.test_edited_code import IMPORTS, USES, notes_on, tables_for

TOP = IMPORTS + "HERE = pathlib.Path(__file__).parent\nN, calls = 'k', []\n"
# No string in the first two spells the name of the file or variable, and no rehearsal gets to the last two reads.
READS = {
    "file": "@functools.cache\ndef value(): return float(open(f'{HERE}/cfg/{chr(107)}.txt').read())",
    "variable": "from os import getenv as get\ndef value(): return float(get('irsmd_test_k'.upper()))",
    "NumPy": "def value(): return float(np.loadtxt(next(HERE.glob('c*/*.txt'))))",
    "log": "def value():\n    (HERE / 'logs').mkdir(exist_ok=True)\n    print(1, file=open('log.txt', 'a'))\n"
    "    return len(open('log.txt').read(1)) * float((HERE / 'cfg' / 'k.txt').read_text())",
    "late file": "def value(): return float(open(f'{HERE}/cfg/{N}.txt').read()) if len(calls) else 1",
    "late variable": "V = {'v': 'IRSMD_TEST_K'}\ndef value(): return float(os.getenv(V['v'])) if len(calls) else 1",
}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("cfg").mkdir()


def method_with(body):
    Path("mine.py").write_text(f"{TOP}def method(problem, x):\n    while True:\n        {body}\n")
    return to_method("mine.py:method", Path.cwd())


@pytest.mark.parametrize(
    ("role", "read"),
    [*(("method", read) for read in READS), *((role, "file") for role in ("loss", "h", "oracles", "operator"))],
)
def test_an_edit_of_what_is_read_changes_the_fingerprint(role, read, monkeypatch):
    def code(number):
        Path("cfg/k.txt").write_text(number)
        monkeypatch.setenv("IRSMD_TEST_K", number)
        plan = Plan(read_sweep(tables_for(role)))
        return plan.sweep.own_methods[0].code, [case.code for case in plan.cases.values()]

    Path("mine.py").write_text(TOP + READS[read] + USES)
    first = code("2")
    assert not Path("log.txt").exists() and not Path("logs").exists()
    Path("log.txt").write_text("from a run")
    assert first == code("2") != code("3")
    assert Path("log.txt").read_text() == "from a run"


def test_a_rehearsal_leaves_no_trace_and_ends_a_hang(monkeypatch, capfd):
    method = method_with("yield print(calls.append(1)) or x")
    assert method.function.__globals__["calls"] == [] and capfd.readouterr().out == ""
    monkeypatch.setattr(rehearsal, "_MOST_SECONDS", 0.05)
    assert method_with("yield threading.Event().wait()").is_repeatable


@pytest.mark.parametrize("is_late", [False, True])
def test_a_module_in_another_folder_is_loaded_afresh(is_late, tmp_path):
    source = f"import sys\nsys.path.insert(0, {str(tmp_path / 'cfg')!r})\n" + ("" if is_late else "import sibling\n")
    source += "def method(problem, x):\n    import sibling\n    yield sibling.K\n"
    for number, folder in enumerate(map(Path, "aaba")):
        folder.mkdir(exist_ok=True)
        (folder / "mine.py").write_text(source)
        Path("cfg/sibling.py").write_text(f"K = {number}")
        assert next(to_method("mine.py:method", folder).function(None, None)) == number


def test_state_that_runs_share_gets_a_warning():
    method_with("yield x + problem.rng.random()")
    tables = tables_for("method") | {"grid": {"method": "mine.py:method"}}
    assert "identical trial runs" not in notes_on(tables)
    method_with("yield calls.append(1) or x + len(calls)")
    assert "identical trial runs" in notes_on(tables)


def test_the_verdict_says_that_a_method_ended_early():
    method_with("yield x + 1; return")
    results = irsmd_dist.sweep(tables_for("method") | {"grid": {"method": "mine.py:method"}}, "out")
    assert "Best point: method, which ended early, after 1 step." in str(verdict_on(results))
