"""The sets X, with their Euclidean projections.

In a kernel, a projection is `clip` on each coordinate as it is computed, then `project` on the whole vector.
`support` replaces a direction by a point of the set that lies furthest along it.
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
    """lower ≤ x ≤ upper, with two numbers or two arrays. Rⁿ is the box with infinite bounds."""

    lower: Any = -np.inf
    upper: Any = np.inf

    @method
    def clip(self, j: int, value: Lanes) -> Lanes:
        return at_most(at_least(value, load(self.lower, j)), load(self.upper, j))

    @method
    def project(self, x: Array) -> None:
        pass

    @method
    def support(self, x: Array) -> None:
        for j in range(len(x)):
            store(x, j, self.clip(j, where(load(x, j) == 0.0, 0.0, load(x, j) * np.inf)))

    def diameter(self, n: int) -> float:
        return float(np.linalg.norm(np.broadcast_to(self.upper - self.lower, n)))

    def holds_zero(self) -> bool:
        return bool(np.all(self.lower <= 0) and np.all(self.upper >= 0))


class Ball(NamedTuple):
    """‖x‖₂ ≤ radius."""

    radius: float

    @method
    def clip(self, j: int, value: Lanes) -> Lanes:
        return value

    @method
    def project(self, x: Array) -> None:
        squares = _squares(x)
        # Adding 0·squares turns an overflow into NaN, where dividing by it would quietly give 0.
        factor = at_most(self.radius / sqrt(squares), 1.0) + 0.0 * squares
        if bits(factor != 1.0):
            for j in range(len(x)):
                store(x, j, load(x, j) * factor)

    @method
    def support(self, x: Array) -> None:
        squares = _squares(x)
        factor = where(squares == 0.0, 0.0, self.radius / sqrt(squares))
        for j in range(len(x)):
            store(x, j, load(x, j) * factor)

    def diameter(self, n: int) -> float:
        return 2 * self.radius


class Simplex(NamedTuple):
    """x ≥ 0 and Σx = total."""

    total: float

    @method
    def clip(self, j: int, value: Lanes) -> Lanes:
        return value

    @method
    def project(self, x: Array) -> None:
        top, threshold = _threshold(x, self.total, False)
        for j in range(len(x)):
            store(x, j, at_least(load(x, j) - top - threshold, 0.0))

    @method
    def support(self, x: Array) -> None:
        _corner(x, self.total, False)

    def diameter(self, n: int) -> float:
        return 2**0.5 * self.total


class L1Ball(NamedTuple):
    """‖x‖₁ ≤ radius."""

    radius: float

    @method
    def clip(self, j: int, value: Lanes) -> Lanes:
        return value

    @method
    def project(self, x: Array) -> None:
        """From outside, |x| goes to the simplex."""
        size = full_like(x, 0.0)
        for j in range(len(x)):
            size += absolute(load(x, j))
        if bits(size > self.radius):
            top, threshold = _threshold(x, self.radius, True)
            for j in range(len(x)):
                shrunk = copysign(at_least(absolute(load(x, j)) - top - threshold, 0.0), load(x, j))
                store(x, j, where(size > self.radius, shrunk, load(x, j)))

    @method
    def support(self, x: Array) -> None:
        _corner(x, self.radius, True)

    def diameter(self, n: int) -> float:
        return 2 * self.radius


@inline
def _squares(x: Array) -> Lanes:
    squares = full_like(x, 0.0)
    for j in range(len(x)):
        squares = fma(load(x, j), load(x, j), squares)
    return squares


@inline
def _height(x: Array, j: int, unsigned: bool) -> Lanes:
    return absolute(load(x, j)) if unsigned else load(x, j)


@inline
def _top(x: Array, unsigned: bool) -> Lanes:
    top = _height(x, 0, unsigned)
    for j in range(len(x)):
        top = at_least(top, _height(x, j, unsigned))
    return top


@inline
def _threshold(x: Array, total: float, unsigned: bool) -> tuple[Lanes, Lanes]:
    """Michelot's method: raise a threshold until what lies above it sums to the total.

    Returns the largest coordinate, and the threshold from there, so that a huge step cannot swallow the total's digits.
    """
    top, threshold = _top(x, unsigned), full_like(x, -total)
    while True:
        above, count = full_like(x, 0.0), full_like(x, 0.0)
        for j in range(len(x)):
            value = _height(x, j, unsigned) - top
            above += where(value < threshold, 0.0, value)
            count += where(value < threshold, 0.0, 1.0)
        previous, threshold = threshold, at_least((above - total) / count, threshold)
        if not bits(threshold > previous):
            return top, threshold


@inline
def _corner(x: Array, total: float, unsigned: bool) -> None:
    """All goes to the first of the largest coordinates."""
    top, left = _top(x, unsigned), full_like(x, total)
    for j in range(len(x)):
        share = where(_height(x, j, unsigned) == top, left, 0.0)
        store(x, j, copysign(share, load(x, j)) if unsigned else share)
        left -= share


Set = Box | Ball | Simplex | L1Ball


def is_bounded(domain: Set) -> bool:
    return not isinstance(domain, Box) or bool(np.all(np.isfinite(domain.lower) & np.isfinite(domain.upper)))


def is_whole_space(domain: Set) -> bool:
    return isinstance(domain, Box) and bool(np.all(np.isinf(domain.lower) & np.isinf(domain.upper)))


def project(domain: Set, points: Array) -> Array:
    """The Euclidean projection of each row."""
    if isinstance(domain, Box):
        return np.minimum(np.maximum(points, domain.lower), domain.upper)  # np.clip is slow to start
    projected = np.array(points, dtype=np.float64, order="C")
    _project_rows(domain, projected)
    return projected


@kernel
def _project_rows(domain: Set, points: Array) -> None:
    for row in range(len(points)):
        domain.project(points[row])


def linear_minimiser(domain: Set, slopes: Array) -> Array:
    """For each row g, a point of the set with the least ⟨g, x⟩. It is infinite where there is none."""
    points = np.negative(slopes, dtype=np.float64, order="C")
    _support_rows(domain, points)
    return points


@kernel
def _support_rows(domain: Set, points: Array) -> None:
    for row in range(len(points)):
        domain.support(points[row])
