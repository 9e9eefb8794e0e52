"""How functions are compiled."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
from numba import extending
from numba.core import types

from irsmd_dist.core.kernel_cache import KernelCache, cache_folder

# Kernels allocate nothing, so they go without reference counting, which would cost more than a short step.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_METHOD_NAMES: set[str] = set()


class Stateless(NamedTuple):
    """The base of compiled classes without fields: Numba cannot call a method on an empty tuple."""

    filler: bool = False


def kernel(function: Callable[..., Any]) -> Any:
    """Compiles a function that Python calls, and keeps it on disk where there is a place to write."""
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)  # type: ignore[call-overload]
    if folder := cache_folder():
        compiled._cache = KernelCache(function, folder)
    return compiled


def inline(function: Callable[..., Any]) -> Any:
    """Compiles a function into the kernels that call it."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)  # type: ignore[call-overload]


def intrinsic(definition: Callable[..., Any]) -> Any:
    """Gives kernels a function that is written in LLVM's instructions."""
    return extending.intrinsic(definition)


def method(function: Callable[..., Any]) -> Any:
    """Lets kernels call this method of a NamedTuple.

    The call is resolved at compile time from the tuple's class. Unlike with a jitclass, the result can be cached.
    Methods of one name must take the same arguments.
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
