"""No bound may lie on the wrong side of an independent solver's value."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from benchmarks.whole_problem import WholeProblem
from irsmd_dist import LinearProblem
from irsmd_dist.core.sets import is_bounded
from irsmd_dist.references import exact, working_set
from tests import plain
from tests.helpers import random_rows, stored
from tests.references.support import found_for

SETS = [None, {"box": [-1, 2]}, {"box": [0, np.inf]}, {"box": [0.1, 0.7]}, {"ball": 1.5}, {"ball": 50}, {"simplex": 2}]
LOSSES = ["hinge", "logistic", "squared"]  # test_random.py has the others, without their frontier
ACCURATE = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-10)

cases = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 10**6),
        "shape": st.sampled_from([(4, 1), (5, 12), (12, 12), (30, 4), (25, 40)]),
        "set": st.sampled_from(SETS),
        "penalty": st.sampled_from([(0.1, 1), (1, 0), (0, 1), (3, 0.2)]),
        "flaw": st.sampled_from(
            ["none", "duplicated rows", "contradictory rows", "duplicated column", "whole numbers"]
        ),
        "storage": st.sampled_from(["dense", "sparse"]),
        "scale": st.sampled_from([1e-10, 1e-5, 1e-2, 1, 1e3, 1e10]),
        "rescale h": st.booleans(),
        "shards": st.sampled_from([1, 3]),
    }
)


def rows_of(case, loss):
    matrix, targets = random_rows(*case["shape"], seed=case["seed"], loss=loss)
    if case["flaw"].endswith("rows"):
        sign = -1 if case["flaw"].startswith("contra") else 1
        return np.vstack([matrix, matrix[:3]]), np.append(targets, sign * targets[:3])
    if case["flaw"] == "duplicated column":
        return np.column_stack([matrix, matrix[:, 0]]), targets
    return np.round(matrix) if case["flaw"] == "whole numbers" else matrix, targets


def check(case, loss):
    """The product gets the rows times the scale. The other solver gets the same problem in units of 1."""
    (matrix, targets), scale, (mu, l1) = rows_of(case, loss), case["scale"], case["penalty"]
    given_mu, given_l1 = (mu * scale**2, l1 * scale) if case["rescale h"] else (mu, l1)
    mu, l1 = given_mu / scale**2, given_l1 / scale
    unit = max(mu, l1)
    shape = case["set"] and {name: (np.array(size) / scale).tolist() for name, size in case["set"].items()}
    keys = {"labels": targets, "loss": loss, "set": shape, "mu_h": given_mu, "l1": given_l1}
    found = found_for(LinearProblem(data=stored(scale * matrix, case["storage"]), **keys), shards=case["shards"])

    domain = LinearProblem(data=matrix, set=case["set"]).domain(matrix.shape[1])
    if found.source == "none":
        assert loss == "logistic" and not is_bounded(domain) and "no minimiser" in found.note
        return found
    other = WholeProblem(matrix, targets, loss, mu / unit, l1 / unit, domain, **ACCURATE)
    try:
        with warnings.catch_warnings(action="ignore"):
            f, h, x = other.solve()
            between = (f + plain.LOSS[loss](matrix @ plain.projection(case["set"])(0 * x), targets).mean()) / 2 + 1e-7
            frontier = other.least_h(between)
    except cp.SolverError:
        assume(False)

    assume(plain.LOSS[loss](matrix @ x, targets).mean() <= f + 1e-8)  # the other solver's word is not taken either
    assert found.f_star_lower <= f + 1e-8 and found.f_star_upper >= f - 1e-8
    under = max(height - slope * between for height, slope in found.lines) / unit
    assert frontier * 0.99 - 1e-3 * h - 1e-6 <= under <= frontier * (1 + 1e-6) + 1e-7
    # Where f is flat, or curved, at its minimum, the other solver's error in h is the square root of that in f.
    if loss != "logistic" or np.abs(matrix @ x).max() < 10:
        doubt = (1e-5 if loss == "hinge" and "ball" not in (shape or {}) else 2e-3) * h + 1e-4
        assert found.h_star_lower / unit <= h + doubt
        assert found.h_star_upper is None or found.h_star_upper / unit >= h - doubt
    if found.x is not None:
        assert plain.LOSS[loss](scale * matrix @ found.x, targets).mean() == pytest.approx(found.f, abs=1e-11)
        assert given_mu / 2 * found.x @ found.x + given_l1 * np.abs(found.x).sum() == pytest.approx(found.h, rel=1e-12)
        np.testing.assert_allclose(plain.projection(case["set"])(scale * found.x), scale * found.x, atol=1e-12)
    return found


@pytest.mark.slow
@pytest.mark.parametrize("loss", LOSSES)
@settings(max_examples=100)
@given(case=cases)
def test_small_problems(case, loss):
    found = check(case, loss)
    assert found.source == "solver" or loss == "logistic"


@pytest.mark.slow
@pytest.mark.parametrize("loss", LOSSES)
@settings(max_examples=25)
@given(case=cases)
def test_the_same_by_the_route_of_large_ones(case, loss):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(working_set, "_INSTANT", 0)
        patch.setattr(exact, "_NARROW", 0)
        check(case, loss)
