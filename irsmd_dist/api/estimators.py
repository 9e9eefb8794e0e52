"""A scikit-learn classifier and regressor, which fit a linear model by a search over IR-SMD's settings, or exactly."""

import tempfile
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils import check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from irsmd_dist.api.exact import reference
from irsmd_dist.api.sweeps import sweep
from irsmd_dist.core.arrays import Array
from irsmd_dist.core.errors import InputError
from irsmd_dist.methods.table import default_method_for
from irsmd_dist.spec.problems import LinearProblem


class _LinearEstimator(BaseEstimator):
    """The base class of this package's linear classifier and regressor for scikit-learn.

    It holds their parameters and fits the model's weights.
    """

    def __init__(
        self,
        loss: Any,
        mu_h: float,
        l1: float,
        fit_intercept: bool,
        steps: float,
        tolerance: float | None,
        exact: bool,
        method: Any,
        n_jobs: int | None,
        random_state: Any,
    ) -> None:
        self.loss = loss
        self.mu_h = mu_h
        self.l1 = l1
        self.fit_intercept = fit_intercept
        self.steps = steps
        self.tolerance = tolerance
        self.exact = exact
        self.method = method
        self.n_jobs = n_jobs
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        """Tell scikit-learn that the estimator accepts sparse input."""
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _fit(self, X: Any, y: Any, classes: int = 0) -> tuple[Array, Array]:
        """Fit the model, and return its weights as rows and its intercepts.

        With `classes` above 0, y holds class numbers from 0, and each class is fitted against the rest in its own row.
        """
        keys = {
            "data": X,
            "labels": y,
            "loss": self.loss,
            "mu_h": self.mu_h,
            "l1": self.l1,
            "intercept": self.fit_intercept,
        }
        if self.exact:
            choices = [{"classes": [label]} for label in range(classes)] or [{}]
            weights = np.array(
                [_exact_weights(LinearProblem.read(type(self).__name__, keys | choice)) for choice in choices]
            )
        else:
            weights = self._search_weights(keys | ({"classes": "each"} if classes else {}))
        return weights[:, : X.shape[1]], weights[:, -1] if self.fit_intercept else np.zeros(len(weights))

    def _search_weights(self, keys: dict[str, Any]) -> Array:
        """Fit the linear model, tuning the optimiser automatically, and return the weights, a row for each class.

        `keys` has the keyword arguments of LinearProblem, such as the data and the loss. The optimiser's best settings
        are kept in the attribute `settings_`.
        """
        method = self.method
        if method == "auto":
            method = default_method_for(sp.issparse(keys["data"]), keys["data"].shape[1])
        seed = check_random_state(self.random_state).randint(2**31 - 1)
        cpus = {} if self.n_jobs == -1 else {"cpus": self.n_jobs or 1}
        tables = {
            "problem": keys | {"reference": "none"},
            "grid": {"method": method},
            "search": {"steps": self.steps, "goal": "h", "tolerance": self.tolerance},
            "run": {"engine": "threads", "seed": seed, "checkpoints": 1} | cpus,
        }
        with tempfile.TemporaryDirectory(prefix="irsmd-fit-") as folder:
            results = sweep(tables, folder)
            self.settings_ = results.best().set_index("problem_id").reindex(list(results.manifest.problems))
            if self.settings_["point_id"].isna().any():
                raise InputError(f"No run ended ok: {results.runs['message'].dropna().iloc[0]}")
            return np.array([results.solution(point)["x"] for point in self.settings_["point_id"]])

    def _scores(self, X: Any) -> Array:
        """Validate X, and return its product with the fitted weights plus the intercept."""
        check_is_fitted(self)
        return validate_data(self, X, accept_sparse="csr", reset=False) @ self.coef_.T + self.intercept_


def _exact_weights(problem: LinearProblem) -> Array:
    """Return the problem's exact solution x*, or raise InputError if none was found."""
    if (found := reference(problem)).x is None:
        raise InputError(f"exact=True found no solution. {found.note}")
    return found.x


