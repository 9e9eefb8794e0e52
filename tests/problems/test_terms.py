"""Each h, set and loss against CVXPY: values, steps, proximal maps and references."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import irsmd_dist
from irsmd_dist.core.sampling import SamplePath
from irsmd_dist.core.sets import Ball, Box, L1Ball, Simplex, linear_minimiser, project
from irsmd_dist.methods.algorithm1 import ir_smd
from tests import plain
from tests.helpers import drivers, plan_of, random_rows, run_here

N = 12
RNG = np.random.default_rng(5)
ROOT = RNG.normal(size=(N, N))
FORM, WEIGHTS, CENTRE = ROOT.T @ ROOT / N + 0.1 * np.eye(N), RNG.uniform(0, 2, N), RNG.normal(size=N) / 3
HELD, HELD_TARGETS = RNG.normal(size=(20, N)), np.sign(RNG.normal(size=20))
GROUPS = [[0, 1, 2], [2, 3, 7], [4, 5, 6, 8, 9], [10], [11]]
EXACT = {"solver": cp.CLARABEL, "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}

LOSSES = {
    "hinge": lambda z, b: cp.pos(1 - cp.multiply(b, z)),
    "logistic": lambda z, b: cp.logistic(-cp.multiply(b, z)),
    "squared": lambda z, b: cp.square(z - b),
    "absolute": lambda z, b: cp.abs(z - b),
    "huber": lambda z, b: cp.huber(z - b, 1) / 2,
    "squared-hinge": lambda z, b: cp.square(cp.pos(1 - cp.multiply(b, z))),
}
SETS = {
    "all": (None, lambda x: []),
    "box": ({"box": [-0.7, 0.9]}, lambda x: [x >= -0.7, x <= 0.9]),
    "ball": ({"ball": 1.5}, lambda x: [cp.norm(x) <= 1.5]),
    "simplex": ({"simplex": 2}, lambda x: [x >= 0, cp.sum(x) == 2]),
    "l1_ball": ({"l1_ball": 3}, lambda x: [cp.norm1(x) <= 3]),
}


def variation(x):
    cells = [(i, j) for i in range(3) for j in range(4)][:-1]
    steps = ([x[4 * k + m] - x[4 * i + j] for k, m in ((i + 1, j), (i, j + 1)) if k < 3 and m < 4] for i, j in cells)
    return sum(cp.norm(cp.hstack(step)) for step in steps)


TERMS = {
    "quadratic": ({"quadratic": FORM}, lambda x, loss: cp.quad_form(x, FORM) / 2),
    "validation": (
        {"validation": HELD, "labels": HELD_TARGETS},
        lambda x, loss: cp.mean(LOSSES[loss](HELD @ x, HELD_TARGETS)),
    ),
    "tv": ({"tv": [3, 4]}, lambda x, loss: variation(x)),
    "groups": ({"groups": GROUPS}, lambda x, loss: sum(cp.norm(x[group]) for group in GROUPS)),
    "weighted_l1": ({"weighted_l1": WEIGHTS, "centre": CENTRE}, lambda x, loss: WEIGHTS @ cp.abs(x - CENTRE)),
    "none": (None, lambda x, loss: 0),
}
OWN = list(TERMS)[:-1]


def stated(term, shape="box", loss="squared", rows=8, mu=0.3, l1=0.2):
    """Return a problem's keys, followed by its x, f, h and constraints in CVXPY."""
    (matrix, targets), x = random_rows(rows, N, 0.9, loss=loss), cp.Variable(N)
    keys = {"data": matrix, "labels": targets, "loss": loss, "set": SETS[shape][0], "h": TERMS[term][0]}
    h = TERMS[term][1](x, loss) + mu / 2 * cp.sum_squares(x) + l1 * cp.norm1(x)
    return keys | {"mu_h": mu, "l1": l1}, x, cp.mean(LOSSES[loss](matrix @ x, targets)), h, SETS[shape][1](x)


def least(objective, constraints):
    with warnings.catch_warnings(action="ignore"):
        return cp.Problem(cp.Minimize(objective), constraints).solve(**EXACT)


def slope_of(expression, x, point):
    x.value = point
    return sp.csr_array(expression.grad[x]).toarray().ravel()


