"""Zip archives: what they hold, and the one file of data in them."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import IO

from irsmd_dist.core.errors import InputError
from irsmd_dist.data import limits
from irsmd_dist.data.columns.cells import shown
from irsmd_dist.data.files.file import File, choose, library_errors

ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_BESIDE_THE_DATA = re.compile(r"(^|/)([._]|(readme|licen[cs]e)[^/]*$)|/$|\.(md|pdf|names)$", re.IGNORECASE)


@contextmanager
def archive(file: File) -> Iterator[zipfile.ZipFile]:
    with file.seekable() as content, library_errors(file, "zip"), zipfile.ZipFile(content) as opened:
        yield opened


def require_safe(file: File, entries: list[zipfile.ZipInfo]) -> None:
    """zipfile stops at the size that an entry declares, but only with these two methods."""
    limits.require_modest(file.name, sum(entry.file_size for entry in entries), file.stored_bytes())
    if any(e.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or e.flag_bits & 1 for e in entries):
        raise InputError(f"{file.name}: this zip is encrypted, or not packed by the usual method. Unpack it first.")


@dataclass(frozen=True, kw_only=True)
class Zipped(File):
    outer: File
    entry: str

    @contextmanager
    def raw(self) -> Iterator[IO[bytes]]:
        with self.outer.seekable() as content, ExitStack() as exits:
            with library_errors(self.outer, "zip"):
                stream = exits.enter_context(zipfile.ZipFile(content).open(self.entry))
            try:
                yield stream
            except zipfile.BadZipFile as error:
                raise InputError(f"{self.name}: the file is damaged or cut short ({error}).") from None


def zipped_file(file: File, entries: list[zipfile.ZipInfo]) -> Zipped:
    if file.packed:
        raise InputError(f"{file.name}: this is a zip inside a zip. Unpack it first.")
    named = {entry.filename: entry for entry in entries}
    name = choose(file, [name for name in named if name == file.member or not _BESIDE_THE_DATA.search(name)], "file")
    require_safe(file, [named[name]])
    shown_as = file.name if file.member else f"{file.name}:{shown(name)[1:-1]}"
    return Zipped(file.location, shown_as, packed=file.stored_bytes(), outer=file, entry=name)
