"""Load the user's Python code from a name such as "file.py:function", and find the modules that belong with it."""

import importlib
import os
import runpy
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from irsmd_dist.core.errors import InputError, suggest
from irsmd_dist.problems.guarded import describe_exception

_FOLDERS_OF_INSTALLED_PACKAGES = {"site-packages", "dist-packages"}
_LIBRARY_PREFIXES = ("<frozen", os.path.dirname(os.__file__) + os.sep, str(Path(__file__).parents[1]) + os.sep)
_IMPORTED_NEIGHBOURS: set[str] = set()  # the modules that loaded files have imported from their own folders
# The modules that nothing had imported before the user's code did, each with the folder of the file being loaded then.
_LOADED_MODULES: dict[str, tuple[Any, Path | None]] = {}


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
    forgotten = _forget_loaded_modules()
    sys.path.insert(0, str(path.parent))
    try:
        with importing_afresh(path.parent):
            with reporting_user_errors(path):
                names = runpy.run_path(str(path), run_name="irsmd_factory")
            if name not in names:
                functions = [key for key, value in names.items() if callable(value)]
                raise InputError(f'{path}: defines no "{name}". {suggest(name, functions)}')
            yield names[name], path
    finally:
        sys.path.remove(str(path.parent))
        _IMPORTED_NEIGHBOURS.update(modules_beside(path))
        _restore_modules_of_others(forgotten, path.parent)


@contextmanager
def importing_afresh(folder: Path | None) -> Iterator[None]:
    """Note the modules that the `with` block imports for a file in `folder`, so that the next load forgets them."""
    before, wrote_bytecode = set(sys.modules), sys.dont_write_bytecode
    # Python would reuse cached bytecode after an edit that keeps the file's size and falls within the same second.
    sys.dont_write_bytecode = True
    try:
        yield
    finally:
        sys.dont_write_bytecode = wrote_bytecode
        _LOADED_MODULES.update({name: (sys.modules[name], folder) for name in sys.modules.keys() - before})


def _forget_loaded_modules() -> dict[str, tuple[Any, Path | None]]:
    """Make Python import the user's modules again, so that edits count and earlier runs leave no trace. Return them.

    A package that the user's program or notebook has imported too is kept, since they may have set its variables. So
    is a package with compiled code, which Python cannot load twice.
    """
    held = {id(value) for value in getattr(sys.modules.get("__main__"), "__dict__", {}).values()}
    kept = {
        name.partition(".")[0]
        for name, (module, _) in _LOADED_MODULES.items()
        if id(module) in held or _place_of(module).endswith((".so", ".pyd"))
    }
    forgotten = {}
    for name, (module, _) in list(_LOADED_MODULES.items()):
        place = _place_of(module)
        if place and not is_library_file(place) and name.partition(".")[0] not in kept:
            entry = _LOADED_MODULES.pop(name)
            if sys.modules.get(name) is module:
                forgotten[name] = entry
    for name in forgotten:
        del sys.modules[name]
    importlib.invalidate_caches()
    return forgotten


def _restore_modules_of_others(forgotten: dict[str, tuple[Any, Path | None]], folder: Path) -> None:
    """Put back the modules of files outside `folder`, which may yet import them, unless they were replaced."""
    replaced = {name for name in forgotten if name in sys.modules}
    for name, (module, owner) in forgotten.items():
        is_others = owner not in (None, folder) and not Path(_place_of(module)).is_relative_to(folder)
        if is_others and name not in replaced and name.partition(".")[0] not in replaced:
            sys.modules[name], _LOADED_MODULES[name] = module, (module, owner)


def _place_of(module: Any) -> str:
    """Return a module's file, or a folder of a package that has no file, or else an empty string."""
    with suppress(KeyError):  # from a namespace package whose parent is not in sys.modules
        return _file_of(module) or next(iter(getattr(module, "__dict__", {}).get("__path__", ())), "")
    return ""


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
