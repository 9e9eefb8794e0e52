import re

import numpy as np
import pandas as pd
import pytest

import irsmd_dist
from irsmd_dist import InputError
from irsmd_dist.planning.packs import make_packs
from irsmd_dist.planning.plan import Plan
from irsmd_dist.search import search_specifications
from irsmd_dist.spec.overrides import parse_override
from irsmd_dist.spec.sweep_file import read_sweep
from tests.helpers import ROOT, random_rows, write_libsvm

PROBLEM = '[problem]\ndata = "rows.svm"\n'


@pytest.fixture
def plan(tmp_path):
    write_libsvm(tmp_path / "rows.svm", *random_rows())

    def read(text, *overrides, encoding="utf-8", newline="\n"):
        (tmp_path / "s.toml").write_text(text if "[problem]" in text else PROBLEM + text, encoding, newline=newline)
        return Plan(read_sweep(tmp_path / "s.toml", dict(map(parse_override, overrides))))

    return read


def values(plan, key):
    return sorted({point.parameters[key] for point in plan.points.values()})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[grid]\ngama0 = 1", 's.toml: [grid] has no key "gama0". Did you mean "gamma0"?'),
        ("[gird]", 'has no key "gird". Did you mean "grid"?'),
        ("los = 1", '[problem] has no key "los". Did you mean "loss"?'),
        ('loss = "hing"', '[problem] loss cannot be "hing". Did you mean "hinge"?'),
        ('intercept = "perhaps"', "[problem] intercept must be a valid boolean"),
        ("[grid]\ngamma0 = [1, 0]", "[grid] gamma0 must be above 0"),
        ("[grid]\ngamma0 = true", "[grid] gamma0 must be a number, not true"),
        ("[grid]\nr = nan", "[grid] r must be a finite number"),
        ("[grid]\nr = -200", "would overflow"),
        ("[grid]\na = []", "[grid] a is an empty list"),
        ("[[grid]]\n[[grid]]\na = 0.6\ndelta = 0.1", "[[grid]] 2: has delta, which sets both a and b"),
        ('[grid]\ngamma0 = { from = 0, to = 1, num = 3, scale = "log" }', "cannot touch or cross 0"),
        ("[grid]\na = { from = 0, to = 1 }", 'needs "num"'),
        ("[grid]\n" + "".join(f"{k} = {{ from = 0.1, to = 1, num = 999 }}\n" for k in "abr"), "997,002,999 runs"),
        ("[grid]\nproblem.mu = [1]", 'Did you mean "mu_h"?'),
        ("[grid]\nproblem.mu_h = [1, -1]", "mu_h must be 0 or more, not -1"),
        ('[grid]\nmirror = "entropy"', '"euclidean" on any set; "diagonal" on R^n or a box; "entropy" on the simplex'),
        ("[grid]\nx0 = [[1, 2]]", "has 2 numbers, but x has 7"),
        ('[grid]\nx0 = "nowhere.npy"', "nowhere.npy"),
        ("[run]\niterations = 1.5", "[run] iterations must be a whole number"),
        ('[run]\nbatch = "ful"', 'Did you mean "full"?'),
        ("set = { box = [1, -1] }", "set box is empty"),
        ("set = { box = [[0, 0], 1] }", "bounds for 2 coordinates, but x has 7"),
        ("reference = { f = 0 }", 'reference must be "auto", "none" or'),
        ("[problem]", '[problem] needs the key "data"'),
        ('[problem]\ndata = "absent.svm"', "absent.svm"),
        ('[problem]\nkind = "inverse"\nname = "phillips"\nn = 10', "multiple of 4"),
        ('[problem]\nkind = "inverse"\nname = "baart"', 'needs the key "n"'),
        ('[problem]\nkind = "python"\nfactory = "absent.py:make"', "absent.py: no such file"),
        ("mu_h = 0,1", "line 3: 'mu_h = 0,1' is not valid TOML"),
        ("[grid]\na = [0,55, 0,7]", "line 4: [0,55, 0,7] seems to have decimal commas"),
        ("[grid]\na = [0,55; 0,7]", "Write a decimal point, not a comma"),
        ('[run]\niterations = "100,000"', "ambiguous"),
        ('[run]\niterations = "100.000"', "ambiguous"),
        ("loss = “hinge”", "Use straight quotes"),
        ("[run]\niterations = 100.000", "line 4: write a count without a thousands mark"),
        ("[grid]\npaths = [1, 2]", "It is a key of [run]"),
        ("loss = hinge", "Text needs quotes"),
        ('[problem]\ndata = "C:\\Users\\rows.svm"', "In a Windows path"),
        ('[problem]\ndata = "data\\train.svm"', "In a Windows path"),
    ],
)
def test_bad_input_is_named(plan, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        plan(text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_with_quoted_numbers(plan, encoding):
    clean = plan("mu_h = 0.5\n[grid]\na = [0.55, 0.7]\nx0 = -1\n[run]\niterations = 1000")
    text = 'mu_h = "0,5" # é\n[grid]\na = ["0,55", "0.7"]\nx0 = "-1"\n[run]\niterations = 1e3'
    assert plan(text, encoding=encoding, newline="\r\n").run_ids == clean.run_ids


def test_a_problem_alone_is_a_sweep(plan):
    assert [len(plan("", *more).runs) for more in ([], ["grid.r=-4"], ["grid.lambda0=1"], ["grid.method=smd"])] == [
        20,
        20,
        5,
        5,
    ]


@pytest.mark.parametrize("names", [("step", "count", "rule"), ("gamma0", "nodes", "data")])
def test_the_names_of_an_own_methods_parameters_do_not_matter(plan, tmp_path, monkeypatch, names):
    step, count, rule = names
    (tmp_path / "mine.py").write_text(f"def mine(problem, x, *, {step}=1.0, {count}=1, {rule}='a'): yield x")
    monkeypatch.chdir(tmp_path)
    found = plan("[grid]", "grid.method=mine.py:mine", f"grid.{count}=3", "run.nodes=2", f"grid.{rule}=rows")
    assert [point.parameters for point in found.points.values()] == [{step: 1, count: 3, rule: "rows"}]


def test_likely_slips_are_not_taken_silently(plan):
    with pytest.raises(InputError, match=re.escape("write a list as [1,10]")):
        plan("", "grid.gamma0=1,10")
    assert plan("[grid]\nbeta = 1\na = 0.6").sweep.grids[0].unused_keys() == ["beta"]
    matrix, labels = random_rows()
    with pytest.raises(InputError, match='has no parameter "beta"'):
        irsmd_dist.solve(matrix, labels=labels, beta=0.3)


def test_scenarios_are_the_rows_of_a_frame_and_never_keys():
    functions = {
        "c": lambda z: (0, 0),
        "q": lambda y, xi: (xi.sum(), 0),
        "t": lambda z: (0, 0),
        "w": lambda y, xi: (0, 0),
    }
    table = {"first": 1, "second": 1, **functions}
    frame = pd.DataFrame([[5.0, 7], [6, 8], [1, 3]])
    assert irsmd_dist.solve(irsmd_dist.TwoStageProblem(scenarios=frame, **table), iterations=1).h == pytest.approx(10)
    with pytest.raises(InputError, match="scenarios must be a list"):
        irsmd_dist.solve(irsmd_dist.TwoStageProblem(scenarios={10: 0.9, 20: 0.1}, **table))


def test_ranges_unions_and_overrides(plan):
    text = '[[grid]]\ndelta = 0.1\ngamma0 = { from = 0.1, to = 100, num = 4, scale = "log" }\n[[grid]]\ngamma0 = [1, 5]'
    assert values(plan(text), "gamma0") == [0.1, 1, 5, 10, 100] and len(plan(text).runs) == 5
    changed = plan(text, "grid.a=[0.6, 0.7]", "run.paths=3", "problem.loss=logistic")
    assert values(changed, "a") == [0.6, 0.7] and len(changed.runs) == 30
    assert (
        len(plan("[grid]\nproblem.mu_h = [1, 2]\niterations = [5, 6]", "problem.mu_h=3", "run.iterations=7").runs) == 1
    )


def test_ids_follow_what_decides_the_result(plan, tmp_path):
    (first,) = plan("[grid]").run_ids
    (tmp_path / "moved.txt").write_bytes((tmp_path / "rows.svm").read_bytes())
    same = ["run.shards=3", "run.serve=evaluated", "run.checkpoints=2", "problem.data=moved.txt", "problem.l1=1"]
    assert plan("[grid]", *same, "problem.reference=none", "grid.delta=0.1", "grid.x0=-0.0").run_ids == {first}
    for change in (
        "run.seed=1",
        "run.iterations=9",
        "run.batch=2",
        "grid.r=0",
        "problem.l1=2",
        "problem.intercept=true",
    ):
        assert first not in plan("[grid]", change).run_ids


def test_x0_from_a_file_is_projected_with_a_note(plan, tmp_path):
    (tmp_path / "x0.csv").write_text("\r\n".join(f"{j},5" for j in range(7)).replace(",", "."), "utf-16")
    found = plan('set = { box = [0, 3] }\n[grid]\nx0 = ["x0.csv", 1]')
    ((case,), (pack,)) = found.cases.values(), make_packs(found.runs, found.problems)
    assert "x0 = x0.csv lies outside the set, and is projected onto it." in map(str, case.notes)
    np.testing.assert_array_equal(pack.points[0].x0.values, np.arange(7) + 0.5)


def test_the_theorems_use_the_maps_own_smoothness(plan):
    found = plan('[grid]\ngamma0 = 200\nmirror = ["euclidean", { diagonal = [1, 1, 1, 1, 1, 1, 2] }]')
    assert [point.guarantee.theorem1 for point in found.points.values()] == [False, True]


@pytest.mark.parametrize("path", sorted((ROOT / "sweeps").glob("*.toml")), ids=lambda path: path.name)
def test_shipped_sweeps_are_valid(path, tmp_path):
    stand_in = (
        {"problem.data": str(write_libsvm(tmp_path / "rows.svm", *random_rows()))}
        if path.stem in ("figure1", "text")
        else {}
    )
    plan = Plan(read_sweep(path, stand_in))
    assert search_specifications(plan) if plan.sweep.search else len(plan.runs) > 1
