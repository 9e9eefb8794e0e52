"""What every method must do."""

from functools import cache

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import irsmd_dist
from irsmd_dist.methods.table import METHODS
from irsmd_dist.problems.base import ELASTIC_NET, SMOOTH_H
from tests import plain_rivals
from tests.helpers import drivers, plan_of, random_rows, run_here

STEPS, BOX = 23, {"box": [-0.41, 0.63]}  # few, because mng doubles a rounding error at each step
GRID = {"gamma0": [0.02, 0.03, 0.05], "r": [-1, 0.5], "x0": 0.37, "inner": 4, "step": [0.7, 1], "lambda0": 0.23}
OTHERS = {
    "solodov": {"step": [1, 3, 9]},
    "cg-bio": {"epsilon": [3, 6, 1e-9]},
    "fc-bio": {"rounds": 3, "stride": [0.1, 0.2], "epsilon": [0.01, 0.3]},
    "bundle": {"gamma0": [0.3, 2], "cuts": 3},
}


@pytest.mark.parametrize("name", METHODS)
def test_contract(name):
    matrix, targets = random_rows(10, 14, loss="squared")
    l1 = 0 if SMOOTH_H in METHODS[name].needs else 0.2
    problem = {"data": matrix, "labels": targets, "loss": "squared", "set": BOX, "mu_h": 0.5, "l1": l1}
    grid = GRID | {"method": name} | OTHERS.get(name, {})
    plan = plan_of(problem, grid, iterations=STEPS)
    runs, tolerance = run_here(plan), 1e-3 if name == "bundle" else 1e-9  # whose steps come from a QP solver

    p = plain_rivals.least_squares(matrix, targets, BOX, 0.5, l1, STEPS)
    for run in runs.values():
        expected = plain_rivals.RULES[name](p, np.full(14, 0.37), STEPS, **run["point"].parameters)
        np.testing.assert_allclose(run["x"], expected, rtol=0, atol=tolerance)

    for serve in ("factored", "evaluated"):
        for run_id, run in run_here(plan, shards=3, serve=serve).items():
            np.testing.assert_allclose(run["x"], runs[run_id]["x"], rtol=0, atol=tolerance)

    for (pack, first), (_, second) in zip(drivers(plan), drivers(plan), strict=True):
        first.work(0), first.work(0)
        assert 0 < first.step < STEPS
        second.restore(first.save())
        np.testing.assert_array_equal(second.work().x, [runs[run_id]["x"] for run_id in pack.run_ids])


WIDE = np.random.default_rng(3).normal(size=(6, 15)) / 3
RHS = WIDE @ np.random.default_rng(4).normal(size=15)
SAMPLED = {"iterations": 2_000_000, "gamma0": 1, "lambda0": 0.5, "r": -4}
SETTINGS = {
    "ir-smd": SAMPLED,
    "ir-smd-prox": SAMPLED,
    "smd": {"iterations": 100_000, "gamma0": 0.3},
    "fixed": SAMPLED | {"gamma0": 4, "lambda0": 6e-4},
    "sequential": {"iterations": 1_023_000, "lambda0": 0.3},
    "rssa": SAMPLED | {"iterations": 500_000, "gamma0": 4, "lambda0": 0.006},
    "ir-ig": SAMPLED,
    "rb-irg": {"iterations": 20_000, "gamma0": 20, "lambda0": 0.04, "r": -8, "a": 0.35, "b": 0.4, "blocks": 2},
    "solodov": {"iterations": 3000, "step": 1.5},
    "a-irg": {"iterations": 10_000_000},
    "ar-ip-seg": {"iterations": 10_000_000},
    "bundle": {"iterations": 600},
}
# Their errors grow with the set's size, or stay at the size of a step. So they get a smaller problem.
SLOW = {"ir-scg": 10_000_000, "dbgd": 10_000, "cg-bio": 10_000, "agm-bio": 3000, "fc-bio": 12_000}
SELECTING = [name for name in METHODS if name not in SLOW]


@cache
def exact_solution(l1):
    x = cp.Variable(15)
    cp.Problem(cp.Minimize(cp.sum_squares(x) / 2 + l1 * cp.norm1(x)), [WIDE @ x == RHS]).solve(solver=cp.CLARABEL)
    return x.value


