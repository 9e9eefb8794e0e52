"""The dense kernel against Algorithm 1."""

from functools import cache, partial

import numpy as np
import pytest
import scipy.sparse as sp

import irsmd_dist
from irsmd_dist.engine.threads import ThreadExecutor
from irsmd_dist.methods.algorithm1 import ir_smd
from tests import plain
from tests.helpers import drivers, kernels_of, plan_of, random_rows, run_here, stored

SETS = {"all": None, "box": {"box": [-0.3, 0.4]}, "ball": {"ball": 0.5}, "simplex": {"simplex": 2}}
GRID = {"a": [0.55, 0.7], "r": [-1, 0.5], "gamma0": [0.05, 0.17], "lambda0": 0.31, "x0": [0, 0.83]}
STEPS = 150


def check(runs, expected, project, n, steps=STEPS):
    """`expected(x0, steps, **parameters)` is the plain recursion."""
    for run in runs.values():
        x0 = project(np.full(n, run["point"].x0))
        np.testing.assert_allclose(run["x"], expected(x0, steps, **run["point"].parameters), rtol=0, atol=1e-10)


def test_the_plain_form_gives_the_weighted_mean_of_its_iterates():
    g_f, project = plain.row_oracle(*random_rows(), "hinge", STEPS), plain.projection(SETS["box"])
    parameters = {"a": 0.6, "b": 0.3, "r": -2, "gamma0": 0.3, "lambda0": 0.2}
    mean, _ = plain.averaged(plain.subgradient_step(g_f, project), np.zeros(7), STEPS, **parameters)
    np.testing.assert_allclose(plain.algorithm_1(g_f, project, np.zeros(7), STEPS, **parameters), mean, atol=1e-12)


@cache
def plain_solution(loss, shape, batch, x0, **parameters):
    """Algorithm 1's answer, which is the same for dense and for sparse storage."""
    g_f, project = plain.row_oracle(*random_rows(loss=loss), loss, STEPS, batch), plain.projection(SETS[shape])
    return plain.algorithm_1(g_f, project, project(np.full(7, x0)), STEPS, **parameters)


# Each loss compiles a kernel for each type of set. The quick cases are every loss on a box, and the hinge on every set.
LOSSES_AND_SETS = [
    pytest.param(loss, shape, marks=[] if loss == "hinge" or shape in ("all", "box") else [pytest.mark.slow])
    for loss in plain.LOSS
    for shape in SETS
]


@pytest.mark.parametrize("storage", ["dense", "sparse"])
@pytest.mark.parametrize(("loss", "shape"), LOSSES_AND_SETS)
def test_each_loss_set_and_storage(loss, shape, storage):
    matrix, targets = random_rows(loss=loss)
    problem = {"data": stored(matrix, storage), "labels": targets, "loss": loss, "set": SETS[shape]}
    for batch in (1, 3, "full"):
        runs = run_here(plan_of(problem, GRID, iterations=STEPS, batch=batch), shards=2)
        assert len(runs) == 16
        for run in runs.values():
            expected = plain_solution(loss, shape, batch, run["point"].x0, **run["point"].parameters)
            np.testing.assert_allclose(run["x"], expected, rtol=0, atol=1e-10)
            assert run["f"] == pytest.approx(plain.LOSS[loss](matrix @ run["x"], targets).mean(), rel=1e-12)
            assert run["h"] == pytest.approx(0.05 * run["x"] @ run["x"] + np.abs(run["x"]).sum(), rel=1e-12)


def test_diagonal_map_on_a_box_with_bounds_for_each_coordinate():
    matrix, targets = random_rows()
    shape = {"box": [[-np.inf, 0, -1, 0.1, -1, -1, -1], [0.2, np.inf, 1, 1, 0, 1, 1]]}
    project, given = plain.projection(shape), np.linspace(0.5, 3, 7)
    g_f = plain.row_oracle(matrix, targets, "hinge", STEPS)
    for mirror, diagonal in (({"diagonal": given}, given), ("diagonal", np.abs(matrix).max(axis=0) ** 2)):
        plan = plan_of({"data": matrix, "labels": targets, "set": shape}, GRID | {"mirror": mirror}, iterations=STEPS)
        check(run_here(plan), partial(plain.algorithm_1, g_f, project, diagonal=diagonal), project, 7)


def test_entropy_map():
    matrix, targets = random_rows()
    problem = {"data": matrix, "labels": targets, "set": SETS["simplex"]}
    runs = run_here(plan_of(problem, GRID | {"mirror": "entropy"}, iterations=STEPS))
    g_f = plain.row_oracle(matrix, targets, "hinge", STEPS)
    check(runs, partial(ir_smd, g_f, plain.elastic_net(), plain.entropy_prox(2)), plain.projection(SETS["simplex"]), 7)
    assert not any(run["point"].guarantee.theorem1 for run in runs.values())


@pytest.mark.parametrize("shape", [{"ball": 0.5}, {"box": [0.1, 0.4]}, {"simplex": 2}])
def test_proximal_step_where_the_lazy_form_does_not_apply(shape):
    matrix, targets = random_rows(n=1000, density=0.005)
    problem = {"data": sp.csr_array(matrix), "labels": targets, "set": shape}
    plan = plan_of(problem, GRID | {"method": "ir-smd-prox"}, iterations=40)
    project, g_f = plain.projection(shape), plain.row_oracle(matrix, targets, "hinge", 40)
    assert kernels_of(plan) == {"DenseKernel"}
    step = plain.proximal_step(g_f, project, l1=0 if "simplex" in shape else 1)
    check(run_here(plan), lambda *start, **point: plain.averaged(step, *start, **point)[0], project, 1000, 40)


