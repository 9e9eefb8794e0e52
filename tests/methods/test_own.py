"""The user's own method."""

import itertools
import sys
import tomllib

import numpy as np
import pytest

import irsmd_dist
from irsmd_dist import InputError, LinearProblem, solve
from irsmd_dist.analysis.report.page import render
from irsmd_dist.engine.executor import Ended, Task, perform
from irsmd_dist.problems.shards import LocalShards
from tests.helpers import ROOT, drivers, irsmd_here, plan_of, random_rows, run_here

A, B = random_rows(20, 7, loss="squared")
ROWS = {"data": A, "labels": B, "loss": "squared", "set": {"box": [-0.41, 0.63]}}
THREADS = {"engine": "threads"}


def algorithm_1(problem, x, *, gamma0=1.0, lambda0=0.1, a=0.55, b=0.4, r=-1.0):
    mean, total = x, gamma0**r
    for k in itertools.count(1):
        x = problem.project(x - gamma0 / k**a * (problem.f_subgradient(x) + lambda0 / k**b * problem.h_subgradient(x)))
        weight = (gamma0 / (k + 1) ** a) ** r
        mean, total = (total * mean + weight * x) / (total + weight), total + weight
        yield mean


PROBLEMS = {
    "rows": ROWS,
    "validation": ROWS | {"h": {"validation": A[::-1] ** 2, "labels": B}},
    "oracles": irsmd_dist.PythonProblem(
        n=7, f=lambda x: x @ x, f_subgradient=lambda x, rng: 2 * x + rng.normal(size=7)
    ),
    "two-stage": irsmd_dist.TwoStageProblem(smps=ROOT / "sweeps/examples/bakery"),
}


@pytest.mark.parametrize(("kind", "serve"), [*((kind, "auto") for kind in PROBLEMS), ("rows", "evaluated")])
def test_algorithm_1_gives_the_iterates_of_ir_smd(kind, serve):
    grid = {"gamma0": [0.02, 0.05], "lambda0": 0.1, "b": 0.4, "r": [-1, 0.5], "x0": 0.3, "mirror": "euclidean"}
    plan = plan_of(PROBLEMS[kind], grid | {"method": [algorithm_1, "ir-smd"]}, iterations=300, batch=2, paths=2)
    runs = {
        (run["point"].lockstep.method.name, str(sorted(run["point"].parameters.items())), run["path"]): run["x"]
        for run in run_here(plan, 2, serve).values()
    }
    assert len(runs) == 16
    for (_, *key), x in runs.items():
        np.testing.assert_allclose(x, runs["ir-smd", *key], rtol=1e-11, atol=1e-12)


def test_what_the_problem_offers():
    seen = {}

    def look(problem, x):
        seen.update(
            vars(problem), lipschitz=problem.lipschitz, draw=problem.rng.random(), prox=problem.h_prox(3 * A[0], 2)
        )
        seen.update({name: getattr(problem, name)(list(A[0])) for name in ("f", "h", "f_gradient", "linear_minimiser")})
        yield x

    run, x = solve(LinearProblem(**ROWS), method=look, iterations=5), A[0]
    assert (run.status, seen["n"], seen["mu_h"], run.trace["rows_read"].iloc[-1]) == ("ok", 7, 0.1, 20)
    assert seen["lipschitz"] == pytest.approx(np.linalg.norm(A, 2) ** 2 / 10)
    assert (seen["f"], seen["h"]) == pytest.approx((np.mean((A @ x - B) ** 2), 0.05 * x @ x + np.abs(x).sum()))
    np.testing.assert_allclose(seen["f_gradient"], A.T @ (A @ x - B) / 10)
    np.testing.assert_allclose(seen["prox"], np.sign(x) * np.maximum(3 * np.abs(x) - 2, 0) / 1.2)
    np.testing.assert_array_equal(seen["linear_minimiser"], np.select([x > 0, x < 0], [-0.41, 0.63]))
    draws = [seen["draw"]] + [solve(LinearProblem(**ROWS), method=look, path=path) and seen["draw"] for path in (0, 1)]
    assert draws[0] == draws[1] != draws[2]


def faulty(problem, x, *, fault="none"):
    for k in itertools.count():
        if k == 7 and fault == "raises":
            x = x[99]
        if k == 7 and fault == "asks":
            problem.f_subgradient(x[1:])
        if k == 7 and fault == "overflows":
            x = x + 10.0**400
        yield x[:2] if k > 7 and fault == "shape" else None if fault == "nothing" else x


def test_a_fault_ends_its_own_run_and_gives_its_line(tmp_path):
    faults = ["none", "raises", "asks", "overflows", "shape", "nothing"]
    tables = {"problem": ROWS, "grid": {"method": [faulty, "smd"], "fault": faults, "iterations": 20}, "run": THREADS}
    with pytest.warns(RuntimeWarning, match="4 of 7 runs failed"):
        results = irsmd_dist.sweep(tables, tmp_path)
    runs, line = results.runs.set_index("fault"), faulty.__code__.co_firstlineno
    assert list(runs["status"][faults]) == ["ok", "failed", "failed", "diverged", "failed", "failed"]
    assert runs["message"]["raises"].startswith(f"test_own.py, line {line + 3}: IndexError")
    assert runs["message"]["asks"].startswith(f"test_own.py, line {line + 5}: ValueError: a vector of 7 numbers")
    assert "the shape (2,)" in runs["message"]["shape"] and "must yield x" in runs["message"]["nothing"]
    assert "faulty" in render(results)


