"""The user's own method: a generator function, which takes one step between two yields."""

import inspect
import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, ClassVar

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.errors import InputError
from irsmd_dist.methods.base import ANY, COUNT, POSITIVE, Method, Parameter, Settings, Value
from irsmd_dist.methods.view import ProblemView
from irsmd_dist.problems.base import Problem
from irsmd_dist.problems.feed import Feed
from irsmd_dist.problems.guarded import HUGE, describe, shaped
from irsmd_dist.problems.oracle import Oracle

_BLOCK_STEPS, _BLOCK_NONZEROS = 4096, 1 << 22
_SIZE = POSITIVE._replace(words=ANY.words, holds=ANY.holds, spread=2.0)
_COUNT = COUNT._replace(words=ANY.words, holds=ANY.holds)


class OwnMethod(Method):
    """A generator's state cannot be saved, so a run that is stopped starts again."""

    function: ClassVar[Callable[..., Iterator[Any]]]
    written: ClassVar[str | None] = None  # as "file.py:function"
    modules: ClassVar[tuple[str, ...]] = ()  # the user's own, which workers cannot import
    required: ClassVar[tuple[str, ...]] = ()  # parameters without a default
    is_users = True
    reads = ("x0", "batch")

    def __init__(self, oracle: Oracle, settings: Settings) -> None:
        super().__init__(oracle, settings)
        self.restore({})

    def restore(self, state: dict[str, Array]) -> None:
        self._views = [ProblemView(self.oracle, lane) for lane in range(self.lanes)]
        self._answers: list[Any] = list(self.settings.x0)
        self._runs = [self._steps(lane) for lane in range(self.lanes)]

    def save(self) -> dict[str, Array]:
        return {}

    def _steps(self, lane: int) -> Iterator[Any]:
        given = {key: self.settings[key].tolist()[lane] for key in self.parameters}
        options = {key: _as_its_default(value, self.parameters[key].default) for key, value in given.items()}
        run = type(self).function(self._views[lane], self.settings.x0[lane].copy(), **options)
        if (first := next(run, None)) is None:
            raise ValueError(f"{self.name} must yield x after each step")
        yield shaped(first, (self.problem.n,), self.name)
        yield from run

    def advance(self, start: int, stop: int) -> None:
        rows = (self.oracle.batch or 1) * max(1.0, self.problem.row_nonzeros)
        size = int(np.clip(_BLOCK_NONZEROS / rows, 1, _BLOCK_STEPS))
        for first, last, f, h in Feed(self.oracle, self.oracle.draw, None, 1).blocks(start, stop, size):
            for lane, view in enumerate(self._views):
                view.begin(f, h)
                x = self._answers[lane]
                try:
                    for x in islice(self._runs[lane], last - first):  # noqa: B007
                        view.step += 1
                    self._answers[lane] = shaped(x, (self.problem.n,), self.name)
                except (Exception, SystemExit) as error:
                    if error is view.breakdown:
                        raise
                    if not (isinstance(error, OverflowError) or _has_blown_up(x)):
                        self.oracle.blame(lane, describe(error))
                    self._answers[lane], self._runs[lane] = np.full(self.problem.n, np.nan), iter(())

    def solutions(self, steps: int) -> Array:
        return np.array(self._answers)[None]

    def rows_read(self, steps: int) -> Array:
        return np.array([view.rows_read for view in self._views])

    @classmethod
    def tuned(cls) -> tuple[str, ...]:
        return tuple(key for key, parameter in cls.parameters.items() if type(parameter.default) in (int, float))

    @classmethod
    def draws(cls, batch: int | None) -> bool:
        return True

    @classmethod
    def seconds_a_step(cls, problem: Problem, batch: int | None) -> float:
        return 2e-5 + 10 * super().seconds_a_step(problem, batch)


def _has_blown_up(x: Any) -> bool:
    return isinstance(x, np.ndarray) and x.dtype.kind == "f" and not np.all(np.abs(x) < HUGE)


def _as_its_default(value: Value, default: Value) -> Value:
    """The tables hold each number as a double."""
    if isinstance(default, bool):
        return bool(value)
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return int(value) if is_whole and not isinstance(default, float) else value


def own_method(function: Any, **facts: Any) -> type[OwnMethod]:
    """Its keyword-only arguments become parameters, unless their defaults are objects that no table can hold."""
    name = getattr(function, "__name__", type(function).__name__)
    if not inspect.isfunction(function) or not inspect.isgeneratorfunction(inspect.unwrap(function)):
        raise InputError(f'"{name}" must be a generator function, which yields x after each step.')
    arguments = inspect.signature(function).parameters.values()
    if len([each for each in arguments if each.kind not in (each.KEYWORD_ONLY, each.VAR_KEYWORD)]) != 2:
        raise InputError(
            f'"{name}" must take (problem, x), and any settings after a *, as in (problem, x, *, step=1.0).'
        )
    keywords = {each.name: each.default for each in arguments if each.kind == each.KEYWORD_ONLY}
    required = tuple(key for key, default in keywords.items() if default is inspect.Parameter.empty)
    keywords |= dict.fromkeys(required) | {k: v.item() for k, v in keywords.items() if isinstance(v, np.generic)}
    parameters = {
        key: _parameter(default) for key, default in keywords.items() if isinstance(default, int | float | str | None)
    }
    own = {"name": name, "function": staticmethod(function), "parameters": parameters, "required": required}
    return type(name, (OwnMethod,), own | facts)


def _parameter(default: Value) -> Parameter:
    is_size = type(default) in (int, float) and 0 < default < math.inf
    return Parameter(default, (_COUNT if isinstance(default, int) else _SIZE) if is_size else ANY)