def distance(name, l1):
    problem = irsmd_dist.LinearProblem(data=WIDE, labels=RHS, loss="squared", mu_h=1, l1=l1, set={"box": [-9, 9]})
    run = irsmd_dist.solve(problem, method=name, x0=3, **SETTINGS.get(name, {"iterations": 5000}))
    assert run.f < 1e-3
    return np.linalg.norm(run.x - exact_solution(l1)) / np.linalg.norm(exact_solution(l1))


@pytest.mark.parametrize("name", SELECTING)
def test_each_method_but_smd_selects_the_least_norm_solution(name):
    if name == "smd":
        assert distance(name, l1=0) > 1
    else:
        assert distance(name, l1=0) < 0.03


@pytest.mark.parametrize("name", [name for name in SELECTING if SMOOTH_H not in METHODS[name].needs and name != "smd"])
def test_methods_for_a_nonsmooth_h_select_the_elastic_net_solution(name):
    assert distance(name, l1=0.5) < 0.03


@pytest.mark.parametrize("name", SLOW)
def test_the_slower_methods_select_at_their_defaults(name):
    rows = {"data": np.array([[1.0, 2, 2], [2, -2, 1]]), "labels": np.array([3.0, 0]), "loss": "squared"}
    problem = irsmd_dist.LinearProblem(**rows, mu_h=0.1, l1=0, set={"box": [-1, 1]})
    run = irsmd_dist.solve(problem, method=name, x0=[1, 1, -1], iterations=SLOW[name])
    assert np.linalg.norm(run.x - np.array([1, 2, 2]) / 3) < 0.05


# These take a quadratic term by its gradient but the squared norm by its proximal map, so their steps differ.
SPLITTING = ["ir-apg", "bi-sg"]


def runs_with(name, **h):
    """A method's runs on a small least-squares problem with this h, in an order that does not depend on h."""
    matrix, targets = random_rows(10, 14, loss="squared")
    problem = {"data": matrix, "labels": targets, "loss": "squared", "set": BOX, "l1": 0} | h
    runs = run_here(plan_of(problem, GRID | {"method": name} | OTHERS.get(name, {}), iterations=STEPS))
    return sorted(runs.values(), key=lambda run: str(run["point"].parameters))


@pytest.mark.parametrize(
    "name", [name for name in METHODS if ELASTIC_NET not in METHODS[name].needs and name not in SPLITTING]
)
def test_a_quadratic_term_is_the_same_h_as_its_squared_norm(name):
    expected = [run["x"] for run in runs_with(name, mu_h=0.5)]
    # Some methods do not notice a factor on h, and so would miss the loss of a term that is only half of h.
    for in_term in (0.25, 0.5):
        found = [run["x"] for run in runs_with(name, h={"quadratic": in_term * np.eye(14)}, mu_h=0.5 - in_term)]
        np.testing.assert_allclose(found, expected, atol=1e-5, equal_nan=False)


