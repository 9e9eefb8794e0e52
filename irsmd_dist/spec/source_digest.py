"""Hash the source of the user's own method, which names its first version in a results folder.

The digest is taken when the sweep is read, since the source may be out of sight by the time a cluster plans the sweep.
It enters the ids of points (see planning/ids.py), so what is hashed here, and in which order, must never change.
It misses some edits, which spec/fingerprint.py notices.
"""

import hashlib
import inspect
import textwrap
from collections.abc import Iterable, Mapping
from types import CodeType
from typing import Any

import numpy as np

from irsmd_dist.spec.bytecode import with_nested_code
from irsmd_dist.spec.hashing import short_hash


def source_digest(function: Any, modules: Iterable[str]) -> str:
    """Hash a function's source, with the user's functions, classes and constants that it uses, directly or not.

    The user's code is whatever lies in the function's own module or in `modules`. Installed libraries are left out.
    """
    own_modules = {function.__module__, *modules}
    parts: list[str] = []
    seen: set[object] = set()
    waiting = [function]
    while waiting:
        item = waiting.pop()
        item = getattr(item, "py_func", item)  # a function that Numba has compiled keeps the original here
        if isinstance(item, np.ndarray | np.generic) and not item.dtype.hasobject:
            parts.append(hashlib.sha256(item.tobytes()).hexdigest())
        elif isinstance(item, int | float | str):
            parts.append(repr(item))
        elif isinstance(item, tuple):
            waiting += item
        elif inspect.isfunction(item) and item.__module__ in own_modules and item not in seen:
            seen.add(item)
            parts.append(_source_text(item.__code__))
            waiting += _objects_used_by(item, own_modules)
        elif inspect.isclass(item) and item.__module__ in own_modules and item not in seen:
            seen.add(item)
            waiting += [value for name, value in vars(item).items() if callable(value) or not name.startswith("_")]
    return short_hash(parts)


def _source_text(code: CodeType) -> str:
    """Return a function's source, or its bytecode and constants as text if it was typed at a prompt and has no file."""
    try:
        return textwrap.dedent(inspect.getsource(code)).strip()
    except OSError:
        codes = list(with_nested_code(code))
        constants = (value for each in codes for value in each.co_consts if isinstance(value, int | float | str))
        return repr([*((each.co_code, each.co_names) for each in codes), *constants])


def _objects_used_by(function: Any, own_modules: set[str]) -> list[Any]:
    """Return the globals, closure variables and default arguments that a function uses, so that they can be hashed.

    If it uses one of the user's modules, which `own_modules` names, the attributes that it takes from there are
    included.
    """
    codes = with_nested_code(function.__code__)
    names = sorted({name for code in codes for name in code.co_names if not name.startswith("__")})
    defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    closure = inspect.getclosurevars(function).nonlocals
    used = _look_up(function.__globals__, names) + _look_up(closure, closure) + defaults
    modules = [item for item in used if inspect.ismodule(item) and item.__name__ in own_modules]
    return used + [value for module in modules for value in _look_up(vars(module), names)]


def _look_up(scope: Mapping[str, Any], names: Iterable[str]) -> list[Any]:
    """Return the values that the variables `names` have in `scope`, for hashing the code that uses them.

    Lists and dicts are not hashed, since they may be logs or caches that change as the code runs. Those whose name is
    in capitals count as constants, and are converted to tuples, which are hashed.
    """
    return [_as_tuples(scope.get(name)) if name.isupper() else scope.get(name) for name in names]


def _as_tuples(value: Any) -> Any:
    """Convert nested lists and dicts to nested tuples, and leave any other value as it is."""
    if isinstance(value, dict):
        value = list(value.items())
    return tuple(map(_as_tuples, value)) if isinstance(value, list | tuple) else value
