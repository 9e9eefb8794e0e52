"""The true expected cost of a first-stage decision, with each scenario's recourse solved exactly."""

import numpy as np
import scipy.sparse as sp

from irsmd_dist.core.arrays import Array, Matrix
from irsmd_dist.core.sets import Box

_ROWS_AT_ONCE = 4000  # scenarios are independent, and a solver's time grows faster than their number


def row_norms(matrix: Matrix, ranges: Array) -> Array:
    """In units of the variables' ranges. An empty row has 1."""
    norms = np.sqrt(matrix.power(2) @ ranges**2)
    return np.where(norms > 0, norms, 1.0)


def decision_costs(
    decisions: Array, matrix: Matrix, targets: Array, costs: Matrix, chances: Array, box: Box, ranges: Array
) -> Array:
    """For the extensive form `matrix`·x ≤ `targets`, with a row of `costs` for each scenario, less any constant.

    A decision that breaks a first-stage constraint, or leaves some scenario without a recourse, costs infinity.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    first, count = decisions.shape[1], len(chances)
    group, second = len(targets) // count, (len(ranges) - first) // count
    norms = row_norms(matrix, ranges)
    scaled = sp.csr_array(sp.diags_array(1 / norms) @ matrix)
    room = (targets / norms)[:, None] - scaled[:, :first] @ decisions.T
    found = decisions @ (chances @ costs[:, :first])
    step = max(1, _ROWS_AT_ONCE // group)
    for start in range(0, count, step):
        stop = min(count, start + step)
        rows, columns = slice(start * group, stop * group), slice(first + start * second, first + stop * second)
        units, own = ranges[columns], costs[start:stop][:, columns]
        # Each scenario weighs alike here, or an unlikely one's costs would be lost among the tolerances.
        plain, block = own.sum(axis=0) * units, sp.csc_array(scaled[rows][:, columns] * units)
        bounds = Bounds(box.lower[columns] / units, box.upper[columns] / units)
        for run in np.flatnonzero(np.isfinite(found)):
            limits = LinearConstraint(block, ub=room[rows, run])
            solved = milp(plain / (np.abs(plain).max() or 1), constraints=limits, bounds=bounds)
            unsolved = {2: np.inf, 3: -np.inf}.get(solved.status, np.nan)
            found[run] += chances[start:stop] @ (own @ (solved.x * units)) if solved.success else unsolved
    return found
