"""Load the user's Python code from a name such as "file.py:function", and find the modules that belong with it."""

import runpy
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from irsmd_dist.core.errors import InputError, suggest
from irsmd_dist.problems.guarded import describe_exception

_FOLDERS_OF_INSTALLED_PACKAGES = {"site-packages", "dist-packages"}
_IMPORTED_NEIGHBOURS: set[str] = set()  # the modules that loaded files have imported from their own folders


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
        _IMPORTED_NEIGHBOURS.update(modules_beside(path))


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
