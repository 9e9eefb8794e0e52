"""The elastic net h(x) = (μ/2)‖x‖² + l1·‖x‖₁, with its subgradient step and its proximal step."""

from typing import NamedTuple

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.jit import method
from irsmd_dist.core.sets import Set, Simplex, project
from irsmd_dist.core.simd import Lanes, absolute, at_least, copysign, flipped_by, fma, where


class ElasticNet(NamedTuple):
    """The regulariser h(x) = (mu/2)‖x‖² + l1·‖x‖₁, for methods that step along its subgradient."""

    mu: float
    l1: float

    @method
    def slope(self, x: Lanes) -> Lanes:
        """Return the elastic net's subgradient for one coordinate: mu·x + l1·sign(x), with sign(0) = 0."""
        return where(x == 0.0, 0.0, fma(self.mu, x, copysign(self.l1, x)))

    @method
    def step(self, x: Lanes, g: Lanes, gamma: Lanes, lam: Lanes) -> Lanes:
        """Return one coordinate after a subgradient step on f + λh: x − γ(g + λ·g_h(x)), where g is f's subgradient."""
        return fma(-gamma, g, self.shrunk(x, gamma * lam))

    @method
    def shrunk(self, x: Lanes, t: Lanes) -> Lanes:
        """Return one coordinate after a subgradient step of size t on the elastic net alone: x − t·g_h(x).

        The terms are arranged so that little is left to compute for each coordinate.
        """
        return where(x == 0.0, 0.0, fma(1.0 - t * self.mu, x, flipped_by(-t * self.l1, x)))

    def value(self, points: Array) -> Array:
        """Return the elastic net's value at each row of `points`."""
        return self.mu / 2 * np.einsum("ij,ij->i", points, points) + self.l1 * np.abs(points).sum(axis=1)

    def subgradient(self, points: Array) -> Array:
        """Return a subgradient of the elastic net at each row of `points`, with sign(0) = 0."""
        return self.mu * points + self.l1 * np.sign(points)

    def prox(self, domain: Set, points: Array, t: Array | float) -> Array:
        """Return the proximal map of each row x of `points`: the z in `domain` that minimises t·h(z) + ½‖z − x‖²."""
        threshold = self.proximal_on(domain).l1 * t
        return project(domain, (points - np.minimum(np.maximum(points, -threshold), threshold)) / (1 + self.mu * t))

    def proximal_on(self, domain: Set) -> "ProximalElasticNet":
        """Return this elastic net in the form that takes proximal steps, for use on the set `domain`.

        That form's step, followed by a projection onto the set, is exactly h's proximal map over the set.
        """
        # ‖x‖₁ is constant on the simplex. On a box or either ball, shrinking and then projecting is exact.
        return ProximalElasticNet(self.mu, 0.0 if isinstance(domain, Simplex) else self.l1)


class ProximalElasticNet(NamedTuple):
    """The regulariser h(x) = (mu/2)‖x‖² + l1·‖x‖₁, for methods that apply its proximal map."""

    mu: float
    l1: float

    @method
    def step(self, x: Lanes, g: Lanes, gamma: Lanes, lam: Lanes) -> Lanes:
        """Return one coordinate after a proximal gradient step on f + λh, where g is f's subgradient.

        The result is soft(x − γg, t·l1)/(1 + μt), where t = γλ and soft is soft thresholding.
        """
        moved, t = fma(-gamma, g, x), gamma * lam
        return copysign(at_least(absolute(moved) - t * self.l1, 0.0), moved) * (1.0 / fma(self.mu, t, 1.0))
