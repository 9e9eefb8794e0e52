"""Open a local or remote file, and decompress it if it is gzip, bzip2 or xz."""

import bz2
import gzip
import hashlib
import io
import lzma
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from irsmd_dist.core.errors import InputError, printable
from irsmd_dist.data import limits
from irsmd_dist.data.columns.cells import format_list, format_value

URI = re.compile(r"[a-z][a-z0-9+]+://", re.IGNORECASE)
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\0": lzma.open}


class DecompressedStream:
    """A binary stream of a file's content, which decompresses gzip, bzip2 or xz as it is read."""

    def __init__(self, name: str, raw: IO[bytes], container_bytes: int | None) -> None:
        self._name, self._raw, self._container_bytes = name, raw, container_bytes
        magic = raw.read(6)
        raw.seek(0)
        opener = next((opener for signature, opener in _COMPRESSIONS.items() if magic.startswith(signature)), None)
        self.compressed = opener is not None
        self._content = opener(raw) if opener else raw

    def read(self, size: int) -> bytes:
        """Return up to `size` bytes of decompressed content.

        Raises InputError if the content is implausibly large for the size of the file, as that of a zip bomb is.
        """
        data: bytes = self._content.read(size)
        if self.compressed:
            limits.require_bounded_expansion(
                self._name, self._content.tell(), self._container_bytes or self._raw.tell()
            )
        return data

    def seek(self, offset: int) -> None:
        """Move to an offset in the decompressed content."""
        self._content.seek(offset)

    def blocks(self) -> Iterator[bytes]:
        """Yield the rest of the content in blocks of bounded size."""
        while block := self.read(limits.CHUNK_BYTES):
            yield block


@dataclass(frozen=True)
class File:
    """The location of a data file, on the local disk or behind a URI, with methods to read it."""

    location: str  # an absolute path, or a URI
    name: str  # what messages call the file
    member: str = ""  # the variable, sheet or zipped file that the user named after a colon
    container_bytes: int | None = None  # the size of the outermost zip or workbook, if this file is inside one

    @classmethod
    def at(cls, path: str | os.PathLike[str]) -> "File":
        """Return the File for a local path."""
        return cls(os.path.abspath(path), Path(path).name)

    @property
    def local(self) -> bool:
        """Whether the location is a local path rather than a URI."""
        return not URI.match(self.location)

    @contextmanager
    def raw(self) -> Iterator[IO[bytes]]:
        """Open the file's bytes as stored, without decompression. Any failure to read becomes an InputError."""
        try:
            if self.local:
                with open(self.location, "rb") as stream:
                    yield stream
            else:
                system, path = file_system(self.location, self.location)
                with system.open_input_file(path) as stream:
                    yield stream
        except FileNotFoundError:
            raise InputError(f"{self.location}: no such file.") from None
        except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
            raise InputError(f"{self.name}: the file is damaged or cut short ({error}).") from None
        except OSError as error:
            raise InputError(f"{self.name}: cannot be read ({error.strerror or error}).") from None
        except MemoryError:
            raise InputError(f"{self.name}: there is not enough memory to read it.") from None

    @contextmanager
    def open(self) -> Iterator[DecompressedStream]:
        """Open the file's content, decompressing it if necessary."""
        with self.raw() as raw:
            yield DecompressedStream(self.name, raw, self.container_bytes)

    def head(self, size: int = 4096) -> bytes:
        """Return the first `size` bytes of the decompressed content."""
        with self.open() as stream:
            return stream.read(size)

    def stored_bytes(self) -> int:
        """Return the file's size before decompression, or the size of the zip or Excel workbook that contains it."""
        if self.container_bytes:
            return self.container_bytes
        with self.raw() as raw:
            return raw.seek(0, os.SEEK_END)

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        """Open the decompressed content for random access. Compressed content is loaded into memory for this."""
        with self.raw() as raw:
            is_plain = not (self.container_bytes or DecompressedStream(self.name, raw, None).compressed)
            raw.seek(0)
            yield raw if is_plain else io.BytesIO(self.read_all(limits.IN_MEMORY_BYTES))

    def read_all(self, limit: int) -> bytes:
        """Return all of the decompressed content. Raise InputError if it is longer than `limit` bytes."""
        blocks, size = [], 0
        limits.require(self.name, "bytes", self.stored_bytes(), limit)
        with self.open() as stream:
            for block in stream.blocks():
                size += len(block)
                limits.require(self.name, "bytes", size, limit)
                blocks.append(block)
            return b"".join(blocks)

    def changed_error(self) -> InputError:
        """Return the InputError that tells the user that this file changed after it was first read."""
        return InputError(f"{self.name}: the file changed while it was in use. Start again when nothing writes to it.")


@contextmanager
def library_errors(file: File, kind: str) -> Iterator[None]:
    """Convert any exception that a parsing library raises into an InputError that names the file.

    Given a damaged file, a library may raise any of a dozen types of exception. `kind` names the format.
    """
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{file.name}: there is not enough memory to read it.") from None
    except Exception as error:
        raise InputError(f"{file.name}: this is not a valid {kind} file ({printable(str(error))}).") from None


def digest(path: str | os.PathLike[str]) -> str:
    """Return the SHA-256 of a file's decompressed content, in hexadecimal."""
    total = hashlib.sha256()
    with File.at(path).open() as stream:
        for block in stream.blocks():
            total.update(block)
    return total.hexdigest()


def file_system(uri: str, name: str) -> tuple[Any, str]:
    """Return PyArrow's file system for a URI, and the path within it. Error messages show `name` for the URI."""
    from pyarrow import ArrowException, fs

    try:
        return fs.FileSystem.from_uri(uri)
    except (ArrowException, OSError, ImportError, ValueError) as error:
        advice = " Download the file and give its path." if uri.lower().startswith("http") else ""
        raise InputError(f"{name}: cannot be opened ({error}).{advice}") from None


def choose_member(file: File, names: list[str], kind: str) -> str:
    """Choose which of the sheets, variables or zip entries in a file to read, given all their `names`.

    It is the one that the user named after a colon, as in "data.mat:A", or else the only one. Otherwise InputError is
    raised, and its message uses the noun `kind`, such as "sheet".
    """
    if file.member in names or (not file.member and len(names) == 1):
        return file.member or names[0]
    if not names:
        raise InputError(f"{file.name}: the file holds no {kind} with data.")
    cause = f"there is no such {kind}" if file.member else f"the file holds more than one {kind}"
    example = format_value(f"{file.name.removesuffix(f':{file.member}')}:{names[0]}", 200)
    raise InputError(f"{file.name}: {cause}. Name one of {format_list([*map(format_value, names)])}, as in {example}.")
