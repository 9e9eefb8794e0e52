"""Read a [grid] table: expand each key's list or range into an axis of checked values."""

import itertools
import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from irsmd_dist.core.errors import InputError, InputWarning
from irsmd_dist.methods.base import Method
from irsmd_dist.methods.own import OwnMethod
from irsmd_dist.spec.grid_keys import ValueReader, is_array, keys_used_by, to_delta, value_readers
from irsmd_dist.spec.methods import DEFAULT_METHOD, to_method
from irsmd_dist.spec.values import at, check_keys, to_choice, to_number, to_whole

MAX_RUNS = 1_000_000


@dataclass(frozen=True)
class Grid:
    """One validated [grid] table: the methods to run, and the values to try for each setting."""

    place: str  # starts the messages about this grid, as in "sweep.toml: [grid]"
    methods: list[type[Method]]
    axes: dict[str, list[Any]]  # the checked values of each key
    problem_axes: dict[str, list[Any]] = field(
        default_factory=dict
    )  # the values of each `problem.KEY`, not yet checked
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)  # (low, high) of keys that a search tunes

    @classmethod
    def read(cls, place: str, table: Any, problem_keys: Any, searched: bool, base: Path) -> "Grid":
        """Validate a [grid] table and return it as a Grid. Error messages start with `place`.

        `problem_keys` are the keys that `problem.KEY` may name, `searched` says whether the sweep has a [search], and
        `base` is the folder in which the file of an own method is looked for.
        """
        with at(place):
            with at("method"):
                given = table.get("method", DEFAULT_METHOD) if isinstance(table, Mapping) else DEFAULT_METHOD
                methods = _read_methods(given, base)
            readers = value_readers(methods)
            check_keys(table, ["method", *readers, "problem"])
            axes, bounds = {}, {}
            for key, given in table.items():
                with at(key):
                    if key == "method":
                        axes[key] = [getattr(method, "written", None) or method.name for method in methods]
                    elif key == "problem":
                        continue
                    elif searched and _gives_bounds(readers[key], given):
                        low, high = sorted(map(readers[key], _expand_range({**given, "num": 2})))
                        bounds[key] = (low, high)
                    else:
                        axes[key] = _read_axis(key, readers[key], given)
            problem_axes = _read_problem_axes(table.get("problem", {}), problem_keys)
            _check_parameters(methods, bounds | axes)
        return cls(place, methods, axes, problem_axes, bounds)

    @classmethod
    def of_one_point(cls, place: str, method: type[Method], settings: Mapping[str, Any]) -> "Grid":
        """Validate one value for each of some keys of [grid], and return the grid that has only that point.

        A key that the method does not use gives an InputWarning.
        """
        with at(place):
            readers = value_readers([method])
            check_keys(settings, readers)
            axes = {}
            for key, value in settings.items():
                with at(key):
                    axes[key] = [readers[key](value)]
            _check_parameters([method], axes)
        grid = cls(place, [method], axes)
        for key in grid.unused_keys():
            warnings.warn(
                f'{place} {key} is ignored, since "{method.name}" does not use it.', InputWarning, stacklevel=4
            )
        return grid

    @property
    def own_methods(self) -> list[type[OwnMethod]]:
        """The grid's methods that the user wrote, as opposed to the bundled ones."""
        return [method for method in self.methods if issubclass(method, OwnMethod)]

    def axes_of(self, method: type[Method]) -> dict[str, list[Any]]:
        """Return the axes that affect this method. The grid's other axes do not multiply the method's runs."""
        used = keys_used_by(method)
        return {key: values for key, values in self.axes.items() if key in used}

    def unused_keys(self) -> list[str]:
        """Return the grid's keys that affect none of its methods, and so may be the user's mistakes."""
        used = {"method"}.union(*map(keys_used_by, self.methods))
        return [key for key in (*self.axes, *self.bounds) if key not in used]

    def size(self) -> int:
        """Return the number of points in the grid, over all its methods and problems."""
        points = sum(math.prod(map(len, self.axes_of(method).values())) for method in self.methods)
        return points * math.prod(map(len, self.problem_axes.values()))


