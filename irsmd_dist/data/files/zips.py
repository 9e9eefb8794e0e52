"""Open zip archives, and find the data file inside one."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import IO

from irsmd_dist.core.errors import InputError
from irsmd_dist.data import limits
from irsmd_dist.data.columns.cells import format_value
from irsmd_dist.data.files.file import File, choose_member, library_errors

ZIP = (b"PK\x03\x04", b"PK\x05\x06")
# Folders, hidden files, READMEs, licences and other documents that come with a data file.
_NOT_DATA = re.compile(r"(^|/)([._]|~\$|(readme|licen[cs]e)[^/]*$)|/$|_\$folder\$$|\.(md|pdf|names)$", re.IGNORECASE)


@contextmanager
def open_zip(file: File) -> Iterator[zipfile.ZipFile]:
    """Open a file as a zip archive. A damaged archive raises InputError."""
    with file.seekable() as content, library_errors(file, "zip"), zipfile.ZipFile(content) as opened:
        yield opened


def require_safe(file: File, entries: list[zipfile.ZipInfo]) -> None:
    """Raise InputError if files in a zip are encrypted, would unpack to a huge size, or use an unusual compression.

    Only uncompressed files and the usual method, deflate, are accepted. For these, `zipfile` never unpacks more than
    the size that the archive declares, so that size can be trusted.
    """
    limits.require_bounded_expansion(file.name, sum(entry.file_size for entry in entries), file.stored_bytes())
    if any(e.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or e.flag_bits & 1 for e in entries):
        raise InputError(f"{file.name}: this zip is encrypted, or not compressed by the usual method. Unpack it first.")


@dataclass(frozen=True, kw_only=True)
class ZipMember(File):
    """A file inside a zip archive, which is read without extracting it to disk."""

    outer: File
    entry: str

    @contextmanager
    def raw(self) -> Iterator[IO[bytes]]:
        """Open the entry's bytes. A damaged archive raises InputError."""
        with self.outer.seekable() as content, ExitStack() as stack:
            with library_errors(self.outer, "zip"):
                stream = stack.enter_context(zipfile.ZipFile(content).open(self.entry))
            try:
                yield stream
            except zipfile.BadZipFile as error:
                raise InputError(f"{self.name}: the file is damaged or cut short ({error}).") from None


def zipped_file(file: File, entries: list[zipfile.ZipInfo]) -> ZipMember:
    """Return the data file in a zip: the entry that the user named, or the only one that can be data."""
    if file.container_bytes:
        raise InputError(f"{file.name}: this is a zip inside a zip. Unpack it first.")
    named = {entry.filename: entry for entry in entries}
    name = choose_member(file, [name for name in named if name == file.member or not _NOT_DATA.search(name)], "file")
    require_safe(file, [named[name]])
    shown_as = file.name if file.member else f"{file.name}:{format_value(name)[1:-1]}"
    return ZipMember(file.location, shown_as, container_bytes=file.stored_bytes(), outer=file, entry=name)
