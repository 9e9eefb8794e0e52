import io
import os
import tempfile

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn.datasets import load_digits, load_iris
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler, StandardScaler
from sklearn.svm import LinearSVC
from sklearn.utils.estimator_checks import parametrize_with_checks

import irsmd_dist
from irsmd_dist import IrSmdClassifier, IrSmdRegressor
from irsmd_dist.data import dataset
from irsmd_dist.engine.threads import ThreadExecutor
from tests.helpers import irsmd, irsmd_here, plan_of, random_rows, run_here


@pytest.fixture
def temporary_files_in_memory(monkeypatch):
    """A fit writes a temporary results folder, and waiting for the disk is a third of a small fit's time."""
    if os.access("/dev/shm", os.W_OK):
        monkeypatch.setattr(tempfile, "tempdir", "/dev/shm")


@parametrize_with_checks([IrSmdClassifier(steps=1e5), IrSmdRegressor(steps=1e5)])
@pytest.mark.slow
def test_scikit_learns_checks(estimator, check, temporary_files_in_memory):
    check(estimator)


def test_both_work_in_a_pipeline_under_a_grid_search(temporary_files_in_memory):
    X, y = load_iris(return_X_y=True)
    cases = (IrSmdClassifier, X, np.array(["a", "b", "c"])[y], 0.9), (IrSmdRegressor, X[:, :3], X[:, 3], 0.9)
    for kind, rows, targets, least in cases:
        pipeline = make_pipeline(StandardScaler(), kind(steps=1e6))
        grid = {f"{kind.__name__.lower()}__mu_h": [0.1, 1]}
        assert GridSearchCV(pipeline, grid, cv=2, error_score="raise").fit(rows, targets).score(rows, targets) > least


def test_the_exact_answer_and_the_search_near_it():
    matrix, targets = random_rows(8, 20, loss="squared")
    keys = {"mu_h": 1, "l1": 0, "fit_intercept": False}
    least_norm = np.linalg.pinv(matrix) @ targets
    np.testing.assert_allclose(IrSmdRegressor(exact=True, **keys).fit(matrix, targets).coef_, least_norm, atol=1e-7)
    found = IrSmdRegressor(steps=3e6, **keys).fit(sp.csr_array(matrix), targets).coef_
    assert np.linalg.norm(found - least_norm) < 0.08 * np.linalg.norm(least_norm)
    model = IrSmdClassifier(exact=True).fit(np.eye(3), ["x", "y", "z"])
    assert model.predict(np.eye(3)).tolist() == ["x", "y", "z"] and model.coef_.shape == (3, 3)


def test_each_class_is_the_problem_that_names_it_and_the_rows_are_read_once(monkeypatch):
    (matrix, _), scans, scan = random_rows(), [], dataset.Scan
    labels = np.array(["b", "a", "c", "a"] * 10)
    rows = {"data": matrix, "labels": labels, "test": matrix[::-1], "test_labels": labels}
    rows |= {"h": {"validation": matrix**2, "labels": labels}}
    monkeypatch.setattr(dataset, "Scan", lambda *arguments: scans.append(1) or scan(*arguments))
    each = plan_of(rows | {"classes": "each"}, iterations=50)
    assert len(scans) == 3  # of the training, test and validation rows
    with ThreadExecutor(each.problems) as threads:
        assert len({id(threads.shards(key).borrow(0)["f"].matrix) for key in each.problems}) == 1
    found, named = (
        run_here(each, 2),
        run_here(plan_of(rows, {"problem": {"classes": [["a"], ["b"], ["c"]]}}, iterations=50), 2),
    )
    assert {key: (run["f"], run["h"]) for key, run in found.items()} == {
        k: (run["f"], run["h"]) for k, run in named.items()
    }
    with pytest.raises(irsmd_dist.InputError, match="makes several"):
        irsmd_dist.solve(matrix, labels, classes="each")


@pytest.mark.slow
def test_ten_digits_from_init_to_predict_on_ray(tmp_path):
    train, test = train_test_split(load_digits(as_frame=True).frame, random_state=0)
    for name, rows in {"train": train, "test": test}.items():
        rows.to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "s.toml").write_text(irsmd("init", tmp_path / "train.csv").stdout)
    done = irsmd_here(
        "sweep", tmp_path / "s.toml", "--out", tmp_path / "out", "--set=search.steps=1e7", "--set=run.engine=ray"
    )
    assert done.returncode == 0 and " on Ray, with " in done.stderr, done.stderr
    peer = make_pipeline(MaxAbsScaler(), LinearSVC()).fit(train.iloc[:, :-1], train["target"])

    def accuracy(*options):
        found = irsmd_here("predict", tmp_path / "out", tmp_path / "test.csv", *options).stdout
        return np.mean(pd.read_csv(io.StringIO(found))["prediction"] == test["target"].to_numpy())

    found, expected = accuracy(), peer.score(test.iloc[:, :-1], test["target"])
    assert found >= expected - 0.03  # on a small part of the budget that `init` gives
    assert accuracy("--id", "reference") > 0.9
