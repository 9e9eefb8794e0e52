"""The verdict on an inverse problem that has a true x as well as a known x*."""

import json
import re

import numpy as np
import pytest

import irsmd_dist
from irsmd_dist.analysis.formatting import percent
from tests.helpers import irsmd_here

TRUE_X = np.array([1.0, 1.0, 0.1])


def swept(folder, noise, choice):
    """Sweep a problem whose third equation is weak, so that noise there moves x* far from the true x."""
    matrix = np.diag([1.0, 1.0, 0.05])
    problem = {"kind": "inverse", "matrix": matrix, "rhs": matrix @ TRUE_X + [0, 0, noise], "true_x": TRUE_X}
    results = irsmd_dist.sweep({"problem": problem, "run": {"engine": "threads"}} | choice, folder)
    assert all(problem.reference.unique for problem in results.manifest.problems.values())
    return results


def error_of(results, id=None):
    return np.linalg.norm(results.solution(id)["x"] - TRUE_X) / np.linalg.norm(TRUE_X)


@pytest.mark.parametrize(
    "choice",
    [
        {"grid": {"gamma0": 0.3, "lambda0": 1e-6, "iterations": [300, 300_000]}},
        pytest.param({"search": {"steps": 300_000}}, marks=pytest.mark.slow),
    ],
    ids=["grid", "search"],
)
def test_a_useless_exact_solution_is_named_and_the_point_nearest_to_the_truth_is_offered(tmp_path, choice):
    results = swept(tmp_path, 1.0, choice)
    (record,) = json.loads(irsmd_here("best", tmp_path, "--json").stdout)
    text = " ".join(record["verdict"])
    assert record["verdict"][0].endswith("away from the true x.") and "The answer is poor" in text
    assert f"x* is itself {percent(error_of(results, 'reference'))} away from the true x" in text
    assert "--id reference" not in text and "Raise run.iterations" not in text and not record["try_next"]
    assert error_of(results, re.search(r"--id (\w+)", text)[1]) < error_of(results) / 2
    if "grid" in choice:
        assert percent(error_of(results)) in record["verdict"][0]


def test_a_point_is_graded_by_the_truth_however_far_it_is_from_the_exact_solution(tmp_path):
    results = swept(tmp_path, 1.0, {"grid": {"gamma0": 0.3, "lambda0": 1e-6, "iterations": 10}})
    shown = irsmd_here("best", tmp_path).stdout
    assert results.best()["distance"].item() > 0.9
    assert f"the best point is {percent(error_of(results))} away from the true x" in shown and "--id" not in shown
    assert "away from the true x" in results.report().read_text()


def test_an_exact_solution_that_is_nearer_to_the_truth_is_offered(tmp_path):
    swept(tmp_path, 0.0, {"grid": {"gamma0": 1e-4, "iterations": 5}})
    assert "--id reference" in " ".join(irsmd_here("best", tmp_path).stdout.split())


def test_without_the_solution_the_answer_is_unconfirmed(tmp_path):
    swept(tmp_path, 1.0, {"grid": {"gamma0": 0.3, "iterations": 10}})
    for part in tmp_path.glob("solutions/*"):
        part.unlink()
    assert "The answer is unconfirmed" in irsmd_here("best", tmp_path).stdout
