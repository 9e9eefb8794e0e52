"""Sweeps on a real Ray, through the Python interface."""

import time

import numpy as np
import pandas as pd
import pytest
import ray
import scipy.sparse as sp

import irsmd_dist
from irsmd_dist.engine.driver import Driver
from irsmd_dist.planning.packs import make_packs
from irsmd_dist.runtime.nodes import working_nodes
from irsmd_dist.runtime.problem_server import serving
from irsmd_dist.runtime.shards import ActorShards, ShardActors
from tests.helpers import ROOT, assert_same_results, plan_of, random_rows, run_here, write_libsvm

pytestmark = pytest.mark.usefixtures("local_ray")

MATRIX, LABELS = random_rows()
PROBLEM = {"data": sp.csr_array(MATRIX), "labels": LABELS, "set": {"box": [-1, 1]}, "reference": {"f": 0.5, "h": 1}}
GRID = {"gamma0": [0.1, 0.3, 1], "r": [-1, 0.5], "x0": [0, 2]}


def test_shards_serving_packing_and_solve_give_the_same_results(tmp_path):
    def sweep(name, **run):
        tables = {"problem": PROBLEM, "grid": GRID, "run": {"iterations": 120, "paths": 2, "checkpoints": 4} | run}
        return irsmd_dist.sweep(tables, tmp_path / name)

    results = sweep("one", shards=1, serve="factored")
    sweep("five", shards=5, serve="evaluated")
    sweep("narrow", shards=5, serve="factored", pack_width=1)
    assert_same_results(tmp_path / "five", tmp_path / "one")
    assert_same_results(tmp_path / "narrow", tmp_path / "one")

    runs = results.runs.merge(results.solutions, on="run_id")
    assert len(runs) == 24 and len(results.traces) == 96 and set(runs["reference"]) == {"given"}
    for run in runs.itertuples():
        settings = {"gamma0": run.gamma0, "r": run.r, "x0": run.x0, "path": run.path, "iterations": 120}
        alone = irsmd_dist.solve(irsmd_dist.LinearProblem(**PROBLEM), **settings)
        np.testing.assert_array_equal(alone.x, run.x)
        assert (abs(alone.f - 0.5), abs(alone.h - 1)) == pytest.approx((run.feasibility_gap, run.optimality_gap))


def test_rows_from_another_node_give_the_same_run(monkeypatch):
    plan = plan_of(PROBLEM, iterations=30_000)
    ((key, case),), (expected,) = plan.cases.items(), run_here(plan).values()
    with serving({key: case.problem}, 0) as server:
        actors = ShardActors(server, list(working_nodes()), 2, 0).first
        ray.get([actor.load.remote([key]) for actor in actors])
        monkeypatch.setattr("irsmd_dist.runtime.shards.this_node", lambda: "elsewhere")
        far = ActorShards(actors, key, case.problem, copy_bytes=0)
        (pack,) = make_packs(plan.runs, plan.problems)
        driver = Driver(pack, case.problem, far, "auto", 3)
        outcome = driver.work()
        assert far.borrow(0) is None and driver.method.oracle.in_kernel
    np.testing.assert_array_equal(outcome.x[0], expected["x"])


def test_relative_paths_problem_axes_test_data_and_divergence(tmp_path, monkeypatch):
    (tmp_path / "in").mkdir()
    write_libsvm(tmp_path / "in/train.svm", MATRIX[:30], LABELS[:30])
    write_libsvm(tmp_path / "in/test.svm", MATRIX[30:], LABELS[30:])
    (tmp_path / "in/s.toml").write_text(
        '[problem]\ndata = "train.svm"\ntest = "test.svm"\n'
        '[grid]\nproblem.loss = ["hinge", "squared"]\ngamma0 = [0.1, 1e4]\n[run]\niterations = 500\nshards = 3'
    )
    monkeypatch.chdir(tmp_path)
    results = irsmd_dist.sweep("in/s.toml", "out")
    runs = pd.read_parquet(tmp_path / "out/runs").set_index(["problem_loss", "gamma0"])
    assert runs.loc["squared"]["status"].to_dict() == {0.1: "ok", 1e4: "diverged"}
    assert set(runs["reference"]) == {"solver"} and runs.loc[("squared", 1e4), ["f", "optimality_gap"]].isna().all()
    run = runs.loc["hinge", 0.1]
    scores = MATRIX[30:] @ results.solutions.set_index("run_id")["x"][run["run_id"]]
    assert run["test_loss"] == pytest.approx(np.maximum(0, 1 - LABELS[30:] * scores).mean())
    assert run["test_accuracy"] == pytest.approx(np.mean(np.where(scores > 0, 1, -1) == LABELS[30:]))


@pytest.mark.slow
def test_two_stage_and_rival_methods_go_through_the_same_road(tmp_path):
    overrides = {"run.iterations": 300, "run.shards": 2, "grid.method": ["ir-smd", "fixed"], "run.paths": 1}
    runs = irsmd_dist.sweep(ROOT / "sweeps/two-stage.toml", tmp_path, overrides=overrides).runs
    run = runs.query("method == 'fixed' and gamma0 == 1 and lambda0 == 3 and r == -1").iloc[0]
    problem = irsmd_dist.TwoStageProblem(smps=ROOT / "sweeps/examples/bakery")
    alone = irsmd_dist.solve(problem, method="fixed", gamma0=1, lambda0=3, r=-1, iterations=300)
    np.testing.assert_array_equal(run["first_stage"], alone.extras["first_stage"])
    assert (run["h_star"], run["violation"]) == pytest.approx((-652.75, alone.extras["violation"]))


def test_retries_are_bounded(tmp_path):
    def crash(x, rng):
        if x[0] == 77:
            import os

            with (tmp_path / "tries").open("a") as file:
                file.write(f"{time.time()}\n")
            os._exit(1)
        return x

    problem = irsmd_dist.PythonProblem(n=1, f=lambda x: 0.0, f_subgradient=crash)
    tables = {"problem": problem, "grid": {"x0": [1, 77]}, "run": {"iterations": 5, "retries": 1, "pack_width": 1}}
    with pytest.warns(RuntimeWarning, match="1 of 2 runs failed"):
        runs = irsmd_dist.sweep(tables, tmp_path / "out").runs.set_index("x0")
    assert runs["status"].to_dict() == {1: "ok", 77: "failed"} and "each try" in runs["message"][77]
    assert len((tmp_path / "tries").read_text().split()) == 2


@pytest.mark.slow
def test_ten_thousand_runs_lie_in_few_files(tmp_path):
    grid = {"gamma0": {"from": 0.01, "to": 1, "num": 500}, "r": [-1, 0]}
    results = irsmd_dist.sweep({"problem": PROBLEM, "grid": grid, "run": {"iterations": 100, "paths": 10}}, tmp_path)
    assert results.runs["run_id"].nunique() == len(results.runs) == len(results.solutions) == 10_000
    assert len(list(tmp_path.glob("*/*.parquet"))) <= 8
