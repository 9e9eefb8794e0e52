"""Machine code on disk, safe among any number of processes.

Numba's own cache numbers its files in an index that it updates without a lock, so two processes can take one file
for different signatures, and later run each other's code. Here a file is named after what it holds and appears
whole, by a rename. Whatever cannot be read or written is simply compiled.
"""

import ast
import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

_DIGEST_BYTES = hashlib.sha256().digest_size


def _code_only(source: bytes) -> bytes:
    """Return a file's syntax tree as text, without its comments, docstrings and line numbers."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node) is not None:
            del node.body[0]
    return ast.dump(tree).encode()


def _code_version(sources: list[bytes], root: Path) -> str:
    """Return a digest of the compiler's version and of the code in these files, comments aside.

    Parsing takes a third of a second, so the answer is kept in `root`, in a link named after the files' exact bytes.
    """
    compiler_version = f"{numba.__version__} {sys.implementation.cache_tag}".encode()
    link = root / f"source-{hashlib.sha256(b''.join([*sources, compiler_version])).hexdigest()[:16]}"
    with suppress(OSError):
        return os.readlink(link)
    version = hashlib.sha256(b"".join([*map(_code_only, sources), compiler_version])).hexdigest()[:16]
    with suppress(OSError):
        root.mkdir(parents=True, exist_ok=True)
        link.symlink_to(version)
    return version


@cache
def cache_folder() -> Path | None:
    """Return a writable folder for compiled kernels, or None if there is none.

    The folder is named after the compiler and all compiled source, because one kernel holds code from many files.
    """
    texts = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    sources = [text for text in texts if b"core.jit" in text or b"numba" in text]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), home)):
        with suppress(OSError):
            folder = Path(root, "irsmd-dist", _code_version(sources, Path(root, "irsmd-dist")))
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


class KernelCache(caching.NullCache):
    """One function's compiled signatures."""

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        self._name, self._folder = f"{function.__module__}.{function.__qualname__}", folder

    def _path(self, key: tuple[Any, ...]) -> Path:
        return self._folder / f"{self._name}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}.nbc"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)  # Numba's own cache readies the whole compiler, a third of a second
        key = (sig, target_context.codegen().magic_tuple())
        with suppress(OSError):
            content = self._path(key).read_bytes()
            digest, payload = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
            if hashlib.sha256(payload).digest() == digest:
                stored_key, code = pickle.loads(payload)
                # Two classes of one name print alike, and so share a file's name.
                if stored_key == key:
                    return compiler.CompileResult._rebuild(target_context, *code)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # addresses in this process
            return
        key = (sig, cres.codegen.magic_tuple())
        payload = serialize.dumps((key, cres._reduce()))
        with suppress(OSError), tempfile.TemporaryDirectory(dir=self._folder) as scratch:
            draft = Path(scratch, "draft")
            draft.write_bytes(hashlib.sha256(payload).digest() + payload)
            draft.replace(self._path(key))
