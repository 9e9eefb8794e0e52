"""Callbacks through which a compiled kernel gets subgradients from Python, such as from the user's function.

The kernel calls a C function pointer, so it can take many steps without returning to Python. If the user's function is
compiled with Numba, the call involves no Python at all.
"""

import ctypes
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic, is_jitted

from irsmd_dist.core.addresses import call_at, doubles_at, int64s_at
from irsmd_dist.core.arrays import Array, Indices
from irsmd_dist.core.jit import inline, method
from irsmd_dist.core.simd import Lanes, fma, load, store
from irsmd_dist.problems.functions import FunctionSum
from irsmd_dist.problems.guarded import checked_array, describe_exception
from irsmd_dist.problems.partial_sums import LaneValues

_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)
# A callback's context is an array of integers: the addresses of x and of the result, the length of x, and the
# addresses of the random generator's state and of its three functions.
_POINT, _RESULT, _SIZE, _STATE, _NEXT_64, _NEXT_32, _NEXT_DOUBLE = range(7)
_UNSAMPLED = np.zeros((1, 1), dtype=np.int64)  # the keys when no generator needs seeding: one call for each step


class CallbackSource(NamedTuple):
    """Lets a method's compiled loop get its subgradients by calling a C function, for one vector x at a time.

    This is how the loop reaches the user's code. It writes x into the array `point` and calls `compute(step, context)`,
    where `context` tells that function where the arrays are. The function writes the subgradient into `result`, and
    returns 0 if it failed.
    """

    compute: int  # the address of compute(step, context)
    report_failure: int  # the address of report_failure(step, lane)
    context: int  # the address of the context array
    point: Array
    result: Array
    keys: Indices  # the random generator's key for each call, as (steps, batch), or one row for all steps
    philox: int  # the address of the random generator's state
    lane: int = 0

    @method
    def add_subgradient(self, step: int, x: Array, g: Array, factor: Lanes) -> bool:
        """Add to g `factor` times the mean subgradient at x over the samples of step number `step`, and return True.

        Each sample takes one call of the C function that wraps the user's code. A failed call fills g with NaN, and
        reports the error unless x had already overflowed. `factor` is a float here, since x belongs to a single run.
        """
        keys = self.keys[min(step, len(self.keys) - 1)]
        for key in keys:
            is_finite = True
            for j in range(len(x)):
                is_finite &= abs(load(x, j)) < np.inf
                store(self.point, j, load(x, j))
            _reseed(self.philox, key)
            succeeded = is_finite and call_at(self.compute, step, self.context) != 0
            weight = factor / len(keys) if succeeded else np.nan
            for j in range(len(x)):
                succeeded &= load(self.result, j) == load(self.result, j)  # false for NaN
                store(g, j, fma(weight, load(self.result, j), load(g, j)))
            if is_finite and not succeeded:
                # The failed call may have changed the point, and the report evaluates it again.
                for j in range(len(x)):
                    store(self.point, j, load(x, j))
                call_at(self.report_failure, step, self.lane)
        return True

    def for_tile(self, tile: int, x: Array) -> "CallbackSource":
        return self._replace(lane=tile)


@inline
def _reseed(philox: int, key: int) -> None:
    """Reset the NumPy Philox generator whose state is at the address `philox` to the start of the stream `key`.

    This does what setting `bit_generator.state` would, in a hundredth of the time. NumPy's C struct philox_state holds
    the addresses of the counter and the key, the position in a buffer, that buffer, and a spare half word.
    """
    state = int64s_at(philox)
    for word in range(4):
        int64s_at(state[0])[word] = 0
    int64s_at(state[1])[0], int64s_at(state[1])[1], state[2], state[7] = key, 0, 4, 0


