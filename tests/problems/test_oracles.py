"""For each kind of problem, the mean of the sampled subgradients is a subgradient of the exact function."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import irsmd_dist
from irsmd_dist.core.sampling import SamplePath
from irsmd_dist.problems.oracle import Oracle
from irsmd_dist.problems.shards import LocalShards
from tests import plain
from tests.helpers import ROOT, plan_of, random_rows, run_here

EXAMPLES = ROOT / "sweeps/examples"
PROBLEMS = {
    **{loss: dict(zip(("data", "labels"), random_rows(9, loss=loss), strict=True), loss=loss) for loss in plain.LOSS},
    "inverse": {"kind": "inverse", "name": "phillips", "n": 8},
    "smps": {"kind": "two-stage", "smps": EXAMPLES / "bakery"},
    "nonlinear": {"kind": "two-stage", "factory": f"{EXAMPLES}/nonlinear.py:make"},
}


def oracle_of(table, shards=2):
    (case,) = plan_of(table).cases.values()
    return Oracle(case.problem, LocalShards(case.problem, shards), SamplePath(0, 0), 1, "evaluated", 1)


@cache
def shared_oracle(name):
    """Build each problem once, and not for each of Hypothesis' examples."""
    return oracle_of(PROBLEMS[name])


@pytest.mark.parametrize("name", PROBLEMS)
@given(seed=st.integers(0, 10**6), distance=st.sampled_from([1e-6, 1e-2, 1]))
def test_the_mean_subgradient_is_a_subgradient_of_the_exact_function(name, seed, distance):
    oracle, rng = shared_oracle(name), np.random.default_rng(seed)
    problem, size = oracle.problem, 200 if name == "smps" else 1
    chances = np.full(problem.samples, 1 / problem.samples) if problem.probabilities is None else problem.probabilities
    x, direction = size * rng.normal(size=(2, 1, problem.n))
    points = np.vstack([x, x + distance * direction, x - distance * direction])

    def exact(term):
        if name != "smps" or term == "h":
            total = oracle.gather(term, "value", points).sum(axis=0)
            return total if problem.sampled_h else total * problem.sum_scale
        # The steps see rows of norm 1, which `value` leaves without their probabilities.
        rows = LocalShards(problem).borrow(0)["f"]
        return np.maximum(points @ rows.matrix.T - rows.targets, 0) @ np.repeat(chances, rows.group)

    for term in ["f", "h"] if problem.sampled_h else ["f"]:
        mean = sum(p * oracle.subgradient(x, np.array([i]), term)[0] for i, p in enumerate(chances))
        values = exact(term)
        assert np.all(values - values[0] >= (points - x) @ mean - 1e-12 * max(1, abs(values[0])))


def test_scenarios_are_drawn_with_their_probabilities_and_apart_for_f_and_h():
    oracle = oracle_of(PROBLEMS["smps"])
    f, h = (oracle.draw(term, 0, 200_000)[:, 0] for term in "fh")
    chances = np.outer([0.5, 0.5], [0.25, 0.5, 0.25]).ravel()
    np.testing.assert_allclose(np.bincount(6 * f + h) / len(f), np.outer(chances, chances).ravel(), atol=2e-3)


def test_a_python_oracle_is_unbiased_and_gives_each_lane_the_same_sample():
    oracle = oracle_of({"kind": "python", "factory": f"{EXAMPLES}/oracles.py:make"})
    x = np.tile(np.linspace(-1, 1, 12), (2, 1))
    g = oracle.subgradient(x, oracle.draw("f", 0, 20_000)[:, 0])
    shifted = oracle.problem.f(oracle.gather, np.vstack([x[0], x[0] + 1e-6 * np.eye(12)]))
    np.testing.assert_array_equal(g[0], g[1])
    np.testing.assert_allclose(g[0], (shifted[1:] - shifted[0]) / 1e-6, atol=0.02)


def test_python_oracles_for_both_f_and_h_reach_the_known_solution():
    problem = irsmd_dist.PythonProblem(
        n=2,
        f=lambda x: abs(x.sum() - 2),
        f_subgradient=lambda x, rng: np.sign(x.sum() - 2) + 0.1 * rng.normal(size=2),
        h=lambda x: np.sum((x - [1, 0]) ** 2),
        h_subgradient=lambda x, rng: 2 * (x - [1, 0]) + 0.1 * rng.normal(size=2),
        mu_h=2,
    )
    run = irsmd_dist.solve(problem, gamma0=0.5, lambda0=1, iterations=5000)
    assert run.theorem1
    np.testing.assert_allclose(run.x, [1.5, 0.5], atol=0.03)


def test_a_wrong_shape_fails_the_run_by_name():
    table = {"kind": "python", "n": 3, "f": lambda x: 0.0, "f_subgradient": lambda x, rng: 1.0}
    (run,) = run_here(plan_of(table, iterations=5)).values()
    assert (run["status"], run["message"]) == (
        "failed",
        "ValueError: f_subgradient returned the shape (), where (3,) is needed",
    )
