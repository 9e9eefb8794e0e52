"""Problems on which it is easy to prove a wrong answer, or to give up on an easy one."""

import tracemalloc
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog
from sklearn import datasets, model_selection

import irsmd_dist
from benchmarks.high_precision import solve_precisely
from benchmarks.random_problems import RandomProblem
from benchmarks.whole_problem import WholeProblem
from irsmd_dist import LinearProblem
from irsmd_dist.core.jit import method
from irsmd_dist.core.simd import absolute, at_least
from irsmd_dist.problems.conjugates import IntervalLoss
from irsmd_dist.problems.losses import LOSSES, Absolute, LossKind
from tests.helpers import random_rows, real_data

BOX = {"box": [-10, 10]}


def reference(seconds=120, **table):
    with warnings.catch_warnings(action="error"):
        found = irsmd_dist.reference(LinearProblem(**table), seconds)
    assert found.source == "solver" and found.unique
    return found


def assert_minimises_the_logistic_loss(matrix, labels, x, steepest):
    """No direction within the set lowers the loss. `steepest(force)` is the highest ⟨force, y⟩ on the set."""
    logs = -np.logaddexp(0, labels * (matrix @ x))
    weights = np.exp(logs - logs.max())
    force = (labels * weights) @ matrix
    assert steepest(force) - force @ x <= 1e-10 * steepest(weights @ np.abs(matrix))


@pytest.mark.parametrize("shape", [{"l1_ball": 50}, {"box": [-50, 50]}, {"ball": 50}])
def test_two_separable_rows_push_x_to_the_boundary(shape):
    found = reference(data=[[1.0], [-1]], labels=[1, -1], loss="logistic", set=shape)
    assert (found.x[0], found.h, found.f) == pytest.approx((50, 175, np.exp(-50)), rel=1e-12, abs=0)


def test_the_same_with_a_weighted_l1_norm():
    found = reference(data=[[5.0], [-5]], labels=[1, -1], loss="logistic", set=BOX, h={"weighted_l1": 1}, mu_h=0.1)
    assert (found.x[0], found.h) == pytest.approx((10, 15))


def test_separable_digits_fill_the_l1_ball():
    images, digits = datasets.load_digits(n_class=2, return_X_y=True)
    found = reference(data="sklearn:digits", classes=[0, 1], loss="logistic", set={"l1_ball": 100})
    assert np.abs(found.x).sum() == pytest.approx(100, rel=1e-12)
    assert_minimises_the_logistic_loss(images, 2.0 * digits - 1, found.x, lambda force: 100 * np.abs(force).max())


def test_a_loss_that_hardly_changes_over_the_set():
    assert reference(data=[[1e-7], [2e-7]], labels=[1, 3], loss="absolute", set={"box": [-0.1, 0.1]}).x.tolist() == [
        0.1
    ]


@pytest.mark.parametrize("loss", ["hinge", "absolute"])
@pytest.mark.parametrize("scales", [np.full(4, 1e-6), np.geomspace(1e-6, 1e6, 4)], ids=["tiny", "mixed"])
@pytest.mark.parametrize("shape", [None, {"box": [-1, 1]}], ids=["all", "box"])
def test_entries_of_extreme_sizes(loss, scales, shape):
    matrix, targets = random_rows(10, 4, loss=loss)
    problem = RandomProblem("", matrix * scales, targets, loss, shape, None, 0.1, 1.0, False, False)
    found = irsmd_dist.reference(problem.table())
    f, h, x = solve_precisely(problem, float(np.abs(found.x).max()), 100)
    assert (found.f, found.h) == pytest.approx((f, h), rel=1e-8, abs=1e-14)
    assert np.linalg.norm(found.x - x) <= 1e-8 * np.linalg.norm(x)


@pytest.mark.parametrize(
    ("rows", "columns", "shape"), [(216, 1, BOX), (216, 1, None), (477, 3, {"simplex": 1}), (12, 18, {"box": [-1, 1]})]
)
def test_easy_logistic_problems(rows, columns, shape):
    matrix, labels = random_rows(rows, columns, 1.0)
    keys = {"data": matrix, "labels": np.where(np.arange(rows) % 5, labels, -labels), "loss": "logistic", "set": shape}
    found, domain = reference(**keys), LinearProblem(**keys).domain(columns)
    other = WholeProblem(matrix, keys["labels"], "logistic", 0.1, 1, domain).solve()
    assert (found.f, found.h) == pytest.approx((other.f, other.h), rel=1e-4)
    np.testing.assert_allclose(found.x, other.x, atol=1e-3)


@pytest.mark.parametrize("loss", ["absolute", "huber"])
def test_diabetes(loss):
    """The columns are centred and all targets are far above 0, so 0 is a minimiser, and it has the least h."""
    found = reference(data="sklearn:diabetes", loss=loss)
    mean = datasets.load_diabetes().target.mean()
    assert not found.x.any() and found.f == pytest.approx(mean if loss == "absolute" else mean - 0.5)


