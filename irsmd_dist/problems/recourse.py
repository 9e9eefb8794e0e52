"""The true expected cost of a two-stage program's first-stage decision, with each scenario solved exactly."""

import numpy as np
import scipy.sparse as sp

from irsmd_dist.core.arrays import Array, Matrix
from irsmd_dist.core.sets import Box

# Scenarios are independent, and the solver's time grows faster than their number, so they are solved in batches.
_ROWS_AT_ONCE = 4000


def row_norms(matrix: Matrix, ranges: Array) -> Array:
    """Return each row's Euclidean norm after scaling the columns by the variables' `ranges`, or 1 for an empty row."""
    norms = np.sqrt(matrix.power(2) @ ranges**2)
    return np.where(norms > 0, norms, 1.0)


def decision_costs(
    decisions: Array, matrix: Matrix, targets: Array, costs: Matrix, probabilities: Array, box: Box, ranges: Array
) -> Array:
    """Return the expected cost of each first-stage decision, by solving every scenario's second-stage LP.

    `decisions` has one decision in each row. The constraints of all scenarios together are `matrix`·x ≤ `targets`, with
    x in `box`. `costs` has a row for each scenario, and `ranges` says how far each variable can move, for scaling. The
    result leaves out the objective's constant. A decision costs infinity if it breaks a first-stage constraint, or if
    it leaves some scenario infeasible.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    first, count = decisions.shape[1], len(probabilities)
    group, second = len(targets) // count, (len(ranges) - first) // count
    norms = row_norms(matrix, ranges)
    scaled = sp.csr_array(sp.diags_array(1 / norms) @ matrix)
    slack = (targets / norms)[:, None] - scaled[:, :first] @ decisions.T
    totals = decisions @ (probabilities @ costs[:, :first])
    batch = max(1, _ROWS_AT_ONCE // group)
    for start in range(0, count, batch):
        stop = min(count, start + batch)
        rows, columns = slice(start * group, stop * group), slice(first + start * second, first + stop * second)
        units, batch_costs = ranges[columns], costs[start:stop][:, columns]
        # The LP weighs all scenarios equally, or the costs of an unlikely one would fall below the solver's tolerances.
        objective, block = batch_costs.sum(axis=0) * units, sp.csc_array(scaled[rows][:, columns] * units)
        bounds = Bounds(box.lower[columns] / units, box.upper[columns] / units)
        for run in np.flatnonzero(np.isfinite(totals)):
            limits = LinearConstraint(block, ub=slack[rows, run])
            solved = milp(objective / (np.abs(objective).max() or 1), constraints=limits, bounds=bounds)
            unsolved = {2: np.inf, 3: -np.inf}.get(solved.status, np.nan)  # 2 is infeasible, and 3 unbounded
            totals[run] += (
                probabilities[start:stop] @ (batch_costs @ (solved.x * units)) if solved.success else unsolved
            )
    return totals
