"""Load the user's Python code from a name such as "file.py:function", and find the modules that belong with it."""

import importlib
import os
import runpy
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from irsmd_dist.core.errors import InputError, suggest
from irsmd_dist.problems.guarded import describe_exception

_FOLDERS_OF_INSTALLED_PACKAGES = {"site-packages", "dist-packages"}
_LIBRARY_PREFIXES = ("<frozen", os.path.dirname(os.__file__) + os.sep, str(Path(__file__).parents[1]) + os.sep)
_IMPORTED_NEIGHBOURS: set[str] = set()  # the modules that loaded files have imported from their own folders
_LOADED_MODULES: dict[str, Any] = {}  # the modules that nothing had imported before a loaded file did


def is_library_file(file: str) -> bool:
    """Return whether a source file belongs to Python, to an installed package or to this one, and not to the user."""
    return file.startswith(_LIBRARY_PREFIXES) or not _FOLDERS_OF_INSTALLED_PACKAGES.isdisjoint(Path(file).parts)


def names_code(value: Any) -> bool:
    """Return whether a setting is text of the form "file.py:name", which names an object in a Python file."""
    return isinstance(value, str) and value.rpartition(":")[0].endswith(".py")


@contextmanager
def load_named_object(location: Path) -> Iterator[tuple[Any, Path]]:
    """Run the Python file of a location "file.py:name", and yield the named object and the file's path.

    Within the `with` block, the modules in the file's folder can be imported.
    """
    file, _, name = str(location).rpartition(":")
    path = Path(file).resolve()
    if not file.endswith(".py") or not name.isidentifier():
        raise InputError(f'must be "file.py:function", not "{location.name}".')
    if not path.is_file():
        raise InputError(f"{path}: no such file.")
    # Forget modules that came from another folder, if this folder has its own of the same name.
    for module in _IMPORTED_NEIGHBOURS.difference(modules_beside(path)):
        if (path.parent / f"{module}.py").exists() or (path.parent / module / "__init__.py").exists():
            sys.modules.pop(module, None)
    _forget_loaded_modules(path.parent)
    before, wrote_bytecode = set(sys.modules), sys.dont_write_bytecode
    # Python would reuse cached bytecode after an edit that keeps the file's size and falls within the same second.
    sys.dont_write_bytecode = True
    sys.path.insert(0, str(path.parent))
    try:
        with reporting_user_errors(path):
            names = runpy.run_path(str(path), run_name="irsmd_factory")
        if name not in names:
            functions = [key for key, value in names.items() if callable(value)]
            raise InputError(f'{path}: defines no "{name}". {suggest(name, functions)}')
        yield names[name], path
    finally:
        sys.path.remove(str(path.parent))
        sys.dont_write_bytecode = wrote_bytecode
        _IMPORTED_NEIGHBOURS.update(modules_beside(path))
        _LOADED_MODULES.update({name: sys.modules[name] for name in sys.modules.keys() - before})


def _forget_loaded_modules(folder: Path) -> None:
    """Make Python import again the user's modules in a folder, so that edits count and earlier runs leave no trace.

    A module that the user's program or notebook has imported too is kept, since they may have set its variables.
    """
    held = {id(value) for value in getattr(sys.modules.get("__main__"), "__dict__", {}).values()}
    kept = {name.partition(".")[0] for name, module in _LOADED_MODULES.items() if id(module) in held}
    for name, module in list(_LOADED_MODULES.items()):
        file = _file_of(module) or next(iter(getattr(module, "__dict__", {}).get("__path__", ())), "")
        is_users = (
            Path(file).is_relative_to(folder) and not is_library_file(file) and not file.endswith((".so", ".pyd"))
        )
        if is_users and name.partition(".")[0] not in kept and sys.modules.get(name) is _LOADED_MODULES.pop(name):
            del sys.modules[name]
    importlib.invalidate_caches()


@contextmanager
def reporting_user_errors(path: Path | None = None) -> Iterator[None]:
    """Turn any exception from the user's code in the `with` block into an InputError that names its file and line."""
    try:
        yield
    except (Exception, SystemExit) as error:
        raise InputError(f"failed: {describe_exception(error, within=path)}") from None


def modules_beside(path: Path) -> list[str]:
    """Return the names of the imported modules and packages that lie in the same folder as the file `path`."""
    return [
        name
        for name, module in list(sys.modules.items())
        if name != "irsmd_dist"
        and _file_of(module) in (str(path.parent / f"{name}.py"), str(path.parent / name / "__init__.py"))
    ]


def _file_of(module: Any) -> str | None:
    """Return a module's file name, or None, without making a lazily imported module load.

    `module` is any value of `sys.modules`, where None stands for a blocked import.
    """
    return getattr(module, "__dict__", {}).get("__file__")


def modules_of(function: Any) -> list[str]:
    """Return the names of a function's module and of the modules beside it, or [] if it is an installed package's."""
    path = Path(function.__globals__.get("__file__") or "cell").absolute()  # a notebook's cell has no file
    if _FOLDERS_OF_INSTALLED_PACKAGES & set(path.parts):
        return []
    return [name for name in (function.__module__, *modules_beside(path)) if name in sys.modules and name != "__main__"]
