"""A made-up problem on which the user's own method is tried, to see what it reads and what its parameters do."""

import numpy as np

from irsmd_dist.core.arrays import Array

_CURVATURE = 1e-3  # small, so that the gradients hardly change in a few steps and no step size diverges at once
_MOST_CALLS = 10_000


class ToyProblem:
    """A made-up problem on which a user-written method is tried, to find out what its parameters do.

    f and h are nearly linear quadratics on all of Rⁿ, multiplied by `f_factor` and `h_factor`. The class has the same
    functions as `ProblemView`, the `problem` argument that such a method normally gets.
    """

    def __init__(self, n: int, f_factor: float, h_factor: float) -> None:
        self.n, self.rng = n, np.random.default_rng(0)
        self.lipschitz, self.mu_h = f_factor * _CURVATURE, h_factor * _CURVATURE
        # Unequal curvatures keep a step of 1/L from solving the problem at once.
        self._f_curvatures = self.lipschitz * np.linspace(1, 0.1, n)
        self._f_minimiser, self._h_minimiser = np.random.default_rng(1).normal(size=(2, n)) / _CURVATURE
        self._calls = 0

    def f(self, x: Array) -> float:
        """Return the value of this made-up problem's loss f at x."""
        return float(self.f_gradient(x) @ (x - self._f_minimiser)) / 2

    def h(self, x: Array) -> float:
        """Return the value of this made-up problem's regulariser h at x."""
        return float(self.h_subgradient(x) @ (x - self._h_minimiser)) / 2

    def f_gradient(self, x: Array) -> Array:
        """Return the gradient of this made-up problem's loss f at x."""
        return self._f_curvatures * (self._count_call(x) - self._f_minimiser)

    f_subgradient = f_gradient

    def h_subgradient(self, x: Array) -> Array:
        """Return the gradient of this made-up problem's regulariser h at x."""
        return self.mu_h * (self._count_call(x) - self._h_minimiser)

    def h_prox(self, x: Array, t: float) -> Array:
        """Return the z that minimises t·h(z) + ½‖z − x‖²."""
        return (self._count_call(x) + t * self.mu_h * self._h_minimiser) / (1 + t * self.mu_h)

    def project(self, x: Array) -> Array:
        """Return a copy of x, because the toy problem has no constraints."""
        return self._count_call(x)

    def linear_minimiser(self, g: Array) -> Array:
        """Return the point of the unit ball that minimises ⟨g, x⟩, so that Frank–Wolfe methods can be tried too."""
        return -self._count_call(g) / np.linalg.norm(g)

    def _count_call(self, x: Array) -> Array:
        """Count one call and return a copy of its argument. Raise after too many calls, to end a loop that is stuck."""
        self._calls += 1
        if self._calls > _MOST_CALLS:
            raise RuntimeError("the method has made too many calls on the toy problem")
        return np.array(x, np.float64)
