"""Tests whether the data can be separated, in which case the logistic loss has no minimiser on an unbounded set."""

import numpy as np
import scipy.sparse as sp

from irsmd_dist.core.sets import Box
from irsmd_dist.references.budget import Budget
from irsmd_dist.references.rows import ShardedRows
from irsmd_dist.references.working_set import SolverCosts


def can_separate(rows: ShardedRows, box: Box, budget: Budget) -> bool | None:
    """Return whether some direction within the box raises a margin and lowers none, or None if that is not known."""
    down, up = (np.broadcast_to(np.isinf(bound), rows.shape[1]) for bound in box)
    # Class by class, so that one class's large entries cannot hide the other's small ones in the sum.
    (positive, positive_sizes), (negative, negative_sizes) = (
        rows.combination(np.where(rows.targets * sign > 0, rows.targets, 0.0)) for sign in (1, -1)
    )
    raises_all = (positive == positive_sizes) & (negative == negative_sizes)
    lowers_all = (positive == -positive_sizes) & (negative == -negative_sizes)
    if np.any((positive_sizes + negative_sizes > 0) & ((up & raises_all) | (down & lowers_all))):
        return True  # one feature alone raises some margins and lowers none
    if SolverCosts.of_all(rows).multipliers > budget.left():
        return None
    from scipy.optimize import Bounds, LinearConstraint, milp

    matrix = sp.csr_array(rows.whole)
    margins = sp.diags_array(rows.targets) @ matrix @ sp.diags_array(1 / rows.peaks)
    # Rows of one size, so that the solver's tolerance hides none of them.
    sizes = abs(margins).sum(axis=1)
    margins = sp.diags_array(1 / np.where(sizes > 0, sizes, 1.0)) @ margins
    found = milp(
        -margins.sum(axis=0),
        constraints=LinearConstraint(margins, 0, 1),
        bounds=Bounds(np.where(down, -np.inf, 0), np.where(up, np.inf, 0)),
        options={"time_limit": max(budget.left(), 1e-3)},
    )
    return bool(found.fun < -0.5) if found.success else None
