"""The four measures, from a sweep to its tables, verdict and report."""

import io
import json
import shutil

import numpy as np
import pandas as pd
import pytest

import irsmd_dist
from benchmarks.whole_problem import WholeProblem
from irsmd_dist import InputError
from irsmd_dist.analysis.formatting import number
from irsmd_dist.analysis.report.page import render
from irsmd_dist.core.sets import Box
from irsmd_dist.problems.inverse import GENERATORS
from tests.helpers import ROOT, irsmd, irsmd_here, random_rows, real_data, write_libsvm

MATRIX, LABELS = random_rows(30, 20)
PROBLEM = {"data": MATRIX, "labels": LABELS, "set": {"box": [-5, 5]}}
GRID = {"gamma0": [0.01, 1, 10], "lambda0": [0.001, 0.03, 1]}
MEASURES = ["feasibility_gap", "optimality_gap", "distance", "excess"]


def sweep(folder, problem=PROBLEM, grid=GRID, **run):
    run = {"iterations": 20_000, "engine": "threads", "checkpoints": 4} | run
    return irsmd_dist.sweep({"problem": problem, "grid": grid, "run": run}, folder)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return sweep(tmp_path_factory.mktemp("measures"))


def test_distance_and_excess_are_what_another_solver_gives(results):
    other = WholeProblem(MATRIX, LABELS, "hinge", 0.1, 1, Box(-5.0, 5.0))
    x_star = other.solve().x.copy()
    np.testing.assert_allclose(results.solution("reference")["x"], x_star, atol=1e-4)
    for run in results.runs.merge(results.solutions).itertuples():
        assert run.distance == pytest.approx(np.linalg.norm(run.x - x_star) / np.linalg.norm(x_star), abs=1e-4)
        assert -1e-6 <= run.excess - (run.h - other.least_h(run.f)) <= 0.004 * max(run.h, 0.02 * run.h_star)
    last = results.traces.query("iteration == 20_000").set_index("run_id")[MEASURES]
    pd.testing.assert_frame_equal(last, results.runs.set_index("run_id")[MEASURES])
    assert results.traces[MEASURES].notna().all(axis=None) and (results.traces["excess"] >= 0).all()


@pytest.mark.parametrize("by", ["gap", "distance", "excess", "h"])
def test_each_order(results, by):
    runs = results.runs if by == "distance" else results.runs.query("feasibility_gap <= 0.3")
    expected = runs.loc[runs["optimality_gap" if by == "gap" else by].idxmin()]
    options = [results.folder, "--by", by, "--tolerance", "0.3"]
    assert results.best(0.3, by=by)["point_id"].item() == expected["point_id"]
    assert results.solution(tolerance=0.3, by=by).attrs["run_id"] == expected["run_id"]
    assert json.loads(irsmd_here("best", *options, "--json").stdout)[0]["point_id"] == expected["point_id"]
    assert expected["point_id"] in irsmd_here("export", options[0], "summary", *options[1:]).stdout.splitlines()[1]
    assert irsmd_here("best", *options).returncode == irsmd_here("report", *options).returncode == 0


def test_past_the_size_limit_each_order_keeps_its_solution(tmp_path):
    results = sweep(tmp_path, solutions_gb=0, cpus=1)
    assert len(results.solutions) < 9
    for by in ("gap", "distance", "excess", "h"):
        assert all(len(results.solution(tolerance=tolerance, by=by)) == 20 for tolerance in (0.01, 0.3, 1))


def test_x_star_is_exported_with_true_zeros_and_predicts(results, tmp_path):
    x = pd.read_csv(io.StringIO(irsmd_here("export", results.folder, "solution", "--id", "reference").stdout))["x"]
    assert 0 < np.count_nonzero(x) < 20 and np.abs(x[x != 0]).min() > 1e-6
    np.save(tmp_path / "new.npy", MATRIX)
    printed = irsmd_here("predict", results.folder, tmp_path / "new.npy", "--id", "reference").stdout
    np.testing.assert_allclose(pd.read_csv(io.StringIO(printed))["score"], MATRIX @ x)


def test_the_verdict_gives_h_beside_h_star_and_both_measures_and_calls_a_poor_run_poor(results):
    (best,) = json.loads(irsmd_here("best", results.folder, "--json", "--by", "h", "--tolerance", "9").stdout)
    text = " ".join(best["verdict"])
    assert f"h = {number(best['h'], 5)} (exact: {number(best['h_star'], 5)})" in text and best["h"] < best["h_star"]
    assert f"distance = {best['distance']:.0%}" in text and f"excess = {number(best['excess'])}" in text
    assert best["distance"] > 0.5 and text.startswith("The answer is poor") and "--id reference" in text


def test_the_report_draws_the_frontier_the_distance_and_x_star(results):
    page = render(results)
    assert all(text in page for text in ("no point lies below", "<h2>Distance and excess</h2>", '"name":"x*"'))


