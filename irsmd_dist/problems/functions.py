"""Problems, and terms of h, that the user defines by Python functions instead of data."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from irsmd_dist.core.arrays import Array, Indices
from irsmd_dist.core.penalty import ElasticNet
from irsmd_dist.core.sets import Set, is_whole_space
from irsmd_dist.problems.base import EXACT, LEAST_SQUARES, Problem, ShardPosition
from irsmd_dist.problems.guarded import checked_array, for_each_lane
from irsmd_dist.problems.partial_sums import LaneValues, PartialSum
from irsmd_dist.problems.terms import Term

SEEDS = 2**53  # how many samples a Python oracle has: each sample is a seed for its random generator
_MOST_ALTERNATIONS = 200

Function = Callable[..., Any]


@dataclass(frozen=True)
class FunctionSum:
    """Wraps the user's Python functions for f or h so that they can be used like a loss summed over data.

    `sampled(x, rng)` returns a random subgradient, and a sample is just a number that seeds `rng`. `exact(x)` returns
    the exact subgradient. The samples are split into parts, called shards, whose answers are added up. The user's exact
    values already cover all samples, so shard 0 returns them and the other shards return 0.
    """

    name: str  # "f" or "h"
    value_function: Function
    sampled: Function | None
    exact: Function | None = None
    first: int = 0  # the number of this shard's first sample

    def value(self, points: Array) -> LaneValues:
        """Return the value of the user's function at each row x of `points`, or zeros to avoid counting it twice.

        The samples are split into parts whose answers are added up, so all parts but the first return zeros.
        """
        if self.first:
            return LaneValues(np.zeros(len(points)))
        return for_each_lane(self.name, lambda x: checked_array(self.value_function(x), (), self.name), points, ())

    def subgradient_function(self, full_batch: bool) -> tuple[str, Function, bool]:
        """Choose the user's exact or sampled subgradient, and return (its name, the function, whether it takes rng).

        The exact one is chosen if it exists and either `full_batch` is set or there is no sampled one.
        """
        if self.exact and (full_batch or not self.sampled):
            name = f"{self.name}_gradient" if self.sampled else f"{self.name}'s subgradient"
            return name, self.exact, False
        assert self.sampled
        return f"{self.name}_subgradient", self.sampled, True

    def subgradient(self, points: Array, samples: Indices | None, scale: float) -> LaneValues:
        """Return `scale` times the sum of these samples' subgradients, at each row x of `points`.

        If `samples` is None, the exact subgradient takes the place of that sum.
        """
        if samples is None and self.first:
            return LaneValues(np.zeros(points.shape))
        name, function, is_random = self.subgradient_function(samples is None)
        generator = np.random.Generator(np.random.Philox(0))
        state: Any = generator.bit_generator.state

        def one_sample(x: Array, sample: int) -> Array:
            state["state"]["key"] = (self.first + sample, 0)
            generator.bit_generator.state = state
            return checked_array(function(x, generator) if is_random else function(x), x.shape, name)

        drawn = [0] if samples is None else samples.tolist()
        return for_each_lane(
            name, lambda x: scale * sum(one_sample(x.copy(), s) for s in drawn), points, points.shape[1:]
        )


@dataclass(frozen=True, kw_only=True)
class FunctionProblem(Problem):
    """A problem whose f is computed by Python functions, and not from rows of data.

    It comes from a `PythonProblem`, or from an inverse problem whose matrix is a linear operator.
    """

    in_python: ClassVar[bool] = True

    functions: FunctionSum
    is_exact: bool = False  # whether the functions can give f's exact subgradient
    equations: int = 0  # the number of rows of A if f = ‖Ax − b‖², and otherwise 0

    @property
    def sum_scale(self) -> float:
        return 1.0

    @property
    def rows(self) -> int:
        return self.equations or 1

    def traits(self) -> set[str]:
        traits = super().traits()
        if self.is_exact:
            traits.add(EXACT)
        if self.equations:
            traits.add(LEAST_SQUARES)
        return traits

    def step_size_hint(self, mirror: str) -> float:
        return 1 / (self.curvature * self.matrix_norm) if self.curvature and self.matrix_norm else 1.0

    def partial_sums(self, part: ShardPosition, chunks: Iterable[Any]) -> dict[str, PartialSum]:
        return {"f": replace(self.functions, first=part.span(self.samples)[0])}


@dataclass(frozen=True, kw_only=True)
class OwnTerm(Term):
    """A term of h that the user defines by functions: its value, its subgradient and perhaps its proximal map."""

    functions: FunctionSum
    proximal: Function | None = None  # proximal(x, t) is the proximal map of t·term alone, on all of Rⁿ
    in_python: bool = True

    def value(self, points: Array) -> LaneValues:
        return self.functions.value(points)

    def subgradient(self, points: Array, samples: Indices | None) -> LaneValues:
        return self.functions.subgradient(points, samples, 1.0 if samples is None else 1 / len(samples))

    def prox(self, points: Array, t: Array, net: ElasticNet, domain: Set) -> LaneValues:
        answers = [
            for_each_lane("h's prox", partial(self._prox, size, net, domain), x[None], x.shape)
            for x, size in zip(points, t.tolist(), strict=True)
        ]
        errors = {lane: answer.errors[0] for lane, answer in enumerate(answers) if answer.errors}
        return LaneValues(np.concatenate([answer.values for answer in answers]), errors)

    def _prox(self, t: float, net: ElasticNet, domain: Set, x: Array) -> Array:
        """Return the proximal map at x of t·(this function + the elastic net `net`), over the set `domain`.

        It uses Dykstra's algorithm, which alternates between the proximal map that the user wrote and that of the
        elastic net on the set.
        """
        assert self.proximal
        is_alone, correction = is_whole_space(domain) and not any(net), np.zeros(len(x))
        for _ in range(_MOST_ALTERNATIONS):
            y = checked_array(self.proximal(x - correction, t), x.shape, "h's prox")
            z = y if is_alone else net.prox(domain, (y + correction)[None], t)[0]
            correction += y - z
            if not np.abs(y - z).max() > 1e-10 * np.abs(z).max():
                break
        return z