class FarShards:
    """Shards that lend nothing, as those on another machine."""

    def __init__(self, shards):
        self.count, self.ask, self._borrow = shards.count, shards.ask, shards.borrow

    def borrow(self, shard, insist=False):
        return self._borrow(shard) if insist else None


class Far(ThreadExecutor):
    def shards(self, problem_id):
        return FarShards(super().shards(problem_id))


@pytest.mark.parametrize("storage", ["dense", "sparse"])
@pytest.mark.parametrize("batch", [1, 4, "full"])
def test_shards_serving_and_packing_change_nothing(batch, storage):
    matrix, targets = random_rows()
    problem = {"data": stored(matrix, storage), "labels": targets, "set": SETS["box"]}

    def solutions(width=None, **options):
        run = {"iterations": 100, "batch": batch, "paths": 2} | ({"pack_width": width} if width else {})
        runs = run_here(plan_of(problem, GRID, **run), **options)
        return np.array([runs[run_id]["x"] for run_id in sorted(runs)])

    expected = solutions()
    for options in ({"shards": 5}, {"shards": 50}, {"width": 1}, {"width": 3}, {"shards": 3, "executor": Far}):
        for serve in ("factored", "evaluated"):
            found = solutions(serve=serve, **options)
            np.testing.assert_allclose(found, expected, rtol=0, atol=0 if batch == 1 else 1e-12)


def test_far_rows_arrive_in_several_blocks():
    matrix, targets = random_rows()
    plan = plan_of({"data": sp.csr_array(matrix), "labels": targets}, iterations=100_000)
    (near,), (far,) = run_here(plan).values(), run_here(plan, shards=3, executor=Far).values()
    np.testing.assert_array_equal(near["x"], far["x"])


def test_an_overflow_harms_no_other_lane():
    matrix, targets = random_rows(loss="squared")
    problem = {"data": matrix, "labels": targets, "loss": "squared"}
    together = run_here(plan_of(problem, {"gamma0": [0.01, 1e6, 0.02, 0.03]}, iterations=2000))
    apart = run_here(plan_of(problem, {"gamma0": [0.01, 0.02, 0.03]}, iterations=2000))
    assert [run["status"] for run in together.values()] == ["ok", "diverged", "ok", "ok"]
    for run_id, run in apart.items():
        np.testing.assert_array_equal(run["x"], together[run_id]["x"])


@pytest.mark.parametrize("iterations", [2, 10, 100_000])
@pytest.mark.parametrize("gamma0", [1e-7, 1e-3, 1])
def test_a_huge_x_is_never_ok(gamma0, iterations):
    run = irsmd_dist.solve([[1000.0], [2000.0]], [1, 2], loss="squared", gamma0=gamma0, iterations=iterations)
    if gamma0 == 1e-7:
        assert run.status == "ok"
        assert run.x[0] == pytest.approx(0.001, abs=1e-5 if iterations > 10 else 1e-3)
    else:
        assert run.status == "diverged"
        assert "gamma0" in run.message and "scale" in run.message


def test_logistic_loss_at_extreme_margins():
    def f(x0):
        problem = irsmd_dist.LinearProblem(data=[[1.0], [-1.0]], labels=[1, -1], loss="logistic", set={"box": [x0, x0]})
        return irsmd_dist.solve(problem, iterations=1).f

    assert f(-1000) == pytest.approx(1000, rel=1e-15)
    assert f(50) == pytest.approx(np.exp(-50), rel=1e-12, abs=0)


@pytest.mark.usefixtures("step_clock")
def test_a_time_budget_stops_the_run_where_a_step_count_would():
    matrix, targets = random_rows()
    timed = irsmd_dist.solve(matrix, targets, seconds=0.05)
    counted = irsmd_dist.solve(matrix, targets, iterations=timed.iterations)
    assert timed.seconds >= 0.05 and timed.trace["iteration"].iloc[-1] == timed.iterations < 10**10
    np.testing.assert_array_equal(timed.x, counted.x)


def test_points_that_differ_only_in_r_share_a_lane():
    matrix, targets = random_rows()
    ((pack, driver),) = drivers(plan_of({"data": matrix, "labels": targets}, {"r": [-2, -1, 0], "gamma0": [1, 2]}))
    assert (len(pack.run_ids), driver.method.lanes) == (6, 2)


@pytest.mark.parametrize("storage", ["dense", "sparse"])
@pytest.mark.parametrize("lanes", [1, 9])
def test_whitened_map(storage, lanes):
    matrix, targets = random_rows()
    matrix = matrix @ np.triu(np.ones((7, 7))) * np.geomspace(0.1, 10, 7)
    gram = matrix.T @ matrix / len(matrix)
    metric = gram + 1e-3 * np.diag(gram.diagonal())
    grid = {"mirror": "whitened", "gamma0": np.linspace(0.01, 0.02, lanes), "lambda0": 0.003, "x0": 0.83}
    runs = run_here(plan_of({"data": stored(matrix, storage), "labels": targets}, grid, iterations=STEPS), shards=2)
    g_f = plain.row_oracle(matrix, targets, "hinge", STEPS)
    check(runs, partial(ir_smd, g_f, plain.elastic_net(), lambda x, y: x - np.linalg.solve(metric, y)), np.array, 7)


def test_the_whitened_map_refuses_a_set():
    matrix, targets = random_rows()
    with pytest.raises(irsmd_dist.InputError, match='"whitened" cannot be used on this problem'):
        irsmd_dist.solve(matrix, targets, set=SETS["box"], mirror="whitened")
