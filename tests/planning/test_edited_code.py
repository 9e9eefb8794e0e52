"""After any edit of the user's code, a resumed folder names the same best run as a new folder, or is refused."""

import json
import random
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import irsmd_dist
from irsmd_dist.api.preparing import prepare_sweep
from irsmd_dist.engine.listener import Listener
from irsmd_dist.spec.fingerprint import changes, fingerprint
from irsmd_dist.spec.own_code import load_named_object
from irsmd_dist.spec.sweep_file import read_sweep
from tests.helpers import python

IMPORTS = "import abc, collections, dataclasses, enum, functools, logging, os, pathlib, threading, types\n"
IMPORTS += "import numpy as np, irsmd_dist\n"
# Ways to keep a number, each of which defines value(). The module `beside` has SIZE = @ and a list `log`.
HIDING_PLACES = {
    "dataclass": "@dataclasses.dataclass\nclass C:\n    w: float = @\nCONFIG = C()\ndef value(): return CONFIG.w",
    "namespace": "c = types.SimpleNamespace(w=@)\ndef value(): return c.w",
    "partial": "value = functools.partial(lambda w: w, w=@)",
    "cached": "@functools.cache\ndef value():\n    'doc'\n    return @",
    "static": "class C:\n    'doc'\n    @staticmethod\n    def w(): return @\ndef value(): return C.w()",
    "instance": "class C:\n    def __init__(s, w): s._w = w\n    def get(s): return s._w\nvalue = C(@).get",
    "slots": "class C:\n    __slots__ = ('w',)\nc = C(); c.w = @\ndef value(): return c.w",
    "property": "class B(abc.ABC):\n    w = property(lambda s: @)\nclass C(B): pass\ndef value(): return C().w",
    "cached property": "class C:\n    @functools.cached_property\n    def w(s): return @\nc = C()\nvalue = lambda: c.w",
    "not pickled": "class C:\n    def __getstate__(s): return {}\nc = C(); c.w = @\ndef value(): return c.w",
    "small dict": "c = collections.defaultdict(list, k=[@])\ndef value(): return c['k'][0]",
    "set": "c = {('w', @), ('a', 0), ('b', 0)}\ndef value(): return max(v for _, v in c)",
    "enum": "class C(enum.Enum):\n    W = @\ndef value(): return C.W.value",
    "named tuple": "c = collections.namedtuple('C', 'w')(@)\ndef value(): return c.w",
    "made class": "C = dataclasses.make_dataclass('C', [('w', float, @)])\ndef value(): return C().w",
    "array": "c = np.zeros(5000); c[2500] = @\ndef value(): return c.sum()",
    "frame": "import pandas\nc = pandas.DataFrame({'w': [@], 't': ['a']})\ndef value(): return c['w'][0]",
    "sparse": "import scipy.sparse\nc = scipy.sparse.csr_array([[@]])\ndef value(): return c.sum()",
    "closure": "def make(w):\n    return lambda: w\nvalue = make(@)",
    "attribute": "def value(): return value.w\nvalue.w = @",
    "dispatch": "@functools.singledispatch\ndef g(x): pass\ng.register(int, lambda x: @)\nvalue = lambda: g(1)",
    "vectorised": "g = np.vectorize(lambda x: @)\ndef value(): return float(g(1))",
    "by text": "w = @\ndef value(): return globals()['w']",
    "environment": "os.environ['IRSMD_TEST_W'] = '@'\ndef value(): return float(os.environ['IRSMD_TEST_W'])",
    "module": "import beside\ndef value(): return beside.log.append(1) or beside.SIZE",
    "late import": "def value():\n    from beside import SIZE\n    return SIZE",
    "file": "SETTINGS = pathlib.Path(__file__).with_name('w.txt')\nvalue = lambda: float(SETTINGS.read_text())",
    "file by name": "@functools.cache\ndef value(): return float(np.loadtxt(pathlib.Path(__file__).parent / 'w.txt'))",
    "log file": "def value():\n    with open('log.txt', 'a') as file: file.write('.')\n    return @",
    "log": "log, lock, out = [], threading.Lock(), logging.getLogger('a')\nHERE = pathlib.Path(__file__).parent\n"
    "def value(): return log.append((lock, out, HERE)) or @",
}
UNRUN_PLACES = {
    "numba": "import numba\nW = @\n@numba.njit\ndef value(): return W",
    "ufunc": "import numba\n@numba.vectorize\ndef value(x): return @",
    "pydantic": "import pydantic\nclass C(pydantic.BaseModel):\n    w: float = @\ndef value(): return C().w",
    "generator": "rng = np.random.default_rng(int(@))\ndef value(): return rng.random()",
}
# Each use of value() has an effect only far from the origin, where no trial point lies.
USES = """
def method(problem, x, *, step=0.1):
    while True:
        x = x - step / value() * problem.f_subgradient(x)
        yield x

def plain(problem, x, *, step=0.1):
    while True:
        x = x - step * (problem.f_subgradient(x) + problem.h_subgradient(x))
        yield x

def far(x): return value() * np.maximum(np.abs(x) - 10, 0)

class Loss:
    def value(self, z, b): return float((z - b) ** 2 + far(z))
    def derivative(self, z, b): return float(2 * (z - b) + (abs(z) > 10) * value())

h = {"value": lambda x: far(x).sum(), "subgradient": lambda x: (np.abs(x) > 10) * value()}

def oracles():
    f = lambda x: (x[0] - 50) ** 2 + far(x[0])
    return irsmd_dist.PythonProblem(n=1, f=f, f_subgradient=lambda x, rng: 2 * (x - 50))

def operator():
    from scipy.sparse.linalg import LinearOperator
    A = LinearOperator((1, 1), lambda x: x + far(x) / 100, lambda x: x, dtype=float)
    return irsmd_dist.InverseProblem(matrix=A, rhs=[50])
"""
ROWS = {"data": [[1.0], [1.0]], "labels": [40, 60], "loss": "squared"}
PROBLEMS = {
    "method": ROWS,
    "loss": ROWS | {"loss": "mine.py:Loss"},
    "h": ROWS | {"h": "mine.py:h"},
    "oracles": {"kind": "python", "factory": "mine.py:oracles"},
    "operator": {"kind": "inverse", "factory": "mine.py:operator"},
}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("IRSMD_TEST_W", "")
    yield
    sys.modules.pop("beside", None)


