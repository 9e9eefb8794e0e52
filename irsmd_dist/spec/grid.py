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
    """One validated [grid] section of a sweep file: the methods to run, and the values to try for each setting."""

    place: str  # starts the messages about this grid, as in "sweep.toml: [grid]"
    methods: list[type[Method]]
    axes: dict[str, list[Any]]  # the checked values of each key
    problem_axes: dict[str, list[Any]] = field(
        default_factory=dict
    )  # the values of each `problem.KEY`, not yet checked
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)  # (low, high) of keys that a search tunes

    @classmethod
    def read(cls, place: str, table: Any, problem_keys: Any, searched: bool, base: Path) -> "Grid":
        """Validate `table`, a sweep file's [grid] section of settings to try, and return it as a Grid.

        Error messages start with `place`. A grid can also vary a setting of the problem, written `problem.NAME`, and
        `problem_keys` are the names allowed there. `searched` says whether the sweep tunes its settings automatically,
        so that a range may give bounds in place of values. `base` is the folder in which the file of a method that the
        user wrote is looked for.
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
        """Return, by name, the list of values to try for each of the grid's settings that affect this method.

        Settings that only other methods use are left out, since varying them would repeat the same run.
        """
        used = keys_used_by(method)
        return {key: values for key, values in self.axes.items() if key in used}

    def unused_keys(self) -> list[str]:
        """Return the names of the grid's settings that none of its methods uses, which may be the user's mistakes."""
        used = {"method"}.union(*map(keys_used_by, self.methods))
        return [key for key in (*self.axes, *self.bounds) if key not in used]

    def size(self) -> int:
        """Return the number of combinations of settings in the grid, over all its methods and problems."""
        points = sum(math.prod(map(len, self.axes_of(method).values())) for method in self.methods)
        return points * math.prod(map(len, self.problem_axes.values()))


def combinations(axes: dict[str, list[Any]]) -> Iterator[dict[str, Any]]:
    """Yield every combination of values, as a dict. `axes` maps each setting's name to its list of values to try."""
    return (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))


def _read_methods(given: Any, base: Path) -> list[type[Method]]:
    """Return the optimisation methods that the key `method` of [grid] names, each once.

    `base` is the folder in which the file of a method that the user wrote is looked for.
    """
    listed = np.asarray(given).tolist() if is_array(given) else given
    methods = [to_method(value, base) for value in _as_list(listed)]
    return list({(method.name, method.digest): method for method in methods}.values())


def _gives_bounds(read: ValueReader, given: Any) -> bool:
    """Return whether a [grid] value is a range of real numbers with no count, such as { from = 1, to = 9 }.

    Such a range lists no values to try, but gives the bounds for automatic tuning. `read` is the function that checks
    the setting's values, and shows whether they are real numbers.
    """
    return read in (to_number, to_delta) and isinstance(given, Mapping) and "num" not in given


def _read_axis(key: str, read: ValueReader, given: Any) -> list[Any]:
    """Return the distinct values to try for the setting named `key`, from what the user has `given` for it.

    That is one value, a list or a range. `read` checks and converts each value.
    """
    # For x0 an array is a single vector. For any other key it is a list of values.
    listed = np.asarray(given).tolist() if is_array(given) and key != "x0" else given
    return list(dict.fromkeys(map(read, _as_list(listed, rounded=key in ("iterations", "batch")))))


def _read_problem_axes(table: Any, problem_keys: Any) -> dict[str, list[Any]]:
    """Return, by name, the list of values to try for each setting of the problem that the sweep varies.

    `table` has what the user wrote for them in the sweep file's [grid] section, as `problem.NAME = ...`, and
    `problem_keys` are the names allowed. The values themselves are checked later, with the rest of the problem's
    settings.
    """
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
        raise InputError("is an empty list, so the grid has no point. Give at least one value.")
    return values


def _expand_range(given: Mapping[str, Any]) -> list[float]:
    """Return `num` evenly spaced values for a range, a dict with the keys "from", "to", "num" and "scale".

    The scale is "linear", which is the default, or "log".
    """
    check_keys(given, ("from", "to", "num", "scale"))
    missing = [key for key in ("from", "to", "num") if key not in given]
    if missing == ["num"]:
        raise InputError(
            'is a range, and needs "num". That is the number of values to try, as in { from = 1, to = 5, num = 3 }. '
            "It can be left out only for a setting that a [search] tunes, where the range gives the limits of the "
            "search."
        )
    if missing:
        raise InputError(
            f'is a range, and needs "{missing[0]}". For example, {{ from = 1, to = 5, num = 3 }} gives the three '
            "values 1, 3 and 5."
        )
    ends = to_number(given["from"]), to_number(given["to"])
    with at("num"):
        count = to_whole(given["num"], 1, MAX_RUNS)
    with at("scale"):
        scale = to_choice(given.get("scale", "linear"), ("linear", "log"))
    if scale == "log" and not (min(ends) > 0 or max(ends) < 0):
        raise InputError(
            "is a log range, which cannot touch or cross 0. "
            'Give from and to the same sign, as in from = 0.001, to = 10, or set scale = "linear".'
        )
    values = np.geomspace(*ends, count) if scale == "log" else np.linspace(*ends, count)
    # Round the values, so that a point has the same id when its value is typed in or falls in another range.
    tiny = 1e-14 * max(map(abs, ends)) if scale == "linear" else 0
    return [0.0 if abs(value) < tiny else float(f"{value:.12g}") for value in values]


def _check_parameters(methods: list[type[Method]], given: Mapping[str, Any]) -> None:
    """Raise InputError if a parameter of one of the methods has a forbidden value, or needs a value and has none.

    `given` has the values to try, by name. It is also an error to give `delta` together with `a` or `b`, because
    `delta` sets both. These two are the exponents with which the step size and the regulariser's weight decay.
    """
    if "delta" in given and given.keys() & {"a", "b"}:
        raise InputError("has delta, which sets both a and b. Leave out either delta, or a and b.")
    for method in methods:
        for key, parameter in method.parameters.items():
            if bad := [value for value in given.get(key, ()) if not parameter.rule.holds(value)]:
                raise InputError(f"{key} must be {parameter.rule.words}, not {bad[0]:g}.")
            if key in getattr(method, "required", ()) and key not in given:
                raise InputError(f'needs the key "{key}", for which "{method.name}" has no default.')