class CallbackBridge:
    """Lets a method's compiled loop call Python for subgradients, through C functions and arrays that it owns.

    `n` is the length of x. If the user's functions are in this process, they are given as `direct` and are called with
    little overhead. Otherwise each call goes through `evaluate(points, samples)`, which is slower but checks everything
    and can use data in other processes. `record_error(lane, message)` is told of errors in the user's code, where
    `lane` says which of the runs that advance side by side has failed. `full_batch` says that the steps take the exact
    subgradient, and not a sampled one.
    """

    def __init__(
        self,
        n: int,
        evaluate: Callable[[Array, Indices | None], LaneValues],
        record_error: Callable[[int, str], None],
        direct: FunctionSum | None,
        full_batch: bool,
    ) -> None:
        self._evaluate, self._record_error, self._direct = evaluate, record_error, direct
        self._point, self._result = np.zeros(n), np.zeros(n)
        self._samples: Indices | None = None
        self._error_message: str | None = None  # the error message of the last call to the user's function
        self._abort: BaseException | None = None  # an exception that must end the whole pack
        self._generator = np.random.Generator(np.random.Philox(0))
        interface: Any = self._generator.bit_generator.ctypes
        draws = map(_address_of, (interface.next_uint64, interface.next_uint32, interface.next_double))
        buffers = self._point.ctypes.data, self._result.ctypes.data
        self._context = np.array([*buffers, n, interface.state_address, *draws])
        self._c_report_failure = _CALLBACK(self._report_failure)
        if direct is None:
            self._c_compute = _CALLBACK(self._checked_callback)
        else:
            name, function, is_random = direct.subgradient_function(full_batch)
            compiled = _compiled_callback(function, is_random) if is_jitted(function) else None
            self._c_compute = (
                compiled.ctypes if compiled else _CALLBACK(self._direct_callback(name, function, is_random))
            )

    def source(self, samples: Indices | None) -> CallbackSource:
        """Return the object through which the compiled loop gets the subgradients of its next few steps.

        `samples` has the sample numbers for those steps, shaped (steps, batch size), or is None for exact subgradients.
        The object is valid until this method is called again.
        """
        self._samples = samples
        callbacks = _address_of(self._c_compute), _address_of(self._c_report_failure)
        keys = _UNSAMPLED if samples is None or self._direct is None else samples
        context = self._context
        return CallbackSource(*callbacks, context.ctypes.data, self._point, self._result, keys, int(context[_STATE]))

    def raise_if_aborted(self) -> None:
        """Raise any exception that had to be held back because it cannot pass through compiled code.

        Examples are Ctrl-C during a callback, and the death of a process that holds part of the data.
        """
        if self._abort:
            raise self._abort

    def _direct_callback(self, name: str, function: Callable[..., Any], is_random: bool) -> Callable[[int, int], bool]:
        """Return a callback that calls the user's subgradient `function` with as little overhead as possible.

        `name` is the function's name in error messages, and `is_random` says whether it takes a random generator as
        well as x.
        """
        point, result, generator = self._point, self._result, self._generator
        shape, dtype, array = point.shape, point.dtype, np.ndarray  # looked up once, and not at each call

        def compute(step: int, _: int) -> bool:
            try:
                g = function(point.copy(), generator) if is_random else function(point.copy())
                result[:] = (
                    g if type(g) is array and g.shape == shape and g.dtype is dtype else checked_array(g, shape, name)
                )
            except KeyboardInterrupt as error:
                self._abort = error
                return False
            except BaseException as error:
                self._error_message = None if isinstance(error, OverflowError) else describe_exception(error)
                return False
            return True

        return compute

    def _evaluate_step(self, step: int) -> LaneValues | None:
        """Compute the subgradient at the current x on this step's samples, in Python and with all checks.

        An exception is saved for `raise_if_aborted`, and from then on the result is None.
        """
        try:
            if not self._abort:
                return self._evaluate(self._point[None], None if self._samples is None else self._samples[step])
        except BaseException as error:
            self._abort = error
        return None

    def _checked_callback(self, step: int, _: int) -> bool:
        """Compute this step's subgradient with all checks, and return whether that worked.

        Compiled code calls this method, and then reads the subgradient from the array `_result`.
        """
        answer = self._evaluate_step(step)
        if answer is None:
            return False
        self._result[:], self._error_message = answer.values[0], answer.errors.get(0)
        return not answer.errors

    def _report_failure(self, step: int, lane: int) -> bool:
        """Record why a subgradient failed, repeating the call with all checks if the cause is unknown.

        `lane` says which of the runs that advance side by side had asked for that subgradient.
        """
        message, self._error_message = self._error_message, None
        if not message and (answer := self._evaluate_step(step)):
            message = answer.errors.get(0)
        if message:
            self._record_error(lane, message)
        return True


def _address_of(c_function: Any) -> int:
    return ctypes.cast(c_function, ctypes.c_void_p).value or 0


def _generator_intrinsic(_: Any, fields: Any) -> Any:
    """Let code that Numba compiles draw from an existing NumPy random generator, given only its memory addresses.

    `fields` points to an array of integers, among which are the addresses of the generator's state and of its C
    functions. Called from compiled code, this gives a generator that can be passed to the user's function.
    """
    kind = types.NumPyRandomGeneratorType("NumPyRandomGeneratorType")

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = cgutils.create_struct_proxy(types.NumPyRandomBitGeneratorType("bit_generator"))(context, builder)
        names = {"state": _STATE, "fnptr_next_uint64": _NEXT_64, "fnptr_next_uint32": _NEXT_32}
        for name, field in (names | {"state_address": _STATE, "fnptr_next_double": _NEXT_DOUBLE}).items():
            setattr(bits, name, builder.load(builder.gep(values[0], [context.get_constant(types.int64, field)])))
        generator = cgutils.create_struct_proxy(kind)(context, builder)
        generator.bit_generator = bits._getvalue()
        return generator._getvalue()

    return kind(fields), emit


_generator_of: Any = intrinsic(_generator_intrinsic)


@lru_cache(32)
def _compiled_callback(function: Any, is_random: bool) -> Any:
    """Compile a C callback around the user's Numba function, or return None if Numba cannot compile one.

    That happens, for instance, if the function returns a list. It is then called through Python. `is_random` says
    whether the function takes a random generator as well as x.
    """

    def compute(step: int, context: int) -> int:
        fields = int64s_at(context)
        x, result = numba.carray(doubles_at(fields[_POINT]), fields[_SIZE]), doubles_at(fields[_RESULT])
        try:
            g = function(x, _generator_of(fields)) if is_random else function(x)
        except Exception:
            return 0
        if len(g) != len(x):
            return 0
        for j in range(len(x)):
            result[j] = g[j]
        return 1

    try:
        return numba.cfunc("int64(int64, int64)")(compute)
    except numba.core.errors.NumbaError:
        return None
