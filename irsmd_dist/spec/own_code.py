"""The user's Python code: found in their files, recognised by its source, and sent to others with its modules."""

import hashlib
import inspect
import runpy
import sys
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np

from irsmd_dist.core.errors import InputError, suggest
from irsmd_dist.problems.guarded import describe
from irsmd_dist.spec.values import identify

_INSTALLED = {"site-packages", "dist-packages"}
_NEIGHBOURS: set[str] = set()  # the modules that loaded files have imported from their folders


def names_code(value: Any) -> bool:
    """Whether it is written as "file.py:name"."""
    return isinstance(value, str) and value.rpartition(":")[0].endswith(".py")


@contextmanager
def loaded(located: Path) -> Iterator[tuple[Any, Path]]:
    """What "file.py:name" names, and its file. Inside, the file's neighbours can be imported."""
    file, _, name = str(located).rpartition(":")
    path = Path(file).resolve()
    if not file.endswith(".py") or not name.isidentifier():
        raise InputError(f'must be "file.py:function", not "{located.name}".')
    if not path.is_file():
        raise InputError(f"{path}: no such file.")
    # Another folder's neighbour of the same name would be taken for this one's.
    for module in _NEIGHBOURS.difference(modules_beside(path)):
        if (path.parent / f"{module}.py").exists() or (path.parent / module / "__init__.py").exists():
            sys.modules.pop(module, None)
    sys.path.insert(0, str(path.parent))
    try:
        with blaming(path):
            names = runpy.run_path(str(path), run_name="irsmd_factory")
        if name not in names:
            functions = [key for key, value in names.items() if callable(value)]
            raise InputError(f'{path}: defines no "{name}". {suggest(name, functions)}')
        yield names[name], path
    finally:
        sys.path.remove(str(path.parent))
        _NEIGHBOURS.update(modules_beside(path))


@contextmanager
def blaming(path: Path | None = None) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        raise InputError(f"failed: {describe(error, within=path)}") from None


def modules_beside(path: Path) -> list[str]:
    def is_beside(name: str, file: str | None) -> bool:
        return file in (str(path.parent / f"{name}.py"), str(path.parent / name / "__init__.py"))

    modules = list(sys.modules.items())
    return [name for name, module in modules if name != "irsmd_dist" and is_beside(name, _file_of(module))]


def _file_of(module: Any) -> str | None:
    """Without waking a lazy module. A blocked one is None."""
    return getattr(module, "__dict__", {}).get("__file__")


def modules_of(function: Any) -> list[str]:
    """For a function in memory: its own module and those beside it, unless they are installed."""
    names = function.__globals__
    path = Path(names.get("__file__") or "cell").absolute()
    if _INSTALLED & set(path.parts):
        return []
    return [name for name in (function.__module__, *modules_beside(path)) if name in sys.modules and name != "__main__"]


def source_digest(function: Any, modules: Iterable[str]) -> str:
    """Of its source, and of the user's functions and constants that it names, and so on."""
    own, parts, seen, waiting = {function.__module__, *modules}, [], set[object](), [function]
    while waiting:
        item = waiting.pop()
        item = getattr(item, "py_func", item)  # what Numba has compiled
        if isinstance(item, np.ndarray | np.generic) and not item.dtype.hasobject:
            parts.append(hashlib.sha256(item.tobytes()).hexdigest())
        elif isinstance(item, int | float | str):
            parts.append(repr(item))
        elif isinstance(item, tuple):
            waiting += item
        elif inspect.isfunction(item) and item.__module__ in own and item not in seen:
            seen.add(item)
            parts.append(_source(item.__code__))
            waiting += _named_by(item, own)
        elif inspect.isclass(item) and item.__module__ in own and item not in seen:
            seen.add(item)
            waiting += [value for name, value in vars(item).items() if callable(value) or not name.startswith("_")]
    return identify(parts)


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        yield from _codes(constant) if isinstance(constant, CodeType) else ()


def _source(code: CodeType) -> str:
    try:
        return textwrap.dedent(inspect.getsource(code)).strip()
    except OSError:  # it was typed at a prompt
        numbers = (value for each in _codes(code) for value in each.co_consts if isinstance(value, int | float | str))
        return repr([*((each.co_code, each.co_names) for each in _codes(code)), *numbers])


def _named_by(function: Any, own: set[str]) -> list[Any]:
    names = sorted({name for code in _codes(function.__code__) for name in code.co_names if not name.startswith("__")})
    defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    closure = inspect.getclosurevars(function).nonlocals
    found = _values(function.__globals__, names) + _values(closure, closure) + defaults
    modules = [item for item in found if inspect.ismodule(item) and item.__name__ in own]
    return found + [value for module in modules for value in _values(vars(module), names)]


def _values(scope: Mapping[str, Any], names: Iterable[str]) -> list[Any]:
    """A list or a dict is a constant if its name is in capitals. Another may be a log or a cache, which runs change."""
    return [_as_tuples(scope.get(name)) if name.isupper() else scope.get(name) for name in names]


def _as_tuples(value: Any) -> Any:
    if isinstance(value, dict):
        value = list(value.items())
    return tuple(map(_as_tuples, value)) if isinstance(value, list | tuple) else value


@contextmanager
def by_value(pickler: Any, modules: Iterable[str]) -> Iterator[None]:
    """Inside, this cloudpickle sends what these modules hold, and not its name."""
    known = [sys.modules[name] for name in set(modules) & sys.modules.keys()]
    try:
        for module in known:
            pickler.register_pickle_by_value(module)
        yield
    finally:
        for module in known:
            pickler.unregister_pickle_by_value(module)


def sendable(pickler: Any, content: Any) -> bytes:
    try:
        return pickler.dumps(content)
    except MemoryError:
        raise
    except Exception as error:
        raise InputError(f"Your functions cannot be sent to the workers: {error}.") from None
