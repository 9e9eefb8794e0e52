"""List the files that a path, folder, glob or URI stands for, by the same rules locally and remotely."""

import heapq
import os
import re
from collections.abc import Iterator
from difflib import get_close_matches
from fnmatch import fnmatchcase
from pathlib import Path
from urllib.parse import quote, unquote

from irsmd_dist.core.errors import InputError
from irsmd_dist.data.files.file import URI, File, file_system

_WILDCARD = re.compile(r"[*?[]")
_EVERYTHING = ["**", "*"]
# The subfolder by which each kind of versioned table is recognised.
_VERSIONED_TABLES = {"_delta_log": "a Delta", ".hoodie": "a Hudi"}
# Files that programs leave beside the data: Excel's lock files, Hadoop's folder markers and unfinished copies, editors'
# backups, and Windows' records of a folder's look or a download's origin.
_LEFTOVER = re.compile(
    r"~\$.*|.*(_\$folder\$|\._COPYING_|~|:Zone\.Identifier)|#.*#|Thumbs\.db|desktop\.ini", re.IGNORECASE
)


class _LocalFileSystem:
    """The few operations on the local disk that are needed to list data files.

    The `address` that the methods take is an absolute path.
    """

    prefix = ""  # what every address starts with, before its first slash, such as "s3://bucket"

    def kind(self, address: str) -> str | None:
        """Return whether a path is a "file" or a "folder", or None if it does not exist. Refuse a pipe or a device."""
        if os.path.exists(address) and not (os.path.isdir(address) or os.path.isfile(address)):
            raise InputError(
                f"{address}: this is a pipe or a device, and the data is read more than once, so save it to an "
                "ordinary file first."
            )
        if os.path.isdir(address):
            return "folder"
        return "file" if os.path.isfile(address) else None

    def children(self, folder: str) -> dict[str, bool]:
        """Return a dict from each name in a folder to whether it is a subfolder.

        A broken link counts as a file, so that reading it gives an error and its rows are not silently skipped.
        """
        with os.scandir(folder or "/") as entries:
            return {e.name: e.is_dir() for e in entries if e.is_dir() or e.is_file() or not os.path.exists(e)}

    def real(self, address: str) -> str:
        """Return the path `address` with its symbolic links resolved."""
        return os.path.realpath(address)

    def location(self, address: str) -> str:
        """Return the text by which a file found at `address` is opened. A local path is returned as it is.

        The subclass for remote storage returns a complete URI.
        """
        return address


class _UriFileSystem(_LocalFileSystem):
    """The operations needed to list data files in remote storage, such as s3://bucket/folder.

    Its methods take an `address`, which is such a URI with its %-escapes decoded, and without any options at its end
    such as ?region=eu-west-1.
    """

    def __init__(self, uri: str) -> None:
        # In a URI, "?" starts the options, such as ?region=eu-west-1, so it is no wildcard.
        address, mark, query = uri.partition("?")
        self.prefix, self._query = "/".join(address.split("/")[:3]), mark + query
        self.address = self.prefix + unquote(address.removeprefix(self.prefix)).rstrip("/")
        self._system, path = file_system(f"{self.prefix}/{self._query}", uri)
        self._root = path.rstrip("/")
        self._listings: dict[str, dict[str, bool]] = {}  # the children of each folder seen on Google Cloud Storage

    def _path(self, address: str) -> str:
        """Convert a URI such as s3://bucket/folder to the path that PyArrow's file system expects for it."""
        return self._root + address.removeprefix(self.prefix)

    def kind(self, address: str) -> str | None:
        try:
            found = self._system.get_file_info(self._path(address)).type.name
        except ValueError as error:
            raise InputError(f"{address}: cannot be opened ({error}).") from None
        return {"Directory": "folder", "File": "file"}.get(found)

    def children(self, folder: str) -> dict[str, bool]:
        from pyarrow import fs

        if self._system.type_name == "local":
            return super().children(self._path(folder))
        if self._system.type_name == "gcs":
            return self._children_on_gcs(self._path(folder))
        return {e.base_name: not e.is_file for e in self._system.get_file_info(fs.FileSelector(self._path(folder)))}

    def _children_on_gcs(self, path: str) -> dict[str, bool]:
        """Return a folder's children on Google Cloud Storage, worked out from the names of all the objects below it.

        PyArrow lists a subfolder there only if an object marks it, and most programs write no such object.
        """
        from pyarrow import fs

        if path not in self._listings:
            found: dict[str, dict[str, bool]] = {path: {}}
            for entry in self._system.get_file_info(fs.FileSelector(path, recursive=True)):
                parent, names = path, entry.path.removeprefix(path).strip("/").split("/")
                for depth, name in enumerate(filter(None, names), 1):
                    is_folder = depth < len(names) or not entry.is_file or entry.path.endswith("/")
                    found[parent][name] = is_folder or found[parent].get(name, False)
                    parent = f"{parent}/{name}"
                    if is_folder:
                        found.setdefault(parent, {})
            self._listings |= found
        return self._listings[path]

    def real(self, address: str) -> str:
        return super().real(self._path(address)) if self._system.type_name == "local" else address

    def location(self, address: str) -> str:
        return self.prefix + quote(address.removeprefix(self.prefix)) + self._query


