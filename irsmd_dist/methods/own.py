"""The user's own method: a generator function that takes one step between two yields, wrapped as a `Method`."""

import copy
import functools
import inspect
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numba.extending import is_jitted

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
_OVERFLOW_SQUARED = OVERFLOW_SIZE**2
# The rules for parameters with a positive default. A search varies them by factors, but a grid may give any number.
_POSITIVE_FLOAT = POSITIVE._replace(words=ANY.words, holds=ANY.holds, spread=2.0)
_POSITIVE_INT = COUNT._replace(words=ANY.words, holds=ANY.holds)


class OwnMethod(Method):
    """An optimisation method that the user wrote as a Python generator function, which yields x after each step.

    Each run has its own generator. A generator cannot be saved, so a run that is stopped starts again from its first
    step.
    """

    function: ClassVar[Callable[..., Iterator[Any]]]
    written: ClassVar[str | None] = None  # how the sweep file names the function, as in "file.py:function"
    modules: ClassVar[tuple[str, ...]] = ()  # the user's modules, which must be sent to workers that cannot import them
    required: ClassVar[tuple[str, ...]] = ()  # the parameters that have no default
    code: ClassVar[dict[str, str]] = {}  # the fingerprint of the function, and of all that it can reach
    is_repeatable: ClassVar[bool] = True  # false if two runs on the same toy problem were seen to differ
    first_digest: ClassVar[str] = ""  # its `digest`, unless a results folder has given that to another version
    is_own_method = True
    reads = ("x0", "batch")

    def __init__(self, oracle: Oracle, settings: LaneSettings) -> None:
        super().__init__(oracle, settings)
        self._given_up: Mapping[int, str] = {}
        self._running: tuple[int, int] | None = None  # the lane that is being stepped, and its block's first step
        self.restore({})

    @classmethod
    def call(cls, problem: Any, x0: Array, values: Mapping[str, Value]) -> Iterator[Any]:
        """Start the user's method, a generator function, and return the generator, which yields x after each step.

        The function gets `problem`, a copy of the starting vector x0, and its parameters from `values`.
        """
        keywords = {key: _with_type_of(parameter.default, values[key]) for key, parameter in cls.parameters.items()}
        function = cls.function
        if not inspect.isfunction(function):
            # Runs take their steps in turn, so they would mix up any state that they kept in one shared object.
            with suppress(Exception):
                function = copy.deepcopy(function)
        return function(problem, x0.copy(), **keywords)

    def restore(self, state: dict[str, Array]) -> None:
        """Start every run again from its first step, ignoring `state`, since the user's generator cannot be saved."""
        self._views = [ProblemView(self.oracle, lane) for lane in range(self.lanes)]
        self._solutions: list[Any] = list(self.settings.x0)
        self._generators = [self._iterates(lane) for lane in range(self.lanes)]
        self._blown_up: set[int] = set()  # the lanes that have yielded a huge x
        self._overflow_at: tuple[int, int] | None = None  # the lane and step of NumPy's latest overflow
        self.early_ends: dict[int, str] = {}  # a message for each lane whose generator has returned
        for lane, message in self._given_up.items():
            self._stop(lane, message)

    def give_up(self, messages: Mapping[int, str]) -> None:
        """Make some lanes fail without taking a step, each with its message."""
        self._given_up = dict(messages)
        self.restore({})

    def position(self) -> tuple[int, int] | None:
        """Return the lane and the number of the step that is under way, or None if the user's code is not running."""
        running = self._running
        return running and (running[0], running[1] + self._views[running[0]].step)

    def _stop(self, lane: int, error: str | None) -> None:
        """End a lane, as failed if there is an error message, and otherwise as diverged."""
        if error:
            self.oracle.record_error(lane, error)
        self._solutions[lane], self._generators[lane] = np.full(self.problem.n, np.nan), iter(())

    def save(self) -> dict[str, Array]:
        """Return an empty dict: the user's method is a generator, whose progress cannot be saved for resuming."""
        return {}

    def _iterates(self, lane: int) -> Iterator[Any]:
        """Yield what the user's function yields for one lane, after checking each value."""
        values = {key: self.settings[key].tolist()[lane] for key in self.parameters}
        generator = self.call(self._views[lane], self.settings.x0[lane], values)
        frame, shape, steps = getattr(generator, "gi_frame", None), (self.problem.n,), 0
        for steps, x in enumerate(generator, 1):
            if x is None:
                raise ValueError(f"{self.name} must yield x after each step")
            if steps == 1 or type(x) is not np.ndarray:
                x = checked_array(x, shape, self.name)
            if not np.vdot(x, x) < _OVERFLOW_SQUARED and self._is_own_nan(lane, x):
                self._stop(
                    lane, f"{_place(frame)}{self.name} yielded NaN in step {steps:,}, though nothing had overflowed"
                )
                yield self._solutions[lane]
                return
            yield x
        if not steps:
            raise ValueError(f"{self.name} must yield x after each step")
        # analysis/settings_text.py reads the number of steps from this message.
        self.early_ends[lane] = (
            f"{_place(frame)}{self.name} stopped yielding after step {steps:,}, whose x is its answer."
        )

    def _is_own_nan(self, lane: int, x: Array) -> bool:
        """Return whether a huge or invalid x has a NaN that neither an overflow nor the problem's functions explain."""
        is_explained = lane in self._blown_up or self._views[lane].gave_nan or self._overflow_at == self.position()
        self._blown_up.add(lane)
        return not is_explained and bool(np.isnan(x).any())

    def _note_overflow(self, *_: object) -> None:
        self._overflow_at = self.position()

    def advance(self, start: int, stop: int) -> None:
        """Take the steps start ≤ k < stop in each run. An error in the user's code ends only the run that raised it."""
        nonzeros_a_step = (self.oracle.batch or 1) * max(1.0, self.problem.row_nonzeros)
        block_steps = int(np.clip(_BLOCK_NONZEROS / nonzeros_a_step, 1, _BLOCK_STEPS))
        supplier = SubgradientSupplier(self.oracle, self.oracle.draw, None, 1)
        for first, last, f, h in supplier.blocks(start, stop, block_steps):
            with np.errstate(over="call", call=self._note_overflow):
                for lane, view in enumerate(self._views):
                    view.begin(f, h)
                    self._running = lane, first
                    self._advance_lane(lane, last - first)
            self._running = None

    def _advance_lane(self, lane: int, steps: int) -> None:
        """Take some steps in one lane, and end the lane if the user's code raises an error."""
        view, x = self._views[lane], self._solutions[lane]
        try:
            for x in islice(self._generators[lane], steps):  # noqa: B007
                view.step += 1
            self._solutions[lane] = checked_array(x, (self.problem.n,), self.name)
        except (Exception, SystemExit) as error:
            if error is view.breakdown:
                raise
            # An error that follows from an overflow counts as divergence, and not as a fault in the code.
            has_diverged = isinstance(error, OverflowError) or _has_diverged(x)
            self._stop(lane, None if has_diverged else describe_exception(error))

    def solutions(self, steps: int) -> Array:
        """Return the vector x that the user's method yielded last in each run, with the shape (1, runs, n)."""
        return np.array(self._solutions)[None]

    def rows_read(self, steps: int) -> Array:
        """Return, for each run, how many rows of the data the user's method has read so far to get subgradients."""
        return np.array([view.rows_read for view in self._views])

    @classmethod
    def tuned(cls) -> tuple[str, ...]:
        """Return the names of the parameters that automatic tuning varies by default: those with a numeric default."""
        return tuple(key for key, parameter in cls.parameters.items() if type(parameter.default) in (int, float))

    @classmethod
    def draws(cls, batch: int | None) -> bool:
        """Return True: a user's method always counts as random, because it may draw numbers from `problem.rng`."""
        return True

    @classmethod
    def seconds_per_step(cls, problem: Problem, batch: int | None) -> float:
        """Estimate the seconds that one step of one run of the user's Python method takes, to an order of magnitude."""
        return 2e-5 + 10 * super().seconds_per_step(problem, batch)


