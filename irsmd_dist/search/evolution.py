"""An evolution strategy: each round's points are scattered about the best few of the round before.

One Gaussian fitted to the best would do worse. The good points lie along a narrow, bent ridge, with a plateau
beside it where λ is too small to matter, and their mean is often on neither.
"""

import math

import numpy as np
from scipy.special import ndtri

from irsmd_dist.core.arrays import Array
from irsmd_dist.planning.points import Point
from irsmd_dist.search.rounds import is_wide
from irsmd_dist.search.space import Space

_SHARES = np.array([0.6, 0.25, 0.15])  # of a round's points, for each parent
_NEAR = 1.2  # parents closer than this on each axis are averaged, which evens out their luck
# The radius is a share of the first spread. It shrinks down to a floor, which is set by the rounds to come.
_SHRINK, _FLOORS = 0.55, (0.1, 0.2, 0.27)
_MOMENTUM = 0.3

_STEP_SIZES = ("gamma0", "step")
_WEIGHTS_OF_H = ("lambda0", "alpha0")


class Strategy:
    def __init__(self, space: Space, sampled: bool) -> None:
        self.space, self._sampled = space, sampled
        axes = space.axes
        self._shared = np.array([axis.parameter.lockstep for axis in axes], dtype=bool)
        self._is_size = np.array([axis.parameter.rule.scale == "log" for axis in axes], dtype=bool)
        self._step_sizes = np.array([axis.key in _STEP_SIZES for axis in axes], dtype=bool)
        self._weights = np.array([axis.key in _WEIGHTS_OF_H for axis in axes], dtype=bool)
        fades = np.array([bool(axis.parameter.fades_with) for axis in axes], dtype=bool)
        # How the best place moves with the logarithm of the runs' length: a guess, which each round corrects.
        self._drift = fades * (-0.35 * self._step_sizes - 0.15 * self._weights)
        self._parents, self._first_spread = np.zeros((1, len(axes))), np.zeros(len(axes))
        self._iterations, self._growth, self._generation = 0, 0.0, 0

    def propose(self, iterations: int, count: int, rng: np.random.Generator, to_come: int, scouts: bool) -> list[Point]:
        """`scouts` adds points that care mostly for f, and so show how low it goes."""
        self._lengthen(iterations)
        # A Latin hypercube leaves no gap on any axis.
        draws = ndtri((np.argsort(rng.random((count, len(self._shared))), axis=0) + 0.5) / count)
        draws[3::4, self._is_size] *= 2 if self._generation else 1
        draws[0], draws[1:, self._shared] = 0, np.round(draws[1:, self._shared])
        shares = np.cumsum(_SHARES[: len(self._parents)])
        whose = np.searchsorted(shares / shares[-1], (np.arange(count) + 0.5) / count)
        places = self._parents[whose] + draws * self._spread(to_come)
        factors = [4.0, 20.0] * (count >= 16 and to_come > 0 and self._generation > 0)  # a way off the plateau
        factors += [1 / 3, 1 / 20] * (count >= 8 and scouts)
        if factors and self._weights.any():
            places[-len(factors) :] = self._parents[0] + np.outer(np.log(factors), self._weights)
        return self._points(places)

    def trim(self, inside: Point | None, outside: Point | None, share: float, count: int) -> list[Point]:
        """Points about the edge of the tolerance: between two on either side of it, or else along λ from one."""
        ends = [self.space.place_of(point) for point in (inside, outside) if point]
        if inside and outside:
            # f can rise with λ in stairs, so they reach well beyond where a straight line puts the edge.
            return self._points(ends[0] + np.outer(share ** np.geomspace(3.5, 0.6, count), ends[1] - ends[0]))
        reach = np.geomspace(0.1, max(0.8, count / 8), count)
        return self._points(ends[0] + np.outer(reach * (1 if inside else -1), self._weights))

    def _points(self, places: Array) -> list[Point]:
        points = (self.space.point(place, self._iterations) for place in places)
        unique = {point.id: point for point in points if point.guarantee.theorem1 or not self.space.theorem1}
        return sorted(unique.values(), key=lambda point: self.space.place_of(point)[self._shared].tolist())

    def learn(self, ranked: list[Point]) -> None:
        """`ranked` has those of the round's points that gave a result, the best first."""
        if not ranked:
            self._parents = self._parents - 6 * self._step_sizes
            return
        parents = np.array([self.space.place_of(point) for point in ranked[: len(_SHARES)]])
        if self._growth > 0.4:
            surprise = (_mean(parents) - _mean(self._parents)) / self._growth
            self._drift = self._drift + _MOMENTUM * self._is_size * np.clip(surprise, -1, 1)
        parents[0] = _mean(parents, (np.abs(parents - parents[0]) < _NEAR).all(axis=1))
        self._parents, self._generation = parents, self._generation + 1

    def hold_weights(self) -> None:
        """λ falls while longer runs reach lower f. Once they reach the tolerance, its edge stays where it is."""
        self._drift = self._drift * ~self._weights

    def _lengthen(self, iterations: int) -> None:
        if self._iterations:
            self._growth = math.log(iterations / self._iterations)
            self._parents = self._parents + self._growth * self._drift
        else:
            self._parents[0], self._first_spread = self.space.start(iterations)
        self._iterations = iterations

    def _spread(self, to_come: int) -> Array:
        radius = max(_SHRINK**self._generation, _FLOORS[min(to_come, len(_FLOORS) - 1)])
        # The shortest sampled runs favour exponents that long ones do not, so they choose the sizes alone.
        too_short = self._sampled and to_come > 3 and self._is_size.any()
        spread = self._first_spread * np.where(self._is_size, radius, 0 if too_short else min(1.2, 2.5 * radius))
        # Lanes that differ in a shared parameter cannot be one pack.
        return spread if is_wide(to_come) or self._shared.all() else spread * ~self._shared


def _mean(parents: Array, counted: Array | bool = True) -> Array:
    return np.average(parents, axis=0, weights=_SHARES[: len(parents)] * counted)
