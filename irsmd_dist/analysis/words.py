"""Numbers, measures and settings as plain text."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

MEASURE_NAMES = {
    "feasibility_gap": "feasibility gap",
    "optimality_gap": "optimality gap",
    "f": "f",
    "h": "h",
    "distance": "distance",
    "excess": "excess",
    "decision_cost": "decision cost",
}
VALUES = ("f", "h", "decision_cost")  # as against gaps
SHORT_ID = 8


def number(value: Any, digits: int = 3) -> str:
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


def measure_text(measure: str, value: Any) -> str:
    """Points differ in the first digits of a gap, but only in the later digits of f and h."""
    return number(value, 5 if measure in VALUES else 3)


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def setting_text(axis: str, value: Any) -> str:
    if pd.isna(value):
        return "full" if axis == "batch" else "-"
    if isinstance(value, str) or pd.api.types.is_bool(value):
        return str(value)
    return f"{value:.0f}" if float(value).is_integer() and abs(value) < 1e15 else f"{value:.4g}"


def settings_text(point: Mapping[str, Any] | pd.Series, axes: Sequence[str]) -> str:
    """The point's values on some axes, such as "a=0.55 gamma0=10"."""
    return " ".join(
        point[axis] if axis == "method" else f"{axis}={setting_text(axis, point[axis])}"
        for axis in axes
        if axis == "batch" or pd.notna(point[axis])
    )


def percent(share: float) -> str:
    return f"{number(100 * share, 2 if share < 1 else 3)}%" if share >= 1e-4 else "under 0.01%"
