"""The feasible sets X (box, ball, simplex and ℓ1 ball), with their Euclidean projections.

A kernel projects by calling `clip` on each coordinate as it is computed, and then `project` on the whole vector.
`support` overwrites a direction d with a point of the set that maximises ⟨d, x⟩.
"""

from typing import Any, NamedTuple

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.jit import inline, kernel, method
from irsmd_dist.core.simd import (
    Lanes,
    absolute,
    at_least,
    at_most,
    bits,
    copysign,
    fma,
    full_like,
    load,
    sqrt,
    store,
    where,
)


class Box(NamedTuple):
    """The set lower ≤ x ≤ upper, whose bounds are two numbers or two arrays. Rⁿ is the box with infinite bounds."""

    lower: Any = -np.inf
    upper: Any = np.inf

    @method
    def clip(self, j: int, value: Lanes) -> Lanes:
        """Return `value`, a candidate for coordinate j of x, clipped to the box's bounds on that coordinate.

        A `Lanes` value is one float, or a SIMD vector with one float for each of several runs.
        """
        return at_most(at_least(value, load(self.lower, j)), load(self.upper, j))

    @method
    def project(self, x: Array) -> None:
        """Do nothing: callers pass each coordinate through `clip` first, which already projects x onto the box."""
        pass

    @method
    def support(self, x: Array) -> None:
        """Overwrite the direction x with the point of the box that lies furthest along that direction."""
        for j in range(len(x)):
            store(x, j, self.clip(j, where(load(x, j) == 0.0, 0.0, load(x, j) * np.inf)))

    def diameter(self, n: int) -> float:
        """Return the greatest distance between two points of the box in n dimensions."""
        return float(np.linalg.norm(np.broadcast_to(self.upper - self.lower, n)))

    def holds_zero(self) -> bool:
        """Return whether the box contains the origin."""
        return bool(np.all(self.lower <= 0) and np.all(self.upper >= 0))


class Ball(NamedTuple):
    """The Euclidean ball ‖x‖₂ ≤ radius."""

    radius: float

    @method
    def clip(self, j: int, value: Lanes) -> Lanes:
        """Return `value`, coordinate j of a vector, unchanged: unlike a box, a ball puts no bounds on one coordinate.

        A `Lanes` value is one float, or a SIMD vector with one float for each of several runs.
        """
        return value

    @method
    def project(self, x: Array) -> None:
        """Project x onto the ball, in place."""
        squares = _squared_norm(x)
        # Adding 0·squares turns an overflow into NaN, where dividing by it would quietly give 0.
        factor = at_most(self.radius / sqrt(squares), 1.0) + 0.0 * squares
        if bits(factor != 1.0):
            for j in range(len(x)):
                store(x, j, load(x, j) * factor)

    @method
    def support(self, x: Array) -> None:
        """Overwrite the direction x with the point of the ball that lies furthest along that direction."""
        squares = _squared_norm(x)
        factor = where(squares == 0.0, 0.0, self.radius / sqrt(squares))
        for j in range(len(x)):
            store(x, j, load(x, j) * factor)

    def diameter(self, n: int) -> float:
        """Return the greatest distance between two points of the ball."""
        return 2 * self.radius


class Simplex(NamedTuple):
    """The simplex of all x ≥ 0 whose coordinates sum to `total`."""

    total: float

    @method
    def clip(self, j: int, value: Lanes) -> Lanes:
        """Return `value`, coordinate j of a vector, unchanged: clipping cannot project onto a simplex.

        The method `project` does that for the whole vector. A `Lanes` value is one float, or a SIMD vector with one
        float for each of several runs.
        """
        return value

    @method
    def project(self, x: Array) -> None:
        """Project x onto the simplex, in place."""
        top, threshold = _simplex_threshold(x, self.total, False)
        for j in range(len(x)):
            store(x, j, at_least(load(x, j) - top - threshold, 0.0))

    @method
    def support(self, x: Array) -> None:
        """Overwrite the direction x with the vertex of the simplex that lies furthest along that direction."""
        _write_vertex(x, self.total, False)

    def diameter(self, n: int) -> float:
        """Return the greatest distance between two points of the simplex."""
        return 2**0.5 * self.total


