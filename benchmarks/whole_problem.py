"""f* and h* by general solvers on the whole problem. The tests use them too, as a second opinion.

A linear program for f* goes to HiGHS through SciPy, and not through CVXPY, which can hand it bounds of NaN. HiGHS then
calls a wrong point optimal. Everything else goes to Clarabel.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from irsmd_dist.core.sets import Ball, Box, L1Ball, Set

SLACK = 1e-9  # by which f may exceed f* while h is minimised
LOSSES = {
    "hinge": lambda z, b: cp.pos(1 - cp.multiply(b, z)),
    "logistic": lambda z, b: cp.logistic(-cp.multiply(b, z)),
    "squared": lambda z, b: cp.square(z - b),
    "absolute": lambda z, b: cp.abs(z - b),
    "huber": lambda z, b: cp.huber(z - b, 1) / 2,
    "squared-hinge": lambda z, b: cp.square(cp.pos(1 - cp.multiply(b, z))),
}


class Solved(NamedTuple):
    """A solver's f*, h* and x*."""

    f: float
    h: float
    x: np.ndarray


def constraints(domain: Set, x: Any) -> list[Any]:
    """Return the CVXPY constraints that keep the variable x in a set."""
    if isinstance(domain, Ball | L1Ball):
        return [cp.norm(x, 2 if isinstance(domain, Ball) else 1) <= domain.radius]
    if not isinstance(domain, Box):
        return [x >= 0, cp.sum(x) == domain.total]
    found = []
    for sign, bounds in zip((1, -1), domain, strict=True):
        bounds = np.broadcast_to(bounds, x.shape)
        if len(finite := np.flatnonzero(np.isfinite(bounds))):
            found.append(sign * x[finite] >= sign * bounds[finite])
    return found


class WholeProblem:
    """A problem whose f is the mean loss, and whose h is the elastic net plus `term(x)`. `options` are Clarabel's."""

    accepted: tuple[str, ...] = (cp.OPTIMAL,)  # Clarabel's statuses that count as an answer

    def __init__(
        self,
        matrix: Any,
        targets: np.ndarray,
        loss: str,
        mu: float,
        l1: float,
        domain: Set,
        term: Callable[[Any], Any] = lambda x: 0,
        **options: Any,
    ) -> None:
        self._x = x = cp.Variable(matrix.shape[1])
        self._matrix, self._targets, self._loss, self._domain, self._options = matrix, targets, loss, domain, options
        self._h = (mu / 2 * cp.sum_squares(x) if mu else 0) + (l1 * cp.norm1(x) if l1 else 0) + term(x)
        self._total = cp.sum(LOSSES[loss](matrix @ x, targets))

    def _least(self, objective: Any, *more: Any) -> float:
        program = cp.Problem(cp.Minimize(objective), [*constraints(self._domain, self._x), *more])
        program.solve(solver=cp.CLARABEL, **self._options)
        if program.status not in self.accepted:
            raise cp.SolverError(program.status)
        return float(program.value)

    def _least_total_by_highs(self) -> float:
        """Return the least sum of hinge or absolute losses on a box, with a variable for each row's loss."""
        matrix, b, (m, n) = sp.csr_array(self._matrix), self._targets, self._matrix.shape
        one = sp.eye_array(m)
        if self._loss == "hinge":
            rows, limits = sp.hstack([-sp.diags_array(b) @ matrix, -one]), -np.ones(m)
        else:
            rows, limits = sp.block_array([[matrix, -one], [-matrix, -one]]), np.concatenate([b, -b])
        box = np.column_stack([np.broadcast_to(bound, n) for bound in self._domain])
        found = linprog(np.repeat([0.0, 1.0], [n, m]), rows, limits, bounds=np.vstack([box, [[0, np.inf]] * m]))
        if not found.success:
            raise cp.SolverError(found.message)
        return float(found.fun)

    def least_h(self, f: float) -> float:
        """Return the least h among the points whose mean loss is at most f."""
        return self._least(self._h, self._total <= f * len(self._targets))

    def solve(self) -> Solved:
        """Return f*, h* and x*."""
        is_linear = self._loss in ("hinge", "absolute") and isinstance(self._domain, Box)
        f = (self._least_total_by_highs() if is_linear else self._least(self._total)) / len(self._targets)
        if self._loss in ("squared", "logistic"):
            # All minimisers share Ax, and an equality is better posed than a slack.
            h = self._least(self._h, self._matrix @ self._x == self._matrix @ self._x.value)
        elif self._loss == "squared-hinge":
            margins = cp.multiply(self._targets, self._matrix @ self._x)
            h = self._least(self._h, margins >= np.minimum(margins.value, 1))
        else:
            h = self.least_h(f + SLACK)
        return Solved(f, h, self._x.value.copy())