def write(place, number, comment=False, folder="."):
    hiding = (HIDING_PLACES | UNRUN_PLACES)[place]
    source = IMPORTS + re.sub("@(?![a-z])", str(number), hiding) + USES
    if comment:
        source = "'A docstring.'\n" + source.replace("\n", "  # a comment\n\n").replace("'doc'", "'other words'")
        source = source.replace("    while True:", "    'A docstring.'\n    while True:")
    Path(folder).mkdir(exist_ok=True)
    Path(folder, "mine.py").write_text(source)
    Path(folder, "w.txt").write_text(str(number))
    Path(folder, "beside.py").write_text(f"SIZE = {number}\nlog = []\n")


def tables_for(role):
    grid = {"method": "mine.py:method" if role == "method" else "mine.py:plain", "step": [0.05, 0.1]}
    run = {"iterations": 12, "engine": "threads", "cpus": 1, "checkpoints": 1}
    return {"problem": PROBLEMS[role] | {"reference": "none"}, "grid": grid, "run": run}


def best(results):
    return results.best()[["step", "f", "h"]].to_numpy().tolist()


def notes_on(tables, folder="out"):
    notes, listener = [], Listener()
    listener.note = notes.append
    prepare_sweep(read_sweep(tables), Path(folder), listener)
    return " ".join(note.text for note in notes)


def code_in(folder):
    with load_named_object(Path(folder, "mine.py:method").absolute()) as (function, _):
        return fingerprint("method", function)


@pytest.mark.parametrize("place", HIDING_PLACES | UNRUN_PLACES)
def test_a_fingerprint_sees_a_number_anywhere_and_no_comment_or_folder(place):
    write(place, 2.0, folder="first")
    write(place, 2.0, comment=True, folder="moved")
    write(place, 3.0, folder="edited")
    assert code_in("first") == code_in("moved") != code_in("edited")


@pytest.mark.slow
def test_a_fingerprint_is_the_same_under_any_hash_seed():
    places = ["set", "enum", "dataclass", "dispatch", "log", "property"]
    for place in places:
        write(place, 2.0, folder=place)
    program = f"import sys; sys.path[:] = {sys.path}; from {__name__} import code_in, json"
    printed = python(f"{program}; print(json.dumps([*map(code_in, {places})]))", PYTHONHASHSEED="7")
    assert json.loads(printed) == list(map(code_in, places))