@pytest.mark.parametrize(
    ("term", "loss"),
    list(zip(TERMS, ["absolute", "squared", "huber", "squared-hinge", "hinge", "logistic"], strict=True)),
)
def test_steps_equal_algorithm_1_with_cvxpys_subgradients(term, loss):
    keys, x, f, h, _ = stated(term, "l1_ball", loss, l1=0)
    start, steps, onto = CENTRE[::-1], 12, plain.projection(keys["set"])
    plan = plan_of(keys, {"gamma0": [0.01, 0.03, 0.05], "x0": start, "batch": 2}, iterations=steps)
    g_f, held = (
        plain.row_oracle(keys["data"], keys["labels"], loss, steps, 2),
        SamplePath(0, 0).draw("h", 0, steps, 2, 20),
    )

    def g_h(point, k):
        rows = held[k]
        sampled = cp.mean(LOSSES[loss](HELD[rows] @ x, HELD_TARGETS[rows])) + 0.15 * cp.sum_squares(x)
        return slope_of(sampled if term == "validation" else h, x, point)

    runs = run_here(plan)
    for run_id, run in run_here(plan, shards=2, serve="evaluated").items():
        expected = ir_smd(g_f, g_h, lambda at, y: onto(at - y), onto(start), steps, **run["point"].parameters)
        np.testing.assert_allclose([run["x"], runs[run_id]["x"]], [expected] * 2, rtol=0, atol=1e-10)
        x.value = run["x"]
        assert (run["f"], run["h"]) == pytest.approx((f.value, h.value), rel=1e-12)


@pytest.mark.parametrize("shape", ["all", "box", "l1_ball"])
@pytest.mark.parametrize("term", OWN)
def test_proximal_maps(term, shape):
    keys, x, _, h, inside = stated(term, shape)
    ((_, driver),) = drivers(plan_of(keys, {"method": "ir-apg"}))
    points, sizes = 2 * ROOT[:2], np.array([[0.02], [0.6]])
    for point, t, found in zip(
        points, sizes, driver.method.h.prox(points, sizes, driver.method.problem.domain), strict=True
    ):
        least(t[0] * h + cp.sum_squares(x - point) / 2, inside)
        np.testing.assert_allclose(found, x.value, rtol=0, atol=2e-5)


@given(
    arrays(float, (3, 6), elements=st.integers(-30, 30).map(lambda number: number / 7)),
    st.sampled_from([0.1, 3.0, 50.0]),
)
def test_the_l1_ball_and_the_linear_minimisers(points, size):
    np.testing.assert_allclose(
        project(L1Ball(size), points), list(map(plain.projection({"l1_ball": size}), points)), atol=1e-12
    )
    lowest = zip(
        [L1Ball(size), Simplex(size), Ball(size), Box(-size, 2 * size)],
        [
            -np.abs(points).max(axis=1),
            points.min(axis=1),
            -np.linalg.norm(points, axis=1),
            np.minimum(-points, 2 * points).sum(axis=1),
        ],
        strict=True,
    )
    for domain, expected in lowest:
        corners = linear_minimiser(domain, points)
        np.testing.assert_allclose((corners * points).sum(axis=1), size * expected, atol=1e-10)
        np.testing.assert_allclose(project(domain, corners), corners, atol=1e-10)


CASES = [
    (term, list(SETS)[(i + j + turn) % 5], loss, rows)
    for i, term in enumerate(TERMS)
    for j, loss in enumerate(LOSSES)
    for turn, rows in ((0, 6), (2, 30))
]


@pytest.mark.parametrize(
    ("term", "shape", "loss", "rows"), [case for case in CASES if case[1:3] != ("all", "logistic")]
)
def test_references(term, shape, loss, rows):
    keys, x, f, h, inside = stated(term, shape, loss, rows)
    found = irsmd_dist.reference(irsmd_dist.LinearProblem(**keys))
    f_star = least(f, inside)
    assert found.f == pytest.approx(f_star, abs=1e-7)
    # h rises to h* as the slack in f goes to 0, at worst as its root.
    relaxed = [least(h, [*inside, f <= f_star + slack]) for slack in (1e-4, 1e-6)]
    assert relaxed[1] - 1e-4 <= found.h <= relaxed[1] + (relaxed[1] - relaxed[0]) / 5 + 1e-4
    assert np.linalg.norm(found.x - x.value) <= 0.05 * np.linalg.norm(x.value)
    x.value = found.x
    assert (f.value, h.value) == pytest.approx((found.f, found.h), abs=1e-6)


