"""Write the tables that follow [problem] in the file of `irsmd init`: a search, or a grid that suits the data."""

import numpy as np
from scipy import sparse

from irsmd_dist.data.dataset import Dataset
from irsmd_dist.methods.table import default_method_for

MU_H = 0.1
_MIN_SECONDS = 5
# The work allowed for each lane of the grid, and the fixed cost of a step. The unit is an update of one coordinate.
_WORK, _STEP_OVERHEAD = 4e9, 100


def search_tables(data: Dataset) -> str:
    """Write the sections of a sweep's TOML file that make it search for good settings on `data` for about a minute.

    They are [grid], which names the method, and [search], which sets the time. Both have explanatory comments.
    """
    method = default_method_for(data.sparse, data.columns)
    if method == "ir-smd":
        why = "Iteratively regularised stochastic mirror descent, Algorithm 1 of Amini and Yousefian."
    else:
        why = "A variant of ir-smd for wide sparse data, in which a step costs only as much as its row's non-zeros."
    return f"""# The search tunes each setting that is not given here. Each value in a list gets its own search.
[grid]
# {why}
method = "{method}"

[search]
# For a closer answer, raise the time and run the sweep again: the search continues from its stored results.
# For a result that is the same every time, replace seconds with a budget such as steps = 1e9.
seconds = {max(_MIN_SECONDS, round(60 / _problem_count(data)))}{_multiclass_keys(_problem_count(data))}
"""


def _multiclass_keys(count: int) -> str:
    """Return extra TOML lines that configure the search for good settings, when each of `count` classes gets a model.

    They ask for the least regulariser h among the models whose loss is at most 0.2/count above the least loss. That is
    a tenth of the hinge loss of a model that never predicts its class. The text is empty for a single model.
    """
    if count <= 1:
        return ""
    return f"""  # for each class
# The exact solution fits even the hardest rows, with large weights that drown the other classes' scores.
# So the search looks for the least h among the models whose loss is within this tolerance of the least loss.
goal = "h"
tolerance = {0.2 / count:.2g}"""


def _problem_count(data: Dataset) -> int:
    """Return how many models are fitted to the data: one per class if each is set against the rest, or else one."""
    classes = data.encoding.classes
    return len(classes.each) if classes and classes.each else 1


def grid_tables(data: Dataset, loss: str) -> str:
    """Write the sections of a sweep's TOML file that try a grid of settings, with ranges that suit `data` and `loss`.

    They are [grid], which lists the values to try, and [run], which sets the length and number of the runs. Both have
    explanatory comments.
    """
    gamma0, lambda0 = _ranges(data, loss)
    paths = 3 if data.columns < 10_000 else 1
    return f"""# Each key takes one value, a list or a range. The sweep runs every combination.
[grid]
# The step size at iteration k is gamma0/(k+1)^a. This range suits the norms of the data's rows.
gamma0 = {{ from = {gamma0[0]:g}, to = {gamma0[1]:g}, num = 4, scale = "log" }}
a = 0.55
# The weight of the regulariser h is lambda0/(k+1)^b. This range suits the slope of the loss at x = 0.
lambda0 = {{ from = {lambda0[0]:g}, to = {lambda0[1]:g}, num = 4, scale = "log" }}
b = 0.4
# The answer is an average of the iterates, each weighted by its step size to the power r. r < 0 favours late ones.
r = [-4, -1]

[run]
# This many iterations take some seconds. More iterations bring h nearer to its least value.
iterations = {_iterations(data, paths * _problem_count(data)):_}
# How often each combination is run, each time with different random samples.
paths = {paths}
"""


def _iterations(data: Dataset, paths: int) -> int:
    """Return a number of iterations for each run, such that a small grid of settings takes some seconds on `data`.

    `paths` is how many runs each choice of settings gets, counting all its repeats and all the models to be fitted.
    """
    affordable = _WORK / (paths * (_STEP_OVERHEAD + data.columns + data.nonzeros / data.rows))
    return int(np.clip(_round_to_one_digit(affordable), 100_000, 3_000_000))


def _ranges(data: Dataset, loss: str) -> tuple[tuple[float, float], tuple[float, float]]:
    """Return the (low, high) ranges to try for the first step size gamma0 and first regularisation weight lambda0.

    They rest on two facts. A step of size 1/|a|² on a data row a changes its score a·x by about 1. And a weight of
    |∇f(0)|_∞ on the regulariser, where f is the loss, is enough to hold x at 0.
    """
    slope, total, longest = np.zeros(data.columns), 0.0, 0.0
    with np.errstate(over="ignore", invalid="ignore"):
        for matrix, targets in data.read(0, data.rows):
            squares = (matrix.multiply(matrix) if isinstance(matrix, sparse.csr_array) else matrix**2).sum(axis=1)
            total, longest = total + squares.sum(), max(longest, squares.max())
            slope += (np.where(targets, -1.0, 1.0) if _problem_count(data) > 1 else targets) @ matrix
    mean = total / data.rows
    if loss in ("squared", "squared-hinge"):
        # Past 1/|a|² a step of a squared loss overshoots, and only its decay keeps it from diverging.
        length = _size_or_one(np.sqrt(mean * longest))
        steps = (0.1 / length, 3 / length)
    else:
        steps = (1 / _size_or_one(mean), 1000 / _size_or_one(mean))
    steps = (_round_to_one_digit(steps[0]), _round_to_one_digit(steps[1]))
    # Theorem 1 asks for γ0·λ0·μ_h ≤ 1.
    top = _round_to_one_digit(min(_size_or_one(np.abs(slope).max() / data.rows), 0.6 / (MU_H * steps[1])))
    return steps, (_round_to_one_digit(top / 1000), top)


def _size_or_one(size: float) -> float:
    """Return `size`, or 1 if it is too small, too large or NaN to base a range on."""
    return float(size) if 1e-100 < size < 1e100 else 1.0


def _round_to_one_digit(value: float) -> float:
    """Round a number to one significant digit."""
    return float(f"{value:.1g}")