def locate(source: str, base: Path) -> dict[File, str]:
    """List the data files that a path, folder, glob or URI stands for. A relative `source` starts from `base`.

    The result maps each file to its path below the folder that was searched, or to "" if `source` names a single file.
    Numbers in names are sorted by value, so part-2 comes before part-10.
    """
    system = _UriFileSystem(source) if URI.match(source) else _LocalFileSystem()
    address = system.address if isinstance(system, _UriFileSystem) else _absolute(source, base)
    try:
        kind, (container, _, member) = system.kind(address), address.rpartition(":")
        if kind == "file":
            return {File(system.location(address), os.path.basename(address)): ""}
        if not kind and container.startswith(f"{system.prefix}/") and system.kind(container) == "file":
            return {File(system.location(container), f"{os.path.basename(container)}:{member}", member): ""}
        root, pattern = (address, _EVERYTHING) if kind else _split_glob(system, address)
        found = list(_matching_files(system, root, pattern)) or list(
            _matching_files(system, root, pattern + _EVERYTHING)
        )
    except OSError as error:
        raise InputError(f"{error.filename or source}: cannot be read ({error.strerror or error}).") from None
    if not found:
        raise InputError(f"{source}: no data files were found there.")
    found.sort(key=lambda name: [int(s) if s.isdecimal() else s for s in re.split(r"(\d+)", name)])
    # Parts in different folders often share a name, so messages show the path below the common folder.
    common = os.path.commonpath([os.path.dirname(path) for path in found]) or "."
    return {File(system.location(f"{root}/{path}"), os.path.relpath(path, common)): path for path in found}


def locate_one(source: str | os.PathLike[str], base: Path) -> File:
    """Find the file that holds a vector, such as the labels, from its path or URI.

    A relative `source` starts from `base`. Raises InputError if it matches several files.
    """
    first, *others = locate(os.fspath(source), base)
    if others:
        raise InputError(
            f"{source}: a vector must be in one file, and there are {1 + len(others)}. "
            "Give a path that matches just one file."
        )
    return first


def _absolute(source: str, base: Path) -> str:
    """Make a path absolute, starting from the folder `base`. Expand ~, and accept Windows backslashes."""
    written = os.path.expanduser(source)
    if "\\" in written and not os.path.exists(base / written):
        written = written.replace("\\", "/")
    return os.path.abspath(base / written)


