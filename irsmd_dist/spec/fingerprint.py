"""Recognise the user's code by its bytecode and by all the state that it can reach.

A walk starts at one object, such as a method or a loss. It follows functions into their defaults, closures and global
variables, instances into their attributes and classes, and containers into their items. Any other object is taken
apart as `pickle` would do it. The walk stops at installed libraries, whose functions and classes count by name.

Each variable that the walk meets is a *part* with a digest of its own, so that a message can say which one changed.
An object that cannot be looked into gets a random digest, and so always counts as changed. Take a fingerprint before
the code is first called, because calls may fill a log or a cache.

The files and environment variables that the code reads while it runs are parts too. They are found in two ways: from
the strings that the walk meets, and by a rehearsal (see spec/rehearsal.py).
"""

import copyreg
import functools
import hashlib
import importlib.util
import io
import os
import re
import sys
import threading
import uuid
import warnings
import weakref
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from pathlib import PurePath
from types import CellType, CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np
import scipy.sparse as sp

from irsmd_dist.spec import bytecode
from irsmd_dist.spec.named_files import files_named_by
from irsmd_dist.spec.own_code import importing_afresh, is_library_file
from irsmd_dist.spec.rehearsal import Rehearsal

Fingerprint = dict[str, str]  # the digest of each part, by the part's name

_PYTHON = "the version of Python"  # a part of every fingerprint, because each version has its own bytecode
_MOST_NAMED = 5
_SIMPLE = (type(None), bool, int, float, complex, type(...), type(NotImplemented), range)
# Code that uses one of these names can reach variables that it does not name.
_LOOKUPS_BY_TEXT = {"globals", "eval", "exec", "__globals__", "modules"}
# Code that uses a name with one of the first words, and none with the second, may read a file and does not write one.
_READING, _WRITING = re.compile("open|load|read|fromfile|fromtxt"), re.compile("write|dump|save|tofile|to_csv")
# Code with one of these names, or with such a mode for `open`, may keep a log.
_LOGGING, _WRITING_MODE = re.compile("Handler|basicConfig|^to_"), re.compile("[wax][bt+]{0,2}")
_MOST_TEXTS, _LONGEST_TEXT = 10_000, 1000  # of the strings that are tried as names of files and variables
# These objects hold nothing that decides a result.
_LOCKS = (type(threading.Lock()), type(threading.RLock()), threading.local)
# These attributes describe an object or speed Python up, and do not change what the object computes.
_BOOKKEEPING = {"__doc__", "__module__", "__annotations__", "__dict__", "__weakref__", "_abc_impl"}
_FIELD_TABLES = ("__dataclass_fields__", "__pydantic_fields__")


def fingerprint(name: str, root: Any, own_package: str = "") -> Fingerprint:
    """Return a digest of each part of the code and state that `root` can reach, without calling the code."""
    return CodeSnapshot(name, root, own_package).fingerprint(Rehearsal())


