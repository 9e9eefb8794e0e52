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
        """Return the elastic net's subgradient at one coordinate x: mu·x + l1·sign(x), with sign(0) = 0.

        A `Lanes` value is one float, or a SIMD vector with one float for each of several runs.
        """
        return where(x == 0.0, 0.0, fma(self.mu, x, copysign(self.l1, x)))

    @method
    def step(self, x: Lanes, g: Lanes, gamma: Lanes, lam: Lanes) -> Lanes:
        """Return x − gamma·(g + lam·g_h): one coordinate x of the iterate after a subgradient step on f + lam·h.

        g and g_h are this coordinate's entries in the subgradients of the loss f and of this elastic net h. A `Lanes`
        value is one float, or a SIMD vector with one float for each of several runs.
        """
        return fma(-gamma, g, self.shrunk(x, gamma * lam))

    @method
    def shrunk(self, x: Lanes, t: Lanes) -> Lanes:
        """Return x − t·(mu·x + l1·sign(x)): one coordinate x after a subgradient step on the elastic net alone.

        t is the step size. The terms are arranged so that little is left to compute for each coordinate. A `Lanes`
        value is one float, or a SIMD vector with one float for each of several runs.
        """
        return where(x == 0.0, 0.0, fma(1.0 - t * self.mu, x, flipped_by(-t * self.l1, x)))

    def value(self, points: Array) -> Array:
        """Return the elastic net's value at each row of `points`."""
        return self.mu / 2 * np.einsum("ij,ij->i", points, points) + self.l1 * np.abs(points).sum(axis=1)

    def subgradient(self, points: Array) -> Array:
        """Return a subgradient of the elastic net at each row of `points`, with sign(0) = 0."""
        return self.mu * points + self.l1 * np.sign(points)

    def prox(self, domain: Set, points: Array, t: Array | float) -> Array:
        """Return, for each row x of `points`, the z in the set `domain` that minimises t·h(z) + ½‖z − x‖².

        This is the proximal map of this elastic net h.
        """
        threshold = self.proximal_on(domain).l1 * t
        return project(domain, (points - np.minimum(np.maximum(points, -threshold), threshold)) / (1 + self.mu * t))

    def proximal_on(self, domain: Set) -> "ProximalElasticNet":
        """Return a version of this elastic net h whose `step` is a proximal step instead of a subgradient step.

        That step, followed by a projection onto the set `domain`, is exactly h's proximal map over the set.
        """
        # ‖x‖₁ is constant on the simplex. On a box or either ball, shrinking and then projecting is exact.
        return ProximalElasticNet(self.mu, 0.0 if isinstance(domain, Simplex) else self.l1)


class ProximalElasticNet(NamedTuple):
    """The regulariser h(x) = (mu/2)‖x‖² + l1·‖x‖₁, for methods that apply its proximal map."""

    mu: float
    l1: float

    @method
    def step(self, x: Lanes, g: Lanes, gamma: Lanes, lam: Lanes) -> Lanes:
        """Return one coordinate x of the iterate after a proximal gradient step of size `gamma` on f + lam·h.

        g is this coordinate's entry in f's subgradient, and h = (mu/2)‖x‖² + l1·‖x‖₁. With t = gamma·lam, the result is
        x − gamma·g, soft-thresholded by t·l1 and then divided by 1 + mu·t. A `Lanes` value is one float, or a SIMD
        vector with one float for each of several runs.
        """
        moved, t = fma(-gamma, g, x), gamma * lam
        return copysign(at_least(absolute(moved) - t * self.l1, 0.0), moved) * (1.0 / fma(self.mu, t, 1.0))
