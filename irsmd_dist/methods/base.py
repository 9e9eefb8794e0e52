"""The interface that every method has, and the only one that the engine knows."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.mirrors import Geometry
from irsmd_dist.core.theorems import Guarantee
from irsmd_dist.problems.base import Problem
from irsmd_dist.problems.oracle import Oracle


class Rule(NamedTuple):
    """The values that a parameter may take, and how a search goes through them."""

    words: str  # completes "must be ..."
    holds: Callable[[float], bool]
    scale: Literal["log", "linear", "below 1"]  # the last is the logarithm of 1 − value
    searched: tuple[float, float]
    spread: float  # of the first round, on that scale
    whole: bool = False


POSITIVE = Rule("above 0, from 1e-100 to 1e100", lambda value: 1e-100 <= value <= 1e100, "log", (1e-100, 1e100), 3.0)
EXPONENT = Rule("from 0 to 10", lambda value: 0 <= value <= 10, "linear", (0.0, 3.0), 0.12)
FRACTION = Rule("between 0 and 1", lambda value: 0 < value < 1, "linear", (0.01, 0.99), 0.2)
COUNT = Rule(
    "a whole number, 1 or more", lambda value: 1 <= value <= 1e15 and value == int(value), "log", (1, 1e9), 1.5, True
)


def _is_any(value: object) -> bool:
    return True


ANY = Rule("a number", _is_any, "linear", (-1e100, 1e100), 1.0)
WEIGHTING = Rule("a number", lambda value: True, "below 1", (-100, 0.9), 0.7)


Value = Any  # of a parameter: a number, or for the user's own method also a text or None


class ParameterRole(Enum):
    """What a parameter does in its method. A search treats a parameter by its role, never by its name."""

    STEP_SIZE = "step size"  # scales each step, as γ0 does
    WEIGHT_OF_H = "weight of h"  # weighs h against f, as λ0 does
    OTHER = "other"


STEP_SIZE, WEIGHT_OF_H = ParameterRole.STEP_SIZE, ParameterRole.WEIGHT_OF_H


class Parameter(NamedTuple):
    default: Value
    rule: Rule = POSITIVE
    lockstep: bool = False  # it decides when things happen, so all lanes of a pack have the same value
    fades_with: str = ""  # the parameter p, where step k uses this one over (k+1)^p
    start: float | None = None  # of a search, where long runs do better there than at the default
    is_late: bool = False  # it came after its method's release, so at its default it is no part of an id
    role: ParameterRole = ParameterRole.OTHER


DELTA = Parameter(0.1, Rule("from 0 to 0.5", lambda value: 0 <= value <= 0.5, "linear", (0.01, 0.49), 0.1))


@dataclass(frozen=True)
class Settings:
    """What tells a pack's lanes apart."""

    parameters: dict[str, Array]  # a value for each lane
    r: Array  # (slots, lanes): a lane keeps one average for each of its r
    x0: Array  # (lanes, n), in the set
    geometry: Geometry
    iterations: int

    def __getitem__(self, name: str) -> Array:
        return self.parameters[name]


class Method(ABC):
    """The lanes of one pack, advancing together."""

    name: ClassVar[str]
    is_users: ClassVar[bool] = False  # a generator: it runs lane by lane in Python, and has no state to save
    digest: ClassVar[str | None] = None  # of the source of such a one
    needs: ClassVar[tuple[str, ...]] = ()
    parameters: ClassVar[dict[str, Parameter]] = {}
    reads: ClassVar[tuple[str, ...]] = ("x0",)  # of the grid's "x0", "batch" and "mirror"
    own_batch: ClassVar[int | None] = None  # if it does not read "batch"; None is the full gradient
    takes_delta: ClassVar[bool] = False
    averages: ClassVar[bool] = False  # whether its parameter r weighs an average, and leaves the steps alone
    plans_ahead: ClassVar[bool] = False  # whether its steps depend on how many there will be
    keeps_last: ClassVar[bool] = False  # whether `last_iterates` are stored, for true zeros that `solutions` lacks
    mirrors: ClassVar[tuple[str, ...]] = ("euclidean",)

    grain = 1  # between checkpoints, stop only at multiples of this: the rounding then never depends on the clock

    def __init__(self, oracle: Oracle, settings: Settings) -> None:
        self.oracle, self.problem, self.settings = oracle, oracle.problem, settings
        self.lanes = len(settings.x0)

    @abstractmethod
    def advance(self, start: int, stop: int) -> None:
        """Takes the steps start ≤ k < stop."""

    @abstractmethod
    def solutions(self, steps: int) -> Array:
        """What the method reports after these steps, as (slots, lanes, n)."""

    @abstractmethod
    def save(self) -> dict[str, Array]: ...

    @abstractmethod
    def restore(self, state: dict[str, Array]) -> None: ...

    def upgraded(self, state: dict[str, Array], steps: int) -> dict[str, Array]:
        """A state that an earlier release may have saved, as `restore` takes it."""
        return state

    def last_iterates(self) -> Array:
        """As (lanes, n)."""
        raise NotImplementedError

    def rows_read(self, steps: int) -> Array:
        """By each lane, in these steps."""
        return np.full(self.lanes, steps * (self.oracle.batch or self.problem.rows))

    @classmethod
    def tuned(cls) -> tuple[str, ...]:
        """What a search varies, unless it is told."""
        return tuple(key for key, parameter in cls.parameters.items() if not parameter.lockstep)

    @classmethod
    def draws(cls, batch: int | None) -> bool:
        """Whether its runs differ from path to path."""
        return "batch" in cls.reads and batch is not None

    @classmethod
    def guarantee(cls, parameters: dict[str, float], problem: Problem, geometry: Geometry) -> Guarantee:
        return Guarantee()

    @classmethod
    def seconds_a_step(cls, problem: Problem, batch: int | None) -> float:
        """For one lane, to an order of magnitude: enough to choose the width of a pack."""
        if problem.in_python:
            return (1e-5 + 3e-8 * problem.n) * (batch or 1)
        touched = (
            20 * problem.n if batch is None and problem.shortcut else (batch or problem.samples) * problem.row_nonzeros
        )
        return (
            1e-8
            + 1e-5 * problem.calls_python
            + 1e-10 * (problem.n + touched + (problem.term.entries if problem.term else 0))
        )
