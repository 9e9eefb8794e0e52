import numpy as np
import pytest
from scipy.optimize import minimize

import irsmd_dist
from irsmd_dist import InputError, InverseProblem, LinearProblem, TwoStageProblem
from irsmd_dist.references import working_set
from tests.helpers import ROOT, random_rows, real_data, stored
from tests.methods.test_algorithm import FarShards
from tests.references.support import found_for

BOX = {"box": [-10, 10]}


def reference(seconds=300, **table):
    return irsmd_dist.reference(LinearProblem(**table), seconds)


def test_digits():
    found = reference(data="sklearn:digits", classes=[3, 8], scale=16, set=BOX)
    assert (found.source, found.f, found.unique, np.count_nonzero(found.x)) == ("solver", 0, True, 27)
    assert found.h == pytest.approx(24.68726, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "f", "h"),
    [
        ("agaricus.txt.train", 0, 17.05),
        ("heart_scale", 0.35147448, 5.4444),
        ("sms_spam.svm", 5 / 5574, 496.815),
        ("rcv1_small.train.svm", 0, 922.996),
    ],
)
def test_published_values(name, f, h):
    found = reference(data=real_data(name), set=BOX)
    assert (found.f, found.h) == (pytest.approx(f, abs=1e-8), pytest.approx(h, rel=1e-5))
    assert found.f_star_lower <= found.f <= found.f_star_upper <= found.f_star_lower + 1e-12
    assert found.h_star_lower <= found.h <= found.h_star_upper <= found.h_star_lower * (1 + 1e-9)
    assert np.abs(found.x[found.x != 0]).min() > 1e-6


@pytest.mark.parametrize(
    ("name", "optimum"),
    [("lands", 381.8533), ("farmer", -108_527.5), ("baa99", -238.7783), ("pgp2", 447.3243), ("newsvendor625", -126.04)],
)
def test_published_two_stage_optima(name, optimum):
    with pytest.warns(RuntimeWarning, match="may have several solutions"):
        found = irsmd_dist.reference(TwoStageProblem(smps=real_data("smps") / name))
    assert found.h == pytest.approx(optimum, rel=4e-5) and found.h_star_upper - found.h_star_lower < 1e-6 * abs(optimum)


def test_a_two_stage_program_with_a_quadratic_part_has_one_solution():
    found = irsmd_dist.reference(TwoStageProblem(smps=ROOT / "sweeps/examples/bakery", mu_h=1e-3))
    assert found.unique and -652.75 < found.h_star_lower <= found.h


def test_least_squares_picks_the_least_norm_solution():
    matrix, rhs = random_rows(6, 12, loss="squared")
    least, found = np.linalg.pinv(matrix) @ rhs, irsmd_dist.reference(InverseProblem(matrix=matrix, rhs=rhs, l1=0))
    assert (found.f, found.h) == (pytest.approx(np.sum((matrix @ least - rhs) ** 2)), pytest.approx(least @ least / 4))
    np.testing.assert_allclose(found.x, least, atol=1e-12)


def test_illc1033():
    found = irsmd_dist.reference(InverseProblem(matrix=real_data("illc1033.mtx"), rhs=real_data("illc1033_b.mtx")))
    assert np.sqrt(found.f) == pytest.approx(0.75215787, abs=1e-8) and found.source == "solver"


@pytest.mark.parametrize("bound", [0.05, np.inf])
def test_logistic_with_a_doubled_column(bound):
    matrix, labels = random_rows(80, 3)
    limits = [(-2 * bound, 2 * bound), (-bound, bound), (-bound, bound)]
    best = minimize(lambda x: np.logaddexp(0, -labels * (matrix @ x)).mean(), np.zeros(3), bounds=limits, tol=1e-14)
    found = reference(data=matrix[:, [1, 2, 0, 0]], labels=labels, loss="logistic", set={"box": [-bound, bound]})
    assert found.f == pytest.approx(best.fun)
    np.testing.assert_allclose(found.x, np.append(best.x[1:], [best.x[0] / 2] * 2), atol=1e-5)


