"""The user's own oracles, h, loss and operator, in Python and compiled, against the built-in ones."""

import pickle

import cloudpickle
import numba
import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import irsmd_dist
from irsmd_dist import InputError, InverseProblem, LinearProblem, PythonProblem, solve
from irsmd_dist.analysis.report.page import render
from irsmd_dist.methods.table import METHODS
from irsmd_dist.problems.callbacks import _compiled_callback
from irsmd_dist.problems.own_loss import _registry, own_loss
from tests.helpers import plan_of, random_rows, run_here

A, B = random_rows(9, 12, loss="squared")
BOX = {"box": [-0.41, 0.63]}
ROWS = {"data": A, "labels": B, "loss": "squared", "set": BOX}
SHORT = {"iterations": 20, "x0": 0.3}
PYTHON_AND_NUMBA = pytest.mark.parametrize("wrap", [lambda function: function, numba.njit], ids=["python", "numba"])


def assert_same_run(first, second, **settings):
    assert_runs_agree(*(solve(problem, **SHORT | settings) for problem in (first, second)))


def assert_runs_agree(found, expected):
    assert found.status == "ok", found.message
    np.testing.assert_allclose(found.x, expected.x, rtol=0, atol=1e-7)
    assert (found.f, found.h) == pytest.approx((expected.f, expected.h), rel=1e-6)


def noisy(x, rng):
    row = rng.integers(0, 9)
    return 2 * (np.sum(A[row] * x) - B[row]) * A[row] + rng.normal(0, 0.1, 12) + rng.integers(0, 3, dtype=np.int32)


@PYTHON_AND_NUMBA
@pytest.mark.parametrize("batch", [1, 3])
def test_called_oracles_see_the_generators_that_evaluated_ones_see(wrap, batch):
    problem = PythonProblem(n=12, f=lambda x: 0.0, f_subgradient=wrap(noisy), set=BOX)
    plan = plan_of(
        problem, {"gamma0": [0.01, 0.02, 0.03], "method": ["ir-smd", "ar-ip-seg"]}, iterations=40, batch=batch
    )
    called = run_here(plan)
    for run_id, run in run_here(plan, shards=3, serve="evaluated").items():
        np.testing.assert_allclose(called[run_id]["x"], run["x"], rtol=0, atol=1e-13)
    assert wrap is not numba.njit or _compiled_callback(problem.f_subgradient, True)


@PYTHON_AND_NUMBA
def test_a_fault_in_the_middle_of_a_run_fails_its_lane_alone(wrap):
    def brittle(x, rng):
        if x[0] > 5:
            raise ValueError("too far")
        return -np.ones(3 if x[1] > 50 else 2) * (np.nan if x[1] < -50 else 1.0)

    problem = PythonProblem(n=2, f=lambda x: 0.0, f_subgradient=wrap(brittle), l1=0)
    grid = {"gamma0": 0.1, "x0": [[0, 0], [4.9, 0], [0, 51], [0, -51]]}
    runs = run_here(plan_of(problem, grid, iterations=30)).values()
    for run, words in zip(runs, [None, "ValueError: too far", "the shape (3,)", "returned NaN"], strict=True):
        assert run["status"] == ("failed" if words else "ok")
        assert not words or words in run["message"]


FITTING = [name for name in METHODS if name not in ("ir-ig", "bundle", "mng")]


@pytest.mark.parametrize("name", FITTING)
def test_an_operator_is_its_matrix(name):
    keys = {"rhs": B, "set": BOX, "l1": 0}
    found, expected = (
        plan_of(InverseProblem(matrix=each, **keys), {"method": name, "gamma0": 0.01} | SHORT)
        for each in (aslinearoperator(A), A)
    )
    (problem,) = found.problems.values()
    assert 1 <= problem.matrix_norm / np.linalg.norm(A, 2) ** 2 < 1.002
    object.__setattr__(problem, "matrix_norm", np.linalg.norm(A, 2) ** 2)
    np.testing.assert_allclose(*(next(iter(run_here(plan).values()))["x"] for plan in (found, expected)), atol=1e-8)


def test_a_bad_operator_is_named():
    def attempt(**functions):
        return solve(InverseProblem(matrix=LinearOperator(A.shape, dtype=float, **functions), rhs=B))

    with pytest.raises(InputError, match="matrix has an rmatvec that is no transpose"):
        attempt(matvec=A.dot, rmatvec=(2 * A.T).dot)
    with pytest.raises(InputError, match=r"matrix failed: .*rmatvec"):
        attempt(matvec=A.dot)
    with pytest.raises(InputError, match="no rows to draw"):
        solve(InverseProblem(matrix=aslinearoperator(A), rhs=B), batch=1)


def test_a_picture_is_shown_as_one_with_its_distance_from_the_truth(tmp_path):
    true = np.arange(12.0).reshape(3, 4) / 12
    problem = InverseProblem(matrix=aslinearoperator(A), rhs=A @ true.ravel(), true_x=true, h={"tv": [3, 4]})
    tables = {"problem": problem, "grid": {"method": "ir-apg", "iterations": 300}, "run": {"engine": "threads"}}
    results = irsmd_dist.sweep(tables, tmp_path)
    error = np.linalg.norm(results.solution()["x"] - true.ravel()) / np.linalg.norm(true)
    assert results.runs["distance"][0] == pytest.approx(error)
    assert render(results).count('"colorscale":[[0,"black"],[1,"white"]]') == 2


def functions(**declared):
    own = {"f": lambda x: np.mean((A @ x - B) ** 2), "f_subgradient": lambda x, rng: 2 * A.T @ (A @ x - B) / 9}
    return PythonProblem(n=12, set=BOX, **own | declared)