class L1Ball(NamedTuple):
    """The ℓ1 ball ‖x‖₁ ≤ radius."""

    radius: float

    @method
    def clip(self, j: int, value: Lanes) -> Lanes:
        """Return `value`, coordinate j of a vector, unchanged: clipping cannot project onto an ℓ1 ball.

        The method `project` does that for the whole vector. A `Lanes` value is one float, or a SIMD vector with one
        float for each of several runs.
        """
        return value

    @method
    def project(self, x: Array) -> None:
        """Project x onto the ℓ1 ball, in place.

        For a point outside the ball, the absolute values are projected onto the simplex and the signs are kept.
        """
        size = full_like(x, 0.0)
        for j in range(len(x)):
            size += absolute(load(x, j))
        if bits(size > self.radius):
            top, threshold = _simplex_threshold(x, self.radius, True)
            for j in range(len(x)):
                shrunk = copysign(at_least(absolute(load(x, j)) - top - threshold, 0.0), load(x, j))
                store(x, j, where(size > self.radius, shrunk, load(x, j)))

    @method
    def support(self, x: Array) -> None:
        """Overwrite the direction x with the vertex of the ℓ1 ball that lies furthest along that direction."""
        _write_vertex(x, self.radius, True)

    def diameter(self, n: int) -> float:
        """Return the greatest distance between two points of the ℓ1 ball."""
        return 2 * self.radius


@inline
def _squared_norm(x: Array) -> Lanes:
    squares = full_like(x, 0.0)
    for j in range(len(x)):
        squares = fma(load(x, j), load(x, j), squares)
    return squares


@inline
def _coordinate(x: Array, j: int, unsigned: bool) -> Lanes:
    """Return x[j], or its absolute value if `unsigned`.

    If x has a column for each of several runs, the result is a SIMD vector with a number for each run.
    """
    return absolute(load(x, j)) if unsigned else load(x, j)


@inline
def _largest(x: Array, unsigned: bool) -> Lanes:
    """Return the largest coordinate of x, or the largest absolute value if `unsigned`.

    If x has a column for each of several runs, the result is a SIMD vector with a number for each run.
    """
    top = _coordinate(x, 0, unsigned)
    for j in range(len(x)):
        top = at_least(top, _coordinate(x, j, unsigned))
    return top


@inline
def _simplex_threshold(x: Array, total: float, unsigned: bool) -> tuple[Lanes, Lanes]:
    """Find the τ for which max(x − τ, 0) sums to `total`, and so is the projection of x onto that simplex.

    With `unsigned`, |x| takes the place of x. This is Michelot's method, which raises τ until the sum is right. The
    result is (m, τ − m), where m is the largest coordinate, because τ itself would round away the digits of `total` if
    x were huge. If x has a column for each of several runs, both are SIMD vectors with a number for each run.
    """
    top, threshold = _largest(x, unsigned), full_like(x, -total)
    while True:
        above, count = full_like(x, 0.0), full_like(x, 0.0)
        for j in range(len(x)):
            value = _coordinate(x, j, unsigned) - top
            above += where(value < threshold, 0.0, value)
            count += where(value < threshold, 0.0, 1.0)
        previous, threshold = threshold, at_least((above - total) / count, threshold)
        if not bits(threshold > previous):
            return top, threshold


@inline
def _write_vertex(x: Array, total: float, unsigned: bool) -> None:
    """Overwrite x with the vertex that has all of `total` on x's first largest coordinate, and 0 elsewhere.

    If `unsigned`, the coordinates are compared by absolute value and the chosen one keeps its sign.
    """
    top, left = _largest(x, unsigned), full_like(x, total)
    for j in range(len(x)):
        share = where(_coordinate(x, j, unsigned) == top, left, 0.0)
        store(x, j, copysign(share, load(x, j)) if unsigned else share)
        left -= share


Set = Box | Ball | Simplex | L1Ball


def is_bounded(domain: Set) -> bool:
    """Return whether the set is bounded. Only a box with an infinite bound is not."""
    return not isinstance(domain, Box) or bool(np.all(np.isfinite(domain.lower) & np.isfinite(domain.upper)))


def is_whole_space(domain: Set) -> bool:
    """Return whether the set is all of Rⁿ, which is a box with no finite bound."""
    return isinstance(domain, Box) and bool(np.all(np.isinf(domain.lower) & np.isinf(domain.upper)))


def project(domain: Set, points: Array) -> Array:
    """Return the Euclidean projection of each row of `points` onto the set `domain`."""
    if isinstance(domain, Box):
        return np.minimum(np.maximum(points, domain.lower), domain.upper)  # np.clip costs more for each call
    projected = np.array(points, dtype=np.float64, order="C")
    _project_rows(domain, projected)
    return projected


@kernel
def _project_rows(domain: Set, points: Array) -> None:
    """Project each row of `points` onto the set, in place."""
    for row in range(len(points)):
        domain.project(points[row])


def linear_minimiser(domain: Set, slopes: Array) -> Array:
    """Return, for each row g of `slopes`, a point of the set that minimises ⟨g, x⟩ (the Frank–Wolfe oracle).

    The point has infinite coordinates if ⟨g, x⟩ is unbounded below on the set.
    """
    points = np.negative(slopes, dtype=np.float64, order="C")
    _support_rows(domain, points)
    return points


@kernel
def _support_rows(domain: Set, points: Array) -> None:
    """Overwrite each row of `points`, read as a direction, with the set's furthest point in that direction."""
    for row in range(len(points)):
        domain.support(points[row])
