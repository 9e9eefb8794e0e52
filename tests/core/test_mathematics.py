import cvxpy as cp
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from benchmarks.whole_problem import constraints
from irsmd_dist.core.mirrors import geometry
from irsmd_dist.core.penalty import ElasticNet
from irsmd_dist.core.sampling import SamplePath
from irsmd_dist.core.schedule import PowerLaw, next_checkpoint
from irsmd_dist.core.sets import Ball, Box, Simplex, project
from irsmd_dist.core.theorems import exponents_of, guarantee
from irsmd_dist.methods.kernels.dense import DenseKernel
from irsmd_dist.problems.subgradients import EvaluatedSource, ZeroSource

BOUNDS = Box(np.array([-np.inf, 0, -1, 0.2, -3]), np.array([0.5, np.inf, 1, 0.2, 0]))
PAIRS = [("euclidean", Box()), ("euclidean", BOUNDS), ("euclidean", Ball(0.7)), ("euclidean", Simplex(2.0))]
PAIRS += [("diagonal", Box(-0.5, 0.3)), ("diagonal", BOUNDS), ("entropy", Simplex(2.0))]


@pytest.mark.parametrize(
    ("mirror", "domain", "proximal"), [(*pair, p) for pair in PAIRS for p in (False, True)][:-1], ids=str
)
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), gamma=st.floats(0.01, 3))
def test_each_prox_solves_its_defining_problem(mirror, domain, proximal, seed, gamma):
    rng = np.random.default_rng(seed)
    g, diagonal = rng.normal(size=5), rng.uniform(0.3, 3, 5) if mirror == "diagonal" else None
    x = 2 * rng.dirichlet([3] * 5) if mirror == "entropy" else project(domain, rng.normal(size=(1, 5)))[0]
    penalty, lam, found = ElasticNet(0.4, 0.6), 0.5, x.copy()
    kernel = DenseKernel(penalty.proximal_on(domain) if proximal else penalty, geometry(mirror, domain, diagonal), (5,))
    kernel(EvaluatedSource(g), ZeroSource(), 0, np.array([[gamma, lam, 1.0]]), found, np.zeros((1, 5)))

    z = cp.Variable(5)
    h = 0.2 * cp.sum_squares(z) + 0.6 * cp.norm1(z) if proximal else (0.4 * x + 0.6 * np.sign(x)) @ z
    weights = 1 if diagonal is None else diagonal
    distance = cp.sum(cp.kl_div(z, x) if mirror == "entropy" else cp.multiply(weights / 2, cp.square(z - x)))
    cp.Problem(cp.Minimize(gamma * (g @ z + lam * h) + distance), constraints(domain, z)).solve(solver=cp.CLARABEL)
    np.testing.assert_allclose(found, z.value, atol=5e-4)


def test_the_simplex_survives_a_huge_step():
    np.testing.assert_array_equal(project(Simplex(1.0), np.array([[1e30, 1e30, -4.0]])), [[0.5, 0.5, 0]])


@given(st.integers(0, 10**12), st.integers(0, 9), st.integers(1, 5))
def test_samples_do_not_depend_on_the_block(start, cut, batch):
    path = SamplePath(7, 2)
    np.testing.assert_array_equal(
        path.draw("f", start, start + 10, batch, 999)[cut:], path.draw("f", start + cut, start + 10, batch, 999)
    )


def test_samples_are_those_of_philox_with_a_key_for_each_stream():
    for (seed, path, stream), key in {(0, 0, "f"): [0, 0], (5, 1, "f"): [5, 256], (5, 1, "h"): [5, 257]}.items():
        expected = np.random.Generator(np.random.Philox(key=key)).random(50)
        np.testing.assert_array_equal(SamplePath(seed, path).uniform(stream, 0, 50, 1)[:, 0], expected)


@given(st.integers(1, 10**12), st.integers(1, 200))
def test_checkpoints_are_distinct_and_end_at_the_end(iterations, count):
    steps = []
    for left in range(min(count, iterations), 0, -1):
        steps.append(next_checkpoint(steps[-1] if steps else 0, iterations, left))
    assert steps == sorted(set(steps)) and len(steps) == min(count, iterations) and steps[-1] == iterations


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, (True, True, 0.4)),
        ({"b": 0.3}, (True, False, 0.3)),
        ({"a": 0.5}, (False, False, None)),
        ({"a": 0.7, "b": 0.3}, (False, False, None)),
        ({"r": 1}, (False, False, None)),
        ({"gamma0": 100}, (True, True, 0.4)),
        ({"gamma0": 101}, (False, False, None)),
        ({"gamma0": 101, "l_omega": 2}, (True, True, 0.4)),
        ({"l_omega": np.inf}, (False, False, None)),
        ({"mu_h": 0}, (False, False, None)),
    ],
)
def test_theorem_conditions(change, expected):
    a, b = exponents_of(0.1)
    point = {"a": a, "b": b, "r": -1, "gamma0": 1, "lambda0": 0.1, "mu_h": 0.1, "l_omega": 1}
    assert (a, b) == (0.55, 0.4)
    assert guarantee(**point | change) == expected


@given(st.floats(-20, 20) | st.floats(-52, 52), st.integers(0, 70_000) | st.integers(0, 10**15), st.integers(1, 39))
def test_a_power_law_is_exact_to_rounding_however_its_steps_are_cut(exponent, first, cut):
    assume(abs(exponent) * np.log10(first + 41) < 300)
    law, k = PowerLaw(1.0, np.array([exponent])), np.arange(first, first + 40)
    whole = law.at(k).table[0]
    np.testing.assert_allclose(whole, (k + 1.0) ** -exponent, rtol=2e-15)
    np.testing.assert_array_equal(whole[cut:], law.at(k[cut:]).table[0])