class CodeSnapshot:
    """The digests of the code and state that `root` can reach at one moment. Its own part is called `name`.

    The package `own_package` is followed like the user's files, even if it is installed.
    """

    def __init__(self, name: str, root: Any, own_package: str = "") -> None:
        walk = _Walk(own_package)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # some objects warn when they are pickled
            self._parts = walk.parts(name, root) | {_PYTHON: "{}.{}".format(*sys.version_info)}
        self._files, self._variables = walk.named_files(), walk.named_variables()

    def fingerprint(self, seen: Rehearsal) -> Fingerprint:
        """Return the digests, with those of the files and environment variables that the code names or has read."""
        contents: dict[str, list[str]] = {}
        for path in sorted(filter(os.path.isfile, (self._files | seen.read) - seen.written)):
            with suppress(OSError), open(path, "rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
                contents.setdefault(f"the file {os.path.basename(path)}", []).append(digest)
        for name in sorted((self._variables | seen.variables) & os.environ.keys()):
            contents[f"the environment variable {name}"] = [os.environ[name]]
        digests = {name: hashlib.sha256(ascii(each).encode()).hexdigest()[:16] for name, each in contents.items()}
        return self._parts | digests


def changes(old: Mapping[str, str], new: Mapping[str, str]) -> str:
    """List the names of the parts in which two fingerprints differ, for a message."""
    if old.get(_PYTHON) != new.get(_PYTHON) and old and new:
        return _PYTHON
    names = [name for name in {**new, **old} if old.get(name) != new.get(name)]
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


class _CodeWord(str):
    """A string from the bytecode or the name of a part, as opposed to a string that the code holds as a value."""


class _Walk:
    """One walk through the objects that some code can reach, in an order that is the same in every process."""

    def __init__(self, own_package: str, enclosing_sets: Collection[int] = ()) -> None:
        self._own_package, self._enclosing_sets = own_package, enclosing_sets
        self._waiting: deque[tuple[str, Any]] = deque()  # the parts that are not yet hashed
        self._names: dict[object, str] = {}  # of the parts, by their variables
        self._taken: set[str] = set()
        # Where each object was first met, by its id. The object is kept, so that no other can get that id.
        self._met: dict[int, tuple[str, Any]] = dict.fromkeys(enclosing_sets, ("an enclosing set", None))
        self._folders: dict[str, None] = {}  # of the user's files, in the order met
        self._texts: dict[str, None] = {}  # the strings in the user's code and state, in the order met
        self._code_names: set[str] = set()  # the global variables and attributes that the user's code names
        self._files: set[str] = set()  # those that a function names which reads files and writes none
        self._may_write = False  # whether the walk has met an open file, or a mode with which to write one

    def parts(self, name: str, root: Any) -> Fingerprint:
        """Walk from `root`, and return the digest of each part by name."""
        self._part(None, name, root)
        digests = {}
        while self._waiting:
            name, value = self._waiting.popleft()
            digests[name] = self._digest(name, value)
        return digests

    def named_files(self) -> set[str]:
        """Return the real paths of the files that the code may read, to judge by its strings.

        If the code may write files too, a string could name its log. Then only functions that write nothing count.
        """
        names = self._code_names
        may_write = self._may_write or any(_WRITING.search(name) or _LOGGING.search(name) for name in names)
        if may_write or not any(map(_READING.search, names)):
            return self._files
        return self._files | set(files_named_by(self._texts, [*self._folders, os.curdir]))

    def named_variables(self) -> set[str]:
        """Return the strings that the code may use as names of environment variables."""
        return set(self._texts) if self._code_names & {"environ", "getenv"} else set()

    def _note_text(self, text: str) -> None:
        if len(text) <= _LONGEST_TEXT and len(self._texts) < _MOST_TEXTS:
            self._texts[text] = None

    def _part(self, variable: object, name: str, value: Any) -> str:
        """Queue a variable's value as a part, unless it is one already, and return the part's unique name."""
        if variable not in self._names:
            unique, count = name, 1
            while unique in self._taken:
                count += 1
                unique = f"{name} ({count})"
            self._names[variable] = _CodeWord(unique)
            self._taken.add(unique)
            self._waiting.append((unique, value))
        return self._names[variable]

    def _digest(self, name: str, value: Any) -> str:
        """Hash one part's value, with everything inside it that is not a part of its own."""
        digest, stack, count = hashlib.sha256(), [value], 0
        while stack:
            item = stack.pop()
            kind = type(item)
            if kind in _SIMPLE or kind is bytes:
                text = hex(item) if kind is int else repr(item)
            elif kind is _CodeWord:
                text = ascii(self._without_folder(item))
            elif kind is str:
                self._note_text(item)
                text = ascii(self._without_folder(item))
            elif id(item) in self._met:
                text = f"as in {self._met[id(item)][0]}"
            else:
                # Whether equal constants are one object is up to the compiler, so that must not count.
                if kind not in (tuple, frozenset, CodeType):
                    count += 1
                    self._met[id(item)] = f"{name} {count}", item
                self._may_write |= isinstance(item, io.IOBase)
                try:
                    contents = self._contents(item)
                except Exception:
                    contents = [uuid.uuid4().hex]
                text = f"{kind.__name__} of {len(contents)}"
                stack += reversed(contents)
            digest.update(f"{text}\n".encode())
        return digest.hexdigest()[:16]

    def _without_folder(self, text: str) -> str:
        """Remove the folder of the user's code from the start of a path, so that the folder may be moved."""
        for folder in self._folders:
            if text == folder or text.startswith(folder + os.sep):
                return "<folder>" + text[len(folder) :]
        return text

    def _contents(self, item: Any) -> list[Any]:
        """Return the objects that make up `item`, or raise an exception if they cannot be found."""
        kind = type(item)
        if kind in (tuple, list):
            return list(item)
        if kind in (dict, MappingProxyType):
            return list(item.items())
        if kind in (set, frozenset):
            return self._sorted(item)
        if kind is CodeType:
            return [_CodeWord(each) if type(each) is str else each for each in bytecode.behaviour(item)]
        if kind is FunctionType:
            return self._function_contents(item)
        if isinstance(item, type):
            return self._class_contents(item)
        if isinstance(item, ModuleType):
            return self._variables(vars(item)) if self._is_own_module(item) else [item.__name__]
        if isinstance(item, set | frozenset):
            return [kind, frozenset(item), _attributes(item)]
        if (contents := _contents_that_pickle_misses(item)) is not None:
            return contents
        # The user's own class may leave some attributes out of its pickle.
        return [kind, *_pickled_contents(item), None if self._is_library_class(kind) else _attributes(item)]

    def _sorted(self, items: Any) -> list[Any]:
        """Sort a set's items by their content, because the set's own order differs from process to process."""

        def content(item: Any) -> list[str]:
            return list(_Walk(self._own_package, [*self._enclosing_sets, id(items)]).parts("", item).values())

        return sorted(items, key=content)

    def _function_contents(self, function: FunctionType) -> list[Any]:
        """Return a function's code, defaults, attributes and variables. A library's code counts by its name."""
        code, scope = function.__code__, function.__globals__
        is_own = not is_library_file(code.co_filename) or self._is_in_own_package(scope.get("__name__"))
        if not is_own and "<locals>" not in code.co_qualname:
            return [scope.get("__name__"), code.co_qualname]
        contents: list[Any] = [function.__defaults__, function.__kwdefaults__, _attributes(function)]
        cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
        contents += [self._part(id(cell), name, cell) for name, cell in cells]
        if not is_own:
            return [scope.get("__name__"), code.co_qualname, *contents]
        if isinstance(file := scope.get("__file__"), str):
            self._folders.setdefault(os.path.dirname(os.path.abspath(file)))
        return [code, *contents, *self._used_by(code, scope)]

    def _used_by(self, code: CodeType, scope: dict[str, Any]) -> Iterator[Any]:
        """Yield the global variables and modules that the user's code can read, and note the files that it names."""
        values = []
        for name, *attributes in bytecode.global_reads(code):
            holder = scope
            for attribute in attributes:  # of the user's module, only the variable that is named counts
                module = holder.get(name)
                if not (isinstance(module, ModuleType) and self._is_own_module(module) and attribute in vars(module)):
                    break
                holder, name = vars(module), attribute
            if name in holder and name not in ("__name__", "__doc__"):
                values.append(holder[name])
                yield self._part((id(holder), name), name, holder[name])
        names = {name for each in bytecode.with_nested_code(code) for name in each.co_names}
        imported = list(bytecode.imports(code))
        if names & _LOOKUPS_BY_TEXT:
            yield from self._variables(scope)
        if names & {"import_module", "__import__", "modules"}:
            imported += bytecode.texts(code)
        yield from filter(None, (_own_module_named(name, scope.get("__package__")) for name in imported))
        texts = bytecode.texts(code)
        self._code_names |= names
        self._may_write |= "open" in names and any(map(_WRITING_MODE.fullmatch, texts))
        for text in texts:
            self._note_text(text)
        if any(map(_READING.search, names)) and not any(map(_WRITING.search, names)):
            folder = os.path.dirname(scope.get("__file__") or "")
            for value in (*texts, *values):
                if isinstance(value, str | PurePath) and not str(value).endswith(".py"):
                    self._files.update(
                        map(os.path.realpath, filter(os.path.isfile, (os.path.join(folder, value), value)))
                    )

    def _variables(self, scope: dict[str, Any]) -> list[str]:
        """Make a part of each variable of a module, and return the parts' names."""
        names = sorted(name for name in scope if not name.startswith("__") or name == "__getattr__")
        return [self._part((id(scope), name), name, scope[name]) for name in names]

    def _class_contents(self, kind: type) -> list[Any]:
        """Return a class's bases, methods and attributes. A library's class counts by its name."""
        if self._is_library_class(kind):
            return [kind.__module__, kind.__qualname__]
        members = {
            name: value
            for name, value in sorted(vars(kind).items())
            if name not in _BOOKKEEPING
            and (not name.startswith("__") or name in _FIELD_TABLES or callable(value) or hasattr(value, "__func__"))
        }
        return [kind.__name__, type(kind), kind.__bases__, members]

    def _is_library_class(self, kind: type) -> bool:
        """Return whether a class is part of Python or of an installed library, and was not made for the user."""
        module = sys.modules.get(kind.__module__)
        if module is None or self._is_own_module(module):
            return False
        # Functions such as `make_dataclass` give a new class the name of their own module, which does not hold it.
        has_functions = any(isinstance(value, FunctionType) for value in vars(kind).values())
        return not has_functions or vars(module).get(kind.__qualname__.partition(".")[0]) is not None

    def _is_own_module(self, module: ModuleType) -> bool:
        """Return whether a module is one of the user's files, packages or notebooks."""
        variables = vars(module)
        name, place = (
            variables.get("__name__"),
            variables.get("__file__") or next(iter(variables.get("__path__", ())), ""),
        )
        return name == "__main__" or self._is_in_own_package(name) or bool(place and not is_library_file(place))

    def _is_in_own_package(self, module_name: str | None) -> bool:
        return bool(module_name and module_name.partition(".")[0] == self._own_package)


def _own_module_named(name: str, package: str | None) -> ModuleType | None:
    """Import and return the user's module with this name. Return None for a library, or if there is no such module."""
    with suppress(Exception):
        name = importlib.util.resolve_name(name, package)
        found = importlib.util.find_spec(name.partition(".")[0])
        places = [found.origin] if found and found.has_location else found and found.submodule_search_locations
        if any(place and not is_library_file(place) for place in places or ()):
            with importing_afresh(None):
                return importlib.import_module(name)
    return None


def _attributes(item: Any) -> dict[str, Any]:
    """Return an object's own attributes, without its docstring and the like."""
    return {name: value for name, value in getattr(item, "__dict__", {}).items() if name not in _BOOKKEEPING}


def _contents_that_pickle_misses(item: Any) -> list[Any] | None:
    """Return the contents of an object that `pickle` refuses, only names, or stores with its caches. Else None."""
    kind = type(item)
    library = kind.__module__.partition(".")[0]
    if kind in (np.ndarray, np.memmap):
        numbers = item.tolist() if item.dtype.hasobject else hashlib.sha256(item.tobytes()).hexdigest()
        return [str(item.dtype), item.shape, numbers]
    if library == "scipy" and sp.issparse(item):
        rows = item.tocoo(copy=True)
        rows.sum_duplicates()
        return [item.shape, rows.row, rows.col, rows.data]
    if library == "scipy" and hasattr(item, "matvec") and getattr(item, "args", None):
        return list(item.args)  # an operator that is made from others, and caches its transpose
    if library == "numba" and callable(item) and hasattr(item, "__wrapped__"):
        return [item.__wrapped__, sorted(getattr(item, "targetoptions", {}).items())]
    if kind is CellType:
        with suppress(ValueError):
            return [item.cell_contents]
        return []
    if kind is MethodType:
        return [item.__func__, item.__self__]
    if kind in (staticmethod, classmethod, functools._lru_cache_wrapper):
        return [item.__wrapped__]
    if isinstance(item, property):
        return [item.fget, item.fset]
    if isinstance(item, weakref.ref):
        return [item()]
    if isinstance(item, PurePath):
        return [str(item)]
    if isinstance(item, _LOCKS) or (isinstance(item, io.IOBase) and (item.closed or not item.readable())):
        return []
    return [] if any(item is stream for stream in (sys.stdout, sys.stderr)) else None


def _pickled_contents(item: Any) -> list[Any]:
    """Return what `pickle` would store of an object: how to make it, its state, and its items."""
    reducer = copyreg.dispatch_table.get(type(item))
    reduced: Any = reducer(item) if reducer else item.__reduce_ex__(4)
    if isinstance(reduced, str):  # the object is stored by its name, which says nothing of what it wraps
        return [reduced, getattr(item, "__wrapped__", None)]
    maker, arguments, state, items, pairs = (*reduced, None, None, None)[:5]
    if type(state) is dict:
        state = {name: value for name, value in state.items() if name not in _BOOKKEEPING}
    elif isinstance(item, functools.partial):
        state = (item.func, item.args, item.keywords, _attributes(item))
    return [maker, arguments, state, list(items or ()), list(pairs or ())]
