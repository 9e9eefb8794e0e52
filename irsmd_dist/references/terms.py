"""The parts of h that are no sum over coordinates, in the form that the solvers and the checker need.

Each is a convex function of the products `matrix @ x`, and has one multiplier for each of them, as a loss does.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from irsmd_dist.core.arrays import Array, Matrix
from irsmd_dist.problems.conjugates import Conjugate
from irsmd_dist.problems.norms import SumOfNorms
from irsmd_dist.references.linear_algebra import compact, gram


class CoupledTerm(Protocol):
    """A part of h that is no sum over coordinates: a convex, non-negative function of `matrix @ x`."""

    @property
    def matrix(self) -> Matrix:
        """The matrix whose products the term depends on."""

    def value(self, x: Array) -> float:
        """Return the value of this part of h at x."""

    def slope_bound(self, x: Array) -> Array:
        """Return, for each coordinate, a bound on the size of the subgradients of this part of h at x."""

    def minorant(self, multipliers: Array, x: Array) -> tuple[float, Array, Array]:
        """Return a number and a vector such that this part of h is at least number − ⟨vector, y⟩ for all y.

        The third result is the size of the numbers that each entry is summed from, which sets its rounding error.
        """

    def smoothed(self, smoothing: float, units: Array, z: Array) -> tuple[Array, Array]:
        """Return how much to smooth the kink of each entry of `matrix @ x`, and the curvature that results.

        The curvature is a bound for each coordinate. `units` are typical sizes of the coordinates, and z is `matrix @
        x`.
        """

    def respond(self, multipliers: Array, z: Array, change: Array, compliance: Array) -> tuple[Array, Array]:
        """Return the dual variables at z + change, and the smoothed function's second derivatives there.

        z is `matrix @ x`. Kinks are smoothed by a proximal step from `multipliers`, with the weights `compliance`.
        """

    def hessian(self, multipliers: Array, stiffness: Array) -> Matrix:
        """Return the Hessian with respect to x of this part of h once smoothed, given the results of `respond`."""


@dataclass(frozen=True)
class ValidationTerm:
    """The mean loss on validation rows."""

    loss: Conjugate
    matrix: Matrix

    def value(self, x: Array) -> float:
        return float(self.loss.weight * self.loss.values(self.matrix @ x).sum())

    def slope_bound(self, x: Array) -> Array:
        z, errors = self.matrix @ x, 1e-9 * (abs(self.matrix) @ np.abs(x) + self.loss.unit)
        return np.maximum(*(np.abs(self.loss.multipliers(z + step)) for step in (-errors, errors))) @ abs(self.matrix)

    def minorant(self, multipliers: Array, x: Array) -> tuple[float, Array, Array]:
        u = self.loss.allowed(multipliers)
        return float(self.loss.gains(u).sum()), u @ self.matrix, np.abs(u) @ abs(self.matrix)

    def smoothed(self, smoothing: float, units: Array, z: Array) -> tuple[Array, Array]:
        far = np.full(self.matrix.shape[0], 2 * self.loss.unit)
        typical = np.maximum(np.abs(self.loss.multipliers(far)), np.abs(self.loss.multipliers(-far))).mean()
        compliance = smoothing * np.maximum(abs(self.matrix) @ units, 1e-3 * self.loss.unit) / typical
        return compliance, self.loss.most_stiffness(z, compliance) @ self.matrix**2

    def respond(self, multipliers: Array, z: Array, change: Array, compliance: Array) -> tuple[Array, Array]:
        return self.loss.respond(multipliers, z, change, compliance)

    def hessian(self, multipliers: Array, stiffness: Array) -> Matrix:
        return gram(self.matrix, stiffness)


@dataclass(frozen=True)
class NormsTerm:
    """A weighted sum of Euclidean norms, such as the total variation or the norms of groups."""

    norms: SumOfNorms

    @cached_property
    def matrix(self) -> Matrix:
        return compact(self.norms.rows.matrix)

    @cached_property
    def _members(self) -> Matrix:
        """The 0-1 matrix with a row for each group, which marks the group's products."""
        count = self.norms.starts[-1]
        members = sp.csr_array((np.ones(count), np.arange(count), self.norms.starts))
        return members if sp.issparse(self.matrix) else members.toarray()

    def _for_each_row(self, of_groups: Array) -> Array:
        return np.repeat(of_groups, np.diff(self.norms.starts))

    def value(self, x: Array) -> float:
        return float(self.norms.weights @ self.norms.lengths(self.matrix @ x - self.norms.rows.targets))

    def slope_bound(self, x: Array) -> Array:
        return self._for_each_row(self.norms.weights) @ abs(self.matrix)

    def minorant(self, multipliers: Array, x: Array) -> tuple[float, Array, Array]:
        u = multipliers * self._for_each_row(np.fmin(1, self.norms.weights / self.norms.lengths(multipliers)))
        return float(u @ self.norms.rows.targets), u @ self.matrix, self.slope_bound(x)

    def smoothed(self, smoothing: float, units: Array, z: Array) -> tuple[Array, Array]:
        compliance = smoothing * self._for_each_row(self.norms.lengths(abs(self.matrix) @ units) / self.norms.weights)
        return compliance, (1 / compliance) @ self.matrix**2

    def respond(self, multipliers: Array, z: Array, change: Array, compliance: Array) -> tuple[Array, Array]:
        trial = multipliers + ((self.norms.rows.targets - z) - change) / compliance
        shrink = self._for_each_row(np.fmin(1, self.norms.weights / self.norms.lengths(trial)))
        return shrink * trial, shrink / compliance

    def hessian(self, multipliers: Array, stiffness: Array) -> Matrix:
        # A group whose multipliers lie on the boundary of their ball has no stiffness in the radial direction.
        lengths = self.norms.lengths(multipliers)
        is_outside = lengths >= (1 - 1e-15) * self.norms.weights
        radial = multipliers * self._for_each_row(np.where(is_outside, 1 / lengths, 0.0))
        along = (self._members * radial) @ self.matrix
        return gram(self.matrix, stiffness) - gram(along, stiffness[self.norms.starts[:-1]])


@dataclass(frozen=True)
class QuadraticTerm:
    """The part ½·xᵀQx of h, for a positive semidefinite Q. Its `matrix` is the identity."""

    form: Matrix

    @cached_property
    def matrix(self) -> Matrix:
        return compact(sp.eye_array(self.form.shape[0], format="csr"))

    def value(self, x: Array) -> float:
        return max(float(x @ (self.form @ x)) / 2, 0.0)

    def slope_bound(self, x: Array) -> Array:
        return abs(self.form) @ np.abs(x)

    def minorant(self, multipliers: Array, x: Array) -> tuple[float, Array, Array]:
        gradient = self.form @ x
        return -float(gradient @ x) / 2, -gradient, self.slope_bound(x)

    def smoothed(self, smoothing: float, units: Array, z: Array) -> tuple[Array, Array]:
        return np.full(len(z), np.inf), np.abs(self.form.diagonal())

    def respond(self, multipliers: Array, z: Array, change: Array, compliance: Array) -> tuple[Array, Array]:
        return -(self.form @ z) - self.form @ change, self.form.diagonal()

    def hessian(self, multipliers: Array, stiffness: Array) -> Matrix:
        return self.form
