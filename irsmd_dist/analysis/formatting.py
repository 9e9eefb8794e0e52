"""Numbers, measures and settings as plain text, in the formats that the terminal and the report share."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from irsmd_dist.results.measures import MEASURES

SHORT_ID_LENGTH = 8  # the first letters of an id, which are enough to tell it from the others


def number(value: Any, digits: int = 3) -> str:
    """Write a number with this many significant digits, such as "0.123" or "1.5e-7". A missing one is "-"."""
    if pd.isna(value):
        return "-"
    if math.isinf(value):
        return str(value)
    if digits > 3 and 10**digits <= abs(value) < 1e9:
        return f"{value:.0f}"
    if value == 0 or 1e-2 <= abs(value) < 10 ** max(digits, 5):
        return f"{float(f'{value:.{digits}g}'):.{max(digits, 6)}g}"
    mantissa, _, exponent = f"{value:.{digits - 1}e}".partition("e")
    return f"{mantissa.rstrip('0').rstrip('.')}e{int(exponent)}" if exponent else mantissa


def measure_label(name: str) -> str:
    """Return the heading to print above a column of results, such as "test accuracy" for `test_accuracy`.

    A column that holds no measured result, such as a method's parameter, keeps its name.
    """
    return MEASURES[name].label if name in MEASURES else name


def measure_text(name: str, value: Any, short: bool = False) -> str:
    """Format a value of the measured result `name`, such as "f" or "distance", as all tables and figures show it.

    Each kind of result has its own format, such as a percentage or five digits. `short` gives a digit less.
    """
    style = MEASURES[name].style
    if pd.isna(value) or math.isinf(value):
        return number(value)
    if style == "share":
        return percent(value)
    if style == "accuracy":
        return f"{value:.2%}"
    if style == "count":
        return f"{value:,.0f}"
    digits = 5 if style == "value" else 3
    return number(value, digits - 1 if short else digits)


def interval_text(name: str, half_width: Any) -> str:
    """Format the ± half-width of a confidence interval for the measured result `name`, such as "distance".

    It is a percentage if that result is shown as one.
    """
    is_percentage = MEASURES[name].style in ("share", "accuracy") and pd.notna(half_width)
    return percent(half_width) if is_percentage else number(half_width, 2)


def counted(amount: int, noun: str) -> str:
    """Write an amount with its noun in the right form, such as "1 run" or "1,200 runs"."""
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def setting_text(axis: str, value: Any) -> str:
    """Format the value of the setting whose name is `axis`, such as "gamma0", for a table or a label.

    A missing value is "-", except that a missing batch size is "full", since each step then uses all the data.
    """
    if pd.isna(value):
        return "full" if axis == "batch" else "-"
    if isinstance(value, str) or pd.api.types.is_bool(value):
        return str(value)
    return f"{value:.0f}" if float(value).is_integer() and abs(value) < 1e15 else f"{value:.4g}"


def settings_text(point: Mapping[str, Any] | pd.Series, axes: Sequence[str]) -> str:
    """Write a choice of settings as text, such as "a=0.55 gamma0=10".

    `point` maps the name of each setting to its value, and `axes` lists the names to include.
    """
    return " ".join(
        point[axis] if axis == "method" else f"{axis}={setting_text(axis, point[axis])}"
        for axis in axes
        if axis == "batch" or pd.notna(point[axis])
    )


def percent(share: float) -> str:
    """Write a share as a percentage with two significant digits, or three from 100% on."""
    return f"{number(100 * share, 2 if share < 1 else 3)}%"