@pytest.mark.parametrize("size", [1e-10, 1e-9, 1, 1e5, 1e10])
def test_rows_of_any_size(size):
    found = reference(data=[[size], [-size]], labels=[1, -1], l1=0)
    assert (found.f, found.h, found.x[0]) == pytest.approx((0, 0.05 / size**2, 1 / size), rel=1e-9, abs=0)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("small", [1e-4, 1e-9, 1e-16])
def test_a_row_far_smaller_than_the_others_is_not_taken_for_0(small):
    found = reference(data=[[1.0], [-small]], labels=[1, -1])
    assert found.f_star_lower == 0 and found.f in (0, None)
    assert found.h is None or found.h == pytest.approx(1 / small + 0.05 / small**2)


def test_without_a_quadratic_part_the_solution_is_not_called_unique():
    rows = {"data": [[1.0, 1, 0], [0, 0, -2]], "labels": [1, -1], "mu_h": 0}
    with pytest.warns(RuntimeWarning, match=r"x\* may not be unique, since mu_h is 0"):
        free, on_a_ball, flat = reference(**rows), reference(**rows, set={"ball": 0.1}), reference(**rows, l1=0)
    assert (free.h, free.unique, flat.f, flat.h) == (pytest.approx(1.5), False, 0, 0)
    assert on_a_ball.f == pytest.approx(1 - 0.05 * np.sqrt(6))


@pytest.mark.parametrize("rows", [[[1.0, 1], [-1, 2]], [[2.0, -1], [1, -2]], [[1.0, -1], [1, -1], [2, -1], [1, -2]]])
def test_a_loss_without_a_minimiser_gets_no_values(rows):
    with pytest.warns(RuntimeWarning, match="no minimiser"):
        found = reference(data=rows, labels=[1, -1] * (len(rows) // 2), loss="logistic")
    assert (found.source, found.x, found.f, found.h) == ("none", None, None, None)


def test_a_numerically_singular_matrix_gets_bounds_and_no_guess():
    hilbert = 1 / (1 + np.add.outer(np.arange(30.0), np.arange(30)))
    with pytest.warns(RuntimeWarning, match="ill-conditioned"):
        found = irsmd_dist.reference(InverseProblem(matrix=hilbert, rhs=np.random.default_rng(0).normal(size=30)))
    assert (found.source, found.f_star_lower, found.f, found.h) == ("bounds", 0, None, None)


def test_without_time_there_are_bounds():
    matrix, labels = random_rows(400, 100)
    with pytest.warns(RuntimeWarning, match="More time"):
        late = reference(0, data=matrix, labels=labels)
    assert (late.source, late.f, late.x) == ("bounds", None, None)
    assert late.f_star_lower <= reference(data=matrix, labels=labels).f <= late.f_star_upper


@pytest.mark.parametrize("storage", ["dense", "sparse"])
def test_far_shards_and_more_cores_change_nothing(storage):
    matrix, labels = random_rows(600, 900, 0.02)
    problem = LinearProblem(data=stored(matrix, storage), labels=labels, set=BOX)
    near, far = found_for(problem, shards=3), found_for(problem, shards=3, cores=2, wrap=FarShards)
    assert near.source == "solver"
    np.testing.assert_allclose(far.x, near.x, atol=1e-10)
    np.testing.assert_allclose(far.lines, near.lines, rtol=1e-6)


@pytest.mark.slow
def test_a_working_set_that_does_not_fit_is_gone_through_in_blocks(monkeypatch):
    matrix, labels = random_rows(600, 900, 0.02)
    problem = LinearProblem(data=stored(matrix, "sparse"), labels=labels, set=BOX)
    whole, select, sizes = found_for(problem), working_set.ShardedRows.select, []
    monkeypatch.setattr(working_set, "MOST_NONZEROS", 4000)
    monkeypatch.setattr(working_set, "_LONGEST_ROUND", 1e-3)
    monkeypatch.setattr(working_set.ShardedRows, "select", lambda *asked: sizes.append(len(asked[1])) or select(*asked))
    blocks = found_for(problem, seconds=8)
    assert max(sizes) <= 300 and 0.9 * whole.h <= blocks.h_star_lower <= whole.h * (1 + 1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"), [(([[1.0]],), "must be a problem"), ((LinearProblem(data="x"), -1), "seconds")]
)
def test_wrong_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        irsmd_dist.reference(*arguments)
