"""Values as users write them, and the messages for those that cannot be used."""

import hashlib
import json
import math
import numbers
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import PurePath
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from irsmd_dist.core.errors import InputError, suggest

# Keys that are often put in the wrong table.
_HOMES = {
    **dict.fromkeys(("iterations", "paths", "seed", "batch", "shards"), "[run]"),
    **dict.fromkeys(("method", "gamma0", "lambda0", "x0"), "[grid]"),
    **dict.fromkeys(("goal", "tune"), "[search]"),
    **dict.fromkeys(("mu_h", "set"), "[problem]"),
    "loss": "a linear [problem]",
}


def shown(value: Any) -> str:
    text = json.dumps(plain(value), ensure_ascii=False)
    return text if len(text) <= 60 else text[:57] + "..."


def to_number(value: Any, infinite: bool = False) -> float:
    """A number, also one in quotes, with a decimal comma where that cannot be a thousands mark."""
    if isinstance(value, str):
        text = value.strip().replace("−", "-")
        if re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+", text):
            raise InputError(f"{shown(value)} is ambiguous. Write the number with a decimal point and no comma.")
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            raise InputError(f"must be a number, not {shown(value)}.") from None
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"must be a number, not {shown(value)}.")
    number = float(value) if not isinstance(value, int) or abs(value) < 1e308 else math.inf
    if math.isnan(number) or (math.isinf(number) and not infinite):
        raise InputError(f"must be a finite number, not {number}.")
    return number + 0.0  # never −0


def to_whole(value: Any, least: int = 1, most: int = 10**15) -> int:
    if isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}(\.\d{3})+", value.strip()):
        raise InputError(f"{shown(value)} is ambiguous. Write the number without a thousands mark.")
    number = to_number(value)
    if number != int(number) or not least <= number <= most:
        raise InputError(f"must be a whole number from {least} to {most:,}, not {shown(value)}.")
    return int(number)


def to_size(value: Any, zero: bool = True) -> float:
    number = to_number(value)
    if number < 0 or (number == 0 and not zero):
        raise InputError(f"must be {'0 or more' if zero else 'above 0'}, not {shown(value)}.")
    return number


def to_positive(value: Any) -> float:
    return to_size(value, zero=False)


def to_choice(value: Any, choices: Any) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"cannot be {shown(value)}. {suggest(str(value), choices)}")
    return value


def whole(least: int, most: int) -> Any:
    return BeforeValidator(lambda value: to_whole(value, least, most))


def one_of(choices: Any) -> Any:
    return BeforeValidator(lambda value: to_choice(value, choices))


Size = Annotated[float, BeforeValidator(to_size)]
Positive = Annotated[float, BeforeValidator(to_positive)]


@contextmanager
def at(place: str) -> Iterator[None]:
    """Puts the place before the message of any bad input found inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place} {error}") from None


def check_keys(table: Any, known: Any) -> None:
    if not isinstance(table, Mapping):
        raise InputError(f"must be a table, not {shown(table)}.")
    for key in table:
        if key not in known:
            hint = f"It is a key of {_HOMES[key]}." if key in _HOMES else suggest(str(key), known)
            raise InputError(f"has no key {shown(key)}. {hint}")


class Table(BaseModel):
    """A table of the sweep file. Bad values raise InputError."""

    model_config = ConfigDict(extra="forbid", frozen=True, arbitrary_types_allowed=True)

    def __init__(self, /, *unnamed: Any, **values: Any) -> None:
        if unnamed:
            raise InputError(f"{type(self).__name__} takes its arguments by name, as the keys of a sweep file.")
        self._fill(type(self).__name__, values)

    @classmethod
    def read(cls, place: str, values: Any) -> Self:
        table = cls.__new__(cls)
        table._fill(place, values)
        return table

    def _fill(self, place: str, values: Any) -> None:
        with at(place):
            check_keys(values, type(self).model_fields)
            try:
                BaseModel.__init__(self, **values)
            except ValidationError as error:
                raise InputError(_explain(error)) from None


def _explain(error: ValidationError) -> str:
    first = error.errors()[0]
    key = f"{first['loc'][0]} " if first["loc"] else ""
    if first["type"] == "missing":
        return f'needs the key "{key.strip()}".'
    if first["type"] == "value_error":
        return f"{key}{first['ctx']['error']}"
    return f"{key}{first['msg'].replace('Input should', 'must')}, not {shown(first['input'])}."


def plain(value: Any) -> Any:
    """As strict JSON. What exists only in memory is named, not stored."""
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.ndim == 1 and value.size <= 100):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, PurePath) or (isinstance(value, float) and not math.isfinite(value)):
        return str(value)
    return value if value is None or isinstance(value, str | int | float) else f"<{type(value).__name__}>"


def identify(*parts: Any) -> str:
    """The id of whatever these JSON values decide. Stored results depend on it, so it must never change."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]