def test_bounds_are_kept_and_more_time_tightens_them_without_a_run(tmp_path):
    first = sweep(tmp_path, PROBLEM | {"reference_seconds": 0})
    run = first.runs.iloc[0]
    assert run["reference"] == "bounds" and run[["f_star", "h_star", "distance"]].isna().all() and run["excess"] >= 0
    assert "Only these bounds are proven: 0 ≤ f* ≤ 1, h* ≥ 0." in " ".join(irsmd_here("best", tmp_path).stdout.split())
    for ask in (lambda: first.best(by="distance"), lambda: first.solution("reference")):
        with pytest.raises(InputError, match="More time"):
            ask()
    second = sweep(tmp_path).runs
    assert second["seconds"].equals(first.runs["seconds"]) and second[MEASURES].notna().all(axis=None)
    assert (second["excess"] <= first.runs["excess"]).all()
    assert run["f_star_lower"] <= second["f_star"][0] <= run["f_star_upper"]
    fresh = sweep(tmp_path / ".irsmd/fresh").runs
    pd.testing.assert_frame_equal(*(runs.set_index("run_id").sort_index()[MEASURES] for runs in (second, fresh)))


def test_given_values_outlive_a_start_that_finds_none(tmp_path):
    oracles = {"kind": "python", "n": 1, "f": lambda x: x @ x, "f_subgradient": lambda x, rng: 2 * x}
    for name, problem in {"no solver": oracles, "no time": PROBLEM | {"reference_seconds": 0}}.items():
        for reference in ({"f": 0, "h": 2.1}, "auto"):
            runs = sweep(tmp_path / name, problem | {"reference": reference}, {}, iterations=5).runs
        assert runs[["reference", "h_star"]].values.tolist() == [["given", 2.1]]


def test_a_deleted_x_star_is_found_again(tmp_path):
    expected = sweep(tmp_path, grid={}).solution("reference")
    shutil.rmtree(tmp_path / "references")
    with pytest.raises(InputError, match="Run the sweep again"):
        irsmd_dist.load(tmp_path).solution("reference")
    pd.testing.assert_frame_equal(sweep(tmp_path, grid={}).solution("reference"), expected)


def test_without_a_unique_solution_there_is_no_distance_and_a_note(tmp_path):
    runs = sweep(tmp_path, PROBLEM | {"mu_h": 0}, {}).runs
    assert runs["distance"].isna().all() and runs[["h_star", "excess"]].notna().all(axis=None)
    assert "may not be unique" in irsmd_here("export", tmp_path, "solution", "--id", "reference").stderr
    assert "may not be unique" in " ".join(irsmd_here("best", tmp_path).stdout.split())


@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_named_inverse_problem_has_the_distance_to_its_true_x(tmp_path, noise):
    results = sweep(tmp_path, {"kind": "inverse", "name": "phillips", "n": 20, "noise": noise}, {"gamma0": 0.02})
    (run,), true = results.runs.merge(results.solutions).itertuples(), GENERATORS["phillips"].build(20)[1]
    assert run.distance == pytest.approx(np.linalg.norm(run.x - true) / np.linalg.norm(true))
    assert run.reference == ("none" if noise else "analytic") and 0 <= run.excess < 0.1 * run.h


def test_a_folder_of_format_1_gains_the_measures_when_its_sweep_starts_again(tmp_path):
    stored = shutil.copytree(ROOT / "tests/results/format-1", tmp_path / "copy")
    before = irsmd_dist.load(stored / "folder")
    old_runs, old_traces = before.runs, before.traces
    assert old_runs[["distance", "excess"]].isna().all(axis=None)
    after = irsmd_dist.sweep(stored / "sweep.toml", stored / "folder", overrides={"run.engine": "threads"})
    assert pd.read_parquet(stored / "folder/runs").query("status == 'ok'")[MEASURES].notna().all(axis=None)
    kept = ["run_id", "f", "h", "seconds"]
    assert after.runs[kept].equals(old_runs[kept]) and after.traces[kept].equals(old_traces[kept])
    np.testing.assert_allclose(after.runs["h_star"], old_runs["h_star"], rtol=1e-6)
    assert after.manifest.format_version == 2 and after.traces["excess"].notna().all()


@pytest.mark.slow
def test_shards_that_the_head_cannot_read_in_place_serve_the_reference_on_ray(tmp_path, monkeypatch, results):
    from irsmd_dist.runtime.shards import ActorShards

    monkeypatch.setattr(ActorShards, "borrow", lambda *_: None)
    problem = {"data": write_libsvm(tmp_path / "rows.svm", MATRIX, LABELS), "set": PROBLEM["set"]}
    far = sweep(tmp_path / "out", problem, {}, engine="ray", shards=3, cpus=2)
    np.testing.assert_allclose(far.solution("reference")["x"], results.solution("reference")["x"], atol=1e-10)


@pytest.mark.slow
def test_news20_on_ray(tmp_path):
    (tmp_path / "s.toml").write_text(
        f'[problem]\ndata = "{real_data("news20_comp_sci.svm.gz")}"\nset = {{ box = [-10, 10] }}\n'
        'reference_seconds = 500\n[grid]\nmethod = "ir-smd-prox"\nlambda0 = [0.001, 0.01]\n[run]\nshards = 2'
    )
    done = irsmd("sweep", tmp_path / "s.toml", "--out", tmp_path / "out")
    assert done.returncode == 0 and " on Ray, with " in done.stderr, done.stderr
    results = irsmd_dist.load(tmp_path / "out")
    run = results.runs.iloc[0]
    assert (run["f_star"], run["h_star"]) == (pytest.approx(2 / 18821, rel=1e-9), pytest.approx(1347.0716, abs=1e-4))
    assert all(run[f"{name}_upper"] - run[f"{name}_lower"] <= 1e-6 * run[name] for name in ("f_star", "h_star"))
    assert results.runs[MEASURES].notna().all(axis=None)
    assert np.count_nonzero(results.solution("reference")["x"]) == pytest.approx(2829, abs=15)
