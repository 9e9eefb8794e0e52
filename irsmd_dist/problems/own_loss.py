"""Lets compiled kernels call a loss that the user wrote, once for each row, through C function pointers.

If the user's functions are compiled with Numba, such a call does not enter the Python interpreter.
"""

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
from irsmd_dist.problems.guarded import describe_exception

LossFunction = Callable[[float, float], float]  # of the product z and the target b

_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, ctypes.c_double)
_errors = threading.local()  # an exception cannot pass through a kernel, so its message waits here


class LossErrorMessage(str):
    """The message of an exception in the user's loss, which does not say for which lane of a pack it was raised."""


class OwnLoss(NamedTuple):
    """A loss that the user wrote, as compiled code sees it: the addresses of its value and derivative functions.

    The addresses are valid in one process only, so pickling sends the Python functions instead.
    """

    value_address: int
    derivative_address: int

    @method
    def value(self, z: Lanes, b: float) -> Lanes:
        return call_in_lanes(self.value_address, z, b)

    @method
    def derivative(self, z: Lanes, b: float) -> Lanes:
        return call_in_lanes(self.derivative_address, z, b)

    def __reduce__(self) -> Any:
        """Pickle the loss as its Python functions, which `own_loss` turns into C functions again on arrival."""
        return own_loss, next((*entry.functions, key) for key, entry in list(_registry.items()) if entry.loss == self)


class _RegisteredLoss(NamedTuple):
    """Keeps alive the Python objects behind a user's loss, which compiled code knows only by their addresses."""

    loss: OwnLoss
    functions: tuple[LossFunction, LossFunction]  # the value and the derivative
    callbacks: list[Any]  # the addresses stay valid only as long as these objects are alive


_registry: dict[str, _RegisteredLoss] = {}


def own_loss(value: LossFunction, derivative: LossFunction, key: str = "") -> OwnLoss:
    """Wrap a user's value and derivative functions as a loss that compiled code can call.

    Each wrapped loss is cached under a random key. Unpickling passes that `key`, so that each process wraps the same
    loss only once.
    """
    if key not in _registry:
        key, callbacks = key or uuid.uuid4().hex, [_callback(value), _callback(derivative)]
        addresses = (ctypes.cast(each, ctypes.c_void_p).value or 0 for each in callbacks)
        _registry.setdefault(key, _RegisteredLoss(OwnLoss(*addresses), (value, derivative), callbacks))
    return _registry[key].loss


def take_loss_error() -> str | None:
    """Return and clear the message of the last exception that a user's loss raised in this thread, or None."""
    return vars(_errors).pop("message", None)


def _callback(function: LossFunction) -> Any:
    """Wrap a user's function as a C function pointer that returns NaN where the function raises an exception."""

    def guarded(z: float, b: float) -> float:
        """Call the user's function from Python, and record the message of any exception but an overflow."""
        try:
            return float(function(z, b)) if math.isfinite(z) else math.nan
        except BaseException as error:
            if not isinstance(error, OverflowError):
                _errors.message = LossErrorMessage(describe_exception(error))
            return math.nan

    def compiled(z: float, b: float) -> float:
        """Call the user's compiled function. If it raises, repeat the call from Python to record the message."""
        try:
            return function(z, b)
        except Exception:
            return python_callback(z, b)

    python_callback = _CALLBACK(guarded)
    if not is_jitted(function):
        return python_callback
    c_function: Any = numba.cfunc("float64(float64, float64)")(compiled)
    c_function.ctypes.owners = c_function, python_callback  # keeps both alive as long as the pointer
    return c_function.ctypes
