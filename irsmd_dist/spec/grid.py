"""The [grid] table: each key's values, checked."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from irsmd_dist.core.errors import InputError
from irsmd_dist.core.mirrors import MIRRORS
from irsmd_dist.methods.base import Method
from irsmd_dist.methods.own import OwnMethod
from irsmd_dist.methods.table import METHODS
from irsmd_dist.results.schema import RUNS
from irsmd_dist.spec.methods import to_method
from irsmd_dist.spec.values import at, check_keys, shown, to_choice, to_number, to_positive, to_whole

MAX_RUNS = 1_000_000
MAX_BATCH = 10_000_000
PARAMETERS = tuple(dict.fromkeys(name for method in METHODS.values() for name in method.parameters))


def to_batch(value: Any) -> int | str:
    if isinstance(value, str) and not value.strip()[:1].isdigit():
        return to_choice(value, ["full"])
    return to_whole(value, 1, MAX_BATCH)


def _to_delta(value: Any) -> float:
    if not 0 <= (delta := to_number(value)) <= 0.5:
        raise InputError(f"must be from 0 to 0.5, not {shown(value)}.")
    return delta


def _is_array(value: Any) -> bool:
    """Also a Series, or anything else that NumPy can take as it is."""
    return hasattr(value, "__array__") and np.ndim(value) > 0


def _to_vector(value: Any) -> str | tuple[float, ...]:
    """A file's name, or the numbers themselves."""
    if isinstance(value, str | Path):
        return str(value)
    if not (isinstance(value, list | tuple) or _is_array(value)):
        raise InputError(f"must be a list of numbers or a file name, not {shown(value)}.")
    return tuple(to_number(item) for item in value)


def _to_start(value: Any) -> float | str | tuple[float, ...]:
    is_name = isinstance(value, str) and set(value) - set("0123456789+-−.,eE ")
    is_vector = is_name or isinstance(value, Path | list | tuple) or _is_array(value)
    return _to_vector(value) if is_vector else to_number(value)


def _to_mirror(value: Any) -> tuple[str, str | tuple[float, ...] | None]:
    if isinstance(value, Mapping):
        check_keys(value, ["diagonal"])
        return "diagonal", _to_vector(value.get("diagonal"))
    return to_choice(value, MIRRORS), None


_READERS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(PARAMETERS, to_number),
    "delta": _to_delta,
    "x0": _to_start,
    "mirror": _to_mirror,
    "iterations": to_whole,
    "seconds": to_positive,
    "batch": to_batch,
}
KEYS = ("method", *_READERS)


def read_value(key: str, value: Any) -> Any:
    return _READERS[key](value)


def _to_text(value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"must be text, as its default is, not {shown(value)}.")
    return value


def _to_flag(value: Any) -> float:
    if value not in (True, False):
        raise InputError(f"must be true or false, as its default is, not {shown(value)}.")
    return float(value)


def _readers(methods: list[type[Method]]) -> dict[str, Callable[[Any], Any]]:
    """With those of the user's own methods' parameters, which go by their defaults."""
    own: dict[type, Callable[[Any], Any]] = {str: _to_text, bool: _to_flag}
    found: dict[str, Callable[[Any], Any]] = {}
    for key, parameter in (item for method in methods for item in method.parameters.items()):
        reader = own.get(type(parameter.default), to_number)
        if found.setdefault(key, reader) is not reader or (reader is _to_text and key in RUNS.names):
            raise InputError(
                f'method: the parameter "{key}" would mix text, numbers or flags in one column. Rename it.'
            )
    return _READERS | found


def _values(given: Any, rounded: bool = False) -> list[Any]:
    """One value, a list or a range, as a list."""
    if isinstance(given, Mapping) and given.keys() & {"from", "to", "num"}:
        return [round(value) if rounded else value for value in _range(given)]
    values = list(given) if isinstance(given, list | tuple | range) else [given]
    if not values:
        raise InputError("is an empty list, so the grid has no point.")
    return values


def _bounds(read: Callable[[Any], float], given: Mapping[str, Any]) -> tuple[float, float]:
    low, high = sorted(read(end) for end in _range({**given, "num": 2}))
    return low, high


