"""Terms that can be added to the elastic net in h, such as a quadratic form or a validation loss.

A term is not split among the shards as f's samples are: it is sent whole with its problem. Points and subgradients have
the shape (lanes, n).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from irsmd_dist.core.arrays import Array, Indices
from irsmd_dist.core.jit import method
from irsmd_dist.core.penalty import ElasticNet
from irsmd_dist.core.sets import Set
from irsmd_dist.core.simd import Lanes, fma, load, store
from irsmd_dist.problems.partial_sums import LaneValues, RowSum, sum_of_sources
from irsmd_dist.problems.subgradients import SubgradientSource, dot


@dataclass(frozen=True, kw_only=True)
class Term(ABC):
    """The base class of convex functions, such as total variation, that are added to the elastic net regulariser."""

    samples: int = 0  # how many samples a step draws from, or 0 if the term is not sampled
    smoothness: float | None = None  # the Lipschitz constant of the gradient, or None if the term is not smooth
    modulus: float = 0.0  # the modulus of strong convexity
    has_prox: bool = False
    entries: float = 0.0  # about how many matrix entries a step reads, for estimates of cost
    in_python: bool = False  # whether the term calls the user's functions, in which case it has no `source`

    @abstractmethod
    def value(self, points: Array) -> LaneValues:
        """Return the exact value of this summand of h at each row x of `points`."""

    def subgradient(self, points: Array, samples: Indices | None) -> LaneValues:
        """Return the mean subgradient of this summand of h over `samples`, at each row x of `points`.

        If `samples` is None, it is the exact subgradient.
        """
        return LaneValues(sum_of_sources([self.source(None if samples is None else samples[None])], points))

    def source(self, samples: Indices | None) -> SubgradientSource:
        """Return the object with which a method's compiled loop computes subgradients of this summand of h.

        `samples` has the sample numbers for the next few steps, shaped (steps, batch size), or is None for the exact
        subgradient.
        """
        raise NotImplementedError

    def prox(self, points: Array, t: Array, net: ElasticNet, domain: Set) -> LaneValues:
        """Return the proximal map of t·(this function + the elastic net `net`) over the set `domain`.

        It is taken at each row x of `points`, and t has one number for each row.
        """
        raise NotImplementedError


class _QuadraticSource(NamedTuple):
    """Computes the gradient Qx of the quadratic form ½xᵀQx inside a method's compiled loop."""

    addresses: Indices  # where each row of Q lies in memory

    @method
    def add_subgradient(self, step: int, x: Array, g: Array, factor: Lanes) -> bool:
        for j in range(len(x)):
            store(g, j, fma(factor, dot(self.addresses[j], x), load(g, j)))
        return True

    def for_tile(self, tile: int, x: Array) -> "_QuadraticSource":
        return self


@dataclass(frozen=True, kw_only=True)
class QuadraticForm(Term):
    """The term ½xᵀQx of h, for a symmetric matrix Q."""

    rows: RowSum

    def value(self, points: Array) -> LaneValues:
        return LaneValues(np.array([np.einsum("j,j", x, self.rows.matrix @ x) / 2 for x in points]))

    def source(self, samples: Indices | None) -> SubgradientSource:
        return _QuadraticSource(self.rows.addresses)


@dataclass(frozen=True, kw_only=True)
class MeanLoss(Term):
    """The term of h that is the mean loss over some rows, such as a validation set."""

    rows: RowSum

    def value(self, points: Array) -> LaneValues:
        total = self.rows.value(points)
        return total._replace(values=total.values / self.samples)

    def subgradient(self, points: Array, samples: Indices | None) -> LaneValues:
        return self.rows.subgradient(points, samples, 1 / (self.samples if samples is None else len(samples)))

    def source(self, samples: Indices | None) -> SubgradientSource:
        if samples is None:
            return self.rows.source(1 / self.samples)
        batch = samples.shape[1]
        return self.rows.source(1 / batch, samples.ravel())._replace(per_step=batch, stride=batch)
