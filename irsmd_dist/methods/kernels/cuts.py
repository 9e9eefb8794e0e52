"""Projection and linear minimisation over a set that is cut by a half-space ⟨normal, z⟩ ≤ level.

With a Lagrange multiplier ν on the cut, the answer for v is the uncut set's answer for v − ν·normal. Bisection finds
the ν at which that answer meets the cut.
"""

from typing import Any

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.jit import inline, kernel
from irsmd_dist.core.sets import Set

_DOUBLINGS, _HALVINGS = 60, 45


def project_on_cut(domain: Set, points: Array, normals: Array, levels: Array) -> Array:
    """Project each row of `points` onto the set {z in `domain`: ⟨normal, z⟩ ≤ level}.

    Each row has its own normal and level, in the same row of `normals` and `levels`.
    """
    return _solve_rows(domain, False, points, normals, levels)


def minimiser_on_cut(domain: Set, slopes: Array, normals: Array, levels: Array) -> Array:
    """Return, for each row g of `slopes`, a z that minimises ⟨g, z⟩ over the set with ⟨normal, z⟩ ≤ level."""
    return _solve_rows(domain, True, -slopes, normals, levels)


def _solve_rows(domain: Set, is_linear: bool, points: Array, normals: Array, levels: Array) -> Array:
    """Project each row v of `points` onto {z in `domain`: ⟨normal, z⟩ ≤ level}, with that row's normal and level.

    If `is_linear`, return instead the z in that set that maximises ⟨v, z⟩.
    """
    found, given = np.empty(points.shape), map(np.ascontiguousarray, (points, normals, levels.ravel()))
    _bisect(domain, is_linear, *given, found, np.empty(points.shape[1]))
    return found


@inline
def _violation(
    domain: Any, is_linear: bool, v: Array, normal: Array, level: float, multiplier: float, z: Array
) -> float:
    """Try a Lagrange `multiplier` for the constraint ⟨normal, z⟩ ≤ level, and return ⟨normal, z⟩ − level.

    z is overwritten with the projection of v − multiplier·normal onto `domain` or, if `is_linear`, with the point of
    `domain` that lies furthest in that direction.
    """
    for j in range(len(v)):
        z[j] = v[j] - multiplier * normal[j] if is_linear else domain.clip(j, v[j] - multiplier * normal[j])
    domain.support(z) if is_linear else domain.project(z)
    height = 0.0
    for j in range(len(v)):
        height += normal[j] * z[j]
    return height - level


@kernel
def _bisect(
    domain: Any, is_linear: bool, points: Array, normals: Array, levels: Array, found: Array, other: Array
) -> None:
    """Write to `found` the projection of each row v of `points` onto {z in `domain`: ⟨normal, z⟩ ≤ level}.

    It is found by bisection on the inequality's Lagrange multiplier. If `is_linear`, the result is instead the z in
    that set that maximises ⟨v, z⟩. Each row has its own normal and level, and `other` is scratch space.
    """
    for lane in range(len(points)):
        v, normal, level, z = points[lane], normals[lane], levels[lane], found[lane]
        excess, squares, size = _violation(domain, is_linear, v, normal, level, 0.0, z), 0.0, 0.0
        for j in range(len(v)):
            squares, size = squares + normal[j] ** 2, size + v[j] ** 2
        if not (excess > 0 and squares > 0):
            continue
        low, high = 0.0, (size / squares) ** 0.5 if is_linear and size else excess / squares
        for _ in range(_DOUBLINGS):
            if _violation(domain, is_linear, v, normal, level, high, z) <= 0:
                break
            low, high = high, 2 * high
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_short = _violation(domain, is_linear, v, normal, level, middle, z) > 0
            low, high = (middle, high) if is_short else (low, middle)
        # At this multiplier a linear minimiser jumps from one vertex to the next. The cut passes between the two.
        outside = _violation(domain, is_linear, v, normal, level, low, other)
        inside = _violation(domain, is_linear, v, normal, level, high, z)
        share = inside / (inside - outside) if inside < 0 else 0.0
        for j in range(len(v)):
            z[j] += share * (other[j] - z[j])
