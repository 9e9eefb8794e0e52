"""The sampler: an evolution strategy that draws each round's points around the best three of the round before.

Fitting one Gaussian to the best points, as CMA-ES does, would do worse. The good points lie along a narrow, bent
ridge, with a plateau beside it where λ is too small to matter, and their mean is often on neither.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from irsmd_dist.core.arrays import Array
from irsmd_dist.planning.points import Point
from irsmd_dist.results.searches import Roles
from irsmd_dist.search.space import SearchSpace

_OFFSPRING_SHARES = np.array([0.6, 0.25, 0.15])  # the share of a round's points drawn around each parent
_RECOMBINATION_DISTANCE = 1.2  # parents this near the best on every axis are averaged, to even out their luck

# The mutation radius is a fraction of the first round's spread. Each generation shrinks it, down to a floor.
_RADIUS_SHRINK = 0.55
_RADIUS_FLOORS = (0.1, 0.2, 0.27)  # with no, one, and more rounds of longer runs left

# The drift is how far the best position moves for each unit of log(run length). It starts from these guesses, and
# each round corrects it.
_STEP_SIZE_DRIFT, _WEIGHT_DRIFT = -0.35, -0.15
_DRIFT_LEARNING_RATE = 0.3

_RETREAT = 6  # after a round without any result, step sizes fall by the factor e⁶, which is about 400
_LARGER_WEIGHTS = (4.0, 20.0)  # factors on the best weight of h, to get off the plateau where h has no effect
_SMALLER_WEIGHTS = (1 / 3, 1 / 20)  # factors on the best weight of h, to see how low f can go


class ToleranceBracket(NamedTuple):
    """Two points on either side of the tolerance on f. One is None if no useful point lies on its side."""

    inside: Point | None
    outside: Point | None
    crossing: float = 0.5  # the fraction of the way from inside to outside at which f, if linear, meets the tolerance


class EvolutionStrategy:
    """Proposes points in one search space, and moves towards those that turn out best.

    The *parents* are the positions of the last round's best points. A new point is a parent plus Gaussian noise.
    """

    def __init__(self, space: SearchSpace, roles: Roles, is_stochastic: bool) -> None:
        self._space, self._roles, self._is_stochastic = space, roles, is_stochastic
        axes, step_sizes = space.axes, roles.step_sizes + roles.relative_step_sizes
        self._is_lockstep = np.array([axis.parameter.lockstep for axis in axes], dtype=bool)
        self._is_log_scale = np.array([axis.parameter.rule.scale == "log" for axis in axes], dtype=bool)
        self._is_step_size = np.array([axis.key in step_sizes for axis in axes], dtype=bool)
        self._is_weight = np.array([axis.key in roles.weights_of_h for axis in axes], dtype=bool)
        decays = np.array([bool(axis.parameter.decay_exponent) for axis in axes], dtype=bool)
        self._drift = decays * (_STEP_SIZE_DRIFT * self._is_step_size + _WEIGHT_DRIFT * self._is_weight)
        self._parents, self._first_spread = np.zeros((1, len(axes))), np.zeros(len(axes))
        self._iterations = 0  # the length of the latest round's runs
        self._log_growth = 0.0  # the logarithm of that length over the length of the round before
        self._generation = 0

    def propose(
        self,
        iterations: int,
        count: int,
        rng: np.random.Generator,
        *,
        longer_rounds_left: int,
        vary_lockstep: bool,
        explore_low_f: bool,
    ) -> list[Point]:
        """Draw up to `count` new points around the parents, for runs of `iterations` steps.

        `vary_lockstep` lets the points differ in parameters that all lanes of a pack must share, which splits the
        round into more packs. `explore_low_f` includes points with a small weight of h.
        """
        self._move_to_length(iterations)
        shares = np.cumsum(_OFFSPRING_SHARES[: len(self._parents)])
        parent_of = np.searchsorted(shares / shares[-1], (np.arange(count) + 0.5) / count)
        spread = self._spread(longer_rounds_left, vary_lockstep)
        positions = self._parents[parent_of] + self._mutations(count, rng) * spread

        factors: list[float] = []
        if count >= 16 and longer_rounds_left > 0 and self._generation > 0:
            factors += _LARGER_WEIGHTS
        if count >= 8 and explore_low_f:
            factors += _SMALLER_WEIGHTS
        if factors and self._is_weight.any():
            positions[-len(factors) :] = self._parents[0] + np.outer(np.log(factors), self._is_weight)
        return self._points_at(positions)

    def propose_near_tolerance(self, bracket: ToleranceBracket, count: int) -> list[Point]:
        """Return up to `count` points whose f should lie near the tolerance, for runs as long as the last.

        They lie on the line between the bracket's two points. If it has only one, they differ from that point in the
        weight of h alone.
        """
        ends = [self._space.position_of(point) for point in (bracket.inside, bracket.outside) if point]
        if len(ends) == 2:
            # f can rise with λ in jumps, so the points spread well to both sides of the linear estimate.
            fractions = bracket.crossing ** np.geomspace(3.5, 0.6, count)
            return self._points_at(ends[0] + np.outer(fractions, ends[1] - ends[0]))
        distances = np.geomspace(0.1, max(0.8, count / 8), count)
        return self._points_at(ends[0] + np.outer(distances if bracket.inside else -distances, self._is_weight))

    def select_parents(self, ranked: list[Point]) -> None:
        """Make the best of a round's points the next parents. `ranked` has those with a result, the best first."""
        if not ranked:
            self._parents = self._parents - _RETREAT * self._is_step_size
            return
        parents = np.array([self._space.position_of(point) for point in ranked[: len(_OFFSPRING_SHARES)]])
        if self._log_growth > 0.4:
            drift_error = (_weighted_mean(parents) - _weighted_mean(self._parents)) / self._log_growth
            self._drift = self._drift + _DRIFT_LEARNING_RATE * self._is_log_scale * np.clip(drift_error, -1, 1)
        is_near_best = (np.abs(parents - parents[0]) < _RECOMBINATION_DISTANCE).all(axis=1)
        parents[0] = _weighted_mean(parents, is_near_best)
        self._parents, self._generation = parents, self._generation + 1

    def stop_weight_drift(self) -> None:
        """Stop lowering the weight of h as the runs get longer.

        The weight should fall only while longer runs need to attain a lower f. Once f meets the tolerance, the best
        weight stays where it is.
        """
        self._drift = self._drift * ~self._is_weight

    def _move_to_length(self, iterations: int) -> None:
        """Shift the parents to where the best position is expected for runs of `iterations` steps."""
        if self._iterations:
            self._log_growth = math.log(iterations / self._iterations)
            self._parents = self._parents + self._log_growth * self._drift
        else:
            self._parents[0], self._first_spread = self._space.start(iterations, self._roles)
        self._iterations = iterations

    def _mutations(self, count: int, rng: np.random.Generator) -> Array:
        """Draw standard normal noise for `count` points as a Latin hypercube, which leaves no gap on any axis."""
        strata = np.argsort(rng.random((count, len(self._space.axes))), axis=0)
        noise = ndtri((strata + 0.5) / count)
        if self._generation:
            noise[3::4, self._is_log_scale] *= 2  # every fourth point looks twice as far
        noise[0] = 0  # the best parent itself is always tried
        noise[:, self._is_lockstep] = np.round(noise[:, self._is_lockstep])  # few distinct values make few packs
        return noise

    def _spread(self, longer_rounds_left: int, vary_lockstep: bool) -> Array:
        """Return the standard deviation of this round's mutations on each axis."""
        floor = _RADIUS_FLOORS[min(longer_rounds_left, len(_RADIUS_FLOORS) - 1)]
        radius = max(_RADIUS_SHRINK**self._generation, floor)
        # The shortest stochastic runs favour exponents that long runs do not, so they tune only sizes such as γ0.
        sizes_only = self._is_stochastic and longer_rounds_left > 3 and self._is_log_scale.any()
        other_radius = 0 if sizes_only else min(1.2, 2.5 * radius)
        spread = self._first_spread * np.where(self._is_log_scale, radius, other_radius)
        return spread if vary_lockstep or self._is_lockstep.all() else spread * ~self._is_lockstep

    def _points_at(self, positions: Array) -> list[Point]:
        """Convert positions to distinct, allowed points, ordered so that those which can share a pack are adjacent."""
        points = (self._space.point(position, self._iterations) for position in positions)
        distinct = {point.id: point for point in points if point.guarantee.theorem1 or not self._space.theorem1}
        return sorted(distinct.values(), key=lambda point: self._space.position_of(point)[self._is_lockstep].tolist())


def _weighted_mean(parents: Array, included: Array | bool = True) -> Array:
    """Return the mean position of the included parents, in which the better parents count for more."""
    return np.average(parents, axis=0, weights=_OFFSPRING_SHARES[: len(parents)] * included)
