"""The base class of the methods that take full gradients and are written in NumPy."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.sets import project
from irsmd_dist.methods.base import STEP_SIZE, LaneSettings, Method, Parameter, ParameterRule
from irsmd_dist.problems.base import Problem
from irsmd_dist.problems.oracle import Oracle

# The step size, as a multiple of 1/L.
STEP = Parameter(
    1.0,
    ParameterRule("above 0 and at most 1000", lambda value: 0 < value <= 1000, "log", (1e-3, 1000), 0.7),
    role=STEP_SIZE,
)


class FullGradient(Method):
    """The base class of methods that use the full gradient of f at each step, and are written in NumPy.

    A subclass defines `step`. Several runs advance side by side as the rows of a matrix, so their gradients are one
    matrix product. `columns` holds each parameter as a (runs, 1) array, which broadcasts over those rows.
    """

    answer_key: ClassVar[str] = "x"  # the key in `state` of the method's answer

    def __init__(self, oracle: Oracle, settings: LaneSettings) -> None:
        super().__init__(oracle, settings)
        self.h = oracle.outer
        self.columns = {name: values[:, None] for name, values in settings.parameters.items()}
        self.state = self.start(settings.x0)

    def start(self, x0: Array) -> dict[str, Array]:
        """Return the method's variables, by name, before its first step. Each row of x0 is one run's start."""
        return {"x": x0, self.answer_key: x0}

    @abstractmethod
    def step(self, k: int, state: dict[str, Array]) -> dict[str, Array]:
        """Take step number k from `state`, the method's variables (such as x) by name, and return their new values.

        Each array has a row for each run, and none may be changed in place.
        """

    @property
    def lipschitz(self) -> float:
        """Return L, the Lipschitz constant of f's gradient."""
        return self.oracle.lipschitz

    def gradient(self, x: Array) -> Array:
        """Return the full gradient of f at each row of x, or a subgradient where f is not differentiable."""
        return self.oracle.subgradient(x)

    def project(self, x: Array) -> Array:
        """Return the Euclidean projection of each row of x onto the feasible set."""
        return project(self.problem.domain, x)

    def advance(self, start: int, stop: int) -> None:
        for k in range(start, stop):
            self.state = self.step(k, self.state)

    def solutions(self, steps: int) -> Array:
        return self.state[self.answer_key][None]

    def save(self) -> dict[str, Array]:
        return self.state

    def restore(self, state: dict[str, Array]) -> None:
        self.state = state

    @classmethod
    def seconds_per_step(cls, problem: Problem, batch: int | None) -> float:
        return 5e-6 + super().seconds_per_step(problem, batch)


def dot(u: Array, v: Array) -> Array:
    """Return the inner product of each row of u with the same row of v, as a column."""
    return np.sum(u * v, axis=1, keepdims=True)


def divide_or_zero(numerator: Array, denominator: Array) -> Array:
    """Divide elementwise, giving 0 wherever the denominator is not positive."""
    return np.divide(numerator, denominator, out=np.zeros_like(numerator), where=denominator > 0)
