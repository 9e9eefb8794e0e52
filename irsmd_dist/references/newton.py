"""The primal-dual active-set method: Newton's method on the optimality conditions, for a guess at what is free.

From a good start, one to three steps give true zeros and errors at the level of rounding, which makes this the cheap
way to finish a large working set. From a bad start it gives nonsense, which the checker discards.
"""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp

from irsmd_dist.core.arrays import Array, Matrix
from irsmd_dist.references.linear_algebra import cholesky_solver, compact, dense_gram
from irsmd_dist.references.program import PrimalDual, Program
from irsmd_dist.references.separable import L2_AT_MOST

_FLOOR = 1e-7  # replaces a zero in the diagonal block that is eliminated, in units that balance x against u
_RIDGE = 1e-13  # on the normal equations, which degenerate programs make singular
_REFINEMENTS = 3


def newton_steps(program: Program, start: PrimalDual) -> Iterator[PrimalDual]:
    """Yield the point and multipliers after each Newton step, until a step changes next to nothing."""
    (loss, separable, _), matrix = program.objective, program.matrix
    x, u, stiffness = start.x, start.u, program.stiffness(start)
    compliance = np.maximum(program.squares @ (1 / stiffness), 1e-300)
    while True:
        # A proximal step from the current pair guesses which coordinates and rows are free.
        before, z = PrimalDual(x, u), matrix @ x
        step = separable.step(x, u @ matrix + program.pull, stiffness)
        trial_u, row_stiffness = loss.respond(u, z, np.zeros(len(z)), compliance)
        mu = separable.mu + (step.price if separable.tie == L2_AT_MOST else 0.0)
        # A coordinate that crosses the kink at 0 stops there for a step. Let through, many swing to and fro together.
        trial_x = x + step.change
        has_crossed = (x * trial_x < 0) & (separable.l1 + separable.weights > 0)
        moving, free = (step.compliance > 0) & ~has_crossed, row_stiffness > 0
        x = np.where(moving, x, np.where(has_crossed, 0.0, trial_x))
        residual = ((trial_u - u) / row_stiffness - matrix @ (x - before.x))[free]
        u = np.where(free, u, trial_u)
        force = (u @ matrix + program.pull - step.slope + mu * step.change)[moving]
        block, softness, floor = compact(matrix[free][:, moving]), loss.softness(z)[free], _FLOOR * compliance[free]

        if separable.is_tied(step.price):
            normal = separable.normal(x if separable.tie == L2_AT_MOST else np.where(moving, trial_x, x))
            slack = separable.slack(x) if separable.tie == L2_AT_MOST else separable.size - normal @ x
            block = (sp.vstack if sp.issparse(block) else np.vstack)([block, normal[None, moving]])
            residual, softness = np.append(residual, slack), np.append(softness, 0.0)
            floor = np.append(floor, _FLOOR * max(float(normal**2 @ (1 / stiffness)), 1e-300))

        dx, du = _solve(block, np.full(len(force), mu), softness, _FLOOR * stiffness[moving], floor, force, residual)
        x[moving] += dx
        u[free] += du[: np.count_nonzero(free)]
        x = program.without_dust(x)
        yield PrimalDual(x, u)
        if all(np.abs(new - old).max() <= 1e-13 * np.abs(new).max() for new, old in ((x, before.x), (u, before.u))):
            return


def _solve(
    block: Matrix, stiff: Array, soft: Array, stiff_floor: Array, soft_floor: Array, force: Array, residual: Array
) -> tuple[Array, Array]:
    """Solve stiff·dx − Bᵀdu = force and B·dx + soft·du = residual, by normal equations on B's shorter side."""
    if block.shape[0] > block.shape[1]:
        du, dx = _solve(-block.T, soft, stiff, soft_floor, stiff_floor, residual, force)
        return dx, du
    inverse = 1 / np.where(stiff > 0, stiff, stiff_floor)
    solve = _normal_solver(block, inverse, soft, soft_floor)
    dx, du = np.zeros(len(force)), np.zeros(len(residual))
    for _ in range(_REFINEMENTS):
        left = force - stiff * dx + du @ block
        change = solve(residual - block @ (dx + inverse * left) - soft * du)
        dx, du = dx + inverse * (left + change @ block), du + change
    return dx, du


def _normal_solver(block: Matrix, inverse: Array, diagonal: Array, floor: Array) -> Callable[[Array], Array]:
    """Factorise B·diag(inverse)·Bᵀ + diag(diagonal), with `floor` in place of the zeros on its diagonal."""
    normal = dense_gram((block * np.sqrt(inverse)).T)
    own = normal.diagonal() + diagonal
    np.fill_diagonal(normal, np.where(own > 0, own * (1 + _RIDGE), floor))
    return cholesky_solver(normal)
