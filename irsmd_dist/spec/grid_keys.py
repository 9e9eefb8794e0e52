"""The keys of [grid], each with the function that checks and converts one of its values."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from irsmd_dist.core.errors import InputError
from irsmd_dist.core.mirrors import MIRRORS
from irsmd_dist.methods.base import Method
from irsmd_dist.methods.table import METHODS
from irsmd_dist.results.schema import RUNS
from irsmd_dist.spec.values import check_keys, format_setting, to_choice, to_number, to_positive, to_whole

MAX_BATCH = 10_000_000
# The parameters of all bundled methods.
PARAMETERS = tuple(dict.fromkeys(name for method in METHODS.values() for name in method.parameters))

ValueReader = Callable[[Any], Any]  # checks and converts one value, or raises InputError


def is_array(value: Any) -> bool:
    """Return whether a value is a NumPy array, a pandas Series or the like, with at least one dimension."""
    return hasattr(value, "__array__") and np.ndim(value) > 0


def to_batch(value: Any) -> int | str:
    """Convert a value of the key `batch` to a number of samples, or to "full"."""
    if isinstance(value, str) and not value.strip()[:1].isdigit():
        return to_choice(value, ["full"])
    return to_whole(value, 1, MAX_BATCH)


def to_delta(value: Any) -> float:
    """Convert a value of the key `delta` to a number from 0 to 0.5."""
    delta = to_number(value)
    if not 0 <= delta <= 0.5:
        raise InputError(f"must be from 0 to 0.5, not {format_setting(value)}.")
    return delta


def _to_vector(value: Any) -> str | tuple[float, ...]:
    """Convert a vector setting to a tuple of numbers, or to the name of the file that holds them."""
    if isinstance(value, str | Path):
        return str(value)
    if not (isinstance(value, list | tuple) or is_array(value)):
        raise InputError(f"must be a list of numbers or a file name, not {format_setting(value)}.")
    return tuple(to_number(item) for item in value)


def _to_start(value: Any) -> float | str | tuple[float, ...]:
    """Convert a value of the key `x0` to a constant, a file's name or a tuple of numbers."""
    is_file_name = isinstance(value, str) and set(value) - set("0123456789+-−.,eE ")  # and not a number in quotes
    is_vector = is_file_name or isinstance(value, Path | list | tuple) or is_array(value)
    return _to_vector(value) if is_vector else to_number(value)


def _to_mirror(value: Any) -> tuple[str, str | tuple[float, ...] | None]:
    """Convert a value of the key `mirror` to the mirror map's name and its weights, which are None if not given."""
    if isinstance(value, Mapping):
        check_keys(value, ["diagonal"])
        return "diagonal", _to_vector(value.get("diagonal"))
    return to_choice(value, MIRRORS), None


def _to_text(value: Any) -> str:
    """Check the value of an own method's parameter whose default is text."""
    if not isinstance(value, str):
        raise InputError(f"must be text, as its default is, not {format_setting(value)}.")
    return value


def _to_flag(value: Any) -> float:
    """Convert the value of an own method's Boolean parameter to 1.0 or 0.0, as the tables store it."""
    if value not in (True, False):
        raise InputError(f"must be true or false, as its default is, not {format_setting(value)}.")
    return float(value)


_READERS: dict[str, ValueReader] = {
    **dict.fromkeys(PARAMETERS, to_number),
    "delta": to_delta,
    "x0": _to_start,
    "mirror": _to_mirror,
    "iterations": to_whole,
    "seconds": to_positive,
    "batch": to_batch,
}
KEYS = ("method", *_READERS)


def read_value(key: str, value: Any) -> Any:
    """Check and convert one value of a built-in key of [grid]."""
    return _READERS[key](value)


def value_readers(methods: Iterable[type[Method]]) -> dict[str, ValueReader]:
    """Return the function that checks each key of a grid with these methods, including own methods' parameters.

    A parameter takes text, a Boolean or a number, according to its default.
    """
    by_type: dict[type, ValueReader] = {str: _to_text, bool: _to_flag}
    readers: dict[str, ValueReader] = {}
    for method in methods:
        for key, parameter in method.parameters.items():
            reader = by_type.get(type(parameter.default), to_number)
            if readers.setdefault(key, reader) is not reader or (reader is _to_text and key in RUNS.names):
                raise InputError(
                    f'method: the parameter "{key}" would mix text, numbers or flags in one column. Rename it.'
                )
    return _READERS | readers


def keys_used_by(method: type[Method]) -> set[str]:
    """Return the keys of [grid] that affect this method's runs."""
    keys = {*method.parameters, *method.reads, "iterations", "seconds"}
    return keys | {"delta"} if method.takes_delta else keys
