"""A cache of compiled kernels on disk, which any number of processes can share safely.

Numba's own cache numbers its files in an index that it updates without a lock, so two processes can take one file
for different signatures, and later run each other's code. Here a file is named after what it holds and appears
whole, by a rename. Whatever cannot be read or written is simply compiled.
"""

import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, compiler, serialize, types
from numba.core.runtime import rtsys

from irsmd_dist.core.kernel_sources import kernel_sources, source_files, write_atomically

_DIGEST_BYTES = hashlib.sha256().digest_size
_PACKAGE = Path(__file__).parents[1]


class CacheFolder:
    """A folder under `root` in which Numba's machine code is saved, so that later processes need not compile it again.

    The folder is named after a hash of the source code and of the compiler. All compiled functions share one folder,
    and an edit to any of them gives a new one, because each holds code from many files.
    """

    def __init__(self, root: Path) -> None:
        root.mkdir(parents=True, exist_ok=True)
        self._files = source_files(_PACKAGE)
        stamps = {name: _stamp(path) for name, path in self._files.items()}  # before reading, so that no edit is missed
        self._sources = kernel_sources(self._files, root)
        self._stamps = {name: stamps[name] for name in self._sources.modules}
        version = f"{self._sources.digest} {numba.__version__} {llvmlite.__version__} {sys.implementation.cache_tag}"
        self.path = root / hashlib.sha256(version.encode()).hexdigest()[:16]
        self.path.mkdir(exist_ok=True)
        tempfile.TemporaryFile(dir=self.path).close()  # raises OSError if the folder is read-only

    def covers(self, modules: Iterable[str]) -> bool:
        """Return whether it is safe to cache, in this folder, machine code that is compiled from these modules.

        The folder is named after a hash of source code, so the answer is no for a module that was not hashed. It is
        also no once the hashed code has changed on disk, because a module that is imported after that need not be the
        one that was hashed.
        """
        if not set(modules) <= self._stamps.keys():
            return False
        with suppress(OSError, SyntaxError):
            if all(_stamp(self._files[name]) == stamp for name, stamp in self._stamps.items()):
                return True
            return kernel_sources(self._files, self.path.parent) == self._sources
        return False


def _stamp(path: Path) -> tuple[int, int]:
    """Return a file's size and time of modification, which show cheaply whether it has been edited."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns


@cache
def _writable_folder() -> CacheFolder | None:
    """Return a writable folder for caching machine code, or None if there is none.

    NUMBA_CACHE_DIR is tried first, and then the user's cache directory.
    """
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), home)):
        with suppress(OSError):
            return CacheFolder(Path(root, "irsmd-dist"))
    return None


def cache_folder() -> Path | None:
    """Return the folder in which Numba's machine code is cached, or None if there is nowhere to write."""
    folder = _writable_folder()
    return folder.path if folder else None


def _defining_modules(argument_types: Iterable[Any]) -> Iterator[str]:
    """Yield the module that defines each named tuple class among a compiled function's argument types.

    Base classes and nested tuples count too. The function's machine code depends on these modules even if it does not
    import them, because it includes the classes' methods and the order of their fields.
    """
    for kind in argument_types:
        if isinstance(kind, types.NamedTuple | types.NamedUniTuple):
            yield from (base.__module__ for base in kind.instance_class.__mro__ if base not in (tuple, object))
        if isinstance(kind, types.BaseTuple):
            yield from _defining_modules(kind.types)  # type: ignore[attr-defined]


class KernelCache(caching.NullCache):
    """The disk cache of one compiled function, with a file for each combination of argument types and processor."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module, self._name = function.__module__, function.__qualname__
        self._folder = _writable_folder()

    def _path(self, signature: Any, processor: Any) -> Path | None:
        """Return the cache file for these argument types and this processor, or None if caching would be unsafe."""
        if not (self._folder and self._folder.covers([self._module, *_defining_modules(signature)])):
            return None
        digest = hashlib.sha256(repr((signature, processor)).encode()).hexdigest()[:24]
        return self._folder.path / f"{self._module}.{self._name}-{digest}.nbc"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the cached machine code for the argument types `sig`, or None if it is missing or damaged."""
        # Numba's own cache initialises the whole compiler here, which takes a third of a second. The runtime is enough.
        rtsys.initialize(target_context)
        key = (sig, target_context.codegen().magic_tuple())
        if not (path := self._path(*key)):
            return None
        with suppress(OSError):
            content = path.read_bytes()
            digest, payload = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
            if hashlib.sha256(payload).digest() == digest:
                stored_key, code = pickle.loads(payload)
                # Two classes of one name print alike, and so share a file's name.
                if stored_key == key:
                    return compiler.CompileResult._rebuild(target_context, *code)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Write the compiled function `cres` for the argument types `sig` to the cache, ignoring a failure to write."""
        if cres.library.has_dynamic_globals:  # the code holds addresses that are valid in this process alone
            return
        key = (sig, cres.codegen.magic_tuple())
        if not (path := self._path(*key)):
            return
        payload = serialize.dumps((key, cres._reduce()))
        with suppress(OSError):
            write_atomically(path, hashlib.sha256(payload).digest() + payload)
