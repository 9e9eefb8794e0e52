"""Subgradients that a kernel calls for: from the user's function, or from whatever else only Python can reach.

A function that Numba has compiled is called without Python. Either way the kernel goes on from step to step by itself.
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
from irsmd_dist.problems.functions import OracleSum
from irsmd_dist.problems.guarded import describe, shaped
from irsmd_dist.problems.partial_sums import Share

_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)
_POINT, _RESULT, _SIZE, _STATE, _NEXT_64, _NEXT_32, _NEXT_DOUBLE = range(7)  # the fields of a context
_UNSAMPLED = np.zeros((1, 1), dtype=np.int64)


class Called(NamedTuple):
    """For one lane at a time. `ask(step, context)` fills `result` from `point`, and is 0 if it could not."""

    ask: int
    explain: int  # (step, lane)
    context: int
    point: Array
    result: Array
    keys: Indices  # of the generator, as (steps, batch), or with one row for all steps
    philox: int
    lane: int = 0

    @method
    def add_subgradient(self, step: int, x: Array, g: Array, factor: Lanes) -> bool:
        keys = self.keys[min(step, len(self.keys) - 1)]
        for key in keys:
            is_finite = True
            for j in range(len(x)):
                is_finite &= abs(load(x, j)) < np.inf
                store(self.point, j, load(x, j))
            _restart(self.philox, key)
            is_answered = is_finite and call_at(self.ask, step, self.context) != 0
            share = factor / len(keys) if is_answered else np.nan
            for j in range(len(x)):
                is_answered &= load(self.result, j) == load(self.result, j)
                store(g, j, fma(share, load(self.result, j), load(g, j)))
            if is_finite and not is_answered:
                for j in range(len(x)):
                    store(self.point, j, load(x, j))
                call_at(self.explain, step, self.lane)
        return True

    def for_tile(self, tile: int, x: Array) -> "Called":
        return self._replace(lane=tile)


@inline
def _restart(philox: int, key: int) -> None:
    """As setting `bit_generator.state` would, in a hundredth of the time.

    NumPy's philox_state is the addresses of counter and key, the place in a buffer, that buffer, and a spare half word.
    """
    state = int64s_at(philox)
    for word in range(4):
        int64s_at(state[0])[word] = 0
    int64s_at(state[1])[0], int64s_at(state[1])[1], state[2], state[7] = key, 0, 4, 0


class Caller:
    """`evaluate(points, samples)` is the careful way to the subgradient. `direct` has the user's own functions."""

    def __init__(
        self,
        n: int,
        evaluate: Callable[[Array, Indices | None], Share],
        blame: Callable[[int, str], None],
        direct: OracleSum | None,
        whole: bool,
    ) -> None:
        self._evaluate, self._blame, self._direct = evaluate, blame, direct
        self._point, self._result = np.zeros(n), np.zeros(n)
        self._samples: Indices | None = None
        self._fault: str | None = None  # of the last call to the user's function
        self._breakdown: BaseException | None = None
        self._generator = np.random.Generator(np.random.Philox(0))
        own: Any = self._generator.bit_generator.ctypes
        draws = (
            ctypes.cast(draw, ctypes.c_void_p).value for draw in (own.next_uint64, own.next_uint32, own.next_double)
        )
        self._context = np.array([self._point.ctypes.data, self._result.ctypes.data, n, own.state_address, *draws])
        self._explainer = _CALLBACK(self._explain)
        if direct is None:
            self._asker = _CALLBACK(self._ask_carefully)
        else:
            name, function, is_random = direct.chosen(whole)
            compiled = _compiled(function, is_random) if is_jitted(function) else None
            self._asker = compiled.ctypes if compiled else _CALLBACK(self._quick(name, function, is_random))

    def source(self, samples: Indices | None) -> Called:
        """For steps with these samples, as (steps, batch). It is good until the next is asked for."""
        self._samples = samples
        ask, explain = (ctypes.cast(each, ctypes.c_void_p).value or 0 for each in (self._asker, self._explainer))
        keys = _UNSAMPLED if samples is None or self._direct is None else samples
        context = self._context
        return Called(ask, explain, context.ctypes.data, self._point, self._result, keys, int(context[_STATE]))

    def check(self) -> None:
        """Raises what could not pass through the kernel, such as the loss of a shard."""
        if self._breakdown:
            raise self._breakdown

    def _quick(self, name: str, function: Callable[..., Any], is_random: bool) -> Callable[[int, int], bool]:
        point, result, generator = self._point, self._result, self._generator
        shape, kind, array = point.shape, point.dtype, np.ndarray

        def ask(step: int, _: int) -> bool:
            try:
                g = function(point.copy(), generator) if is_random else function(point.copy())
                result[:] = g if type(g) is array and g.shape == shape and g.dtype is kind else shaped(g, shape, name)
            except KeyboardInterrupt as error:
                self._breakdown = error
                return False
            except BaseException as error:
                self._fault = None if isinstance(error, OverflowError) else describe(error)
                return False
            return True

        return ask

    def _careful(self, step: int) -> Share | None:
        try:
            if not self._breakdown:
                return self._evaluate(self._point[None], None if self._samples is None else self._samples[step])
        except BaseException as error:
            self._breakdown = error
        return None

    def _ask_carefully(self, step: int, _: int) -> bool:
        if share := self._careful(step):
            self._result[:], self._fault = share.values[0], share.errors.get(0)
        return bool(share and not share.errors)

    def _explain(self, step: int, lane: int) -> bool:
        fault, self._fault = self._fault, None
        if not fault and (share := self._careful(step)):
            fault = share.errors.get(0)
        if fault:
            self._blame(lane, fault)
        return True


def _generator(_: Any, fields: Any) -> Any:
    """The NumPy generator whose state and functions a context names."""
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


_generator_of: Any = intrinsic(_generator)


@lru_cache(32)
def _compiled(function: Any, is_random: bool) -> Any:
    """None if the function does not fit, for instance by returning a list. Python then calls it."""

    def ask(step: int, context: int) -> int:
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
        return numba.cfunc("int64(int64, int64)")(ask)
    except numba.core.errors.NumbaError:
        return None
