"""Slips in the Python interface, and in the user's own functions."""

import re

import numpy as np
import pandas as pd
import pytest

import irsmd_dist
from irsmd_dist import InputError
from tests.helpers import ROOT, plan_of, random_rows

FRAME, SERIES = pd.DataFrame(random_rows()[0], columns=list("abcdefg")), pd.Series(random_rows()[1], name="kind")


def test_the_python_types_and_solve_raise_the_same_errors():
    with pytest.raises(InputError, match='LinearProblem has no key "los"'):
        irsmd_dist.LinearProblem(data="x", los="hinge")
    with pytest.raises(InputError, match='Did you mean "gamma0"'):
        irsmd_dist.solve(*random_rows(), gama0=1)


def oracles(**given):
    return irsmd_dist.PythonProblem(**{"n": 2, "f": lambda x: x @ x, "f_subgradient": lambda x, rng: 2 * x} | given)


def inverse(**given):
    return irsmd_dist.solve(irsmd_dist.InverseProblem(**given))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: irsmd_dist.LinearProblem(*random_rows()), "takes its arguments by name"),
        (lambda: irsmd_dist.load(None), "The results folder must be a path, not NoneType"),
        (lambda: irsmd_dist.sweep(3), "must be a path, not int"),
        (lambda: irsmd_dist.sweep(ROOT / "sweeps/quickstart.toml", 3), "out must be a path, not int"),
        (lambda: irsmd_dist.sweep(ROOT / "sweeps/quickstart.toml", address=6379), "HOST:PORT"),
        (lambda: irsmd_dist.sweep({}, overrides=["run.paths=2"]), "overrides must be a dict"),
        (lambda: irsmd_dist.load(ROOT / "tests/results/format-1/folder").best("0.1"), "not '0.1'"),
        (lambda: irsmd_dist.load(ROOT / "tests/results/format-1/folder").solution(10**17), "no run or point"),
        (
            lambda: irsmd_dist.solve(*random_rows(), test=np.ones((3, 7)), test_labels=[1] * 4),
            "test: test_labels has 4",
        ),
        (lambda: irsmd_dist.solve(*random_rows(), test=np.ones(7), test_labels=[1]), "test: a matrix is needed"),
        (lambda: irsmd_dist.solve(FRAME, SERIES, paths=3), 'no argument "paths". Did you mean "path"?'),
        (lambda: irsmd_dist.solve(FRAME, SERIES, gamma0=[1, 2]), "solve: gamma0 must be a number"),
        (lambda: irsmd_dist.solve(FRAME, SERIES, seed=-1), "solve: seed must be a whole number"),
        (lambda: irsmd_dist.solve(FRAME, SERIES, loss="hing"), 'solve: loss cannot be "hing"'),
        (lambda: irsmd_dist.solve(FRAME, SERIES, method="ir-sdm"), 'solve: method cannot be "ir-sdm"'),
        (lambda: irsmd_dist.solve(FRAME, SERIES, r=-200), "solve: r = -200 would overflow"),
        (lambda: irsmd_dist.solve(FRAME, SERIES, a=0.6, delta=0.1), "solve: has delta, which sets both a and b"),
        (lambda: irsmd_dist.solve(FRAME, SERIES, method=scaled, scal=2), 'no argument "scal". Did you mean "scale"?'),
        (lambda: irsmd_dist.solve(FRAME, SERIES, set=(-1, 1)), "{ box = [lower, upper] }"),
        (lambda: irsmd_dist.solve(oracles(), mu_h=1), "give it to PythonProblem"),
        (lambda: irsmd_dist.solve(FRAME.sort_values("b"), SERIES), "in another order"),
        (lambda: irsmd_dist.solve(FRAME, SERIES, test=FRAME, test_labels=SERIES[::-1]), "test_labels.loc[test.index]"),
        (lambda: irsmd_dist.solve(FRAME.join(SERIES), SERIES), '"kind" equals the labels'),
        (lambda: irsmd_dist.solve(FRAME.assign(y=SERIES), SERIES.to_numpy()), '"y" equals the labels'),
        (lambda: irsmd_dist.solve(FRAME.join(SERIES), "kind"), 'label="kind"'),
        (lambda: oracles(f_subgradient=lambda x: x), "f_subgradient must take the arguments (x, rng)"),
        (lambda: inverse(matrix=np.eye(3), rhs=[1, 2]), "matrix: there are more rows than the 2 values of rhs"),
    ],
)
def test_wrong_arguments_in_python_are_named(call, message):
    with pytest.raises(InputError, match=re.escape(message)):
        call()


