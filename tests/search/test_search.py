"""Whole searches, on real runs."""

import json
import signal
import subprocess
import sys
import tomllib

import numpy as np
import pytest

import irsmd_dist
from irsmd_dist import InputError
from irsmd_dist.methods.table import METHODS
from irsmd_dist.search import Tuner
from tests.helpers import ROOT, assert_same_results, irsmd_here, random_rows, write_libsvm
from tests.search.simulation import LABELS, MATRIX, PROBLEM


def searched(folder, grid=None, problem=PROBLEM, run=None, **search):
    tables = {"problem": problem, "grid": grid or {}, "search": search, "run": {"engine": "threads"} | (run or {})}
    return irsmd_dist.sweep(tables, folder)


def steps_of(runs):
    """Points that differ only in r share their steps."""
    return runs.drop_duplicates(["method", "a", "b", "gamma0", "lambda0", "mirror", "iterations", "path"])["iterations"]


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    return searched(tmp_path_factory.mktemp("search"), steps=2e7)


def test_it_spends_its_budget_and_ends_near_the_solution(found):
    assert 0.7 * 2e7 < steps_of(found.runs).sum() <= 2e7
    by_round = found.runs.groupby("round")["distance"].min()
    x_star = irsmd_dist.reference(irsmd_dist.LinearProblem(**PROBLEM)).x
    distance = np.linalg.norm(found.solution()["x"] - x_star) / np.linalg.norm(x_star)
    assert distance < 0.05 and distance < by_round[0] / 3


def test_the_verdict_confirms_the_winner_and_ends_with_its_settings(found):
    verdict = json.loads(irsmd_here("best", found.folder, "--json").stdout)[0]["verdict"]
    verdict = verdict if isinstance(verdict, str) else " ".join(verdict)
    assert "On 2 fresh paths" in verdict
    settings = tomllib.loads(verdict[verdict.index("[grid]") :])["grid"]
    again = irsmd_dist.solve(irsmd_dist.LinearProblem(**PROBLEM), **settings)
    np.testing.assert_allclose(again.x, found.solution()["x"], atol=1e-12)


def test_the_report_shows_the_rounds(found, tmp_path):
    assert irsmd_here("report", found.folder, "--out", tmp_path / "r.html").returncode == 0
    assert "How the search closed in" in (tmp_path / "r.html").read_text()


def test_a_search_that_is_stopped_again_and_again_gives_the_same_runs(found, tmp_path, monkeypatch):
    tell, told = Tuner.tell, []

    def stopping(tuner, runs):
        told.append(None)
        if len(told) in (2, 7):
            raise KeyboardInterrupt
        tell(tuner, runs)

    monkeypatch.setattr(Tuner, "tell", stopping)
    for cpus in (1, 2):
        with pytest.raises(KeyboardInterrupt):
            searched(tmp_path, run={"cpus": cpus}, steps=2e7)
        assert "Stopped" in irsmd_here("status", tmp_path).stdout
    searched(tmp_path, run={"pack_width": 3}, steps=2e7)
    assert_same_results(tmp_path, found.folder)


KILLED_IN_A_ROUND = """
import os, signal, sys
import irsmd_dist
from irsmd_dist.engine.driver import Driver

file, folder, number = sys.argv[1:]
begin = Driver.__init__

def begin_or_die(driver, pack, *arguments, **keywords):
    if pack.points[0].round == int(number):
        os.kill(os.getpid(), signal.SIGKILL)
    begin(driver, pack, *arguments, **keywords)

Driver.__init__ = begin_or_die
irsmd_dist.sweep(file, folder)
"""


@pytest.mark.slow
def test_a_search_that_is_killed_gives_the_same_runs(tmp_path, write):
    write_libsvm(tmp_path / "rows.svm", MATRIX, LABELS)
    file = write('[problem] / data = "rows.svm" / [search] / steps = 1e7 / [run] / engine = "threads"', "s.toml")
    irsmd_dist.sweep(file, tmp_path / "whole")
    for number in ("2", "6"):
        killed = subprocess.run(
            [sys.executable, "-c", KILLED_IN_A_ROUND, file, tmp_path / "killed", number], check=False
        )
        assert killed.returncode == -signal.SIGKILL
    irsmd_dist.sweep(file, tmp_path / "killed")
    assert_same_results(tmp_path / "killed", tmp_path / "whole")


@pytest.mark.slow
def test_the_same_runs_on_ray(found, tmp_path):
    searched(tmp_path, run={"engine": "ray", "shards": 2, "cpus": 2}, steps=2e7)
    assert_same_results(tmp_path, found.folder)


def test_a_larger_budget_goes_on_from_what_is_stored(tmp_path):
    first = searched(tmp_path, steps=1e6).runs
    assert len(searched(tmp_path, steps=1e6).runs) == len(first)
    runs = searched(tmp_path, steps=1e7).runs
    added = runs[~runs["run_id"].isin(first["run_id"])]
    assert len(runs) - len(added) == len(first)
    assert added["round"].min() > first["round"].max() and added["iterations"].min() > first["iterations"].max()
    assert 0.7e7 < steps_of(runs).sum() <= 1e7


