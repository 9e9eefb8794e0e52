"""The user's own method: a generator function that takes one step between two yields, wrapped as a `Method`."""

import inspect
import math
from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from typing import Any, ClassVar

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.errors import InputError
from irsmd_dist.methods.base import ANY, COUNT, POSITIVE, LaneSettings, Method, Parameter, Value
from irsmd_dist.methods.view import ProblemView
from irsmd_dist.problems.base import Problem
from irsmd_dist.problems.guarded import OVERFLOW_SIZE, checked_array, describe_exception
from irsmd_dist.problems.oracle import Oracle
from irsmd_dist.problems.supplier import SubgradientSupplier

# Samples are fetched for a block of steps at once. A block has at most this many steps, and this many non-zeros.
_BLOCK_STEPS, _BLOCK_NONZEROS = 4096, 1 << 22
# The rules for parameters with a positive default. A search varies them by factors, but a grid may give any number.
_POSITIVE_FLOAT = POSITIVE._replace(words=ANY.words, holds=ANY.holds, spread=2.0)
_POSITIVE_INT = COUNT._replace(words=ANY.words, holds=ANY.holds)


class OwnMethod(Method):
    """A method that runs the user's generator function in Python, with one generator for each lane.

    A generator's state cannot be saved, so a run that is stopped starts again from its first step.
    """

    function: ClassVar[Callable[..., Iterator[Any]]]
    written: ClassVar[str | None] = None  # how the sweep file names the function, as in "file.py:function"
    modules: ClassVar[tuple[str, ...]] = ()  # the user's modules, which must be sent to workers that cannot import them
    required: ClassVar[tuple[str, ...]] = ()  # the parameters that have no default
    is_own_method = True
    reads = ("x0", "batch")

    def __init__(self, oracle: Oracle, settings: LaneSettings) -> None:
        super().__init__(oracle, settings)
        self.restore({})

    @classmethod
    def call(cls, problem: Any, x0: Array, values: Mapping[str, Value]) -> Iterator[Any]:
        """Call the user's function with a copy of x0 and its parameters from `values`, and return its generator."""
        keywords = {key: _with_type_of(parameter.default, values[key]) for key, parameter in cls.parameters.items()}
        return cls.function(problem, x0.copy(), **keywords)

    def restore(self, state: dict[str, Array]) -> None:
        """Start every lane again from x0, whatever `state` holds."""
        self._views = [ProblemView(self.oracle, lane) for lane in range(self.lanes)]
        self._solutions: list[Any] = list(self.settings.x0)
        self._generators = [self._iterates(lane) for lane in range(self.lanes)]

    def save(self) -> dict[str, Array]:
        """Return an empty state, because a generator's state cannot be saved."""
        return {}

    def _iterates(self, lane: int) -> Iterator[Any]:
        """Yield what the user's function yields for one lane, after checking that its first value is a vector."""
        values = {key: self.settings[key].tolist()[lane] for key in self.parameters}
        generator = self.call(self._views[lane], self.settings.x0[lane], values)
        if (first := next(generator, None)) is None:
            raise ValueError(f"{self.name} must yield x after each step")
        yield checked_array(first, (self.problem.n,), self.name)
        yield from generator

    def advance(self, start: int, stop: int) -> None:
        """Take the steps start ≤ k < stop in each lane. An error in the user's code ends only its own lane."""
        nonzeros_a_step = (self.oracle.batch or 1) * max(1.0, self.problem.row_nonzeros)
        block_steps = int(np.clip(_BLOCK_NONZEROS / nonzeros_a_step, 1, _BLOCK_STEPS))
        for first, last, f, h in SubgradientSupplier(self.oracle, self.oracle.draw, None, 1).blocks(
            start, stop, block_steps
        ):
            for lane, view in enumerate(self._views):
                view.begin(f, h)
                x = self._solutions[lane]
                try:
                    for x in islice(self._generators[lane], last - first):  # noqa: B007
                        view.step += 1
                    self._solutions[lane] = checked_array(x, (self.problem.n,), self.name)
                except (Exception, SystemExit) as error:
                    if error is view.breakdown:
                        raise
                    # An error that follows from an overflow counts as divergence, and not as a fault in the code.
                    if not (isinstance(error, OverflowError) or _has_diverged(x)):
                        self.oracle.record_error(lane, describe_exception(error))
                    self._solutions[lane], self._generators[lane] = np.full(self.problem.n, np.nan), iter(())

    def solutions(self, steps: int) -> Array:
        """Return the vector that each lane's generator yielded last, as (1, lanes, n)."""
        return np.array(self._solutions)[None]

    def rows_read(self, steps: int) -> Array:
        """Return how many rows of the data each lane's calls have read so far."""
        return np.array([view.rows_read for view in self._views])

    @classmethod
    def tuned(cls) -> tuple[str, ...]:
        """Return the parameters that a search varies by default: those whose default is a number."""
        return tuple(key for key, parameter in cls.parameters.items() if type(parameter.default) in (int, float))

    @classmethod
    def draws(cls, batch: int | None) -> bool:
        """Return True: the runs may differ from path to path, because the user's code can always use `problem.rng`."""
        return True

    @classmethod
    def seconds_per_step(cls, problem: Problem, batch: int | None) -> float:
        """Estimate the seconds that one step of one lane takes in Python, to an order of magnitude."""
        return 2e-5 + 10 * super().seconds_per_step(problem, batch)


def _has_diverged(x: Any) -> bool:
    """Return whether x is an array of floats with an entry that is huge, infinite or NaN."""
    return isinstance(x, np.ndarray) and x.dtype.kind == "f" and not np.all(np.abs(x) < OVERFLOW_SIZE)


def _with_type_of(default: Value, value: Value) -> Value:
    """Turn a parameter's value into a bool or an int where its default calls for one. All numbers arrive as floats."""
    if isinstance(default, bool):
        return bool(value)
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return int(value) if is_whole and not isinstance(default, float) else value


def own_method(function: Any, **attributes: Any) -> type[OwnMethod]:
    """Make a subclass of `OwnMethod` from the user's generator function, with any further class `attributes`.

    The function's keyword-only arguments become the method's parameters, except those whose default is an object
    that a table cannot hold.
    """
    name = getattr(function, "__name__", type(function).__name__)
    if not inspect.isfunction(function) or not inspect.isgeneratorfunction(inspect.unwrap(function)):
        raise InputError(f'"{name}" must be a generator function, which yields x after each step.')
    arguments = inspect.signature(function).parameters.values()
    if len([each for each in arguments if each.kind not in (each.KEYWORD_ONLY, each.VAR_KEYWORD)]) != 2:
        raise InputError(
            f'"{name}" must take (problem, x), and any settings after a *, as in (problem, x, *, step=1.0).'
        )
    parameters, required = {}, []
    for argument in (each for each in arguments if each.kind == each.KEYWORD_ONLY):
        default = argument.default
        if default is argument.empty:
            required.append(argument.name)
            default = None
        elif isinstance(default, np.generic):
            default = default.item()
        if isinstance(default, int | float | str | None):
            parameters[argument.name] = _parameter_with(default)
    own = {"name": name, "function": staticmethod(function), "parameters": parameters, "required": tuple(required)}
    return type(name, (OwnMethod,), own | attributes)


def _parameter_with(default: Value) -> Parameter:
    """Describe a parameter of an own method from its default alone, which decides how a search varies it."""
    if type(default) not in (int, float) or not 0 < default < math.inf:
        return Parameter(default, ANY)
    return Parameter(default, _POSITIVE_INT if isinstance(default, int) else _POSITIVE_FLOAT)