def test_a_series_is_a_vector_for_x0_and_a_list_for_other_axes():
    matrix, labels = random_rows()
    start = pd.Series(np.arange(7.0), index=list("gfedcba"))
    by_series, by_array = (irsmd_dist.solve(matrix, labels, x0=x0, iterations=5).x for x0 in (start, start.to_numpy()))
    np.testing.assert_array_equal(by_series, by_array)
    assert len(plan_of({"data": matrix, "labels": labels}, {"gamma0": start + 1}).runs) == 7


def test_labels_that_do_fit_a_frame_are_taken():
    expected = irsmd_dist.solve(FRAME, SERIES.to_numpy(), iterations=9).x
    for frame, more in ((FRAME.set_axis(FRAME.index + 100), {}), (FRAME.join(SERIES), {"drop": ["kind"]})):
        np.testing.assert_array_equal(irsmd_dist.solve(frame, SERIES, iterations=9, **more).x, expected)


@pytest.mark.parametrize(
    ("functions", "message"),
    [
        ({"f": lambda x: x[5]}, r"test_python_input.py, line \d+: IndexError"),
        ({"f": lambda x: float("nan")}, "f returned NaN"),
        ({"f": lambda x: x}, r"f returned the shape \(2,\), where one number is needed"),
        ({"f_subgradient": lambda x, rng: np.log(x - 9)}, "f_subgradient returned NaN"),
        ({"f_subgradient": lambda x, rng: (x @ x, 2 * x)}, "f_subgradient returned a tuple that is no array"),
    ],
)
def test_a_faulty_function_is_named_beforehand_and_fails_its_run(functions, message):
    ((note,),) = (case.notes for case in plan_of(oracles(**functions)).cases.values())
    run = irsmd_dist.solve(oracles(**functions), iterations=5)
    assert str(note) == f"Warning: at a trial point, {run.message}"
    assert run.status == "failed" and re.search(message, run.message)


def test_a_nan_that_comes_of_an_overflow_is_a_divergence():
    problem = oracles(f_subgradient=lambda x, rng: np.exp(x) - np.exp(x / 2))
    assert irsmd_dist.solve(problem, x0=2000, iterations=5).status == "diverged"


def test_randomness_from_elsewhere_gives_a_warning_and_no_fingerprint():
    elsewhere = np.random.default_rng(0)
    (case,) = plan_of(oracles(f_subgradient=lambda x, rng: x + elsewhere.normal())).cases.values()
    assert "Take all randomness from rng" in case.notes[0].text
    assert list(case.fingerprint()) == [f"f at trial point {number}" for number in (1, 2, 3)]


def scaled(problem, x, *, scale=1.0, checkpoints=1.0):
    yield x + scale


def test_solve_never_gives_an_own_methods_parameter_to_something_else():
    matrix, labels = random_rows()
    with pytest.raises(InputError, match='"scale" is both an argument of LinearProblem and a parameter of "scaled"'):
        irsmd_dist.solve(matrix, labels, method=scaled, scale=2)
    problem = irsmd_dist.LinearProblem(data=matrix, labels=labels)
    with pytest.raises(InputError, match='"checkpoints" is both an argument of solve and a parameter of "scaled"'):
        irsmd_dist.solve(problem, method=scaled, checkpoints=2)
    assert irsmd_dist.solve(problem, method=scaled, scale=2, iterations=1).x.tolist() == [2] * 7
