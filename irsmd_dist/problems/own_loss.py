"""The user's own loss, which kernels call row by row. If Numba has compiled it, no Python lies in between."""

import ctypes
import math
import threading
import uuid
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
from numba.extending import is_jitted

from irsmd_dist.core.addresses import call_in_lanes
from irsmd_dist.core.jit import method
from irsmd_dist.core.simd import Lanes
from irsmd_dist.problems.guarded import describe

Scalar = Callable[[float, float], float]

_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, ctypes.c_double)
_faults = threading.local()


class OwnLoss(NamedTuple):
    """Two addresses. They mean nothing in another process, so it travels as its functions."""

    value_at: int
    derivative_at: int

    @method
    def value(self, z: Lanes, b: float) -> Lanes:
        return call_in_lanes(self.value_at, z, b)

    @method
    def derivative(self, z: Lanes, b: float) -> Lanes:
        return call_in_lanes(self.derivative_at, z, b)

    def __reduce__(self) -> Any:
        return own_loss, next((*made.functions, key) for key, made in list(_made.items()) if made.loss == self)


class _Made(NamedTuple):
    loss: OwnLoss
    functions: tuple[Scalar, Scalar]
    callbacks: list[Any]  # kept alive for their addresses


_made: dict[str, _Made] = {}


def own_loss(value: Scalar, derivative: Scalar, key: str = "") -> OwnLoss:
    if key not in _made:
        key, callbacks = key or uuid.uuid4().hex, [_callback(value), _callback(derivative)]
        addresses = (ctypes.cast(each, ctypes.c_void_p).value or 0 for each in callbacks)
        _made.setdefault(key, _Made(OwnLoss(*addresses), (value, derivative), callbacks))
    return _made[key].loss


def take_loss_fault() -> str | None:
    """What a loss has raised in this thread since the last call."""
    return vars(_faults).pop("message", None)


def _callback(function: Scalar) -> Any:
    def guarded(z: float, b: float) -> float:
        try:
            return float(function(z, b)) if math.isfinite(z) else math.nan
        except BaseException as error:
            if not isinstance(error, OverflowError):
                _faults.message = describe(error)
            return math.nan

    def compiled(z: float, b: float) -> float:
        try:
            return function(z, b)
        except Exception:
            return careful(z, b)

    careful = _CALLBACK(guarded)
    if not is_jitted(function):
        return careful
    made: Any = numba.cfunc("float64(float64, float64)")(compiled)
    made.ctypes.owners = made, careful
    return made.ctypes