LIPSCHITZ = 2 * np.linalg.norm(A, 2) ** 2 / 9
NET = {"h": lambda x: 0.05 * x @ x + np.abs(x).sum(), "h_subgradient": lambda x, rng: 0.1 * x + np.sign(x), "mu_h": 0.1}


def net_prox(x, t):
    return np.sign(x) * np.maximum(np.abs(x) - t, 0) / (1 + 0.1 * t)


@pytest.mark.parametrize(
    ("name", "own_settings", "built_in_settings"),
    [
        ("ir-apg", {}, {}),
        ("bi-sg", {}, {}),
        ("a-irg", {}, {}),
        # BiG-SAM's step on h is 2·smoothing/(L_h + μ_h), and its weight is alpha0/smoothing. L_h is 0 for the own h
        # and μ_h for the built-in one, so these two settings take the same steps.
        ("big-sam", {"smoothing": 0.001, "alpha0": 0.005}, {"smoothing": 0.002, "alpha0": 0.01}),
    ],
)
def test_declared_smoothness_and_a_prox_admit_the_methods_that_need_them(name, own_settings, built_in_settings):
    def own_run(prox):
        return solve(functions(lipschitz=LIPSCHITZ, h_prox=prox, **NET), method=name, **SHORT, **own_settings)

    expected = solve(LinearProblem(**ROWS), method=name, **SHORT, **built_in_settings)
    assert_runs_agree(own_run(net_prox), expected)
    if name != "a-irg":  # the only one that takes h by its subgradient
        assert np.abs(own_run(lambda x, t: x).x - expected.x).max() > 1e-3, "The result ignores the prox."


def test_what_is_not_declared_is_refused():
    for problem, lack in [
        (functions(), "a smooth f"),
        (functions(lipschitz=1, **NET), "a proximal map"),
        (functions(lipschitz=1, f_subgradient=noisy), "declared f_gradient"),
    ]:
        with pytest.raises(InputError, match=lack):
            solve(problem, method="ir-apg")
    exact = functions(lipschitz=LIPSCHITZ, f_subgradient=noisy, f_gradient=lambda x: 2 * A.T @ (A @ x - B) / 9)
    assert_same_run(exact, LinearProblem(**ROWS), method="ir-apg")


@PYTHON_AND_NUMBA
@pytest.mark.parametrize("name", ["ir-smd", "ir-apg"])
def test_an_own_h_on_data(wrap, name):
    own = {"value": lambda x: np.abs(x - 0.1).sum(), "subgradient": wrap(lambda x: np.sign(x - 0.1))}
    own["prox"] = lambda x, t: x - np.clip(x - 0.1, -t, t)
    built_in = {"weighted_l1": 1, "centre": 0.1}
    assert_same_run(*(LinearProblem(**ROWS, h=h, mu_h=0.2, l1=0.1) for h in (own, built_in)), method=name)


@PYTHON_AND_NUMBA
@pytest.mark.parametrize("name", ["ir-smd", "ir-apg"])
def test_an_own_loss(wrap, name):
    own = {"value": wrap(lambda z, b: (z - b) ** 2), "derivative": wrap(lambda z, b: 2 * (z - b)), "smoothness": 2}
    grid = {"method": name, "gamma0": 0.02, "lambda0": [0.1, 0.2, 0.3]} | SHORT
    found, expected = (run_here(plan_of(ROWS | {"loss": loss}, grid)).values() for loss in (own, "squared"))
    for key in ("x", "f"):
        np.testing.assert_allclose([run[key] for run in found], [run[key] for run in expected], atol=1e-12)


@PYTHON_AND_NUMBA
def test_a_fault_in_a_loss_fails_the_run(wrap):
    def derivative(z, b):
        if z > 50:
            raise ValueError("out of range")
        return -1.0

    loss = {"value": lambda z, b: 0.0, "derivative": wrap(derivative)}
    run = solve(np.ones((2, 1)), np.ones(2), loss=loss, gamma0=20, l1=0, mu_h=0, iterations=50)
    assert run.status == "failed" and "ValueError: out of range" in run.message


def test_a_loss_travels_as_its_functions():
    loss = own_loss(lambda z, b: z + b, lambda z, b: 1.0)
    sent, kept = cloudpickle.dumps(loss), _registry.pop(list(_registry)[-1])
    assert pickle.loads(sent) == pickle.loads(sent) != kept.loss


@pytest.mark.slow
def test_own_functions_from_a_file_on_ray(tmp_path):
    (tmp_path / "beside.py").write_text("SLOPE = 2\n")
    (tmp_path / "mine.py").write_text(
        "import numba, beside\n"
        "class Squared:\n"
        "    value = staticmethod(numba.njit(lambda z, b: (z - b) ** 2))\n"
        "    def derivative(self, z, b): return beside.SLOPE * (z - b)\n"
        "norm = {'value': lambda x: x @ x / 2, 'subgradient': lambda x: x}\n"
    )
    problem = ROWS | {"loss": f"{tmp_path}/mine.py:Squared", "h": f"{tmp_path}/mine.py:norm"}
    tables = {"problem": problem, "grid": {"gamma0": 0.02} | SHORT, "run": {"cpus": 1}}
    found = irsmd_dist.sweep(tables, tmp_path / "out").solution()["x"]
    np.testing.assert_allclose(found, solve(LinearProblem(**ROWS, mu_h=1, l1=0), gamma0=0.02, **SHORT).x, atol=1e-12)
