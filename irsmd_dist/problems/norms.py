"""Terms of h that are sums of norms, Σ_g w_g·‖(Dx − c)_g‖₂: total variation, group norms and weighted ℓ1."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from irsmd_dist.core.arrays import Array, Indices
from irsmd_dist.core.jit import inline, kernel, method
from irsmd_dist.core.penalty import ElasticNet
from irsmd_dist.core.sets import Set
from irsmd_dist.core.simd import Lanes, bits, fma, full_like, sqrt, where
from irsmd_dist.problems.partial_sums import LaneValues, RowSum
from irsmd_dist.problems.subgradients import SubgradientSource, add_row, dot
from irsmd_dist.problems.terms import Term

# The iteration for the proximal map stops when the relative change of its multipliers falls to this tolerance.
_TOLERANCE = 1e-8
# It also stops when it has read about _MOST_VISITS entries of D, within these limits on its number of rounds.
_FEWEST_ROUNDS, _MOST_ROUNDS, _MOST_VISITS = 20, 2000, 3e6


class _NormsSource(NamedTuple):
    """Computes subgradients of a weighted sum of norms, such as the group lasso, inside a method's compiled loop.

    The sum is Σ_g w_g·‖(Dx − c)_g‖₂, for a matrix D, a vector c, and groups g of D's rows with the weights w_g.
    """

    addresses: Indices  # where each row of D lies in memory
    centre: Array
    starts: Indices  # group g has the rows starts[g] ≤ row < starts[g + 1]
    weights: Array

    @method
    def add_subgradient(self, step: int, x: Array, g: Array, factor: Lanes) -> bool:
        for group in range(len(self.weights)):
            squares = full_like(x, 0.0)
            for row in range(self.starts[group], self.starts[group + 1]):
                entry = dot(self.addresses[row], x) - self.centre[row]
                squares = fma(entry, entry, squares)
            if bits(squares != 0.0):
                scale = where(squares == 0.0, 0.0, factor * self.weights[group] / sqrt(squares))
                for row in range(self.starts[group], self.starts[group + 1]):
                    add_row(self.addresses[row], scale * (dot(self.addresses[row], x) - self.centre[row]), g)
        return True

    def for_tile(self, tile: int, x: Array) -> "_NormsSource":
        return self


@dataclass(frozen=True, kw_only=True)
class SumOfNorms(Term):
    """A summand of the regulariser h that is a weighted sum of norms, such as the group lasso or total variation.

    It is Σ_g w_g·‖(Dx − c)_g‖₂, for a matrix D, a vector c, and groups g of D's rows with the weights w_g.
    """

    rows: RowSum  # the matrix D, with c as its targets
    starts: Indices  # group g has the rows starts[g] ≤ row < starts[g + 1]
    weights: Array
    norm_bound: float  # an upper bound on ‖D‖², which sets the step size in the proximal map

    @classmethod
    def of(cls, matrix: Any, sizes: Indices, weights: Array | float = 1.0, centre: Array | float = 0.0) -> "SumOfNorms":
        """Build the function Σ_g w_g·‖(Dx − c)_g‖₂ from D = `matrix`, w = `weights` and c = `centre`.

        Each group g is made of consecutive rows of D, and `sizes` has the number of rows in each group.
        """
        matrix = sp.csr_array(matrix, dtype=np.float64)
        return cls(
            rows=RowSum(None, matrix, np.full(matrix.shape[0], centre, np.float64)),
            starts=np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64),
            weights=np.full(len(sizes), weights, np.float64),
            norm_bound=float(abs(matrix).sum(axis=0).max() * abs(matrix).sum(axis=1).max()),
            has_prox=True,
            entries=3.0 * matrix.nnz,
        )

    def lengths(self, entries: Array) -> Array:
        """Split the vector `entries` into the groups of this sum of norms, and return each group's 2-norm."""
        return np.sqrt(np.add.reduceat(entries**2, self.starts[:-1]))

    def value(self, points: Array) -> LaneValues:
        lengths = (self.lengths(self.rows.matrix @ x - self.rows.targets) for x in points)
        return LaneValues(np.array([np.sum(self.weights * each) for each in lengths]))

    def source(self, samples: Indices | None) -> SubgradientSource:
        return _NormsSource(self.rows.addresses, self.rows.targets, self.starts, self.weights)

    def prox(self, points: Array, t: Array, net: ElasticNet, domain: Set) -> LaneValues:
        rounds = int(np.clip(_MOST_VISITS / self.entries, _FEWEST_ROUNDS, _MOST_ROUNDS))
        found = np.empty(points.shape)
        fixed = self.source(None), self.norm_bound, rounds, net.proximal_on(domain), domain
        for x, size, z in zip(np.array(points, order="C"), t.tolist(), found, strict=True):
            _prox(*fixed, x, size, z, *np.zeros((3, len(self.rows.targets))))
        return LaneValues(found)