@pytest.mark.parametrize(
    ("name", "classes"), [("wine", [0, 1]), ("wine", [0, 2]), ("wine", [1, 2]), ("breast_cancer", [0, 1])]
)
def test_unscaled_tables_with_the_logistic_loss(name, classes):
    matrix, labels = getattr(datasets, f"load_{name}")(return_X_y=True)
    kept = np.isin(labels, classes)
    matrix, labels = matrix[kept], np.where(labels[kept] == classes[1], 1.0, -1.0)
    found = reference(data=matrix, labels=labels, loss="logistic", set=BOX)
    assert_minimises_the_logistic_loss(matrix, labels, found.x, lambda force: 10 * np.abs(force).sum())


@pytest.mark.slow
def test_w8a():
    found = reference(240, data=real_data("w8a.svm.gz"), set=BOX)
    assert (found.f, found.h) == (pytest.approx(0.12446368, abs=1e-8), pytest.approx(446.93899, abs=1e-4))


class Insensitive(Absolute):
    """max(0, |z − b| − 1/2), a new loss that inherits the conjugate of another."""

    @method
    def value(self, z, b):
        return at_least(absolute(z - b) - 0.5, 0.0)


class InsensitiveWithConjugate(Insensitive):
    def conjugate(self, targets):
        return IntervalLoss(targets - 0.5, targets + 0.5, np.inf, 1.0)


def test_a_new_loss_is_refused_without_a_conjugate_and_solved_with_one(monkeypatch):
    keys = {"data": [[1.0], [1.0]], "labels": [3, 3.25], "loss": "new"}
    monkeypatch.setitem(LOSSES, "new", LossKind(Insensitive(), classifies=False, curvature=None))
    with pytest.warns(RuntimeWarning, match="Insensitive has no method `conjugate`"):
        refused = irsmd_dist.reference(LinearProblem(**keys))
    assert replace(refused, note="") == irsmd_dist.Reference()
    monkeypatch.setitem(LOSSES, "new", LOSSES["new"]._replace(loss=InsensitiveWithConjugate()))
    assert reference(**keys).x == pytest.approx([2.75])


@pytest.mark.slow
def test_the_absolute_loss_on_many_rows_needs_a_small_multiple_of_the_data():
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(100_000, 50))
    targets = matrix @ rng.normal(size=50) + rng.laplace(size=100_000)
    tracemalloc.start()
    try:
        found = reference(600, data=matrix, labels=targets, loss="absolute")
        assert tracemalloc.get_traced_memory()[1] <= 7 * matrix.nbytes
    finally:
        tracemalloc.stop()
    # Fifty rows are fitted exactly, and multipliers from −1 to 1 on them balance the signs of all the others.
    residuals = targets - matrix @ found.x
    fitted = np.abs(residuals) < 1e-10
    pull = np.sign(residuals[~fitted]) @ matrix[~fitted]
    assert fitted.sum() == 50 and linprog(np.zeros(50), A_eq=matrix[fitted].T, b_eq=-pull, bounds=(-1, 1)).success


@pytest.mark.parametrize("loss", ["absolute", "squared"])
@pytest.mark.parametrize(("entry", "label", "small"), [(1e13, 1e13, 1.0), (1.0, 1e6, 1e-7)])
def test_a_huge_row_does_not_hide_the_loss_of_the_others(loss, entry, label, small):
    problem = LinearProblem(data=[[entry, 0], [0, 1], [0, 1]], labels=[label, small, 3 * small], loss=loss)
    with warnings.catch_warnings(action="ignore"):
        found = irsmd_dist.reference(problem)
    assert found.f == pytest.approx(2 / 3 * small ** (1 if loss == "absolute" else 2), rel=1e-6, abs=0)


def test_a_tiny_row_of_the_other_class_gives_the_logistic_loss_a_minimiser():
    with warnings.catch_warnings(action="ignore"):
        found = irsmd_dist.reference(LinearProblem(data=[[1.0], [1e-20]], labels=[1, -1], loss="logistic"))
    assert "no minimiser" not in found.note
    assert found.x is None or found.x == pytest.approx([np.log(2e20)], rel=1e-3)


def test_barely_separable_rows_on_an_unbounded_set():
    """The first minimiser of f that the solver finds is some 10¹⁰⁰ long."""
    rows, _, digits, _ = model_selection.train_test_split(*datasets.load_digits(return_X_y=True), random_state=0)
    found = reference(data=rows, labels=digits, classes=[1], scale="max-abs", intercept=True)
    assert found.f == 0 and found.h_star_lower == pytest.approx(found.h_star_upper, rel=1e-6) and found.h < 1e3