def _place(frame: Any) -> str:
    """Return the file and line that a generator has come to, as the start of a message, given the generator's frame."""
    return f"{Path(frame.f_code.co_filename).name}, line {frame.f_lineno}: " if frame else ""


def _has_diverged(x: Any) -> bool:
    """Return whether x is an array of floats with an entry that is huge, infinite or NaN."""
    return isinstance(x, np.ndarray) and x.dtype.kind == "f" and not np.all(np.abs(x) < OVERFLOW_SIZE)


def _with_type_of(default: Value, value: Value) -> Value:
    """Turn a parameter's value into a bool or an int where its default calls for one. All numbers arrive as floats."""
    if isinstance(default, bool):
        return bool(value)
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return int(value) if is_whole and not isinstance(default, float) else value


def generator_function_of(given: Any) -> Any:
    """Return the generator function inside a partial, a bound method, a decorator or a callable object, or None."""
    if inspect.isfunction(given) and inspect.isgeneratorfunction(given) and not hasattr(given, "__wrapped__"):
        return given
    if isinstance(given, functools.partial):
        return generator_function_of(given.func)
    if inspect.ismethod(given):
        return generator_function_of(given.__func__)
    if hasattr(given, "__wrapped__"):
        return generator_function_of(given.__wrapped__)
    call = type(given).__call__ if callable(given) else None
    return generator_function_of(call) if inspect.isfunction(call) else None


def _without_numba(given: Any) -> Any:
    """Return the Python function behind one that is under `numba.njit`, which could not take `problem` compiled."""
    if isinstance(given, functools.partial) and is_jitted(given.func):
        return functools.partial(_without_numba(given.func), *given.args, **given.keywords)
    return given.py_func if is_jitted(given) else given


def own_method(function: Any, **attributes: Any) -> type[OwnMethod]:
    """Wrap the user's generator function, which yields x after each step, as a class of optimisation method.

    The class is a subclass of `OwnMethod`, with any further class `attributes`. The function's keyword-only arguments
    become the method's parameters, except those whose default is not a number, a string or None, and so cannot be
    stored with the results.
    """
    function = named = _without_numba(function)
    while isinstance(named, functools.partial) and not hasattr(named, "__name__"):
        named = named.func
    name = getattr(named, "__name__", type(named).__name__)
    if not generator_function_of(function):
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
    """Describe a parameter of a user-written method from its default alone, which decides how it is tuned.

    A positive default is varied by factors, and a positive integer stays whole.
    """
    if type(default) not in (int, float) or not 0 < default < math.inf:
        return Parameter(default, ANY)
    return Parameter(default, _POSITIVE_INT if isinstance(default, int) else _POSITIVE_FLOAT)