def combinations(axes: dict[str, list[Any]]) -> Iterator[dict[str, Any]]:
    """Yield the Cartesian product of the axes, as dicts with one value for each key."""
    return (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))


def _read_methods(given: Any, base: Path) -> list[type[Method]]:
    """Return the methods that the key `method` names, each once."""
    listed = np.asarray(given).tolist() if is_array(given) else given
    methods = [to_method(value, base) for value in _as_list(listed)]
    return list({(method.name, method.digest): method for method in methods}.values())


def _gives_bounds(read: ValueReader, given: Any) -> bool:
    """Return whether a key holds real numbers and was given a range without `num`, which bounds it in a search."""
    return read in (to_number, to_delta) and isinstance(given, Mapping) and "num" not in given


def _read_axis(key: str, read: ValueReader, given: Any) -> list[Any]:
    """Return the distinct checked values of one key, which was given one value, a list or a range."""
    # For x0 an array is a single vector. For any other key it is a list of values.
    listed = np.asarray(given).tolist() if is_array(given) and key != "x0" else given
    return list(dict.fromkeys(map(read, _as_list(listed, rounded=key in ("iterations", "batch")))))


def _read_problem_axes(table: Any, problem_keys: Any) -> dict[str, list[Any]]:
    """Return the values of each `problem.KEY` of a grid, as a list. The problem's type checks them later."""
    with at("problem"):
        check_keys(table, problem_keys)
    axes = {}
    for key, given in table.items():
        with at(f"problem.{key}"):
            axes[key] = _as_list(given)
    return axes


def _as_list(given: Any, rounded: bool = False) -> list[Any]:
    """Convert one value, a list or a range to a list. With `rounded`, a range gives whole numbers."""
    if isinstance(given, Mapping) and given.keys() & {"from", "to", "num"}:
        return [round(value) if rounded else value for value in _expand_range(given)]
    values = list(given) if isinstance(given, list | tuple | range) else [given]
    if not values:
        raise InputError("is an empty list, so the grid has no point.")
    return values


def _expand_range(given: Mapping[str, Any]) -> list[float]:
    """Return the values of a range { from, to, num, scale }, evenly spaced on a linear or a logarithmic scale."""
    check_keys(given, ("from", "to", "num", "scale"))
    missing = [key for key in ("from", "to", "num") if key not in given]
    if missing == ["num"]:
        raise InputError('is a range, and needs "num". Without it, a range only bounds a key that a [search] tunes.')
    if missing:
        raise InputError(f'is a range, and needs "{missing[0]}".')
    ends = to_number(given["from"]), to_number(given["to"])
    with at("num"):
        count = to_whole(given["num"], 1, MAX_RUNS)
    with at("scale"):
        scale = to_choice(given.get("scale", "linear"), ("linear", "log"))
    if scale == "log" and not (min(ends) > 0 or max(ends) < 0):
        raise InputError("is a log range, which cannot touch or cross 0.")
    values = np.geomspace(*ends, count) if scale == "log" else np.linspace(*ends, count)
    # Round the values, so that a point has the same id when its value is typed in or falls in another range.
    tiny = 1e-14 * max(map(abs, ends)) if scale == "linear" else 0
    return [0.0 if abs(value) < tiny else float(f"{value:.12g}") for value in values]


def _check_parameters(methods: list[type[Method]], given: Mapping[str, Any]) -> None:
    """Raise InputError if a method's parameter has a forbidden value, is missing, or is also set through delta."""
    if "delta" in given and given.keys() & {"a", "b"}:
        raise InputError("has delta, which sets both a and b. Leave out either delta, or a and b.")
    for method in methods:
        for key, parameter in method.parameters.items():
            if bad := [value for value in given.get(key, ()) if not parameter.rule.holds(value)]:
                raise InputError(f"{key} must be {parameter.rule.words}, not {bad[0]:g}.")
            if key in getattr(method, "required", ()) and key not in given:
                raise InputError(f'needs the key "{key}", for which "{method.name}" has no default.')
