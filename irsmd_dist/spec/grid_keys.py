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
    """Check the setting `batch`, and return it as the number of samples in each step, or "full" for all the data."""
    if isinstance(value, str) and not value.strip()[:1].isdigit():
        return to_choice(value, ["full"])
    return to_whole(value, 1, MAX_BATCH)


def to_delta(value: Any) -> float:
    """Check that the setting `delta` is a number δ from 0 to 0.5, and return it as a float.

    At step k, the step size then decays as 1/k^(½ + δ/2), and the regulariser's weight as 1/k^(½ − δ).
    """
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
    """Convert the setting `x0`, the starting vector, to a constant, a file's name or a tuple of numbers."""
    is_file_name = isinstance(value, str) and set(value) - set("0123456789+-−.,eE ")  # and not a number in quotes
    is_vector = is_file_name or isinstance(value, Path | list | tuple) or is_array(value)
    return _to_vector(value) if is_vector else to_number(value)


def _to_mirror(value: Any) -> tuple[str, str | tuple[float, ...] | None]:
    """Convert the setting `mirror`, which chooses the mirror map of mirror descent, to a pair (name, weights).

    The weights are None, unless the user gives one for each coordinate, as { diagonal = numbers or a file's name }.
    """
    if isinstance(value, Mapping):
        check_keys(value, ["diagonal"])
        return "diagonal", _to_vector(value.get("diagonal"))
    return to_choice(value, MIRRORS), None


def _to_text(value: Any) -> str:
    """Check that a value is text, for a parameter of a user-written method that has text as its default."""
    if not isinstance(value, str):
        raise InputError(f"must be text, as its default is, not {format_setting(value)}.")
    return value


def _to_flag(value: Any) -> float:
    """Convert a Boolean parameter of a user-written method to 1.0 or 0.0, as it is stored in the results."""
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
    """Check and convert one value of the built-in setting named `key`, such as "gamma0", the first step size."""
    return _READERS[key](value)


def value_readers(methods: Iterable[type[Method]]) -> dict[str, ValueReader]:
    """Return, by name, a function that checks and converts a value of each setting that these methods can be given.

    The settings include the parameters of methods that the user wrote. Such a parameter takes text, a Boolean or a
    number, according to its default.
    """
    by_type: dict[type, ValueReader] = {str: _to_text, bool: _to_flag}
    readers: dict[str, ValueReader] = {}
    for method in methods:
        for key, parameter in method.parameters.items():
            reader = by_type.get(type(parameter.default), to_number)
            if readers.setdefault(key, reader) is not reader or (reader is _to_text and key in RUNS.names):
                raise InputError(
                    f'method: the parameter "{key}" would mix text, numbers or flags in one column. Rename it. The '
                    "results have one column for each parameter's name, so its default must be of the same type in "
                    "every method."
                )
    return _READERS | readers


def keys_used_by(method: type[Method]) -> set[str]:
    """Return the names of the settings that affect this method's runs, such as its parameters and "iterations"."""
    keys = {*method.parameters, *method.reads, "iterations", "seconds"}
    return keys | {"delta"} if method.takes_delta else keys
