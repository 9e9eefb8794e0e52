"""What the full-gradient methods share. Their lanes are the rows of a matrix, so a gradient is a matrix product."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.sets import project
from irsmd_dist.methods.base import STEP_SIZE, Method, Parameter, Rule, Settings
from irsmd_dist.problems.base import Problem
from irsmd_dist.problems.oracle import Oracle

STEP = Parameter(
    1.0, Rule("above 0 and at most 1000", lambda value: 0 < value <= 1000, "log", (1e-3, 1000), 0.7), role=STEP_SIZE
)  # a multiple of 1/L


class FullGradient(Method):
    reports: ClassVar[str] = "x"  # the entry of `state` that is the answer

    def __init__(self, oracle: Oracle, settings: Settings) -> None:
        super().__init__(oracle, settings)
        self.h = oracle.outer
        self.columns = {name: values[:, None] for name, values in settings.parameters.items()}
        self.state = self.start(settings.x0)

    def start(self, x0: Array) -> dict[str, Array]:
        return {"x": x0, self.reports: x0}

    @abstractmethod
    def step(self, k: int, state: dict[str, Array]) -> dict[str, Array]:
        """The next state. Arrays are (lanes, n), and none is changed in place."""

    @property
    def lipschitz(self) -> float:
        return self.oracle.lipschitz

    def gradient(self, x: Array) -> Array:
        return self.oracle.subgradient(x)

    def project(self, x: Array) -> Array:
        return project(self.problem.domain, x)

    def advance(self, start: int, stop: int) -> None:
        for k in range(start, stop):
            self.state = self.step(k, self.state)

    def solutions(self, steps: int) -> Array:
        return self.state[self.reports][None]

    def save(self) -> dict[str, Array]:
        return self.state

    def restore(self, state: dict[str, Array]) -> None:
        self.state = state

    @classmethod
    def seconds_a_step(cls, problem: Problem, batch: int | None) -> float:
        return 5e-6 + super().seconds_a_step(problem, batch)


def dot(u: Array, v: Array) -> Array:
    """For each lane, as (lanes, 1)."""
    return np.sum(u * v, axis=1, keepdims=True)


def over(top: Array, bottom: Array) -> Array:
    """0 where the bottom is."""
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)
