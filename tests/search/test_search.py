import json
import signal
import subprocess
import time
import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import irsmd_dist
from irsmd_dist import InputError
from irsmd_dist.methods.table import METHODS
from irsmd_dist.planning.plan import Plan
from irsmd_dist.search import search_specifications
from irsmd_dist.search.merit import Figures, Judge
from irsmd_dist.search.rounds import Widths, next_outlay
from irsmd_dist.search.tuner import Tuner
from irsmd_dist.spec.sweep_file import read_sweep
from tests.helpers import IRSMD, ROOT, assert_same_results, irsmd_here, random_rows, write_libsvm

MATRIX, LABELS = random_rows(rows=20, n=30)
PROBLEM = {"data": MATRIX, "labels": LABELS, "set": {"box": [-10, 10]}}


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


def test_a_search_that_is_killed_gives_the_same_runs(tmp_path, write):
    write_libsvm(tmp_path / "rows.svm", MATRIX, LABELS)
    file = write('[problem] / data = "rows.svm" / [search] / steps = 1e8 / [run] / engine = "threads"', "s.toml")
    manifest = tmp_path / "killed/sweep.json"
    for rounds in (3, 7):
        with subprocess.Popen([IRSMD, "sweep", file, "--out", manifest.parent], stderr=subprocess.DEVNULL) as process:
            while process.poll() is None and not (
                manifest.exists() and manifest.read_text().count("to_come") >= rounds
            ):
                time.sleep(0.01)
            process.kill()
        assert process.returncode == -signal.SIGKILL
    for name in ("killed", "whole"):
        irsmd_dist.sweep(file, tmp_path / name)
    assert_same_results(tmp_path / "killed", tmp_path / "whole")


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


def test_a_budget_of_seconds_is_planned_in_full(tmp_path):
    (search,) = searched(tmp_path, seconds=2).manifest.searches.values()
    assert len(search.rounds) > 1 and sum(each.spent for each in search.rounds) > 0.5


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
    assert [(each.trims, each.fresh_paths) for each in search.rounds[-3:]] == [(1, 0), (2, 0), (0, 2)]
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


@given(st.floats(1e4, 1e15), st.integers(4, 500), st.integers(1, 3))
def test_the_rounds_grow_and_use_the_budget_up(budget, width, arms):
    widths, left, efforts = Widths(width, width // 2, 0, arms), budget, [0.0]
    while outlay := next_outlay(left, efforts[-1], len(efforts) - 1, widths, 0):
        left -= outlay.effort * outlay.lanes * (arms if outlay.to_come >= 2 else 1)
        efforts.append(outlay.effort)
    assert abs(left) < 1e-9 * budget and len(efforts) < 12 and np.all(np.diff(efforts) > -1e-9 * efforts[-1])


def test_a_remnant_buys_no_narrow_round_where_that_would_cost_a_full_one():
    assert next_outlay(10, 1, 8, Widths(16, 16, 16, 1), 0).lanes == 4
    assert next_outlay(10, 1, 8, Widths(16, 16, 16, 1, fewest=16), 0) is None


@given(st.lists(st.floats(-1, 1), min_size=5, max_size=5), st.integers(10, 10**9))
def test_a_place_survives_being_made_a_point(shift, iterations):
    (brief,) = search_specifications(Plan(read_sweep({"problem": PROBLEM, "search": {"steps": 1e6}}))).values()
    centre, spread = brief.first.start(iterations)
    point = brief.first.point(centre + spread * shift, iterations)
    assert brief.first.point(brief.first.place_of(point), iterations).id == point.id


def test_the_last_round_is_judged_as_the_analysis_judges():
    columns = {"f": [0.5, 1e-4, 5e-4, np.nan], "h": [1, 3, 2, np.nan], "distance": [0.2, 0.1, 0.3, np.nan]}
    table = pd.DataFrame(columns).assign(excess=0, decision_cost=np.nan, f_star=0, h_star=2.9, f_scale=1)
    figures = Figures(*(table[name].to_numpy(float) for name in Figures._fields))
    orders = {goal: Judge(goal, None).final(figures).tolist() for goal in ("h", "gap", "distance")}
    assert orders == {"h": [2, 1, 0], "gap": [1, 2, 0], "distance": [1, 0, 2]}


def test_the_edge_lies_towards_the_point_that_promises_most():
    def edge(f, h):
        blank = np.full(len(f), np.nan)
        return Judge("h", 1.0).edge(
            Figures(np.array(f), np.array(h), blank, blank, blank, 0 * np.array(f), blank, blank)
        )

    assert edge([0.5, 0.2, 1.5, 2.5, 1.1], [10, 11, 8, 7, 12]) == (0, 2, 0.5)
    assert edge([0.5, 1.5], [10, 11])[:2] == (0, None) and edge([3.0, 2.0], [1, 2])[:2] == (None, 1)
