"""Build convex conic programs from pieces, and solve them with Clarabel's interior-point method."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import clarabel
import numpy as np
import scipy.sparse as sp

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.sets import Ball, Box, Set, Simplex

_ACCURACY = 1e-10


class ConicForm(NamedTuple):
    """A convex function of z, written in the conic form that the Clarabel solver takes.

    The function's value at z is the minimum, over auxiliary variables s, of

        linear·s + ½ Σ quadratic_i·s_i²   subject to   rhs − on_z·z − on_s·s ∈ cones.

    The names are this tuple's fields: the vectors `linear`, `quadratic` and `rhs`, the matrices `on_z` and `on_s`, and
    `cones`, a list of convex cones that each constrain some consecutive rows.
    """

    on_z: Any
    on_s: Any
    rhs: Array
    cones: list[Any]
    linear: Array
    quadratic: Array

    @classmethod
    def constraint(cls, on_z: Any, rhs: Array, cones: list[Any]) -> "ConicForm":
        """Return the constraint `rhs − on_z·z ∈ cones` as a function: 0 where it holds, and infinite elsewhere."""
        return cls(on_z, sp.csr_array((len(rhs), 0)), rhs, cones, np.zeros(0), np.zeros(0))


def l1_cones(n: int, weight: float) -> ConicForm:
    """Return the function weight·‖z‖₁ on Rⁿ in conic form."""
    one = sp.eye_array(n)
    cones = [clarabel.NonnegativeConeT(2 * n)]
    return ConicForm(
        sp.vstack([one, -one]), -sp.vstack([one, one]), np.zeros(2 * n), cones, np.full(n, weight), np.zeros(n)
    )


def set_cones(domain: Set, n: int) -> ConicForm:
    """Return a set's indicator function (0 on the set, infinite outside) in conic form."""
    one = sp.eye_array(n, format="csr")
    if isinstance(domain, Box):
        rhs = np.concatenate([-np.broadcast_to(domain.lower, n), np.broadcast_to(domain.upper, n)])
        bound = np.isfinite(rhs)
        rows = sp.vstack([-one, one], format="csr")[bound]
        return ConicForm.constraint(rows, rhs[bound], [clarabel.NonnegativeConeT(int(bound.sum()))])
    first, total = np.eye(1, n + 1)[0], sp.csr_array(np.ones((1, n)))
    if isinstance(domain, Ball):
        return ConicForm.constraint(
            sp.vstack([0 * total, one]), domain.radius * first, [clarabel.SecondOrderConeT(n + 1)]
        )
    if isinstance(domain, Simplex):
        cones = [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(n)]
        return ConicForm.constraint(sp.vstack([total, -one]), domain.total * first, cones)
    sizes = l1_cones(n, 0.0)
    return sizes._replace(
        on_z=sp.vstack([sizes.on_z, 0 * total]),
        on_s=sp.vstack([sizes.on_s, total]),
        rhs=np.append(sizes.rhs, domain.radius),
        cones=[clarabel.NonnegativeConeT(2 * n + 1)],
    )


def minimise_conic_sum(
    quadratic: Any, pieces: Sequence[ConicForm], scale: float = 1.0, **limits: Any
) -> tuple[Array, list[Array]]:
    """Minimise ½ xᵀ·quadratic·x plus the sum of the convex `pieces`; return x and each piece's dual multipliers.

    `scale` is the objective's rough size, by which the objective is divided for the solver. `limits` may give `cores`,
    the number of threads, and `is_over`, a function that says when to stop early.
    """
    n = quadratic.shape[0]
    solution = clarabel_solution(
        sp.block_diag([sp.triu(quadratic), sp.diags_array(np.concatenate([p.quadratic for p in pieces]))]) / scale,
        np.concatenate([np.zeros(n), *(piece.linear for piece in pieces)]) / scale,
        sp.hstack([sp.vstack([piece.on_z for piece in pieces]), sp.block_diag([piece.on_s for piece in pieces])]),
        np.concatenate([piece.rhs for piece in pieces]),
        [cone for piece in pieces for cone in piece.cones],
        **limits,
    )
    ends = np.cumsum([len(piece.rhs) for piece in pieces])[:-1]
    return np.array(solution.x[:n]), np.split(scale * np.array(solution.z), ends)


def clarabel_solution(
    quadratic: Any,
    linear: Array,
    matrix: Any,
    rhs: Array,
    cones: list[Any],
    cores: int = 1,
    is_over: Callable[[], bool] = bool,
) -> Any:
    """Minimise ½ xᵀ·quadratic·x + linear·x subject to rhs − matrix·x ∈ cones, and return Clarabel's result.

    The solver stops early once `is_over()` is true. Check the solution, whatever status Clarabel reports.
    """
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, cores
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _ACCURACY
    solver = clarabel.DefaultSolver(sp.csc_array(quadratic), linear, sp.csc_array(matrix), rhs, cones, settings)
    solver.set_termination_callback(lambda _: is_over())
    return solver.solve()
