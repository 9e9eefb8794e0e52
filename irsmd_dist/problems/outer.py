"""The outer objective h for full-gradient methods: its exact value, subgradient and proximal steps."""

from collections.abc import Callable

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.sets import Set
from irsmd_dist.problems.base import Problem
from irsmd_dist.problems.partial_sums import LaneValues


class OuterObjective:
    """Evaluates h, the elastic net plus an optional term, exactly at points shaped (lanes, n).

    `unwrap` records the errors in an answer of the term, and returns the answer's values.
    """

    def __init__(self, problem: Problem, unwrap: Callable[[LaneValues], Array]) -> None:
        self._net, self._term, self._domain, self._unwrap = problem.penalty, problem.term, problem.domain, unwrap
        term_smoothness = (self._term.smoothness or 0.0) if self._term else 0.0
        self.smoothness = self._net.mu + term_smoothness  # the Lipschitz constant L_h of h's smooth part
        self._term_lacks_prox = bool(self._term and not self._term.has_prox)
        # The Lipschitz constant of the part of h that `step` takes by its gradient.
        self.gradient_step_smoothness = term_smoothness if self._term_lacks_prox else 0.0

    def value(self, points: Array) -> Array:
        """Return h at each point."""
        return self._net.value(points) + (self._unwrap(self._term.value(points)) if self._term else 0.0)

    def subgradient(self, points: Array) -> Array:
        """Return an exact subgradient of h at each point."""
        slopes = self._net.subgradient(points)
        return slopes + self._unwrap(self._term.subgradient(points, None)) if self._term else slopes

    def step(self, points: Array, t: Array, at: Array | None = None, domain: Set | None = None) -> Array:
        """Take one proximal-gradient step on h from each point, over the set, with step sizes t shaped (lanes, 1).

        A term without a proximal map enters by its gradient, which is taken at the points `at` if those are given. The
        step is a descent step if t times that term's Lipschitz constant is at most 1.
        """
        term, domain = self._term, domain or self._domain
        if term and term.has_prox:
            return self._unwrap(term.prox(points, np.broadcast_to(t, (len(points), 1))[:, 0], self._net, domain))
        if term:
            points = points - t * self._unwrap(term.subgradient(points if at is None else at, None))
        return self._net.prox(domain, points, t)

    def prox(self, points: Array, t: Array, domain: Set) -> Array:
        """Return the proximal map of t·h over the set, at each point.

        If the term has no proximal map of its own, accelerated gradient steps find the map to about ten digits.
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
