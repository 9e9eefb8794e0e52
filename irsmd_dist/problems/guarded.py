"""Calls the user's functions safely: an error is caught, described, and fails only the lane in which it arose."""

import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.problems.partial_sums import LaneValues

# An entry of this size counts as an overflow, because a product of Python floats becomes infinite without an error.
OVERFLOW_SIZE = 1e30
_PACKAGE = str(Path(__file__).parents[1])


def describe_exception(error: BaseException, within: Path | None = None) -> str:
    """Return a one-line message for an exception, with the file and line where it arose in the user's code.

    The user's file is `within` if that is given, and otherwise the first file in the traceback that is outside this
    package. The line is the last one of that file in the traceback.
    """
    frames = traceback.extract_tb(error.__traceback__)
    user_frames = [frame for frame in frames if not frame.filename.startswith((_PACKAGE, "<frozen"))]
    if within:
        user_frames = [frame for frame in user_frames if frame.filename == str(within)]
    if not user_frames:
        return f"{type(error).__name__}: {error}"
    last = [frame for frame in user_frames if frame.filename == user_frames[0].filename][-1]
    return f"{Path(last.filename).name}, line {last.lineno}: {type(error).__name__}: {error}"


def checked_array(value: Any, shape: tuple[int, ...], name: str) -> Array:
    """Convert what the user's function `name` returned to a float array of this shape, or raise an error.

    Without the check NumPy would silently broadcast a wrong shape. Axes of length 1 are ignored.
    """
    if value is None:
        raise TypeError(f"{name} returned None. Check that it has a return statement")
    squeezed = tuple(size for size in shape if size != 1)
    try:
        array = np.asarray(value, dtype=np.float64)
        mismatch = None if array.squeeze().shape == squeezed else f"the shape {array.shape}"
    except (TypeError, ValueError):
        mismatch = f"a {type(value).__name__} that is no array of numbers"
    if mismatch:
        raise ValueError(f"{name} returned {mismatch}, where {squeezed or 'one number'} is needed")
    return array.reshape(shape)


def for_each_lane(name: str, function: Callable[[Array], Any], points: Array, shape: tuple[int, ...]) -> LaneValues:
    """Call the user's function on each row x of `points`, and return the values and any rows' error messages.

    Each row belongs to one lane, that is, one of the runs that advance side by side. An exception or a NaN fails only
    its own row. A row that is not finite belongs to a run that has already failed or diverged, and is skipped. `shape`
    is the shape of one value, and `name` is the function's name in messages.
    """
    values, errors = np.full((len(points), *shape), np.nan), {}
    for lane in np.flatnonzero(np.isfinite(points).all(axis=1)).tolist():
        try:
            values[lane] = function(points[lane].copy())
        except OverflowError:
            pass  # the run has diverged: Python's floats can raise where NumPy's become infinite
        except (Exception, SystemExit) as error:
            errors[lane] = describe_exception(error)
    if np.isnan(values).any():
        for lane, (x, value) in enumerate(zip(points, values, strict=True)):
            if lane not in errors and np.isnan(value).any() and not _overflows(function, x):
                errors[lane] = f"{name} returned NaN, though nothing had overflowed"
    return LaneValues(values, errors)


def _overflows(function: Callable[[Array], Any], x: Array) -> bool:
    """Return whether x is huge or `function(x)` overflows, either of which would explain a NaN.

    This tells a diverged run, which counts as a result, from a bug in the function, whose run is tried again.
    """
    if not np.abs(x).max() < OVERFLOW_SIZE:
        return True
    try:
        with np.errstate(over="raise"):
            function(x.copy())
    except (Exception, SystemExit) as error:
        return isinstance(error, FloatingPointError | OverflowError)
    return False