def test_a_search_by_the_clock_charges_its_first_round_with_its_runs_seconds(tmp_path):
    """How much fits into the budget depends on the machine, so test_rounds.py tests that with a made-up clock."""
    results = searched(tmp_path, seconds=0.3)
    (search,) = results.manifest.searches.values()
    first = search.rounds[0]
    assert 0 < first.spent == pytest.approx(results.runs.query("round == 0")["seconds"].sum() / first.cores)


def test_given_keys_stay_and_ranges_bound(tmp_path):
    grid = {"a": [0.5, 0.6], "gamma0": {"from": 0.01, "to": 0.02}}
    runs = searched(tmp_path, grid, steps=1e5, tune=["lambda0"]).runs
    assert set(runs["a"]) == {0.5, 0.6} and set(runs["b"]) == {0.4} and set(runs["r"]) == {-1}
    assert runs["gamma0"].between(0.01, 0.02).all() and runs["gamma0"].nunique() > 5 < runs["lambda0"].nunique()
    assert steps_of(runs).groupby(runs["a"]).sum().between(0.7e5, 1e5).all()


def test_it_can_be_kept_inside_theorem_1(tmp_path, found):
    runs = searched(tmp_path, steps=1e6, theorem1=True).runs
    assert runs["theorem1"].all() and runs["a"].nunique() > 1 and not found.runs["theorem1"].all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_each_method_is_tuned(tmp_path, method):
    matrix, targets = random_rows(rows=5, n=8, loss="squared")
    problem = {"data": matrix, "labels": targets, "loss": "squared", "l1": 0, "set": {"box": [-10, 10]}}
    runs = searched(tmp_path, {"method": method}, problem, steps=5e4).runs
    assert all(runs[key].nunique() > 1 for key in METHODS[method].tuned())
    by_round = runs.groupby("round")["distance"].min()
    assert by_round.iloc[-1] < by_round.iloc[0]


def test_without_a_reference_h_is_near_the_least_that_the_tolerance_allows(tmp_path, found):
    best = searched(tmp_path, problem=PROBLEM | {"reference": "none"}, steps=2e7, tolerance=0.05).best().iloc[0]
    (search,) = irsmd_dist.load(tmp_path).manifest.searches.values()
    assert [(each.boundary_number, each.fresh_paths) for each in search.rounds[-3:]] == [(1, 0), (2, 0), (0, 2)]
    assert sum(each.spent for each in search.rounds) <= 2e7
    (known,) = (problem.reference for problem in found.manifest.problems.values())
    (least,) = known.least_h(np.array([known.f + 0.05]))
    assert best["f"] < known.f + 0.055 and best["h"] < 1.05 * least


def test_a_missed_tolerance_is_said(tmp_path):
    matrix, labels = random_rows(rows=200)
    searched(tmp_path, problem={"data": matrix, "labels": labels}, steps=1e4, goal="h", tolerance=1e-9)
    assert "No point has" in " ".join(irsmd_here("best", tmp_path).stdout.split())


def test_python_oracles(tmp_path):
    overrides = {"search.steps": 20_000, "run.engine": "threads"}
    problem = {"kind": "python", "factory": f"{ROOT}/sweeps/examples/oracles.py:make", "arguments": {"n": 6, "rank": 2}}
    results = irsmd_dist.sweep({"problem": problem}, tmp_path, overrides=overrides)
    assert [search.goal for search in results.manifest.searches.values()] == ["h"]
    assert results.best()["f"].iloc[0] < results.runs.query("round == 0")["f"].median()


def test_a_two_stage_program_is_searched_by_the_cost_of_its_decision(tmp_path):
    overrides = {"search.steps": 1e7, "run.engine": "threads"}
    best = irsmd_dist.sweep(ROOT / "sweeps/search.toml", tmp_path, overrides=overrides).best().iloc[0]
    assert -1e-9 <= (best["decision_cost"] - best["h_star"]) / abs(best["h_star"]) < 0.01


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ("[search]", "needs one budget"),
        ("[search] / steps = 1e5 / seconds = 1", "needs one budget"),
        ("[search] / steps = 5", "steps"),
        ("[search] / step = 1e5", "steps"),
        ('[search] / steps = 1e5 / tune = ["gama0"]', "gamma0"),
        ("[search] / steps = 1e5 / tune = []", "list of keys"),
        ('[search] / steps = 1e5 / goal = "decision_cost"', "two-stage"),
        ('reference = "none" / [search] / steps = 1e5 / goal = "distance"', "needs no reference"),
        ('reference = "none" / [search] / steps = 1e5 / goal = "gap"', "needs a reference with h*"),
        ('reference = "none" / [search] / steps = 1e5 / goal = "excess"', "has no excess"),
        ("[search] / steps = 1e5 / [run] / seconds = 1", "[search] alone"),
        ("[search] / steps = 1e5 / theorem1 = true / [grid] / a = 0.3", "Theorem 1"),
        ("[search] / steps = 1e5 / [grid] / gamma0 = { from = 0, to = 1 }", "above 0"),
        ("[grid] / gamma0 = { from = 1, to = 2 }", "[search]"),
    ],
)
def test_bad_input(tmp_path, write, tables, words):
    write_libsvm(tmp_path / "rows.svm", MATRIX, LABELS)
    with pytest.raises(InputError) as refused:
        irsmd_dist.sweep(write(f'[problem] / data = "rows.svm" / {tables}', "s.toml"), tmp_path / "out")
    assert words in str(refused.value)
