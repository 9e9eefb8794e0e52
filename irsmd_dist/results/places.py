"""Locations of results: a local `Path`, or a `Uri` such as s3://bucket/name that offers the same few methods."""

import errno
import io
import os
import re
import string
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import IO, Any, NamedTuple, Self, TypeVar
from urllib.parse import quote, urlsplit
from urllib.request import url2pathname

import pyarrow as pa

from irsmd_dist.core.errors import InputError, as_path

T = TypeVar("T")
Write = Callable[[IO[bytes]], object]  # writes a file's content to an open binary file

_OBJECT_STORES = ("s3", "gcs", "abfs")  # file systems on which every write is atomic
_READ_AT_ONCE = 1 << 20  # files of up to this many bytes are fetched in one request
_REQUESTS_AT_ONCE = 16
# The errors of a file system that cannot sync a folder. They are ignored, since nothing more can be done there.
_NO_SYNC = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EBADF, errno.EACCES, errno.EPERM, errno.EROFS)


class Stat(NamedTuple):
    """A file's size in bytes and its time of last change, named as in `os.stat_result`."""

    st_size: int
    st_mtime: float


@dataclass(frozen=True)
class Uri:
    """A file or folder at a URI, such as s3://bucket/name, with the methods of `Path` that this package needs.

    It works on any of PyArrow's file systems. It prints without its credentials and options.
    """

    root: str  # the URI as the user gave it, with any credentials and options
    parts: tuple[str, ...] = ()  # the path's components below `root`

    def __str__(self) -> str:
        """Return the URI without its credentials and query options, so that it is safe to print."""
        scheme, _, rest = self.root.partition("?")[0].partition("://")
        credentials, _, location = rest.rpartition("@")
        if ":" in credentials:
            rest = location
        return "/".join([f"{scheme}://{rest.rstrip('/')}", *self.parts])

    def __repr__(self) -> str:
        return f"Uri({str(self)!r})"

    def __truediv__(self, name: str) -> Self:
        return replace(self, parts=(*self.parts, name))

    @property
    def name(self) -> str:
        """The last component of the URI's path."""
        return str(self).rpartition("/")[2]

    @property
    def parent(self) -> Self:
        """The folder that holds this file or folder. The URI that the user gave is the top, and its own parent."""
        return replace(self, parts=self.parts[:-1])

    def absolute(self) -> Self:
        """Return the URI unchanged, since a URI is always absolute."""
        return self

    resolve = absolute

    def exists(self) -> bool:
        """Return whether there is a file or a folder at this URI."""
        return self._info().type.name != "NotFound"

    def is_dir(self) -> bool:
        """Return whether this URI names a folder."""
        return self._info().type.name == "Directory"

    def lacks_bucket(self) -> bool:
        """Return whether this URI points into an object store's bucket that does not exist."""
        with self._opened() as (system, path):
            bucket = path.partition("/")[0]
            return system.type_name in _OBJECT_STORES and system.get_file_info(bucket).type.name == "NotFound"

    def stat(self) -> Stat:
        """Return the file's size and time of last change, or raise FileNotFoundError."""
        if not (info := self._info()).is_file:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT))
        return Stat(info.size, info.mtime.timestamp())

    def iterdir(self) -> list[Self]:
        """Return the files and folders in this folder, or an empty list if the folder does not exist."""
        from pyarrow.fs import FileSelector

        with self._opened() as (system, path):
            return [self / info.base_name for info in system.get_file_info(FileSelector(path, allow_not_found=True))]

    def open(self, mode: str = "rb") -> IO[bytes]:
        """Open the file for binary reading, whatever `mode` is.

        A small file is downloaded whole, and a large one piece by piece as it is read.
        """
        with self._opened() as (system, path):
            file = system.open_input_file(path)
            return io.BytesIO(file.read()) if file.size() <= _READ_AT_ONCE else io.BufferedReader(_RangeReader(file))

    def read_bytes(self) -> bytes:
        """Return the file's whole content."""
        with self.open() as file:
            return file.read()

    def write_bytes(self, content: bytes | memoryview) -> None:
        """Write the file atomically: a reader sees either all of `content` or none of it."""
        with self._opened() as (system, path):
            draft = path
            if system.type_name not in _OBJECT_STORES:
                folder = path.rpartition("/")[0]
                system.create_dir(folder)
                draft = f"{folder}/.{uuid.uuid4().hex}"
            with system.open_output_stream(draft, compression=None) as file:
                file.write(content)
            if draft != path:
                system.move(draft, path)

    def replace(self, target: Any) -> None:
        """Move this file to the URI `target`, replacing any file there."""
        with self._opened() as (system, path), target._opened() as (_, destination):
            system.move(path, destination)

    def unlink(self, missing_ok: bool = True) -> None:
        """Delete the file. A missing file is never an error, whatever `missing_ok` is."""
        with suppress(FileNotFoundError), self._opened() as (system, path):
            system.delete_file(path)

    def _info(self) -> Any:
        with self._opened() as (system, path):
            return system.get_file_info(path)

    @contextmanager
    def _opened(self) -> Iterator[tuple[Any, str]]:
        """Yield PyArrow's file system and the path within it, and convert PyArrow's errors to OSError."""
        with _as_system_errors():
            system, path = _file_system(self.root)
            yield system, "/".join([path.rstrip("/"), *self.parts])