@pytest.mark.parametrize("name", SPLITTING)
def test_a_quadratic_term_is_taken_by_its_gradient_beside_the_proximal_step(name):
    form = np.diag(np.linspace(0.5, 2, 14))
    p = plain_rivals.least_squares(*random_rows(10, 14, loss="squared"), BOX, 0.25, 0, STEPS)
    for run in runs_with(name, h={"quadratic": form}, mu_h=0.25):
        expected = plain_rivals.RULES[name](p, np.full(14, 0.37), STEPS, **run["point"].parameters, form=form)
        np.testing.assert_allclose(run["x"], expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("name", ["solodov", "big-sam", "mng", "ir-apg", "bi-sg"])
def test_smooth_methods_select_by_a_quadratic_form(name):
    differences = np.diff(np.eye(15), axis=0)
    form = differences.T @ differences + np.eye(15)
    expected = np.linalg.solve(form, WIDE.T) @ np.linalg.solve(WIDE @ np.linalg.solve(form, WIDE.T), RHS)
    problem = irsmd_dist.InverseProblem(matrix=WIDE, rhs=RHS, h={"quadratic": form})
    run = irsmd_dist.solve(
        problem,
        method=name,
        x0=3,
        iterations=300 if name == "mng" else 3000,
        **{"big-sam": {"alpha0": 5}, "bi-sg": {"c": 8}}.get(name, {}),
    )
    assert np.linalg.norm(run.x - expected) < 0.03 * np.linalg.norm(expected)


@pytest.mark.parametrize("blocks", [1, 7, 100])
def test_rb_irg_keeps_its_products_over_many_steps_on_sparse_columns(blocks):
    matrix, targets = random_rows(60, 100, 0.03, loss="squared")
    problem = {"data": sp.csr_array(matrix), "labels": targets, "loss": "squared", "set": BOX, "mu_h": 0.5, "l1": 0}
    grid = {"method": "rb-irg", "gamma0": [1, 2, 3], "r": [-1, 0], "blocks": blocks, "x0": 0.3}
    for run in run_here(plan_of(problem, grid, iterations=2500), shards=2).values():
        p = plain_rivals.least_squares(matrix, targets, BOX, 0.5, 0, 1)
        expected = plain_rivals.rb_irg(p, np.full(100, 0.3), 2500, **run["point"].parameters)
        np.testing.assert_allclose(run["x"], expected, rtol=0, atol=1e-10)


def test_rb_irg_goes_on_from_a_state_of_format_1():
    matrix, targets = random_rows(10, 14, loss="squared")
    plan = plan_of(
        {"data": matrix, "labels": targets, "loss": "squared"}, GRID | {"method": "rb-irg"}, iterations=STEPS
    )
    ((pack, first),), ((_, second),) = drivers(plan), drivers(plan)
    first.work(0), first.work(0)
    a, r = 0.55, pack.settings(first.method.problem).r[..., None]
    weights = sum((k + 1.0) ** (-a * r) for k in range(first.step + 1))
    second.restore(
        first.save() | {"method.sums": first.method.solutions(first.step) * weights, "method.weights": weights}
    )
    np.testing.assert_allclose(second.work().x, first.work().x, rtol=0, atol=1e-12)


@pytest.mark.usefixtures("step_clock")
def test_a_timed_run_gets_all_its_checkpoints_and_its_test_columns():
    matrix, targets = random_rows()
    run = irsmd_dist.solve(matrix[:30], targets[:30], test=matrix[30:], test_labels=targets[30:], seconds=0.5)
    assert len(run.trace) == 30 and run.trace["iteration"].is_monotonic_increasing
    last, scores = run.trace.iloc[-1], matrix[30:] @ run.x
    assert last["test_loss"] == pytest.approx(np.maximum(0, 1 - targets[30:] * scores).mean())
    assert last["test_accuracy"] == np.mean(np.where(scores > 0, 1, -1) == targets[30:])
    assert run.trace["test_loss"].nunique() > 20


def test_a_method_that_does_not_fit_is_refused_with_those_that_do():
    matrix, targets = random_rows()
    with pytest.raises(
        irsmd_dist.InputError, match=r'"mng" needs a smooth f.*l1 = 0.*These fit: "ir-smd".*"bundle"\.$'
    ):
        plan_of({"data": matrix, "labels": targets}, {"method": ["ir-smd", "mng"]})


def test_an_ignored_axis_does_not_multiply_runs():
    matrix, targets = random_rows(loss="squared")
    grid = {"method": ["ir-smd", "smd", "mng", "big-sam"], "lambda0": [1, 2, 3], "alpha0": [1, 2], "x0": [0, 1]}
    plan = plan_of({"data": matrix, "labels": targets, "loss": "squared", "l1": 0}, grid)
    methods = [point.lockstep.method.name for point in plan.points.values()]
    assert [methods.count(name) for name in grid["method"]] == [6, 2, 1, 4]


def test_rows_read():
    matrix, targets = random_rows(loss="squared")
    problem = irsmd_dist.LinearProblem(data=matrix, labels=targets, loss="squared", l1=0)

    def rows(**settings):
        return irsmd_dist.solve(problem, iterations=10, **settings).trace["rows_read"].iloc[-1]

    assert [rows(batch=3, gamma0=0.01), rows(method="ir-apg"), rows(method="solodov", step=1)] == [30, 400, 400]
    assert rows(method="solodov", step=64) > 3 * 400