@pytest.mark.parametrize("term", OWN)
def test_a_term_alone_gets_its_frontier_in_a_sweep(term, tmp_path):
    keys, _, f, h, inside = stated(term, "all" if term == "tv" else "l1_ball", rows=6, mu=0, l1=0)
    keys = {key: value for key, value in keys.items() if key not in ("mu_h", "l1")}
    grid = {"gamma0": 0.05, "lambda0": [0.03, 1], "iterations": 3000}
    runs = irsmd_dist.sweep({"problem": keys, "grid": grid, "run": {"engine": "threads"}}, tmp_path).runs
    assert set(runs["reference"]) == {"solver"} and runs["distance"].notna().all() == (
        term in ("quadratic", "validation")
    )
    for run in runs.itertuples():
        assert -1e-6 <= run.excess - (run.h - least(h, [*inside, f <= run.f])) <= 0.005 * run.h


def test_files_count_by_their_content(tmp_path):
    keys, *_ = stated("none")
    scipy.io.mmwrite(tmp_path / "Q.mtx", sp.coo_array(FORM), precision=17)

    def sweep(h):
        tables = {"problem": keys | {"h": h}, "grid": {"gamma0": 0.01, "iterations": 5}}
        return irsmd_dist.sweep(tables, tmp_path / "out").runs

    assert sweep({"quadratic": tmp_path / "Q.mtx"}).equals(sweep({"quadratic": FORM}))
    with pytest.raises(irsmd_dist.InputError, match="h has changed"):
        sweep({"quadratic": 2 * FORM})


def test_an_h_that_follows_a_problem_axis_is_no_change(tmp_path):
    problem = {"kind": "inverse", "name": "foxgood", "h": {"weighted_l1": 2}, "reference": "none"}
    tables = {"problem": problem, "grid": {"problem": {"n": [4, 6]}, "iterations": 5}}
    assert len(irsmd_dist.sweep(tables, tmp_path).runs) == len(irsmd_dist.sweep(tables, tmp_path).runs) == 2


def test_ir_ig_draws_validation_rows_among_their_own():
    ((_, driver),) = drivers(plan_of(stated("validation", rows=30)[0], {"method": "ir-ig"}))
    assert driver.method.sample_indices("h", 0, 60).max() < len(HELD) < driver.method.sample_indices("f", 0, 60).max()


def test_groups_can_be_a_size_or_a_label_for_each_coordinate():
    keys, *_ = stated("none")
    ways = 5, [0] * 5 + [3] * 5 + [7] * 2, [range(5), range(5, 10), [10, 11]]
    assert len({next(iter(plan_of(keys | {"h": {"groups": way}}).cases)) for way in ways}) == 1


@pytest.mark.parametrize(
    ("h", "message"),
    [
        ("tv", r"h must be one of \{ quadratic"),
        ({"tw": [3, 4]}, 'has no key "tw"'),
        ({"tv": [3, 4], "groups": 2}, "must be one of"),
        ({"tv": [3, 5]}, "as many cells as x has coordinates, 12"),
        ({"tv": [3, 4], "centre": 1}, 'has no key "centre"'),
        ({"quadratic": -FORM}, "h quadratic has a negative eigenvalue"),
        ({"quadratic": FORM[1:]}, r"the shape \(11, 12\)"),
        ({"quadratic": FORM * np.nan}, "finite real numbers"),
        ({"quadratic": "missing.mtx"}, "missing.mtx"),
        ({"groups": [[0, 12]]}, "h groups has a coordinate that must be a whole number from 0 to 11"),
        ({"groups": [[0], []]}, "no coordinate"),
        ({"weighted_l1": -1}, "negative weight"),
        ({"weighted_l1": 1, "centre": [1, 2]}, "centre has 2 numbers, where 12"),
        ({"validation": HELD[:, :5], "labels": HELD_TARGETS}, "5 (columns|features)"),
        ({"value": len}, 'needs a function "subgradient"'),
    ],
)
def test_a_bad_h_is_named(h, message):
    with pytest.raises(irsmd_dist.InputError, match=message):
        plan_of(stated("none")[0] | {"h": h})