Place = Path | Uri


@cache
def _file_system(uri: str) -> tuple[Any, str]:
    """Return the PyArrow file system for a URI, and the URI's path within that file system."""
    from pyarrow.fs import FileSystem

    return FileSystem.from_uri(quote(uri, safe=string.punctuation))  # so that users need not escape a space or an ü


@contextmanager
def _as_system_errors() -> Iterator[None]:
    """Convert PyArrow's errors in this `with` block to an OSError with an errno and without credentials.

    PyArrow's errors have no errno, so a failed connection could not otherwise be told from a damaged file.
    """
    try:
        yield
    except MemoryError:
        raise
    except (OSError, pa.ArrowException, ImportError, ValueError) as error:
        number = errno.ENOENT if isinstance(error, FileNotFoundError) else errno.EIO
        text = getattr(error, "strerror", None) or str(error)
        raise OSError(number, re.sub(r"://[^\s/:@]*:[^\s@]*@", "://", text)) from None


class _RangeReader(io.RawIOBase):
    """Reads a large remote file in ranges of bytes, so that reading one column does not fetch the whole file."""

    def __init__(self, file: pa.NativeFile) -> None:
        self._file = file

    def readable(self) -> bool:
        return True

    seekable = readable

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        with _as_system_errors():
            return self._file.readinto(buffer)


def as_place(value: object, what: str) -> Place:
    """Convert a location that the user gave to a local `Path` or a `Uri`. `what` names the argument in errors."""
    if isinstance(value, Uri):
        return value
    text = str(value)
    scheme = re.match(r"(\w[\w+]+):/", text)
    if not scheme:
        return as_path(value, what).expanduser()
    if scheme[1].lower() == "file":
        return Path(url2pathname(urlsplit(text).path))
    if "://" not in text:
        raise InputError(
            f"{text}: a URI needs two slashes after its colon. Pass it as a string, since a Path drops one."
        )
    if scheme[1].lower() in ("http", "https"):
        raise InputError(f"{Uri(text)}: results need a place that can be listed, such as a folder or s3://bucket/name.")
    return Uri(text)


def names_in(folder: Place) -> list[str]:
    """Return the sorted names of the entries in a folder, or an empty list if the folder does not exist.

    A folder that exists but cannot be read raises an InputError.
    """
    try:
        return sorted(path.name for path in folder.iterdir())
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror}).") from None


def map_paths(paths: Sequence[Place], action: Callable[[Place], T]) -> list[T]:
    """Return `action(path)` for each path, using threads for URIs, where most of the time is spent on the network."""
    if len(paths) < 2 or isinstance(paths[0], Path):
        return list(map(action, paths))
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        return list(pool.map(action, paths))


def write_atomically(path: Place, write: Write, drafts: Place, durable: bool = True) -> None:
    """Write a file atomically with the function `write`: on any failure, what was at `path` stays as it was.

    On a disk the file is first written in the folder `drafts`, and then renamed. With `durable` it is also synced, so
    that it survives a power cut.
    """
    if isinstance(path, Uri):
        content = io.BytesIO()
        write(content)
        path.write_bytes(content.getbuffer())
        return
    draft = Path(str(drafts), f".draft-{uuid.uuid4().hex}")
    try:
        with draft.open("wb") as file:
            write(file)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        move(draft, path, durable)
    except BaseException:
        with suppress(OSError):
            draft.unlink()
        raise


def move(source: Place, target: Place, durable: bool = True) -> None:
    """Move a file to `target`, replacing any file there. With `durable`, the move survives a power cut."""
    if isinstance(source, Uri) or isinstance(target, Uri):
        source.replace(target)  # type: ignore[arg-type]
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)
    # A run counts as stored once it is in `runs`, which is renamed into place last. Syncing the folder keeps the
    # renames in that order through a power cut.
    try:
        if durable and os.name == "posix":
            directory = os.open(target.parent, os.O_RDONLY)
            try:
                os.fsync(directory)
            finally:
                os.close(directory)
    except OSError as error:
        if error.errno not in _NO_SYNC:
            raise
