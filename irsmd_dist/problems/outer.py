"""The outer objective h for full-gradient methods: its exact value, subgradient and proximal steps."""

from collections.abc import Callable

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.sets import Set
from irsmd_dist.problems.base import Problem
from irsmd_dist.problems.partial_sums import LaneValues


class OuterObjective:
    """Computes exact values, subgradients and proximal steps of the outer objective h, for several x at once.

    h is the elastic net plus an optional further function, `problem.term`. That function may be the user's code and may
    fail, so each of its results is passed through `unwrap`, which records any error messages and returns the values.
    """

    def __init__(self, problem: Problem, unwrap: Callable[[LaneValues], Array]) -> None:
        self._net, self._term, self._domain, self._unwrap = problem.penalty, problem.term, problem.domain, unwrap
        term_smoothness = (self._term.smoothness or 0.0) if self._term else 0.0
        self.smoothness = self._net.mu + term_smoothness  # the Lipschitz constant L_h of h's smooth part
        self._term_lacks_prox = bool(self._term and not self._term.has_prox)
        # The Lipschitz constant of the part of h that `step` takes by its gradient.
        self.gradient_step_smoothness = term_smoothness if self._term_lacks_prox else 0.0

    def value(self, points: Array) -> Array:
        """Return the outer objective h at each row x of `points`."""
        return self._net.value(points) + (self._unwrap(self._term.value(points)) if self._term else 0.0)

    def subgradient(self, points: Array) -> Array:
        """Return an exact subgradient of the outer objective h at each row x of `points`."""
        slopes = self._net.subgradient(points)
        return slopes + self._unwrap(self._term.subgradient(points, None)) if self._term else slopes

    def step(self, points: Array, t: Array, at: Array | None = None, domain: Set | None = None) -> Array:
        """Take one proximal-gradient step on h from each row x of `points`, with a column t of step sizes.

        The step stays in `domain`, by default the problem's feasible set. h is the elastic net plus an optional further
        function. If that function has no proximal map, its gradient is used, taken at the rows of `at` if those are
        given. The step is then a descent step if t times the Lipschitz constant of that gradient is at most 1.
        """
        term, domain = self._term, domain or self._domain
        if term and term.has_prox:
            return self._unwrap(term.prox(points, np.broadcast_to(t, (len(points), 1))[:, 0], self._net, domain))
        if term:
            points = points - t * self._unwrap(term.subgradient(points if at is None else at, None))
        return self._net.prox(domain, points, t)

    def prox(self, points: Array, t: Array, domain: Set) -> Array:
        """Return the proximal map of t·h over the set `domain`, at each row x of `points`.

        If a part of h has no proximal map of its own, accelerated gradient steps find the map to about ten digits.
        """
        if not self._term_lacks_prox:
            return self.step(points, t, domain=domain)
        condition = 1 + t * self.gradient_step_smoothness
        momentum = (condition**0.5 - 1) / (condition**0.5 + 1)
        z = ahead = points
        for _ in range(int(30 * condition.max() ** 0.5)):
            z, before = self.step(ahead + (points - ahead) / condition, t / condition, ahead, domain), z
            ahead = z + momentum * (z - before)
        return z
