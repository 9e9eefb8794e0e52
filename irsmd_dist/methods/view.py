"""The `problem` object that the user's own method is given."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.sets import Box, linear_minimiser, project
from irsmd_dist.problems.base import BOUNDED, EXACT, PROXIMAL_H, SMOOTH_F
from irsmd_dist.problems.oracle import Oracle
from irsmd_dist.problems.partial_sums import add_subgradient
from irsmd_dist.problems.subgradients import SubgradientSource, ZeroSource


class ProblemView:
    """The `problem` argument of your own method, which gives values, subgradients and projections for f, h and X.

    You never make one yourself. Each function takes a vector of `n` numbers, leaves it unchanged, and returns a new
    vector or a number.

    Attributes:
        n: The length of x.
        mu_h: The modulus of strong convexity of h.

    Example:
        Projected subgradient steps on f + h/k find the least-norm solution of x₁ + 2x₂ = 5.

        >>> import itertools
        >>> import irsmd_dist
        >>> def descend(problem, x):
        ...     for k in itertools.count(1):
        ...         g = problem.f_subgradient(x) + problem.h_subgradient(x) / k
        ...         x = problem.project(x - 0.1 * g)
        ...         yield x
        >>> run = irsmd_dist.solve([[1.0, 2.0]], [5], loss="squared", l1=0, method=descend, iterations=1000)
        >>> run.x.round(2)
        array([1., 2.])
    """

    def __init__(self, oracle: Oracle, lane: int) -> None:
        problem = oracle.problem
        self.n, self.mu_h = problem.n, problem.modulus
        self.step = self.rows_read = 0  # `step` counts from the start of the current block of steps
        self.breakdown: Exception | None = None  # an error raised by a shard, which is no fault of the method
        self.gave_nan = False  # whether one of the user's functions in the problem has returned NaN to the method
        self._calls_python = problem.calls_python
        self._oracle, self._lane, self._traits = oracle, lane, problem.traits()
        self._domain, self._net, self._rows = problem.domain, problem.penalty, oracle.batch or problem.rows

    def begin(self, f: SubgradientSource, h: SubgradientSource) -> None:
        """Start a new stretch of steps, for which the objects `f` and `h` compute the sampled subgradients.

        The package calls this between steps. Your own method must not.
        """
        self.step, self._f = 0, f.for_tile(self._lane, np.zeros(self.n))
        self._h = None if isinstance(h, ZeroSource) else h.for_tile(self._lane, np.zeros(self.n))

    @cached_property
    def rng(self) -> np.random.Generator:
        """Return a NumPy random generator for the method's own randomness, seeded from the run's seed and path.

        Example:
            >>> import irsmd_dist
            >>> def method(problem, x):
            ...     yield x + problem.rng.uniform(0, 1, problem.n)
            >>> irsmd_dist.solve([[1.0, 2.0]], [1], loss="squared", method=method, iterations=1).x
            array([0.636..., 0.269...])
        """
        return np.random.default_rng([self._oracle.path.seed, self._oracle.path.path])

    @cached_property
    def lipschitz(self) -> float:
        """Return the Lipschitz constant of f's gradient. It exists only for a smooth f.

        Example:
            >>> import irsmd_dist
            >>> def method(problem, x):
            ...     yield x - problem.f_gradient(x) / problem.lipschitz
            >>> irsmd_dist.solve([[1.0, 2.0]], [1], loss="squared", method=method, iterations=1).x
            array([0.2, 0.4])
        """
        self._require(SMOOTH_F, "lipschitz")
        return self._ask_shards(lambda: self._oracle.lipschitz)

    def f(self, x: Array) -> float:
        """Return the value of f at x, computed over all the data.

        Args:
            x: A vector of `n` numbers.

        Example:
            >>> import irsmd_dist
            >>> def method(problem, x):
            ...     g = problem.f_gradient(x)
            ...     yield x - problem.f(x) / (g @ g) * g  # Polyak's step
            >>> irsmd_dist.solve([[1.0, 2.0]], [1], loss="squared", method=method, iterations=1).x
            array([0.1, 0.2])
        """
        points = self._vector(x)[None]
        return float(self._ask_shards(lambda: self._oracle.value(points))[0])

    def h(self, x: Array) -> float:
        """Return the exact value of h at x, computed over all its data if it has any.

        Args:
            x: A vector of `n` numbers.

        Example:
            >>> import irsmd_dist
            >>> def method(problem, x):
            ...     yield min([x + 2, x - 1], key=problem.h)
            >>> irsmd_dist.solve([[1.0, 2.0]], [1], loss="squared", method=method, iterations=1).x
            array([-1., -1.])
        """
        points = self._vector(x)[None]
        return float(self._ask_shards(lambda: self._oracle.h(points))[0])

    def f_subgradient(self, x: Array) -> Array:
        """Return a subgradient of f at x on this step's samples, which are the ones that every other method sees.

        Args:
            x: A vector of `n` numbers.

        Example:
            >>> import irsmd_dist
            >>> def method(problem, x):
            ...     yield x - 0.1 * problem.f_subgradient(x)
            >>> irsmd_dist.solve([[1.0, 2.0]], [1], loss="squared", method=method, iterations=1).x
            array([0.2, 0.4])
        """
        g = np.zeros(self.n)
        add_subgradient(self._f, self.step, self._vector(x), g)
        self.rows_read += self._rows
        return self._noting_nan(g)

    def h_subgradient(self, x: Array) -> Array:
        """Return a subgradient of h at x. If h is sampled, the subgradient is that of this step's samples.

        Args:
            x: A vector of `n` numbers.

        Example:
            >>> import irsmd_dist
            >>> def method(problem, x):
            ...     yield x - 0.5 * problem.h_subgradient(x)
            >>> irsmd_dist.solve([[1.0, 2.0]], [1], loss="squared", x0=1, mu_h=0.2, l1=1, method=method, iterations=1).x
            array([0.4, 0.4])
        """
        x = self._vector(x)
        g = self._net.subgradient(x)
        if self._h:
            add_subgradient(self._h, self.step, x, g)
        return self._noting_nan(g)

    def f_gradient(self, x: Array) -> Array:
        """Return the gradient of f at x over all the data, or a subgradient where f is not differentiable.

        Args:
            x: A vector of `n` numbers.

        Example:
            >>> import irsmd_dist
            >>> def method(problem, x):
            ...     yield x - 0.1 * problem.f_gradient(x)
            >>> irsmd_dist.solve([[1.0, 2.0]], [1], loss="squared", method=method, iterations=1).x
            array([0.2, 0.4])
        """
        self._require(EXACT, "f_gradient")
        points = self._vector(x)[None]
        self.rows_read += self._oracle.problem.rows
        return self._ask_shards(lambda: self._oracle.subgradient(points))[0]

    def h_prox(self, x: Array, t: float) -> Array:
        """Return the proximal map of h at x: the z in all of Rⁿ that minimises t·h(z) + ½‖z − x‖².

        Args:
            x: A vector of `n` numbers.
            t: The step size, which is positive.

        Example:
            >>> import irsmd_dist
            >>> def method(problem, x):
            ...     yield problem.h_prox([3.0, 0.5], 1.0)
            >>> irsmd_dist.solve([[1.0, 2.0]], [1], loss="squared", mu_h=1, l1=1, method=method, iterations=1).x
            array([1., 0.])
        """
        self._require(PROXIMAL_H, "h_prox")
        if not self._oracle.problem.term:
            return self._net.prox(Box(), self._vector(x), t)
        points = self._vector(x)[None]
        return self._ask_shards(lambda: self._oracle.outer.prox(points, np.full((1, 1), float(t)), Box()))[0]

    def project(self, x: Array) -> Array:
        """Return the Euclidean projection of x onto the problem's feasible set.

        Args:
            x: A vector of `n` numbers.

        Example:
            >>> import irsmd_dist
            >>> def method(problem, x):
            ...     yield problem.project([3.0, 4.0])
            >>> irsmd_dist.solve([[1.0, 2.0]], [1], loss="squared", set={"ball": 1}, method=method, iterations=1).x
            array([0.6, 0.8])
        """
        return project(self._domain, self._vector(x)[None])[0]

    def linear_minimiser(self, g: Array) -> Array:
        """Return a point x of the feasible set that minimises ⟨g, x⟩, as Frank–Wolfe needs. The set must be bounded.

        Args:
            g: A vector of `n` numbers, such as a gradient.

        Example:
            >>> import irsmd_dist
            >>> def method(problem, x):
            ...     yield problem.linear_minimiser([5.0, -2.0])
            >>> irsmd_dist.solve([[1.0, 2.0]], [1], loss="squared", set={"box": [-1, 1]}, method=method, iterations=1).x
            array([-1.,  1.])
        """
        self._require(BOUNDED, "linear_minimiser")
        return linear_minimiser(self._domain, self._vector(g)[None])[0]

    def _vector(self, x: Any) -> Array:
        """Convert x to a contiguous array of doubles, and raise ValueError unless it holds `n` numbers."""
        x = np.ascontiguousarray(x, np.float64)
        if x.shape != (self.n,):
            raise ValueError(f"a vector of {self.n:,} numbers is needed, not the shape {x.shape}")
        return x

    def _noting_nan(self, answer: Any) -> Any:
        """Return an answer of the problem's, and remember if it has a NaN, which is then no fault of the method."""
        if self._calls_python and math.isnan(np.vdot(answer, answer)):
            self.gave_nan = True
        return answer

    def _require(self, trait: str, what: str) -> None:
        """Raise TypeError if the problem lacks `trait`, a property such as a smooth f, that member `what` needs."""
        if trait not in self._traits:
            raise TypeError(f"problem.{what} needs {trait}")

    def _ask_shards(self, question: Callable[[], Any]) -> Any:
        """Call `question`, a function that computes on data that other processes may hold, and return its result.

        An exception is also kept in `self.breakdown`, so that it is not blamed on the user's optimisation method.
        """
        try:
            with self._oracle.errors_for_lane(self._lane):
                return self._noting_nan(question())
        except Exception as error:
            self.breakdown = error
            raise
