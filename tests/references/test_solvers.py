"""The conjugates and each solver's building blocks, against their definitions."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from benchmarks.whole_problem import constraints
from irsmd_dist import LinearProblem
from irsmd_dist.core.penalty import ElasticNet
from irsmd_dist.core.sets import Ball, Box, L1Ball, Simplex
from irsmd_dist.problems.losses import LOSSES
from irsmd_dist.problems.partial_sums import RowSum
from irsmd_dist.references import ascent, exact, working_set
from irsmd_dist.references.separable import Separable
from tests import plain
from tests.helpers import random_rows, stored
from tests.references.support import found_for

WEIGHT, MU, L1 = 3.0, 0.1, 0.4


def conjugate_of(name, targets):
    return LOSSES[name].loss.conjugate(targets).weighted(WEIGHT)


@pytest.mark.parametrize("name", plain.LOSS)
def test_each_gain_is_the_conjugate_of_its_loss(name):
    b, z = np.array([1.0, -1, 1, -1]), np.array([0.3, 0.3, 2, -1.5])
    loss, grid = conjugate_of(name, b), np.linspace(-6, 6, 1201)[:, None]
    np.testing.assert_allclose(loss.values(z), plain.LOSS[name](z, b))
    np.testing.assert_allclose(u := loss.multipliers(z), -WEIGHT * plain.SLOPE[name](z, b))
    lowest = np.min(WEIGHT * plain.LOSS[name](grid, b) + u * grid, axis=0)
    np.testing.assert_allclose(loss.gains(u), lowest, atol=1e-9)
    # The line with that multiplier touches the loss on the stated interval, and nowhere else.
    low, high = loss.touching(u, z, np.full(4, 1e-9))
    touches = WEIGHT * plain.LOSS[name](grid, b) + u * grid <= lowest + 1e-9
    np.testing.assert_array_equal(touches, (low - 1e-9 <= grid) & (grid <= high + 1e-9))


@pytest.mark.parametrize("name", plain.LOSS)
@pytest.mark.parametrize(("storage", "centre"), [("dense", 0.0), ("sparse", 0.1)])
def test_passes_of_the_ascent(name, storage, centre):
    matrix, b = random_rows(12, 5, loss=name)
    k, box, weights = np.linspace(0.5, 2, 5), Box(-0.3, 0.2), np.linspace(0, 1, 5)
    separable = Separable.of(ElasticNet(MU, L1), box, 5)._replace(weights=weights, centre=np.full(5, centre))
    compliance = np.maximum(matrix**2 @ (1 / (MU + k)), 1e-3)
    rows, order, found = RowSum(None, stored(matrix, storage), b), np.arange(12), np.zeros(12)
    state, sums = (
        ascent.ColumnState(np.zeros(5), 1 / (MU + k), k, np.zeros(5), np.zeros(5)),
        (np.zeros(5), np.zeros(12)),
    )
    loss, kinks = conjugate_of(name, b), ascent.kinks_of(separable, 0.0)

    def x_of(u, y):
        force = u @ matrix + k * y
        pieces = [(force + i * L1 + j * weights) / (MU + k) for i in (-1, 1) for j in (-1, 1)]
        trials = np.clip([*pieces, 0 * k, 0 * k + centre], *box)
        costs = (MU + k) / 2 * trials**2 + L1 * np.abs(trials) + weights * np.abs(trials - centre) - force * trials
        return trials[costs.argmin(axis=0), np.arange(5)]

    def best(row, old, z):
        one = loss.on_rows(np.array([row]))
        limits = [one.allowed(np.array([end]))[0] for end in (-99.0, 99.0)]

        def cost(v):
            return z * v + compliance[row] / 2 * (v - old) ** 2 - one.gains(np.array([v]))[0]

        return minimize_scalar(cost, bounds=limits, options={"xatol": 1e-10}).x

    u, y = np.zeros(12), np.zeros(5)
    for turn in range(3):
        ascent._passes(loss, kinks, rows.addresses, compliance, order, found, state, turn, turn + 1, 2, *sums)
        assert sorted(order) == list(range(12)) != order.tolist()
        for row in order:
            u[row] = best(row, u[row], matrix[row] @ x_of(u, y))
        y = x_of(u, y)
    np.testing.assert_allclose(np.concatenate(sums), np.concatenate([y, u]), atol=1e-5)


@pytest.mark.parametrize("domain", [Box(-0.3, 0.8), Ball(0.7), L1Ball(1.0), Simplex(2.0)], ids=repr)
@pytest.mark.parametrize("mu", [0.0, 0.5])
def test_the_proximal_step_and_the_least_value_of_the_separable_part(domain, mu):
    rng = np.random.default_rng(1)
    weights, centre, force, stiffness = (
        rng.random(6),
        rng.normal(size=6) / 3,
        2 * rng.normal(size=6),
        rng.random(6) + 0.1,
    )
    separable = Separable.of(ElasticNet(mu, L1), domain, 6)._replace(weights=weights, centre=centre)
    start, x = separable.nearest(rng.normal(size=6)), cp.Variable(6)
    tilted = mu / 2 * cp.sum_squares(x) + L1 * cp.norm1(x) + weights @ cp.abs(x - centre) - force @ x

    least = cp.Problem(cp.Minimize(tilted), constraints(domain, x)).solve(cp.CLARABEL)
    assert separable.least(force, np.zeros(6), start) == pytest.approx(least, abs=1e-6)
    cp.Problem(cp.Minimize(tilted + stiffness @ (x - start) ** 2 / 2), constraints(domain, x)).solve(cp.CLARABEL)
    np.testing.assert_allclose(start + separable.step(start, force, stiffness).change, x.value, atol=1e-4)


@pytest.mark.parametrize(
    "keys",
    [
        {"loss": "absolute"},
        {"loss": "huber"},
        {"loss": "squared-hinge"},
        {"h": {"weighted_l1": np.linspace(0, 2, 90), "centre": 0.02}, "mu_h": 0.1},
        {"set": {"l1_ball": 6}},
        {"set": {"simplex": 6}},
    ],
    ids=lambda keys: str(next(iter(keys.values())))[:14],
)
def test_the_coordinate_ascent_alone_finds_the_frontier(keys, monkeypatch):
    """As for data too large to be factorised."""
    matrix, targets = random_rows(40, 90, 0.3, loss=keys.get("loss", "hinge"))
    problem = LinearProblem(data=stored(matrix, "sparse"), labels=targets, **keys)
    whole = found_for(problem)
    monkeypatch.setattr(working_set, "_LARGEST_SYSTEM", 0)
    monkeypatch.setattr(working_set, "_LONGEST_ROUND", 0.01)
    monkeypatch.setattr(
        exact.SolutionSearch, "run", lambda search, budget, insist: search.path.climb_to_the_end(budget)
    )
    lines = np.array(found_for(problem).lines)
    top = max(f for f, _ in whole.points)
    for f, h in whole.points:
        under = np.max(lines[:, 0] - lines[:, 1] * f)
        assert under <= h * (1 + 1e-9) + 1e-12
        assert under >= h - 0.01 * whole.h or f < whole.f + 0.01 * (top - whole.f)


@pytest.mark.parametrize("keys", [{"l1": 0}, {}, {"set": {"box": [-1, 1]}, "l1": 0}], ids=["ridge", "net", "box"])
def test_the_ascent_with_shrinking_needs_no_other_solver_on_separable_data(keys, monkeypatch):
    matrix = np.random.default_rng(0).normal(size=(200, 10))
    matrix = matrix[np.abs(matrix[:, 0] + matrix[:, 1]) > 1.2]
    labels = np.sign(matrix[:, 0] + matrix[:, 1])
    problem = LinearProblem(data=np.vstack([matrix, 0 * matrix[:1]]), labels=np.append(labels, 1), **keys)
    whole = found_for(problem)
    monkeypatch.setattr(working_set, "_INSTANT", 0)
    monkeypatch.setattr(working_set.WorkingSetSolver, "improve", None)
    np.testing.assert_allclose(found_for(problem, frontier=False).x, whole.x, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("bound", [np.inf, 0.8])
def test_the_coordinate_ascent_alone_proves_x_star(bound, monkeypatch):
    """As for separable data on which too many rows and columns matter for a factorisation."""
    matrix, labels = random_rows(150, 900, 0.03)
    problem = LinearProblem(data=stored(matrix, "sparse"), labels=labels, set={"box": [-bound, bound]})
    expected = found_for(problem, frontier=False)
    monkeypatch.setattr(working_set, "_LARGEST_SYSTEM", 0)
    monkeypatch.setattr(working_set, "_LONGEST_ROUND", 0.05)
    found = found_for(problem, frontier=False)
    assert found.unique and (np.abs(found.x).max() == bound or bound == np.inf)
    np.testing.assert_allclose(found.x, expected.x, atol=1e-8)
