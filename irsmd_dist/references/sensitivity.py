"""The checker's bound on how far rounding errors may have moved the minimisers of f.

Forces that balance up to rounding say little where f is almost flat: a weak force far below the rounding error of the
strong ones can then move x a long way. The singular values of the rows that hold x in place measure this.
"""

from typing import NamedTuple

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.references.checker import ROUNDING, TYPICAL, Minimisers
from irsmd_dist.references.linear_algebra import dense
from irsmd_dist.references.program import Objective
from irsmd_dist.references.rows import ShardedRows
from irsmd_dist.references.separable import L1_EQUALS

_MOST_ENTRIES = 50_000_000  # of the dense block that is decomposed
_OPTIONAL_WORK = 2e8  # rows × columns × the smaller of the two, where a proof can do without the decomposition
_WORK_A_SECOND = 1e9
_WIDEST_INVERSE = 2000


class Sensitivity(NamedTuple):
    """How well rounded arithmetic pins down the minimisers of f."""

    errors: Array  # how far they may lie from where they seem to, along each coordinate. Infinite if there is no bound.
    is_single: bool  # whether f has only one minimiser


def sensitivity(rows: ShardedRows, objective: Objective, found: Minimisers, seconds: float) -> Sensitivity | None:
    """Bound the error of f's minimisers, by first-order perturbation theory. Return None if that takes too long."""
    point, face, n = found.point, found.face, len(found.point.x)
    if found.ball_error is not None:
        return Sensitivity(np.full(n, found.ball_error / np.sqrt(n)) + ROUNDING * np.abs(point.x), True)
    if found.has_hidden_rows:
        return Sensitivity(np.full(n, np.inf), False)
    free, is_tied = np.flatnonzero(face.lower < face.upper), face.tie == L1_EQUALS
    held = np.flatnonzero(found.intervals.low == found.intervals.high)
    errors = np.zeros(n)
    if not len(held) or len(free) <= is_tied:
        return Sensitivity(errors, len(free) <= is_tied)

    # At a kink or an exact fit the rows are plain equations. Elsewhere they are springs, which a force stretches.
    loss = objective.loss.weighted(1.0).normalised(point.z)
    has_springs = not loss.is_polyhedral and bool(found.u.any())
    entries = len(held) * len(free)
    work = entries * min(len(held), len(free))
    if not has_springs and work > _OPTIONAL_WORK:
        return Sensitivity(errors, False)
    if entries > _MOST_ENTRIES or work > max(seconds, 1.0) * _WORK_A_SECOND:
        return None
    block = dense(rows.select(held, free))
    signs = np.where(face.upper[free] > 0, 1.0, -1.0) if is_tied else None
    row_scales = _equilibrating_scales(block)
    singular, directions, scales = _decomposed(block, row_scales, signs)
    rank = int(np.count_nonzero(singular > ROUNDING * max(singular[0], 1.0)))
    if has_springs:
        row_scales = 1 / np.sqrt(loss.softness(point.z)[held])
        singular, directions, scales = _decomposed(block, row_scales, signs)
    singular, directions = singular[:rank], directions[:rank] * scales
    if rank and not singular[-1] > 10 * ROUNDING:
        return Sensitivity(np.full(n, np.inf), False)

    def moved_by(forces: Array) -> Array:
        if len(free) <= _WIDEST_INVERSE:
            return np.abs((directions.T / singular**2) @ directions) @ forces
        return (np.abs(directions) @ forces / singular**2) @ np.abs(directions)

    # Two bounds on the effect of the products' errors. The second is better if the rows' weights differ widely.
    misfits = found.intervals.values(point.z)
    if has_springs:
        misfits = np.abs(found.u - loss.multipliers(point.z)) * loss.softness(point.z)
    stretches = row_scales * (misfits + TYPICAL * point.z_errors)[held]
    in_norm = np.linalg.norm(stretches) * np.linalg.norm(directions / singular[:, None], axis=0)
    errors[free] = np.minimum(in_norm, moved_by((row_scales * stretches) @ np.abs(block)))
    if has_springs:
        errors[free] += moved_by(found.force_errors[free])
        # The bound holds only while the rows keep their curvature, and so stay off the straight parts of their loss.
        z_errors = rows.products(errors)[1]
        low, high = loss.touching(found.u, point.z, z_errors / loss.softness(point.z))
        if np.any(found.is_weak & (low < high)) or z_errors[held].max() > 1e-2 * loss.unit:
            errors[:] = np.inf
    return Sensitivity(errors, rank + is_tied == len(free))


def _equilibrating_scales(block: Array) -> Array:
    """Return factors for the rows after which rows and columns can all have a norm near 1, by Sinkhorn's method."""
    squares, of_rows = block**2, np.ones(len(block))
    for _ in range(4):
        of_rows = _reciprocals(squares @ _reciprocals(of_rows @ squares))
    return np.sqrt(of_rows)


def _reciprocals(values: Array) -> Array:
    return 1 / np.where(values > 1e-280, values, 1.0)


def _decomposed(block: Array, row_scales: Array, normal: Array | None) -> tuple[Array, Array, Array]:
    """Return the singular values, right singular vectors and column scales of a block with scaled rows and columns.

    The columns are scaled to the norm 1. With a `normal`, only changes of x that are orthogonal to it count.
    """
    scaled = block * row_scales[:, None]
    scales = np.sqrt(_reciprocals(np.einsum("ij,ij->j", scaled, scaled)))
    scaled *= scales
    if len(scaled) > 2 * len(scales):
        scaled = np.asarray(np.linalg.qr(scaled, mode="r"))
    if normal is not None:
        unit = normal * scales / scales.max()
        unit /= np.linalg.norm(unit)
        scaled -= np.outer(scaled @ unit, unit)
    _, singular, directions = np.linalg.svd(scaled, full_matrices=False)
    return singular, directions, scales


def condition_number(rows: ShardedRows) -> float:
    """Return the condition number of the data with scaled rows and columns, or 1 if the data is too large to tell.

    Singular values at the level of rounding are left out, since they stand for exact dependences.
    """
    m, n = rows.shape
    if m * n * min(m, n) > 10 * _OPTIONAL_WORK:
        return 1.0
    block = dense(rows.whole)
    singular = _decomposed(block, _equilibrating_scales(block), None)[0]
    return float(singular[0] / singular[singular > ROUNDING * singular[0]][-1]) if singular[0] else 1.0