def test_what_cannot_be_looked_into_counts_as_changed():
    numbers = (k for k in range(3))
    assert changes(*(fingerprint("f", lambda: next(numbers)) for _ in range(2))) == "numbers"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_after_random_edits_the_best_run_is_that_of_a_new_folder(seed):
    rng, role = random.Random(seed), list(PROBLEMS)[seed % len(PROBLEMS)]
    tables, place, number = tables_for(role), rng.choice(list(HIDING_PLACES)), 2.0
    write(place, number)
    seen, runs = {(place, number)}, irsmd_dist.sweep(tables, "out").runs
    for _ in range(5):
        if rng.random() < 0.3:
            place = rng.choice(list(HIDING_PLACES))
        number = rng.choice([1.0, 2.0, 3.0])
        write(place, number, comment=rng.random() < 0.5)
        resumed = irsmd_dist.sweep(tables, "out")
        assert best(resumed) == best(irsmd_dist.sweep(tables, "new"))
        if (place, number) in seen:
            assert sorted(resumed.runs["seconds"]) == sorted(runs["seconds"])  # nothing was computed again
        seen.add((place, number))
        runs = resumed.runs
        shutil.rmtree("new")


@pytest.mark.parametrize("role", ["method", "loss"])
def test_the_note_says_what_has_changed(role):
    write("dataclass", 2.0)
    first = irsmd_dist.sweep(tables_for(role), "out")
    assert "changed" not in notes_on(tables_for(role))
    write("dataclass", 3.0)
    assert "in: CONFIG." in notes_on(tables_for(role))
    second = irsmd_dist.sweep(tables_for(role), "out")
    assert (len(second.runs), len(second.summary())) == (4, 2) and best(first) != best(second)


def huber(threshold):
    return {
        "value": lambda z, b: min(abs(z - b), threshold) * (abs(z - b) - min(abs(z - b), threshold) / 2),
        "derivative": lambda z, b: max(-threshold, min(z - b, threshold)),
    }


def hinged_h(threshold):
    return {"value": lambda x: np.maximum(x - threshold, 0).sum(), "subgradient": lambda x: 1.0 * (x > threshold)}


@pytest.mark.parametrize(("key", "make"), [("loss", huber), ("h", hinged_h)])
def test_functions_that_differ_in_a_threshold_are_different_problems_in_any_order(key, make):
    def sweep(*thresholds):
        tables = tables_for("loss") | {"problem": ROWS | {"reference": "none"}}
        tables["grid"] |= {"step": 0.1, "problem": {key: list(map(make, thresholds))}}
        return irsmd_dist.sweep(tables, "out").runs

    write("closure", 1.0)
    runs = sweep(5, 10, 40)
    assert runs["problem_id"].nunique() == runs["f"].nunique() == 3
    assert sweep(40, 5, 10).equals(runs)


def test_two_versions_that_one_sweep_names_are_both_ranked():
    write("namespace", 2.0, folder="a")
    write("namespace", 3.0, folder="b")
    tables = tables_for("method")
    tables["grid"]["method"] = ["a/mine.py:method", "b/mine.py:method"]
    assert irsmd_dist.sweep(tables, "out").summary()["f"].nunique() == 4


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("role", ["method", "loss", "h", "oracles"])
@pytest.mark.parametrize("changes_answers", [False, True])
@pytest.mark.slow
def test_a_crash_can_be_mended(role, changes_answers):
    write("closure", 2.0)
    sound = Path("mine.py").read_text()
    crashing = sound.replace("def far(x): return", "def far(x): return [0][int(np.max(x) > 10)] +")
    if changes_answers:
        crashing = crashing.replace("[0][int", "[1][int")
    Path("mine.py").write_text(crashing.replace("step / value()", "step / nothing"))
    assert "failed" in set(irsmd_dist.sweep(tables_for(role), "out").runs["status"])
    Path("mine.py").write_text(sound)
    assert best(irsmd_dist.sweep(tables_for(role), "out")) == best(irsmd_dist.sweep(tables_for(role), "new")) != []


def test_a_folder_without_fingerprints_keeps_its_runs_and_gains_them():
    write("namespace", 2.0)
    tables = tables_for("loss")
    runs = irsmd_dist.sweep(tables, "out").runs
    manifest = json.loads(Path("out/sweep.json").read_text())
    for record in (manifest, *manifest["problems"].values()):
        for key in ("method_code", "current_methods", "code", "first_id"):
            record.pop(key, None)
    Path("out/sweep.json").write_text(json.dumps(manifest))
    assert "partial record" in notes_on(tables) and irsmd_dist.sweep(tables, "out").runs.equals(runs)
    write("namespace", 3.0)
    assert len(irsmd_dist.sweep(tables, "out").runs) == 4
