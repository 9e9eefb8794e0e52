"""Find the source files that compiled kernels depend on, and hash their code, ignoring comments and docstrings.

Numba freezes into a kernel each function and constant that the kernel uses, from whichever file. So the files that
count are those that import `core.jit`, and all the package's files that they import, directly or through others.
"""

import ast
import hashlib
import json
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import resolve_name
from pathlib import Path
from typing import NamedTuple

_JIT_MODULE = "irsmd_dist.core.jit"


class KernelSources(NamedTuple):
    """The modules that the package's Numba-compiled functions depend on, and a hash of those modules' code."""

    digest: str
    modules: list[str]


def source_files(package: Path) -> dict[str, Path]:
    """Return the path of each Python file in the folder `package`, by its module's dotted name."""
    paths = [path for path in sorted(package.rglob("*.py")) if path.stem.isidentifier()]
    names = (".".join(path.relative_to(package.parent).with_suffix("").parts) for path in paths)
    return {name.removesuffix(".__init__"): path for name, path in zip(names, paths, strict=True)}


def kernel_sources(files: dict[str, Path], memo_folder: Path) -> KernelSources:
    """Return which of a package's source `files` its Numba-compiled functions depend on, with a hash of their code.

    Parsing is slow, so the answer is kept in `memo_folder`, in a file named after a hash of all the files' bytes.
    """
    texts = {name: path.read_bytes() for name, path in files.items()}
    exact = hashlib.sha256(b"\0".join(name.encode() + b"\0" + text for name, text in texts.items()))
    memo = memo_folder / f"sources-{exact.hexdigest()[:24]}.json"
    with suppress(OSError, ValueError, TypeError):
        return KernelSources(**json.loads(memo.read_bytes()))
    trees = _parse_dependencies(texts, files)
    code = "\n".join(f"{name} {_code_only(trees[name])}" for name in sorted(trees))
    sources = KernelSources(hashlib.sha256(code.encode()).hexdigest(), sorted(trees))
    with suppress(OSError):
        write_atomically(memo, json.dumps(sources._asdict()).encode())
    return sources


def write_atomically(path: Path, content: bytes) -> None:
    """Write a file under a temporary name and then rename it, so that no other process can read half of it."""
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        draft = Path(scratch, "draft")
        draft.write_bytes(content)
        draft.replace(path)


def _parse_dependencies(texts: dict[str, bytes], files: dict[str, Path]) -> dict[str, ast.Module]:
    """Return the syntax trees of the modules that compiled code depends on, by module name.

    These are the modules that import the compiling decorators from `core.jit`, and all that they import in turn.
    `texts` and `files` hold each module's source code and path.
    """
    parsed = {name: ast.parse(text) for name, text in texts.items() if b"jit" in text}
    pending = [name for name, tree in parsed.items() if _JIT_MODULE in _imports(tree, name, files[name])]
    trees: dict[str, ast.Module] = {}
    while pending:
        name = pending.pop()
        if name in texts and name not in trees:
            trees[name] = parsed.get(name) or ast.parse(texts[name])
            pending.extend(_imports(trees[name], name, files[name]))
    return trees


def _imports(tree: ast.Module, module: str, path: Path) -> Iterator[str]:
    """Yield each dotted name that a module imports. `from a import b` gives a and a.b, since b may be a module."""
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), package)
            yield origin
            yield from (f"{origin}.{alias.name}" for alias in node.names)


def _code_only(tree: ast.Module) -> str:
    """Remove the docstrings from a syntax tree, and return the tree as text, which has no comments or line numbers."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node) is not None:
            del node.body[0]
    return ast.dump(tree)
