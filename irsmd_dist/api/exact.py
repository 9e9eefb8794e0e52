"""`reference`, which computes a problem's exact solution without running a sweep."""

import warnings
from pathlib import Path

from irsmd_dist.core.cores import usable_cores
from irsmd_dist.core.errors import InputError
from irsmd_dist.core.notes import warn_of
from irsmd_dist.planning.cases import CaseOpener, only_case
from irsmd_dist.planning.inputs import Inputs
from irsmd_dist.problems.shards import LocalShards
from irsmd_dist.references.budget import Budget
from irsmd_dist.references.find import find_reference
from irsmd_dist.references.reference import Reference
from irsmd_dist.spec.problems import ProblemTable
from irsmd_dist.spec.values import at, to_nonnegative


def reference(problem: ProblemTable, seconds: float = 60) -> Reference:
    """Compute a problem's exact solution x* and its optimal values f* and h*, with bounds proven by duality.

    The work is done in this process. A RuntimeWarning tells you if the bounds have not met within the time limit, or
    if the solution is not known to be unique.

    Args:
        problem: A LinearProblem, an InverseProblem, or a TwoStageProblem from SMPS files.
        seconds: The time limit. What has been proven by then is returned.

    Returns:
        A `Reference`, whose `x`, `f` and `h` are x*, f* and h*. If one of them is None, its `note` says why.

    Example:
        Of all solutions of x₁ + x₂ = 2, find the one with the least ½‖x‖².

        >>> import numpy as np, irsmd_dist
        >>> problem = irsmd_dist.InverseProblem(matrix=np.ones((1, 2)), rhs=[2.0], mu_h=1, l1=0)
        >>> exact = irsmd_dist.reference(problem)
        >>> exact.x.round(3), round(exact.h, 3)
        (array([1., 1.]), 1.0)
    """
    if not isinstance(problem, ProblemTable):
        raise InputError("reference: the first argument must be a problem, such as LinearProblem(data=A, labels=b).")
    with at("reference: seconds"):
        seconds = to_nonnegative(seconds)
    opened = only_case(CaseOpener(Inputs(Path.cwd())).open(problem), "reference").problem
    warn_of(opened.notes)
    found = find_reference(opened, LocalShards(opened), Budget.of(seconds, usable_cores()), frontier=False)
    if not found.unique:
        warnings.warn(found.note, RuntimeWarning, stacklevel=2)
    return found
