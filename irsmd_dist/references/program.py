"""The one kind of program that references are computed from: minimise h(x) + weight·Σ ℓ(a·x, b) over the set.

With h = 0 it gives f*. With the loss replaced by the constraints that describe f's minimisers it gives x*. Each
finite weight gives a point of the frontier between f and h.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from irsmd_dist.core.arrays import Array, Indices, Matrix
from irsmd_dist.problems.conjugates import Conjugate
from irsmd_dist.problems.linear import RowLossProblem
from irsmd_dist.problems.norms import SumOfNorms
from irsmd_dist.problems.terms import MeanLoss, QuadraticForm
from irsmd_dist.references.linear_algebra import compact
from irsmd_dist.references.separable import L1_EQUALS, Separable
from irsmd_dist.references.terms import CoupledTerm, NormsTerm, QuadraticTerm, ValidationTerm


class PrimalDual(NamedTuple):
    """A vector x with a dual variable u for each data row, which is all that a solver proposes."""

    x: Array
    u: Array
    term_multipliers: Array | None = None  # of the objective's coupled term. None stands for zeros.


class Objective(NamedTuple):
    """The function weight·Σ ℓ(a·x, b) + h(x) on the set.

    h is split into `separable`, a sum over coordinates that also holds the set, and `term`, which is the rest.
    """

    loss: Conjugate
    separable: Separable
    term: CoupledTerm | None = None

    @classmethod
    def of(cls, problem: RowLossProblem, targets: Array) -> "Objective":
        """Return a problem's objective, with the weight 1 on the sum of its rows' losses."""
        loss, given = problem.loss.loss, problem.term
        separable = Separable.of(problem.penalty, problem.domain, problem.n)
        term: CoupledTerm | None = None
        if isinstance(given, MeanLoss):
            held_out = loss.conjugate(given.rows.targets).weighted(1 / given.samples)
            term = ValidationTerm(held_out, compact(given.rows.matrix))
        elif isinstance(given, QuadraticForm):
            term = QuadraticTerm(compact(given.rows.matrix))
        elif isinstance(given, SumOfNorms) and _is_weighted_l1(given, problem.n):
            separable = separable._replace(weights=np.array(given.weights), centre=np.array(given.rows.targets))
        elif isinstance(given, SumOfNorms):
            term = NormsTerm(given)
        elif given is not None:
            raise NotImplementedError(type(given))
        return cls(loss.conjugate(targets), separable, term)

    @property
    def has_h(self) -> bool:
        """Whether h is anything but 0."""
        return bool(self.separable.mu or self.separable.l1 or self.term or self.separable.weights.any())

    def weighted(self, weight: float) -> "Objective":
        """Return the objective with another weight on the loss."""
        return self._replace(loss=self.loss.weighted(weight))

    def without_h(self) -> "Objective":
        """Return the sum of the losses alone, on the same set."""
        return Objective(self.loss.weighted(1.0), self.separable.set_alone())

    def h(self, x: Array) -> float:
        """Return h at a point of the set."""
        return self.separable.value(x) + (self.term.value(x) if self.term else 0.0)

    def h_slopes(self, x: Array) -> Array:
        """Return, for each coordinate, a bound on the size of h's subgradients at x."""
        return self.separable.slope_bound(x) + (self.term.slope_bound(x) if self.term else 0.0)

    def units(self, peaks: Array) -> Array:
        """Return a typical size of each coordinate of x, given the largest entry of each column of the data.

        That is the size which moves a row's product a·x by its own typical size, as far as the set allows.
        """
        units, lower, upper = self.loss.unit / peaks, self.separable.lower, self.separable.upper
        if self.separable.tie == L1_EQUALS:
            return np.clip(units, self.separable.size / len(peaks), self.separable.size)
        farthest = np.minimum(np.maximum(-lower, upper), self.separable.size)
        return np.maximum(np.minimum(units, np.where(farthest > 0, farthest, units)), np.maximum(lower, -upper))


def _is_weighted_l1(norms: SumOfNorms, n: int) -> bool:
    """Return whether a sum of norms has one group for each coordinate, in order, and so is a weighted ℓ1 norm."""
    matrix = norms.rows.matrix
    is_square = len(norms.weights) == matrix.shape[0] == matrix.nnz == n
    return bool(is_square and np.array_equal(matrix @ np.arange(1.0, n + 1), np.arange(1, n + 1)))


@dataclass(frozen=True)
class Program:
    """The minimisation of loss plus h on some rows and columns of the data, as a solver is given it.

    The other coordinates are 0, and the other rows add the linear function −⟨pull, x⟩.
    """

    objective: Objective
    matrix: Matrix
    pull: Array
    units: Array  # a typical size of each coordinate
    rows: Indices
    columns: Indices

    def part_of(self, whole: PrimalDual) -> PrimalDual:
        """Return the entries of x and of the dual variables that belong to the chosen columns and rows."""
        return whole._replace(x=whole.x[self.columns], u=whole.u[self.rows])

    def placed(self, part: PrimalDual, whole: PrimalDual) -> PrimalDual:
        """Return a copy of `whole` in which the chosen columns and rows have their values from `part`."""
        x, u = whole.x.copy(), whole.u.copy()
        x[self.columns], u[self.rows] = part.x, part.u
        return part._replace(x=x, u=u)

    def without_dust(self, x: Array) -> Array:
        """Return x with 0 in place of the entries that differ from it by rounding errors alone."""
        sizes, separable = np.abs(x / self.units), self.objective.separable
        return np.where((sizes <= 1e-14 * sizes.max()) & (separable.lower <= 0) & (separable.upper >= 0), 0.0, x)

    @cached_property
    def squares(self) -> Matrix:
        """The matrix with each entry squared."""
        return self.matrix**2

    @cached_property
    def column_norms(self) -> Array:
        """The Euclidean norm of each column. An empty column gets a stand-in of a fitting size."""
        norms = np.sqrt(np.ones(self.matrix.shape[0]) @ self.squares)
        return np.where(norms > 0, norms, self.objective.loss.unit / self.units)

    def stiffness(self, at: PrimalDual) -> Array:
        """Return a proximal weight for each coordinate that balances steps in x against steps in the dual u."""
        loss, x, u = self.objective.loss, np.abs(at.x[at.x != 0]), np.abs(at.u[at.u != 0])
        unsaturated = u[~loss.is_saturated(u)]
        if not len(u):
            u = np.abs(loss.multipliers(np.zeros(len(at.u))))
        typical_u = (unsaturated if len(unsaturated) else u).mean() or 1.0
        return typical_u / (x.mean() if len(x) else np.median(self.units)) * self.column_norms
