"""The base class of all optimisation methods, and the description of their parameters.

The engine knows a method only through this interface.
"""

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


class ParameterRule(NamedTuple):
    """The values that a method's parameter may take, and the range and scale on which automatic tuning tries them."""

    words: str  # the allowed values in words, completing an error's "must be ..."
    holds: Callable[[float], bool]  # whether a value is allowed
    scale: Literal["log", "linear", "below 1"]  # the scale of a search; "below 1" is the logarithm of 1 − value
    searched: tuple[float, float]  # the least and the greatest value that a search tries
    spread: float  # how widely a search's first round samples, measured on `scale`
    whole: bool = False  # whether the values are whole numbers


POSITIVE = ParameterRule(
    "above 0, from 1e-100 to 1e100", lambda value: 1e-100 <= value <= 1e100, "log", (1e-100, 1e100), 3.0
)
EXPONENT = ParameterRule("from 0 to 10", lambda value: 0 <= value <= 10, "linear", (0.0, 3.0), 0.12)
FRACTION = ParameterRule("between 0 and 1", lambda value: 0 < value < 1, "linear", (0.01, 0.99), 0.2)
COUNT = ParameterRule(
    "a whole number, 1 or more", lambda value: 1 <= value <= 1e15 and value == int(value), "log", (1, 1e9), 1.5, True
)


def _is_any(value: object) -> bool:
    """Accept any value. This is a named function, and not a lambda, so that it can be pickled."""
    return True


ANY = ParameterRule("a number", _is_any, "linear", (-1e100, 1e100), 1.0)
# For the exponent r in an average's weights γ_k^r.
WEIGHTING = ParameterRule("a number", lambda value: True, "below 1", (-100, 0.9), 0.7)


Value = Any  # a parameter's value: a number, or for the user's own method also a text or None


class ParameterRole(Enum):
    """What a parameter does in its method: it is the step size, the weight of h against f, or something else.

    Automatic tuning recognises step sizes and weights by this, whatever the parameters are called.
    """

    STEP_SIZE = "step size"  # scales each step, as γ0 does
    WEIGHT_OF_H = "weight of h"  # weighs h against f, as λ0 does
    OTHER = "other"


STEP_SIZE, WEIGHT_OF_H = ParameterRole.STEP_SIZE, ParameterRole.WEIGHT_OF_H


class Parameter(NamedTuple):
    """One setting of a method, such as `gamma0`: its default, its allowed values, and how to tune it automatically."""

    default: Value
    rule: ParameterRule = POSITIVE
    lockstep: bool = False  # whether it decides when things happen, so that all lanes of a pack need the same value
    decay_exponent: str = ""  # the name of the parameter p, if step k uses this parameter divided by (k+1)^p
    start: float | None = None  # where a search starts, if long runs do better there than at the default
    added_after_release: bool = (
        False  # whether it was added after its method's release; ids then omit it at its default
    )
    role: ParameterRole = ParameterRole.OTHER


# The δ of the paper's Theorem 2, which sets both exponents: a = ½ + δ/2 and b = ½ − δ.
DELTA = Parameter(0.1, ParameterRule("from 0 to 0.5", lambda value: 0 <= value <= 0.5, "linear", (0.01, 0.49), 0.1))


@dataclass(frozen=True)
class LaneSettings:
    """The parameters and starting vectors of several runs of one method that advance side by side (the lanes)."""

    parameters: dict[str, Array]  # a value for each lane
    r: Array  # as (slots, lanes): a lane keeps a weighted average for each of its r, and a slot is an average's index
    x0: Array  # the starting points as (lanes, n), inside the set
    geometry: Geometry  # the mirror map, with its set
    iterations: int

    def __getitem__(self, name: str) -> Array:
        """Return the named parameter as an array, with its value in each of the runs that advance side by side."""
        return self.parameters[name]


