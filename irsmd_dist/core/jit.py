"""Decorators that compile functions with Numba. A kernel is a compiled function that Python calls."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
from numba import extending
from numba.core import types

from irsmd_dist.core.kernel_cache import KernelCache

# Kernels allocate nothing, so they go without reference counting, which would cost more than a short step.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_METHOD_NAMES: set[str] = set()


class Stateless(NamedTuple):
    """The base of named tuples that hold no data, and exist only so that compiled code can call their methods.

    The dummy field is there because Numba cannot call a method on an empty tuple.
    """

    filler: bool = False


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function with Numba for calls from Python, and cache its machine code on disk if possible."""
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)  # type: ignore[call-overload]
    compiled._cache = KernelCache(function)
    return compiled


def inline(function: Callable[..., Any]) -> Any:
    """Compile a helper function with Numba so that it is inlined into each compiled function that calls it."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)  # type: ignore[call-overload]


def intrinsic(definition: Callable[..., Any]) -> Any:
    """Turn `definition`, which generates low-level LLVM instructions, into a function that compiled code can call."""
    return extending.intrinsic(definition)


def method(function: Callable[..., Any]) -> Any:
    """Make a method of a NamedTuple callable from code that Numba compiles.

    The call is resolved at compile time from the tuple's class. Unlike with Numba's jitclass, the machine code can be
    cached on disk. All methods that share a name must take the same arguments.
    """
    name = function.__name__
    if name not in _METHOD_NAMES:
        _METHOD_NAMES.add(name)

        def resolve(self: Any, *arguments: Any) -> Any:
            return getattr(self.instance_class, name, None)

        resolve.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
        options = {**_OPTIONS, "forceinline": True}
        extending.overload_method(types.BaseNamedTuple, name, strict=False, jit_options=options)(resolve)  # type: ignore[call-arg]
    return function