def test_settings_arrive_as_their_defaults_are():
    seen = []

    def typed(problem, x, *, needed, count=3, size=1.0, flag=False, spare=None, rule=np.sign):
        seen.append((needed, count, size, flag, spare, rule))
        yield x

    solve(LinearProblem(**ROWS), method=typed, needed=0.5, count=4, size=2, flag=True)
    assert repr(seen[0]) == repr((0.5, 4, 2.0, True, None, np.sign))
    with pytest.raises(InputError, match='needs the key "needed"'):
        solve(LinearProblem(**ROWS), method=typed)
    with pytest.raises(InputError, match=r'has no argument "sise"\. Did you mean "size"'):
        solve(LinearProblem(**ROWS), method=typed, needed=1, sise=1)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def m(problem, x):\n    return x", "must be a generator function"),
        ("def m(problem, x, step=1):\n    yield x", r"after a \*"),
        ("def m(problem, x, *, seed=1):\n    yield x", 'argument "seed"'),
        ("def m(problem, x, *, a='text'):\n    yield x", '"a" would mix text'),
        ("def n(problem, x):\n    yield x", 'defines no "m"'),
        ("\nimport nowhere", "mine.py, line 2: ModuleNotFoundError"),
        ("def m(:", "SyntaxError.*line 1"),
    ],
)
def test_what_is_no_method_is_refused(tmp_path, source, message):
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(InputError, match=message):
        plan_of(ROWS, {"method": f"{tmp_path}/mine.py:m"})


def test_the_source_is_part_of_the_id_and_its_place_is_not(tmp_path):
    def sweep(folder, constant, unrelated=""):
        (tmp_path / folder).mkdir()
        source = f"SIZE = {constant}\ndef helper(x): return x + SIZE\ndef m(problem, x):\n    yield helper(x)\n"
        (tmp_path / folder / "mine.py").write_text(unrelated + source)
        tables = {"problem": ROWS, "grid": {"method": f"{tmp_path}/{folder}/mine.py:m"}, "run": THREADS}
        return irsmd_dist.sweep(tables, tmp_path / "out").runs

    assert sweep("first", 0.1).equals(sweep("moved", 0.1, "OTHER = 1\n"))
    runs = sweep("changed", 0.2)
    assert list(runs["method"]) == ["m", "m"] and runs["method_digest"].nunique() == 2
    assert len(irsmd_dist.load(tmp_path / "out").summary()) == 1  # the old version is not ranked


@pytest.mark.parametrize(
    ("source", "changes"),
    [
        ("SIZES = [1, {}]\ndef helper(x): return x + SIZES[1]", True),
        ("SIZES = dict(k=[{}])\ndef helper(x): return x + SIZES['k'][0]", True),
        ("size = {}\ndef helper(x, by=size): return x + by", True),
        ("import numpy\nsize = numpy.int32({})\ndef helper(x): return x + size", True),
        ("log = [{}]\ndef helper(x): return log.append(x) or x", False),
    ],
)
def test_constants_are_part_of_the_id(tmp_path, monkeypatch, source, changes):
    def point_ids(value):
        (tmp_path / "mine.py").write_text(source.format(value) + "\ndef m(problem, x):\n    yield helper(x)\n")
        return set(plan_of(ROWS, {"method": f"{tmp_path}/mine.py:m"}).points)

    monkeypatch.setitem(sys.modules, "a_blocked_import", None)
    assert (point_ids(2) != point_ids(3)) == changes


def test_it_neither_pauses_nor_saves():
    plan = plan_of(ROWS, {"method": algorithm_1, "gamma0": 0.01}, iterations=100, save_seconds=0)
    ((pack, driver),), (problem,) = drivers(plan), plan.problems.values()
    *_, last = perform(Task(pack, plan.sweep.run, until=0.2), problem, LocalShards(problem))
    assert isinstance(last, Ended) and np.array_equal(last.outcome.x, driver.work().x)


def test_it_is_searched_ranked_and_plotted(tmp_path):
    method = f"{ROOT}/sweeps/examples/mine.py:subgradient"
    grid = {"method": method, "weight": {"from": 0, "to": 1}, "x0": 0.6}
    tables = {"problem": ROWS, "grid": grid, "search": {"steps": 100_000}, "run": THREADS}
    results = irsmd_dist.sweep(tables, tmp_path)
    assert results.runs["step"].nunique() > 10 and results.runs["weight"].between(0, 1).all()
    assert results.best()["distance"][0] < 0.3
    printed = irsmd_here("best", tmp_path).stdout
    again = tomllib.loads(printed[printed.index("[grid]") :].split("\n\n")[0])
    assert results.best()["point_id"][0] in plan_of(ROWS, again["grid"]).points
    assert irsmd_here("plot", tmp_path, "--out", tmp_path / "figure.svg").returncode == 0


@pytest.mark.slow
def test_a_function_in_memory_runs_on_ray(tmp_path):
    tables = {"problem": ROWS, "grid": {"method": algorithm_1, "gamma0": 0.05}, "run": {"iterations": 50, "cpus": 1}}
    found = irsmd_dist.sweep(tables, tmp_path).solution()["x"]
    np.testing.assert_allclose(found, solve(LinearProblem(**ROWS), gamma0=0.05, iterations=50).x, atol=1e-12)