def _range(given: Mapping[str, Any]) -> list[float]:
    check_keys(given, ("from", "to", "num", "scale"))
    if missing := [key for key in ("from", "to", "num") if key not in given]:
        hint = " Without it, a range only bounds a key that a [search] tunes." * (missing == ["num"])
        raise InputError(f'is a range, and needs "{missing[0]}".{hint}')
    ends = to_number(given["from"]), to_number(given["to"])
    with at("num"):
        count = to_whole(given["num"], 1, MAX_RUNS)
    with at("scale"):
        scale = to_choice(given.get("scale", "linear"), ("linear", "log"))
    if scale == "log" and not (min(ends) > 0 or max(ends) < 0):
        raise InputError("is a log range, which cannot touch or cross 0.")
    values = np.geomspace(*ends, count) if scale == "log" else np.linspace(*ends, count)
    # Rounded, so that the same value has the same id when it is typed in, or falls in another range.
    tiny = 1e-14 * max(map(abs, ends)) if scale == "linear" else 0
    return [0.0 if abs(value) < tiny else float(f"{value:.12g}") for value in values]


@dataclass(frozen=True)
class Grid:
    place: str
    methods: list[type[Method]]
    axes: dict[str, list[Any]]
    problem_axes: dict[str, list[Any]]
    bounds: dict[str, tuple[float, float]]  # for a search

    @classmethod
    def read(cls, place: str, table: Any, problem_keys: Any, searched: bool, base: Path) -> "Grid":
        with at(place):
            with at("method"):
                methods = _methods(table.get("method", "ir-smd") if isinstance(table, Mapping) else "ir-smd", base)
            readers, axes, problem_axes, bounds = _readers(methods), {}, {}, {}
            check_keys(table, ["method", *readers, "problem"])
            for key, given in table.items():
                if (
                    searched
                    and readers.get(key) in (to_number, _to_delta)
                    and isinstance(given, Mapping)
                    and "num" not in given
                ):
                    with at(key):
                        bounds[key] = _bounds(readers[key], given)
                elif key == "method":
                    axes[key] = [getattr(method, "written", None) or method.name for method in methods]
                elif key != "problem":
                    with at(key):
                        # An array is one vector where a vector can stand, and otherwise a list of values.
                        listed = np.asarray(given).tolist() if _is_array(given) and key != "x0" else given
                        values = _values(listed, rounded=key in ("iterations", "batch"))
                        axes[key] = list(dict.fromkeys(map(readers[key], values)))
            with at("problem"):
                check_keys(table.get("problem", {}), problem_keys)
            for key, given in table.get("problem", {}).items():
                with at(f"problem.{key}"):
                    problem_axes[key] = _values(given)
            if "delta" in table and table.keys() & {"a", "b"}:
                raise InputError("has delta, which sets both a and b. Leave out either delta, or a and b.")
            for method in methods:
                _check_values(method, bounds | axes)
        return cls(place, methods, axes, problem_axes, bounds)

    @property
    def own_methods(self) -> list[type[OwnMethod]]:
        return [method for method in self.methods if issubclass(method, OwnMethod)]

    def axes_of(self, method: type[Method]) -> dict[str, list[Any]]:
        """The axes that a method reads: the others do not multiply its runs."""
        return {key: values for key, values in self.axes.items() if key in _keys_of(method)}

    def unread(self) -> list[str]:
        """The keys that none of the methods reads, which may be slips."""
        read = {"method"}.union(*map(_keys_of, self.methods))
        return [key for key in (*self.axes, *self.bounds) if key not in read]

    def size(self) -> int:
        points = sum(math.prod(map(len, self.axes_of(method).values())) for method in self.methods)
        return points * math.prod(map(len, self.problem_axes.values()))


def _methods(given: Any, base: Path) -> list[type[Method]]:
    methods = [to_method(value, base) for value in _values(np.asarray(given).tolist() if _is_array(given) else given)]
    return list({(method.name, method.digest): method for method in methods}.values())


def _keys_of(method: type[Method]) -> set[str]:
    return {*method.parameters, *method.reads, "iterations", "seconds", *["delta"] * method.takes_delta}


def _check_values(method: type[Method], given: Mapping[str, Any]) -> None:
    for key, parameter in method.parameters.items():
        if bad := [value for value in given.get(key, ()) if not parameter.rule.holds(value)]:
            raise InputError(f"{key} must be {parameter.rule.words}, not {bad[0]:g}.")
        if key in getattr(method, "required", ()) and key not in given:
            raise InputError(f'needs the key "{key}", for which "{method.name}" has no default.')


def combinations(axes: dict[str, list[Any]]) -> Iterator[dict[str, Any]]:
    return (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))