@inline
def _primal_point(norms: _NormsSource, net: Any, domain: Any, x: Array, t: float, multipliers: Array, z: Array) -> None:
    """Write into z the primal solution for the dual `multipliers` p, in the proximal map of a sum of norms.

    It is the proximal map of t times the elastic net `net`, over the set `domain`, at x − t·Dᵀp. D is the matrix in the
    sum Σ_g w_g·‖(Dx − c)_g‖₂ that `norms` describes.
    """
    for j in range(len(x)):
        z[j] = x[j]
    for row in range(len(multipliers)):
        add_row(norms.addresses[row], -t * multipliers[row], z)
    for j in range(len(x)):
        z[j] = domain.clip(j, net.step(z[j], 0.0, t, 1.0))
    domain.project(z)


@kernel
def _prox(
    norms: _NormsSource,
    norm_bound: float,
    rounds: int,
    net: Any,
    domain: Any,
    x: Array,
    t: float,
    z: Array,
    p: Array,
    ahead: Array,
    trial: Array,
) -> None:
    """Write into z the proximal map at x of t·(a sum of norms + the elastic net `net`), over the set `domain`.

    `norms` describes the sum Σ_g w_g·‖(Dx − c)_g‖₂, and `norm_bound` is an upper bound on ‖D‖². The map is found by at
    most `rounds` iterations of Beck and Teboulle's fast gradient projection on the dual multipliers p. The momentum
    restarts whenever it points against the gradient step. `p`, `ahead` and `trial` are working arrays that start at
    zero.
    """
    since = 0  # rounds since the last restart
    for _ in range(rounds if t > 0 else 0):
        _primal_point(norms, net, domain, x, t, ahead, z)
        moved = size = alignment = 0.0
        for group in range(len(norms.weights)):
            squares, weight = 0.0, norms.weights[group]
            for row in range(norms.starts[group], norms.starts[group + 1]):
                trial[row] = ahead[row] + (dot(norms.addresses[row], z) - norms.centre[row]) / (t * norm_bound)
                squares += trial[row] ** 2
            shrink = weight / math.sqrt(squares) if squares > weight**2 else 1.0
            for row in range(norms.starts[group], norms.starts[group + 1]):
                new = shrink * trial[row]
                moved, size = moved + (new - ahead[row]) ** 2, size + new**2
                alignment += (new - ahead[row]) * (new - p[row])
                ahead[row], p[row] = new + since / (since + 3) * (new - p[row]), new
        since = since + 1 if alignment >= 0 else 0
        if not moved > _TOLERANCE**2 * size:
            break
    _primal_point(norms, net, domain, x, t, p, z)


def total_variation(shape: Sequence[int]) -> SumOfNorms:
    """Return the isotropic total variation of x, read as a grid of this shape, as a term of h.

    It sums, over the cells, the norm of a cell's differences to the next cell along each axis that has one.
    """
    cells = np.arange(math.prod(shape)).reshape(shape)
    here, neighbour = (
        np.concatenate([np.delete(cells, end, axis).ravel() for axis in range(len(shape))]) for end in (-1, 0)
    )
    order, identity = np.argsort(here, kind="stable"), sp.eye_array(cells.size, format="csr")
    return SumOfNorms.of(identity[neighbour[order]] - identity[here[order]], np.unique(here, return_counts=True)[1])


def group_norms(groups: Sequence[Indices], n: int) -> SumOfNorms:
    """Return the group lasso term Σ_g ‖x_g‖₂, where each group lists coordinates of a vector x of length n."""
    return SumOfNorms.of(sp.eye_array(n, format="csr")[np.concatenate(groups)], np.array(list(map(len, groups))))


def weighted_l1(weights: Array, centre: Array) -> SumOfNorms:
    """Return the term Σ_j weights_j·|x_j − centre_j| of h."""
    return SumOfNorms.of(sp.eye_array(len(weights)), np.ones(len(weights), np.int64), weights, centre)