class IrSmdClassifier(ClassifierMixin, _LinearEstimator):
    """A scikit-learn linear classifier that, among the weights with the least loss, finds those with the least penalty.

    The penalty is h = (mu_h/2)‖x‖² + l1·‖x‖₁. `fit` searches for the method's settings by itself. With more than two
    classes, it fits each class against the rest.

    Args:
        loss: "hinge", "squared-hinge", "logistic", or your own loss as LinearProblem takes it.
        mu_h: The weight of ½‖x‖² in the regulariser h.
        l1: The weight of ‖x‖₁ in the regulariser h.
        fit_intercept: Whether to fit an intercept. It counts in h like any other weight.
        steps: The search's budget: the number of steps of all its runs together, for each class that is fitted.
        tolerance: How far the chosen run's loss may lie above the least loss seen. None takes the search's default.
        exact: Whether to compute the exact solution x* with `irsmd_dist.reference`, in place of the search.
        method: A method's name, or your own generator function. "auto" takes "ir-smd-prox" for wide sparse data, and
            otherwise "ir-smd".
        n_jobs: The number of threads of the search. None means 1, and -1 means all cores.
        random_state: The source of the runs' seed: an integer, a NumPy RandomState, or None for NumPy's global state.

    Attributes:
        classes_: The class labels, sorted.
        coef_: The weights, with a row for each class, or a single row for two classes.
        intercept_: The intercept for each row of `coef_`.
        settings_: After a search, a DataFrame with the best run's settings for each row of `coef_`.

    Example:
        >>> from irsmd_dist import IrSmdClassifier
        >>> X, y = [[0, 2], [1, 3], [2, 0], [3, 1]], ["up", "up", "down", "down"]
        >>> IrSmdClassifier(steps=1e5).fit(X, y).predict([[0, 5], [5, 0]]).tolist()
        ['up', 'down']
    """

    def __init__(
        self,
        loss: Any = "hinge",
        *,
        mu_h: float = 0.1,
        l1: float = 1.0,
        fit_intercept: bool = True,
        steps: float = 5e7,
        tolerance: float | None = None,
        exact: bool = False,
        method: Any = "auto",
        n_jobs: int | None = None,
        random_state: Any = 0,
    ) -> None:
        super().__init__(loss, mu_h, l1, fit_intercept, steps, tolerance, exact, method, n_jobs, random_state)

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the classifier to labelled rows.

        Args:
            X: The training rows, as an array, a sparse matrix or a DataFrame.
            y: The class of each row.

        Returns:
            The classifier itself.

        Example:
            >>> from irsmd_dist import IrSmdClassifier
            >>> IrSmdClassifier(exact=True).fit([[-1], [1]], ["no", "yes"]).coef_.round(3)
            array([[1.]])
        """
        X, y = validate_data(self, X, y, accept_sparse="csr", dtype=np.float64)
        check_classification_targets(y)
        self.classes_, numbers = np.unique(y, return_inverse=True)
        if (count := len(self.classes_)) < 2:
            raise InputError("y has only one class, and a classifier needs two.")
        self.coef_, self.intercept_ = self._fit(X, numbers, count) if count > 2 else self._fit(X, 2.0 * numbers - 1)
        return self

    def decision_function(self, X: Any) -> Array:
        """Return each row's score for each class. A higher score speaks for that class.

        Args:
            X: The rows to score, with the columns of the training rows.

        Returns:
            An array with a column for each class. With two classes it is a vector, which is positive for the second.

        Example:
            >>> from irsmd_dist import IrSmdClassifier
            >>> IrSmdClassifier(exact=True).fit([[-1], [1]], ["no", "yes"]).decision_function([[-3], [2]]).round(3)
            array([-3.,  2.])
        """
        scores = self._scores(X)
        return scores[:, 0] if len(self.classes_) == 2 else scores

    def predict(self, X: Any) -> Any:
        """Predict the class of each row, which is the class with the highest score.

        Args:
            X: The rows to classify, with the columns of the training rows.

        Returns:
            An array with one of `classes_` for each row.

        Example:
            >>> from irsmd_dist import IrSmdClassifier
            >>> IrSmdClassifier(exact=True).fit([[-1], [1]], ["no", "yes"]).predict([[-3], [2]]).tolist()
            ['no', 'yes']
        """
        scores = self.decision_function(X)
        return self.classes_[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(axis=1)]


class IrSmdRegressor(RegressorMixin, _LinearEstimator):
    """A scikit-learn linear regressor that, among the weights with the least loss, finds those with the least penalty.

    The penalty is h = (mu_h/2)‖x‖² + l1·‖x‖₁. `fit` searches for the method's settings by itself.

    Args:
        loss: "squared", "absolute", "huber", or your own loss as LinearProblem takes it.
        mu_h: The weight of ½‖x‖² in the regulariser h.
        l1: The weight of ‖x‖₁ in the regulariser h.
        fit_intercept: Whether to fit an intercept. Its difference from the mean of y counts in h like a weight.
        steps: The search's budget: the number of steps of all its runs together.
        tolerance: How far the chosen run's loss may lie above the least loss seen. None takes the search's default.
        exact: Whether to compute the exact solution x* with `irsmd_dist.reference`, in place of the search.
        method: A method's name, or your own generator function. "auto" takes "ir-smd-prox" for wide sparse data, and
            otherwise "ir-smd".
        n_jobs: The number of threads of the search. None means 1, and -1 means all cores.
        random_state: The source of the runs' seed: an integer, a NumPy RandomState, or None for NumPy's global state.

    Attributes:
        coef_: The weights, one for each column.
        intercept_: The intercept.
        settings_: After a search, a DataFrame whose one row has the best run's settings.

    Example:
        The two columns are equal, so many weights fit. The least penalty shares the weight between them.

        >>> from irsmd_dist import IrSmdRegressor
        >>> X, y = [[1, 1], [2, 2], [3, 3]], [2, 4, 6]
        >>> IrSmdRegressor(fit_intercept=False, steps=1e5).fit(X, y).coef_.round(1)
        array([1., 1.])
    """

    def __init__(
        self,
        loss: Any = "squared",
        *,
        mu_h: float = 0.1,
        l1: float = 1.0,
        fit_intercept: bool = True,
        steps: float = 5e7,
        tolerance: float | None = None,
        exact: bool = False,
        method: Any = "auto",
        n_jobs: int | None = None,
        random_state: Any = 0,
    ) -> None:
        super().__init__(loss, mu_h, l1, fit_intercept, steps, tolerance, exact, method, n_jobs, random_state)

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the regressor to rows and their target values.

        Args:
            X: The training rows, as an array, a sparse matrix or a DataFrame.
            y: The target value of each row.

        Returns:
            The regressor itself.

        Example:
            >>> from irsmd_dist import IrSmdRegressor
            >>> model = IrSmdRegressor(exact=True).fit([[0], [1], [2]], [1, 3, 5])
            >>> model.coef_.round(3), round(model.intercept_, 3)
            (array([2.]), 1.0)
        """
        X, y = validate_data(self, X, y, accept_sparse="csr", dtype=np.float64, y_numeric=True)
        centre = float(np.mean(y)) if self.fit_intercept else 0.0
        (self.coef_,), (intercept,) = self._fit(X, np.asarray(y, np.float64) - centre)
        self.intercept_ = float(intercept + centre)
        return self

    def predict(self, X: Any) -> Array:
        """Predict the target value of each row.

        Args:
            X: The rows, with the columns of the training rows.

        Returns:
            An array with a number for each row.

        Example:
            >>> from irsmd_dist import IrSmdRegressor
            >>> IrSmdRegressor(exact=True).fit([[0], [1], [2]], [1, 3, 5]).predict([[10]]).round(3)
            array([21.])
        """
        return self._scores(X)
