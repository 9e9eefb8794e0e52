"""The calls with which a problem's own functions are rehearsed, to see which files and variables they read."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from numba.extending import is_jitted

from irsmd_dist.core.arrays import Array
from irsmd_dist.planning.inputs import Inputs
from irsmd_dist.planning.operators import is_operator
from irsmd_dist.spec.problems import ProblemTable, PythonProblem, TwoStageProblem
from irsmd_dist.spec.rehearsal import Calls

_Call = tuple[Any, ...]  # a function, followed by its arguments
_MOST_SCENARIOS = 100


def rehearsed_calls(table: ProblemTable, key: str, given: Any, inputs: Inputs) -> Calls | None:
    """Return the calls that rehearse the setting `key` of a problem, or None if that setting is never called."""
    if key == "loss":
        return partial(_call_each, partial(_loss_calls, inputs.own_object(given)))
    if is_operator(given):
        return partial(_call_each, partial(_operator_calls, given))
    if not callable(given) or is_jitted(given):
        return None
    return partial(_call_each, partial(_function_calls, table, key, given))


def calls_of_h(own: Any, n: int) -> Calls:
    """Return the calls that rehearse the user's own h, on vectors of length n."""

    def calls() -> Iterator[_Call]:
        for x in _points(n):
            yield from ((own.value, x), (own.subgradient, x), (getattr(own, "prox", None), x, 1.0))

    return partial(_call_each, calls)


def _loss_calls(own: Any) -> Iterable[_Call]:
    return [(each, z, b) for each in (own.value, own.derivative) for z in (-1.7, 0.3, 2.9) for b in (-1.0, 1.0)]


def _operator_calls(operator: Any) -> Iterable[_Call]:
    m, n = operator.shape
    return [(operator.matvec, _points(n)[-1]), (operator.rmatvec, _points(m)[-1])]


def _function_calls(table: ProblemTable, key: str, function: Any) -> Iterable[_Call]:
    """Return calls of an oracle, or of a two-stage program's function, with the arguments that its `key` stands for."""
    if isinstance(table, PythonProblem):
        rng = np.random.default_rng(0)
        further = {"f_subgradient": (rng,), "h_subgradient": (rng,), "h_prox": (1.0,)}.get(key, ())
        return [(function, x, *further) for x in _points(table.n or 1)]
    if not isinstance(table, TwoStageProblem):
        return []
    if key not in ("q", "w"):
        return [(function, z) for z in _points(table.first or 1)]
    scenarios = table.scenarios.to_numpy() if hasattr(table.scenarios, "to_numpy") else table.scenarios
    return [(function, y, xi) for xi in islice(scenarios, _MOST_SCENARIOS) for y in _points(table.second or 1)]


def _points(n: int) -> list[Array]:
    """Return three fixed vectors: zero, a positive one, and one with both signs."""
    return [np.zeros(n), np.full(n, 1 / n), np.random.default_rng(0).uniform(-1, 1, n)]


def _call_each(calls: Callable[[], Iterable[_Call]]) -> None:
    """Make each of the calls, whether or not the earlier ones have failed."""
    for function, *arguments in calls():
        with suppress(Exception, SystemExit):
            if not is_jitted(function):  # compiled code reads no files
                function(*arguments)
