"""A file, here or behind a URI, opened whatever its compression."""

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
from irsmd_dist.data.columns.cells import listed, shown

URI = re.compile(r"[a-z][a-z0-9+]+://", re.IGNORECASE)
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\0": lzma.open}


class Stream:
    """A file's content, decompressed, from front to back."""

    def __init__(self, name: str, raw: IO[bytes], packed: int | None) -> None:
        self._name, self._raw, self._packed = name, raw, packed
        magic = raw.read(6)
        raw.seek(0)
        opener = next((opener for mark, opener in _COMPRESSIONS.items() if magic.startswith(mark)), None)
        self.compressed = opener is not None
        self._content = opener(raw) if opener else raw

    def read(self, size: int) -> bytes:
        data: bytes = self._content.read(size)
        if self.compressed:
            limits.require_modest(self._name, self._content.tell(), self._packed or self._raw.tell())
        return data

    def seek(self, offset: int) -> None:
        self._content.seek(offset)

    def blocks(self) -> Iterator[bytes]:
        while block := self.read(limits.CHUNK_BYTES):
            yield block


@dataclass(frozen=True)
class File:
    location: str  # an absolute path, or a URI
    name: str  # for messages
    member: str = ""  # the variable, sheet or zipped file that the user named after a colon
    packed: int | None = None  # the size of the outermost file, where this one lies inside another

    @classmethod
    def at(cls, path: str | os.PathLike[str]) -> "File":
        return cls(os.path.abspath(path), Path(path).name)

    @property
    def local(self) -> bool:
        return not URI.match(self.location)

    @contextmanager
    def raw(self) -> Iterator[IO[bytes]]:
        """The bytes as they lie. Any failure to read them becomes an InputError."""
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
    def open(self) -> Iterator[Stream]:
        with self.raw() as raw:
            yield Stream(self.name, raw, self.packed)

    def head(self, size: int = 4096) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def stored_bytes(self) -> int:
        if self.packed:
            return self.packed
        with self.raw() as raw:
            return raw.seek(0, os.SEEK_END)

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        """The content, for a format that is read out of order. What is compressed is held whole."""
        with self.raw() as raw:
            as_it_lies = not (self.packed or Stream(self.name, raw, None).compressed)
            raw.seek(0)
            yield raw if as_it_lies else io.BytesIO(self.whole(limits.WHOLE_BYTES))

    def whole(self, limit: int) -> bytes:
        blocks, size = [], 0
        limits.require(self.name, "bytes", self.stored_bytes(), limit)
        with self.open() as stream:
            for block in stream.blocks():
                size += len(block)
                limits.require(self.name, "bytes", size, limit)
                blocks.append(block)
            return b"".join(blocks)

    def changed(self) -> InputError:
        return InputError(f"{self.name}: the file changed while it was in use. Start again once it is at rest.")


@contextmanager
def library_errors(file: File, kind: str) -> Iterator[None]:
    """A library that is given a damaged file raises any of a dozen types of error."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{file.name}: there is not enough memory to read it.") from None
    except Exception as error:
        raise InputError(f"{file.name}: this is not a valid {kind} file ({printable(str(error))}).") from None


def digest(path: str | os.PathLike[str]) -> str:
    """The SHA-256 of a file's content, after decompression."""
    total = hashlib.sha256()
    with File.at(path).open() as stream:
        for block in stream.blocks():
            total.update(block)
    return total.hexdigest()


def file_system(uri: str, name: str) -> tuple[Any, str]:
    from pyarrow import ArrowException, fs

    try:
        return fs.FileSystem.from_uri(uri)
    except (ArrowException, OSError, ImportError, ValueError) as error:
        advice = " Download the file and give its path." if uri.lower().startswith("http") else ""
        raise InputError(f"{name}: cannot be opened ({error}).{advice}") from None


def choose(file: File, names: list[str], kind: str) -> str:
    """The member that the user named, or the only one."""
    if file.member in names or (not file.member and len(names) == 1):
        return file.member or names[0]
    if not names:
        raise InputError(f"{file.name}: it holds no {kind} with data.")
    cause = f"there is no such {kind}" if file.member else f"it holds more than one {kind}"
    example = shown(f"{file.name.removesuffix(f':{file.member}')}:{names[0]}", 200)
    raise InputError(f"{file.name}: {cause}. Name one of {listed([*map(shown, names)])}, as in {example}.")
