"""What follows [problem] in a first sweep file: a search, or a grid with ranges that suit the data."""

import numpy as np
from scipy import sparse

from irsmd_dist.data.dataset import Dataset
from irsmd_dist.methods.table import suited_method

MU_H = 0.1
_LEAST_SECONDS = 5
_WORK, _STEP_OVERHEAD = 4e9, 100  # in visits to a coordinate, for each of the grid's trajectories


def search_tables(data: Dataset) -> str:
    method = suited_method(data.sparse, data.columns)
    why = "Algorithm 1 of Amini and Yousefian." if method == "ir-smd" else "A step costs only its row's non-zeros."
    return f"""# A key given here is not tuned. A list gets a search for each of its values.
[grid]
# {why}
method = "{method}"

[search]
# More time gives a closer answer, and goes on from what is stored. With steps = 1e9 in its place, the result repeats.
seconds = {max(_LEAST_SECONDS, round(60 / _problems(data)))}{_for_classes(_problems(data))}
"""


def _for_classes(count: int) -> str:
    """Never naming a class costs the hinge 2/count. The tolerance is a tenth of that."""
    return f"""  # for each class
# x* fits each last row, with large weights that drown the other classes' scores. So a little loss is allowed.
goal = "h"
tolerance = {0.2 / count:.2g}""" * (count > 1)


def _problems(data: Dataset) -> int:
    classes = data.encoding.classes
    return len(classes.each) if classes and classes.each else 1


def grid_tables(data: Dataset, loss: str) -> str:
    gamma0, lambda0 = _ranges(data, loss)
    paths = 3 if data.columns < 10_000 else 1
    return f"""# Every key takes one value, a list or a range.
[grid]
# The step is gamma0/(k+1)^a. This range suits the length of the rows.
gamma0 = {{ from = {gamma0[0]:g}, to = {gamma0[1]:g}, num = 4, scale = "log" }}
a = 0.55
# The weight of h is lambda0/(k+1)^b. This range suits the slope of the loss at x = 0.
lambda0 = {{ from = {lambda0[0]:g}, to = {lambda0[1]:g}, num = 4, scale = "log" }}
b = 0.4
# The average weighs each iterate by its step to the power r, so r < 0 favours the late ones.
r = [-4, -1]

[run]
# About as many steps as take some seconds. More bring h nearer to its least value.
iterations = {_iterations(data, paths * _problems(data)):_}
paths = {paths}
"""


def _iterations(data: Dataset, paths: int) -> int:
    affordable = _WORK / (paths * (_STEP_OVERHEAD + data.columns + data.nonzeros / data.rows))
    return int(np.clip(_round(affordable), 100_000, 3_000_000))


def _ranges(data: Dataset, loss: str) -> tuple[tuple[float, float], tuple[float, float]]:
    """A step of 1/|a|² moves a row's own score by about 1, and a weight of |∇f(0)|_∞ holds x at 0."""
    slope, total, longest = np.zeros(data.columns), 0.0, 0.0
    with np.errstate(over="ignore", invalid="ignore"):
        for matrix, targets in data.read(0, data.rows):
            squares = (matrix.multiply(matrix) if isinstance(matrix, sparse.csr_array) else matrix**2).sum(axis=1)
            total, longest = total + squares.sum(), max(longest, squares.max())
            slope += (np.where(targets, -1.0, 1.0) if _problems(data) > 1 else targets) @ matrix
    mean = total / data.rows
    if loss in ("squared", "squared-hinge"):
        # Past 1/|a|² a step of a squared loss overshoots, and only its decay keeps it from diverging.
        length = _usable(np.sqrt(mean * longest))
        steps = (0.1 / length, 3 / length)
    else:
        steps = (1 / _usable(mean), 1000 / _usable(mean))
    steps = (_round(steps[0]), _round(steps[1]))
    # Theorem 1 asks for γ0·λ0·μ_h ≤ 1.
    top = _round(min(_usable(np.abs(slope).max() / data.rows), 0.6 / (MU_H * steps[1])))
    return steps, (_round(top / 1000), top)


def _usable(size: float) -> float:
    return float(size) if 1e-100 < size < 1e100 else 1.0


def _round(value: float) -> float:
    return float(f"{value:.1g}")
