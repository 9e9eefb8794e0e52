"""The zip file that a Ray job takes to the cluster: the sweep, its files, the results so far, and this package."""

import glob
import json
import os
import sys
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from importlib.metadata import PackageNotFoundError, requires
from pathlib import Path

import cloudpickle

import irsmd_dist
from irsmd_dist.core.errors import InputError
from irsmd_dist.data.files.file import URI
from irsmd_dist.data.files.locate import locate
from irsmd_dist.results.manifest import MANIFEST
from irsmd_dist.results.places import Place, Uri
from irsmd_dist.spec.hashing import short_hash
from irsmd_dist.spec.pickling import pickle_for_workers, pickling_by_value
from irsmd_dist.spec.sweep import Sweep

ON_HEAD = Path(__file__).with_name("on_head.py")
_PACKAGE = Path(irsmd_dist.__file__).parent


class JobArchive:
    """Everything that a sweep needs on a cluster, gathered so that it can be zipped and sent as a Ray job.

    In the zip, the input files keep their whole paths below a folder `files`, so that the relative paths in the sweep
    file still lead to them.
    """

    def __init__(self, sweep: Sweep, folder: Place) -> None:
        self._sweep, self._folder = sweep, folder
        self._files: set[Path] = set()
        self._moved: dict[str, str] = {}
        for key, name in _named_files(sweep):
            if URI.match(name) or name.startswith("sklearn:"):
                continue
            written = os.path.expanduser(name)
            try:
                self._files.update(_files_of(key, written, sweep.base))
            except InputError:
                if not os.path.isabs(written) or os.path.exists(written):
                    raise
                continue  # an absolute path that is missing here may exist on the cluster
            if os.path.isabs(written):
                self._moved[name] = os.path.relpath(written, sweep.base)
        self._results = {} if isinstance(folder, Uri) else results_in(folder)

    @property
    def digest(self) -> str:
        """Return a hash by which a job that is already running on a cluster is recognised as this same sweep.

        It covers the sweep's settings, the user's own methods, and each input file's path, size and time of last
        change.
        """
        methods = [method.digest for method in self._sweep.own_methods]
        return short_hash(self._sweep.resolved, methods, list(map(_stamp, sorted(self._files))))

    @property
    def results_digest(self) -> str:
        """Return a hash that identifies the earlier results that are sent to a cluster, for the sweep to resume from.

        It covers the path, size and time of last change of each result file on the user's machine. It goes into the
        name of the cluster's folder for the sweep, so that different earlier results get different folders.
        """
        return short_hash(list(map(_stamp, self._results.values())))

    def write(self, archive: Path, key: str) -> None:
        """Write the zip file that takes a sweep, its input files and this package to a cluster, at the path `archive`.

        `key` names the folder on the cluster that gets the results.
        """
        sweep = self._sweep
        in_memory = sweep.own_methods or any(table.keys_in_memory() for tables in sweep.problems for table in tables)
        request = {
            "key": key,
            "out": self._folder.root if isinstance(self._folder, Uri) else None,
            "base": _path_in_zip(sweep.base),
            "python": list(sys.version_info[:2]) if in_memory else None,
            "requires": _requirements(),
        }
        with pickling_by_value(cloudpickle, [name for method in sweep.own_methods for name in method.modules]):
            # `base` is left out, because the pickle of a Path differs between versions of Python.
            pickled = pickle_for_workers(cloudpickle, replace(sweep, base=None, moved=self._moved))  # type: ignore[arg-type]
        own = (path for path in _PACKAGE.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
        members = {f"{_PACKAGE.name}/{path.relative_to(_PACKAGE).as_posix()}": path for path in own}
        members |= {ON_HEAD.name: ON_HEAD} | {_path_in_zip(path): path for path in self._files}
        members |= {f"results/{name}": path for name, path in self._results.items()}
        try:
            with zipfile.ZipFile(
                archive, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False
            ) as zipped:
                zipped.writestr("request.json", json.dumps(request))
                zipped.writestr("sweep.pickle", pickled)
                zipped.writestr(f"{request['base']}/.irsmd-base", "")
                for name, path in members.items():
                    zipped.write(path, name)
        except OSError as error:
            raise InputError(
                f"{error.filename or archive}: cannot be read and zipped, to be sent to the cluster ({error.strerror})."
            ) from None


def results_in(folder: Path) -> dict[str, Path]:
    """Return the files of a results folder that a sweep needs in order to resume, by their relative names."""
    found = {path.relative_to(folder).as_posix(): path for path in sorted(folder.rglob("*")) if path.is_file()}
    return {name: path for name, path in found.items() if name == MANIFEST or name.endswith((".parquet", ".npz"))}


def _named_files(sweep: Sweep) -> set[tuple[str, str]]:
    """Return a pair (name of the setting, name of the file) for each input file of the sweep, such as its data."""
    named: list[tuple[str, object]] = [each for tables in sweep.problems for table in tables for each in table.files()]
    for grid in sweep.grids:
        named += [("x0", value) for value in grid.axes.get("x0", ())]
        named += [("mirror", weights) for _, weights in grid.axes.get("mirror", ())]
    return {(key, value) for key, value in named if isinstance(value, str)}


def _files_of(key: str, name: str, base: Path) -> Iterator[Path]:
    """Return the files on this machine that must be sent to a cluster for the sweep's setting `key = name`.

    Relative names start at the folder `base`. One name may stand for several files, such as a pattern with wildcards,
    or a Python file with the modules beside it.
    """
    path = Path(os.path.abspath(base / (name.rpartition(":")[0] if key == "factory" else name)))
    if key == "smps":
        stems = {glob.escape(path.name), glob.escape(path.stem)}
        found = [file for stem in stems for file in path.parent.glob(f"{stem}.*") if file.is_file()]
    elif key == "factory" and path.is_file():
        packages = (init.parent for init in path.parent.glob("*/__init__.py"))
        found = [*path.parent.glob("*.py"), *(file for package in packages for file in package.rglob("*.py"))]
    else:
        found = [] if key == "factory" else [Path(file.location) for file in locate(name, base)]
    if not found:
        raise InputError(f"{path}: no such file.")
    return iter(found)


def _path_in_zip(path: Path) -> str:
    """Return the name under which a file of this machine is stored in the zip archive that is sent to a Ray cluster."""
    return "/".join(["files", *path.parts[1:]])


def _stamp(path: Path) -> tuple[str, int, int]:
    """Return a file's path, size and time of last change."""
    return str(path), path.stat().st_size, path.stat().st_mtime_ns


def _requirements() -> list[str]:
    """Return the libraries that this package requires, with their versions, for the cluster to check."""
    try:
        return [line for line in requires("irsmd-dist") or () if "extra ==" not in line]
    except PackageNotFoundError:
        return []
