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
    """Two choices of settings, between which tuning looks for the least h whose loss f is still low enough.

    `inside` gave an f within a set tolerance of f's minimum, and `outside` did not. A lower regulariser h costs a
    higher f, so the best settings lie in between. Either is None if nothing useful was found on its side.
    """

    inside: Point | None
    outside: Point | None
    crossing: float = 0.5  # the fraction of the way from inside to outside at which f, if linear, meets the tolerance


class EvolutionStrategy:
    """Proposes settings for one method to try, and moves towards the settings that turn out best.

    A choice of settings is encoded as a vector, with an entry for each tuned parameter. The *parents* are the vectors
    that did best in the last batch of runs. A new proposal is a parent plus Gaussian noise.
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
        """Draw up to `count` new choices of settings near the latest best ones, for runs of `iterations` steps.

        Tuning goes in rounds of ever longer runs. The draws may spread more widely if many such rounds are still to
        come (`longer_rounds_left`). `vary_lockstep` also varies the parameters that runs must share to be computed
        together, which makes the round slower. `explore_low_f` includes settings with a small weight of h, to see how
        low f can go.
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
        """Return up to `count` choices of settings whose loss f should end just within the tolerance of its minimum.

        Tuning seeks the least regulariser h among settings whose f is within a set tolerance of its minimum. A lower h
        costs a higher f, so the best settings only just meet that tolerance.

        The choices lie on the line between the two in `bracket`, of which one met the tolerance and the other did not.
        If it has only one, they differ from that one in the weight of h alone. Their runs are as long as the latest
        ones.
        """
        ends = [self._space.position_of(point) for point in (bracket.inside, bracket.outside) if point]
        if len(ends) == 2:
            # f can rise with λ in jumps, so the points spread well to both sides of the linear estimate.
            fractions = bracket.crossing ** np.geomspace(3.5, 0.6, count)
            return self._points_at(ends[0] + np.outer(fractions, ends[1] - ends[0]))
        distances = np.geomspace(0.1, max(0.8, count / 8), count)
        return self._points_at(ends[0] + np.outer(distances if bracket.inside else -distances, self._is_weight))

    def select_parents(self, ranked: list[Point]) -> None:
        """Keep the best of the settings just tried as the parents, around which the next settings are drawn.

        `ranked` has the settings that gave a result, the best first. If it is empty, the old parents stay, with much
        smaller step sizes.
        """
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
        """Stop lowering the proposed weight of the regulariser h as tuning moves on to longer runs.

        The weight should fall only while longer runs need to attain a lower loss f. Once f is close enough to its
        minimum, the best weight stays where it is.
        """
        self._drift = self._drift * ~self._is_weight

    def _move_to_length(self, iterations: int) -> None:
        """Shift the best settings so far to where the best are expected to lie for runs of `iterations` steps.

        For example, longer runs tend to need smaller steps. The first call starts from a guess.
        """
        if self._iterations:
            self._log_growth = math.log(iterations / self._iterations)
            self._parents = self._parents + self._log_growth * self._drift
        else:
            self._parents[0], self._first_spread = self._space.start(iterations, self._roles)
        self._iterations = iterations

    def _mutations(self, count: int, rng: np.random.Generator) -> Array:
        """Draw standard normal noise to perturb settings with: `count` rows, and a column for each tuned parameter.

        The rows form a Latin hypercube, which leaves no gap in any parameter's range.
        """
        strata = np.argsort(rng.random((count, len(self._space.axes))), axis=0)
        noise = ndtri((strata + 0.5) / count)
        if self._generation:
            noise[3::4, self._is_log_scale] *= 2  # every fourth point looks twice as far
        noise[0] = 0  # the best parent itself is always tried
        noise[:, self._is_lockstep] = np.round(noise[:, self._is_lockstep])  # few distinct values make few packs
        return noise

    def _spread(self, longer_rounds_left: int, vary_lockstep: bool) -> Array:
        """Return, for each tuned parameter, the standard deviation of the noise with which new settings are drawn.

        It may be larger if many rounds of longer runs are still to come (`longer_rounds_left`). `vary_lockstep` says
        whether to vary the parameters that runs must share to be computed together.
        """
        floor = _RADIUS_FLOORS[min(longer_rounds_left, len(_RADIUS_FLOORS) - 1)]
        radius = max(_RADIUS_SHRINK**self._generation, floor)
        # The shortest stochastic runs favour exponents that long runs do not, so they tune only sizes such as γ0.
        sizes_only = self._is_stochastic and longer_rounds_left > 3 and self._is_log_scale.any()
        other_radius = 0 if sizes_only else min(1.2, 2.5 * radius)
        spread = self._first_spread * np.where(self._is_log_scale, radius, other_radius)
        return spread if vary_lockstep or self._is_lockstep.all() else spread * ~self._is_lockstep

    def _points_at(self, positions: Array) -> list[Point]:
        """Decode each row of `positions` into a choice of settings, dropping repeats and any that are not allowed.

        The user may allow only settings for which convergence is proven. Settings whose runs can be computed together
        are adjacent in the result.
        """
        points = (self._space.point(position, self._iterations) for position in positions)
        distinct = {point.id: point for point in points if point.guarantee.theorem1 or not self._space.theorem1}
        return sorted(distinct.values(), key=lambda point: self._space.position_of(point)[self._is_lockstep].tolist())


def _weighted_mean(parents: Array, included: Array | bool = True) -> Array:
    """Return a weighted mean of the rows of `parents`, which encode good settings, the best first.

    Better rows count for more, and only those that the mask `included` selects count at all.
    """
    return np.average(parents, axis=0, weights=_OFFSPRING_SHARES[: len(parents)] * included)