class Method(ABC):
    """The base class of optimisation methods. An instance advances several runs side by side, step by step.

    Each of these sequences of iterates is called a lane. The class attributes say what the method requires of a
    problem, and which settings it takes.
    """

    name: ClassVar[str]  # as written in a sweep file
    is_own_method: ClassVar[bool] = False  # whether it is the user's generator, which runs in Python and saves no state
    digest: ClassVar[str | None] = None  # a hash of the source code, for the user's own method
    needs: ClassVar[tuple[str, ...]] = ()  # the traits that a problem must have, such as SMOOTH_F
    parameters: ClassVar[dict[str, Parameter]] = {}
    reads: ClassVar[tuple[str, ...]] = ("x0",)  # which of the grid's keys "x0", "batch" and "mirror" it uses
    own_batch: ClassVar[int | None] = None  # its fixed batch size if it ignores "batch"; None is the full gradient
    takes_delta: ClassVar[bool] = False  # whether the grid's "delta" may set its exponents a and b
    averages: ClassVar[bool] = False  # whether it has a parameter r that weights its average and affects no step
    plans_ahead: ClassVar[bool] = False  # whether its steps depend on how many there will be
    keeps_last: ClassVar[bool] = False  # whether `last_iterates` are stored, for exact zeros that an average lacks
    mirrors: ClassVar[tuple[str, ...]] = ("euclidean",)  # the mirror maps that it supports

    # Between checkpoints, a run pauses only at multiples of this many steps, so rounding never depends on the clock.
    grain = 1

    def __init__(self, oracle: Oracle, settings: LaneSettings) -> None:
        self.oracle, self.problem, self.settings = oracle, oracle.problem, settings
        self.lanes = len(settings.x0)

    @abstractmethod
    def advance(self, start: int, stop: int) -> None:
        """Take the steps start ≤ k < stop in each of the runs that this object advances side by side."""

    @abstractmethod
    def solutions(self, steps: int) -> Array:
        """Return the vector x that each run gives as its answer after `steps` steps, shaped (averages, runs, n).

        Some methods average their iterates, each weighted by its step size to a power r, and keep one average for each
        value of the setting r. For other methods the first axis has length 1.
        """

    @abstractmethod
    def save(self) -> dict[str, Array]:
        """Return the iterates and all else that `restore` needs to resume the runs, as named arrays."""

    @abstractmethod
    def restore(self, state: dict[str, Array]) -> None:
        """Resume interrupted runs from `state`, the iterates and other arrays that `save` returned."""

    def upgrade_state(self, state: dict[str, Array], steps: int) -> dict[str, Array]:
        """Convert the arrays saved from an interrupted run, perhaps by an earlier release, to the current format.

        `steps` is the number of steps that the run had taken. The result is for `restore`, which resumes the run.
        """
        return state

    def last_iterates(self) -> Array:
        """Return the current iterate x, without averaging, with a row for each run.

        Only methods whose class sets `keeps_last` implement this.
        """
        raise NotImplementedError

    def rows_read(self, steps: int) -> Array:
        """Return how many rows of the data each run has read in its first `steps` steps, as a measure of its work."""
        return np.full(self.lanes, steps * (self.oracle.batch or self.problem.rows))

    @classmethod
    def tuned(cls) -> tuple[str, ...]:
        """Return the names of the parameters that automatic tuning varies when the user names none."""
        return tuple(key for key, parameter in cls.parameters.items() if not parameter.lockstep)

    @classmethod
    def draws(cls, batch: int | None) -> bool:
        """Return whether the method is random at this batch size, so that repeated runs give different results.

        `batch` is the number of samples in each step, or None for the full gradient.
        """
        return "batch" in cls.reads and batch is not None

    @classmethod
    def guarantee(cls, parameters: dict[str, float], problem: Problem, geometry: Geometry) -> Guarantee:
        """Return which of Amini and Yousefian's two convergence theorems cover this method with these parameters.

        `geometry` is the mirror map. The theorems are about the method `ir-smd`, so by default neither applies.
        """
        return Guarantee()

    @classmethod
    def seconds_per_step(cls, problem: Problem, batch: int | None) -> float:
        """Estimate the seconds that one step of one run takes, on `batch` samples or, if that is None, on all.

        The estimate is good to an order of magnitude, which is enough to choose how many runs one core should advance
        together.
        """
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
