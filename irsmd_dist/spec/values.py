"""Check and convert single settings as users write them, and convert settings to JSON.

Each `to_...` function raises an InputError whose message lacks a subject, such as "must be a number". The enclosing
`with at(...)` blocks put the file, the table and the key in front of it.
"""

import json
import math
import numbers
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import PurePath
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from irsmd_dist.core.errors import InputError, suggest

# The right table for each key that is often put in a wrong one.
_RIGHT_TABLES = {
    **dict.fromkeys(("iterations", "paths", "seed", "batch", "shards"), "[run]"),
    **dict.fromkeys(("method", "gamma0", "lambda0", "x0"), "[grid]"),
    **dict.fromkeys(("goal", "tune"), "[search]"),
    **dict.fromkeys(("mu_h", "set"), "[problem]"),
    "loss": "a linear [problem]",
}


def format_setting(value: Any) -> str:
    """Format a value for an error message, as JSON of at most 60 characters."""
    text = json.dumps(to_json(value), ensure_ascii=False)
    return text if len(text) <= 60 else text[:57] + "..."


def to_number(value: Any, infinite: bool = False) -> float:
    """Convert a setting to a float, which must be finite unless `infinite` is set.

    The number may be in quotes, and may then have a decimal comma where that cannot be a thousands mark.
    """
    if isinstance(value, str):
        text = value.strip().replace("−", "-")
        if re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+", text):
            raise InputError(
                f"{format_setting(value)} is ambiguous. Write the number with a decimal point and no comma."
            )
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            raise InputError(f"must be a number, not {format_setting(value)}.") from None
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"must be a number, not {format_setting(value)}.")
    number = float(value) if not isinstance(value, int) or abs(value) < 1e308 else math.inf
    if math.isnan(number) or (math.isinf(number) and not infinite):
        raise InputError(f"must be a finite number, not {number}.")
    return number + 0.0  # turns −0 into 0, so that both give the same id


def to_whole(value: Any, least: int = 1, most: int = 10**15) -> int:
    """Convert a setting to an integer from `least` to `most`. A float such as 1e6 is accepted if it is whole."""
    if isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}(\.\d{3})+", value.strip()):
        raise InputError(f"{format_setting(value)} is ambiguous. Write the number without a thousands mark.")
    number = to_number(value)
    if number != int(number) or not least <= number <= most:
        raise InputError(f"must be a whole number from {least} to {most:,}, not {format_setting(value)}.")
    return int(number)


def to_nonnegative(value: Any) -> float:
    """Convert a setting to a finite float that is 0 or more."""
    number = to_number(value)
    if number < 0:
        raise InputError(f"must be 0 or more, not {format_setting(value)}.")
    return number


def to_positive(value: Any) -> float:
    """Convert a setting to a finite float above 0."""
    number = to_number(value)
    if number <= 0:
        raise InputError(f"must be above 0, not {format_setting(value)}.")
    return number


def to_choice(value: Any, choices: Any) -> str:
    """Return a setting if it is one of the `choices`, and otherwise raise an InputError that suggests the nearest."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"cannot be {format_setting(value)}. {suggest(str(value), choices)}")
    return value


def whole_number(least: int, most: int) -> Any:
    """Return a pydantic validator for a field that takes an integer from `least` to `most`."""
    return BeforeValidator(lambda value: to_whole(value, least, most))


def one_of(choices: Any) -> Any:
    """Return a pydantic validator for a field that takes one of these words."""
    return BeforeValidator(lambda value: to_choice(value, choices))


NonNegative = Annotated[float, BeforeValidator(to_nonnegative)]
Positive = Annotated[float, BeforeValidator(to_positive)]


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put `place` before the message of any InputError raised in the `with` block, to say where the mistake is.

    `place` names a file, a section or a key, as in "[problem] loss".
    """
    try:
        yield
    except InputError as error:
        raise InputError(f"{place} {error}") from None


def check_keys(table: Any, known: Any) -> None:
    """Raise InputError unless `table` is a dict whose keys are all among `known`.

    The message suggests the key that was probably meant.
    """
    if not isinstance(table, Mapping):
        raise InputError(
            f"must be a table, not {format_setting(table)}. "
            "A table is a [section] of a sweep file, or { key = value }; in Python, it is a dict."
        )
    for key in table:
        if key not in known:
            hint = f"It is a key of {_RIGHT_TABLES[key]}." if key in _RIGHT_TABLES else suggest(str(key), known)
            raise InputError(f"has no key {format_setting(key)}. {hint}")


class CheckedTable(BaseModel):
    """The base class of a sweep file's sections, such as [run]: an immutable pydantic model.

    Bad input raises InputError.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, arbitrary_types_allowed=True)

    def __init__(self, /, *unnamed: Any, **values: Any) -> None:
        if unnamed:
            raise InputError(
                f"{type(self).__name__} takes its arguments by name, as the keys of a sweep file. "
                "Write each one as name=value."
            )
        self._validate_and_set(type(self).__name__, values)

    @classmethod
    def read(cls, place: str, values: Any) -> Self:
        """Validate a dict as this section of a sweep file. Error messages start with `place`, such as "[run]"."""
        table = cls.__new__(cls)
        table._validate_and_set(place, values)
        return table

    def _validate_and_set(self, place: str, values: Any) -> None:
        """Check a dict of settings and store them as fields. Error messages start with `place`, such as "[run]"."""
        with at(place):
            check_keys(values, type(self).model_fields)
            try:
                BaseModel.__init__(self, **values)
            except ValidationError as error:
                raise InputError(_validation_message(error)) from None


def _validation_message(error: ValidationError) -> str:
    """Reword the first error that pydantic found, in the style of this package's messages."""
    first = error.errors()[0]
    key = f"{first['loc'][0]} " if first["loc"] else ""
    if first["type"] == "missing":
        return f'needs the key "{key.strip()}".'
    if first["type"] == "value_error":
        return f"{key}{first['ctx']['error']}"
    return f"{key}{first['msg'].replace('Input should', 'must')}, not {format_setting(first['input'])}."


def to_json(value: Any, describe_object: Callable[[Any], Any] | None = None) -> Any:
    """Convert a setting to strict JSON, with a placeholder such as "<function>" for each object that JSON cannot hold.

    A vector of up to 100 numbers becomes a list. `describe_object`, if given, makes the placeholders.
    """
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.ndim == 1 and value.size <= 100):
        return to_json(value.tolist(), describe_object)
    if isinstance(value, Mapping):
        return {str(key): to_json(item, describe_object) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_json(item, describe_object) for item in value]
    if isinstance(value, PurePath) or (isinstance(value, float) and not math.isfinite(value)):
        return str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    return (describe_object or placeholder)(value)


def placeholder(value: Any) -> str:
    """Return the text, such as "<ndarray>", that stands for an object in memory where settings are stored as JSON."""
    return f"<{type(value).__name__}>"


def holds_objects(value: Any) -> bool:
    """Return whether a setting is or contains an object that JSON cannot hold, such as a function or a large array."""
    objects: list[Any] = []
    to_json(value, objects.append)
    return bool(objects)
