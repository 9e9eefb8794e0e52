"""Inverse problems: their matrices, their fast gradients, and the paper's results on them."""

import numpy as np
import pytest
import scipy.io

import irsmd_dist
from benchmarks.table2 import NAMES, SIZES, published
from irsmd_dist.problems.inverse import GENERATORS
from irsmd_dist.spec.sweep_file import read_sweep
from tests import plain
from tests.helpers import ROOT, plan_of, random_rows, real_data, run_here


@pytest.mark.parametrize("name", GENERATORS)
def test_generators_match_regularization_tools(name):
    expected = np.loadtxt(real_data("regutools") / f"{name}_20.csv", delimiter=",")
    matrix, true = GENERATORS[name].build(20)
    np.testing.assert_allclose(np.column_stack([true, matrix]), expected[:, 1:], rtol=0, atol=1e-12)


@pytest.mark.parametrize("batch", ["full", 2])
@pytest.mark.parametrize(
    ("name", "n"), [("baart", 2), ("baart", 150), ("foxgood", 151), ("phillips", 4), ("phillips", 152)]
)
def test_steps_equal_algorithm_1_on_the_matrix(name, n, batch):
    matrix, true = GENERATORS[name].build(n)
    grid = {"gamma0": [0.005, 0.01, 0.02], "x0": 0.3, "batch": batch}
    g_f = plain.row_oracle(matrix, matrix @ true, "squared", 100, batch, scale=n)
    for run in run_here(plan_of({"kind": "inverse", "name": name, "n": n}, grid, iterations=100), shards=2).values():
        expected = plain.algorithm_1(g_f, lambda x: x, np.full(n, 0.3), 100, mu=0.5, **run["point"].parameters)
        np.testing.assert_allclose(run["x"], expected, rtol=0, atol=1e-10)
        assert run["f"] == pytest.approx(np.sum((matrix @ (expected - true)) ** 2), rel=1e-8)


@pytest.mark.parametrize("name", GENERATORS)
def test_noise_is_seeded_and_the_shortcut_keeps_it(name):
    def case(seed):
        (found,) = plan_of({"kind": "inverse", "name": name, "n": 40, "noise": 0.01, "noise_seed": seed}).cases.values()
        return found.problem, next(found.problem.train.read(0, 40)).targets

    (problem, rhs), (matrix, true) = case(1), GENERATORS[name].build(40)
    assert np.linalg.norm(rhs - matrix @ true) == pytest.approx(0.01 * np.linalg.norm(matrix @ true))
    assert np.array_equal(rhs, case(1)[1]) and not np.array_equal(rhs, case(2)[1])
    assert problem.noisy
    assert problem.shortcut.value(true[None]).values[0] == pytest.approx(np.sum((matrix @ true - rhs) ** 2))
    np.testing.assert_allclose(problem.shortcut.gram(true[None]).values[0], matrix.T @ matrix @ true, atol=1e-11)


def test_a_matrix_of_ones_own_from_files(tmp_path):
    matrix, rhs = random_rows(loss="squared")
    scipy.io.mmwrite(tmp_path / "A.mtx", matrix)
    np.save(tmp_path / "b.npy", rhs)
    problem = irsmd_dist.InverseProblem(matrix=tmp_path / "A.mtx", rhs=tmp_path / "b.npy")
    run = irsmd_dist.solve(problem, gamma0=0.02, lambda0=0.01, iterations=20_000)
    np.testing.assert_allclose(run.x, np.linalg.lstsq(matrix, rhs)[0], atol=1e-4)


@pytest.mark.parametrize("name", NAMES)
def test_table_2_is_met_at_the_smallest_size(name):
    whole = read_sweep(ROOT / "sweeps/table2.toml")
    grids = {
        (table.name, table.n): grid
        for grid, tables in zip(whole.grids, whole.problems, strict=True)
        for table in tables
    }
    assert set(grids) == {(name, n) for name in NAMES for n in SIZES}
    plan = plan_of({"kind": "inverse", "name": name, "n": 20, "set": {"box": [-10, 10]}}, grids[name, 20].axes)
    h_star = irsmd_dist.reference(irsmd_dist.InverseProblem(name=name, n=20)).h
    met = set()
    for run in run_here(plan).values():
        f_gap, h_gap = published(name, 20, run["point"].x0)
        if run["f"] <= f_gap and abs(run["h"] - h_star) <= h_gap and run["point"].guarantee.theorem2:
            met.add(run["point"].x0)
    assert met == {-10, 0, 10}


@pytest.mark.parametrize("delta", [0.05, 0.2, 0.35])
def test_the_feasibility_gap_falls_at_least_as_fast_as_theorem_2_says(delta):
    problem = irsmd_dist.InverseProblem(name="phillips", n=20, set={"box": [-10, 10]})
    settings = {"delta": delta, "gamma0": 0.3, "lambda0": 1, "r": -1, "batch": 1, "iterations": 1_000_000}
    runs = [irsmd_dist.solve(problem, path=path, **settings) for path in range(3)]
    steps, gaps = runs[0].trace["iteration"], np.mean([run.trace["f"] for run in runs], axis=0)
    slope = np.polyfit(np.log(steps[steps > 10_000]), np.log(gaps[steps > 10_000]), 1)[0]
    print(f"delta = {delta}: slope {slope:.2f}")
    assert runs[0].theorem2 and slope <= -(0.5 - delta)