def _split_glob(system: _LocalFileSystem, address: str) -> tuple[str, list[str]]:
    """Split a glob such as /data/*/a.csv into its folder without wildcards, "/data", and the rest, ["*", "a.csv"].

    `address` is the glob, and `system` is the disk or remote storage to look in. A file or folder that really has a
    character such as * in its name is taken literally. If that leaves no wildcard, `address` just names a missing file,
    and InputError is raised.
    """
    levels = address.split("/")
    for count, level in enumerate(levels):
        if (
            _WILDCARD.search(level)
            and count > system.prefix.count("/")
            and not system.kind("/".join(levels[: count + 1]))
        ):
            if system.kind((root := "/".join(levels[:count])) or "/"):
                pattern = levels[count:]
                return root, [*pattern, "*"] if pattern[-1] == "**" else pattern
            break
    folder, _, name = address.rpartition("/")
    is_listed = folder.startswith(system.prefix) and system.kind(folder) == "folder"
    similar = get_close_matches(name, system.children(folder), n=1) if is_listed else []
    raise InputError(f"{address}: no such file." + (f' Did you mean "{similar[0]}"?' if similar else ""))


def _matching_files(system: _LocalFileSystem, root: str, pattern: list[str]) -> Iterator[str]:
    """Yield the paths, relative to `root`, of the files that match a glob, given as a list such as ["*", "a.csv"].

    Symbolic links are followed last. A file that several paths lead to is yielded once.
    """
    # A heap of (goes through a link, path, is a folder, positions in the pattern).
    waiting: list[tuple[bool, str, bool, tuple[int, ...]]] = [(False, "", True, (0,))]
    seen, real_root = set[tuple[str, tuple[int, ...]]](), system.real(root)
    while waiting:
        _, path, is_folder, levels = heapq.heappop(waiting)
        address = root + path
        if (key := (system.real(address), levels)) in seen:
            continue
        seen.add(key)
        if not is_folder:
            yield path[1:]
            continue
        children = system.children(address)
        _refuse_versioned(system, address, children)
        for name, child_is_folder in children.items():
            after = _next_levels(pattern, levels, name, child_is_folder)
            if next_levels := tuple(sorted(level for level in after if (level < len(pattern)) == child_is_folder)):
                linked = system.real(f"{address}/{name}") != f"{real_root}{path}/{name}"
                heapq.heappush(waiting, (linked, f"{path}/{name}", child_is_folder, next_levels))


def _next_levels(pattern: list[str], levels: tuple[int, ...], name: str, is_folder: bool) -> set[int]:
    """Return the positions in a glob pattern at which matching can continue after the path component `name`.

    `levels` holds the positions that were possible before `name`. No wildcard matches a name that starts with "." or
    "_", because Spark, Hadoop and desktops leave _SUCCESS, _temporary and .DS_Store beside the data. A folder such as
    _year=2020 is a partition, though. A leftover file, such as a backup, matches only a pattern that asks for its kind.
    """
    is_partition = is_folder and name.startswith("_") and "=" in name
    after, hidden = set(), name.startswith((".", "_")) and not is_partition
    is_leftover = not is_folder and _LEFTOVER.fullmatch(name)
    for level in levels:
        while pattern[level] == "**":
            if not hidden:
                after.add(level)
            level += 1
        if is_leftover and not _LEFTOVER.fullmatch(pattern[level]):
            continue
        if fnmatchcase(name, pattern[level]) and (not hidden or pattern[level][0] == name[0]):
            after.add(level + 1)
    return after


def _refuse_versioned(system: _LocalFileSystem, folder: str, children: dict[str, bool]) -> None:
    """Raise InputError if a folder is a Delta, Hudi or Iceberg table, formats that keep old versions of their data.

    The files in such a folder also hold deleted rows, so reading them all would give wrong data. `children` maps each
    name in the folder to whether it is a subfolder.
    """
    kinds = [kind for name, kind in _VERSIONED_TABLES.items() if name in children]
    if children.get("metadata") and any(n.endswith(".metadata.json") for n in system.children(f"{folder}/metadata")):
        kinds.append("an Iceberg")
    if kinds:
        raise InputError(
            f"{folder}: this is {kinds[0]} table, whose files also hold removed rows. "
            "That format keeps old versions of its data. Export it as plain Parquet, with the program that wrote it."
        )
