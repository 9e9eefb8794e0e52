"""Read text in any common encoding and with any line ending, as UTF-8 with Unix line endings."""

import codecs
import os
import re
import zlib
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from irsmd_dist.core.errors import InputError
from irsmd_dist.core.notes import Note
from irsmd_dist.data import limits
from irsmd_dist.data.files.file import DecompressedStream, File

_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
# Western text has an accent here and there. Longer runs of such bytes are some other script.
_OTHER_SCRIPT = re.compile("[\udc80-\udcff][^\0-\x7f]{2}|[^\0-\x7f]{2}[\udc80-\udcff]")


def detect_utf16_or_32(head: bytes) -> str | None:
    """Return the codec's name if a file's first bytes are UTF-16 or UTF-32, and None otherwise.

    They are recognised by a byte order mark, or by the zero bytes that ASCII characters have in UTF-16.
    """
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _repair_as_cp1252(text: str) -> str:
    """Repair text that was decoded as UTF-8, by decoding its invalid bytes as Windows-1252 instead.

    `text` must come from `decode(errors="surrogateescape")`, which keeps such bytes. This also repairs a file that
    mixes the two encodings.
    """

    def letters(match: re.Match[str]) -> str:
        raw = match[0].encode("utf-8", "surrogateescape")
        return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in raw)

    return _STRAY_BYTES.sub(letters, text)


def _normalize_newlines(data: bytes) -> bytes:
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def read_text(path: str | os.PathLike[str]) -> str:
    """Return the content of a small local text file, whatever its encoding and compression."""
    return decode_file(File.at(path), limits.SMALL_TEXT_BYTES)


def decode_file(file: File, limit: int) -> str:
    """Return all of a file's text, detecting its encoding. Refuse a binary file, or one over `limit` bytes."""
    data = file.read_all(limit)
    if codec := detect_utf16_or_32(data[:4096]):
        try:
            data = data.decode(codec).encode()
        except UnicodeError:
            raise InputError(f"{file.name}: the {codec.upper()} text is damaged or cut short.") from None
    if b"\0" in data:
        raise InputError(f"{file.name}: this is not a text file.")
    text = _normalize_newlines(data.removeprefix(codecs.BOM_UTF8)).decode("utf-8", "surrogateescape")
    return _repair_as_cp1252(text).removesuffix("\x1a")


class LineSpan(NamedTuple):
    """The location and checksum of some consecutive complete lines in a text file.

    The offset and size count decompressed bytes. For UTF-16 text they count the bytes after conversion to UTF-8.
    """

    offset: int
    size: int
    line: int  # the number of the first line, counted from 1
    checksum: int


class _Utf8Stream:
    """A stream that converts UTF-16 or UTF-32 text to UTF-8 as it is read."""

    def __init__(self, stream: DecompressedStream, codec: str) -> None:
        self._blocks = (text.encode() for text in codecs.iterdecode(stream.blocks(), codec))
        self._pending, self._position = b"", 0

    def read(self, size: int) -> bytes:
        """Return the next `size` bytes of UTF-8, or fewer at the end of the text."""
        while len(self._pending) < size and (block := next(self._blocks, b"")):
            self._pending += block
        data, self._pending = self._pending[:size], self._pending[size:]
        self._position += len(data)
        return data

    def seek(self, offset: int) -> None:
        """Skip forward to an offset in the UTF-8 bytes. The stream cannot go back."""
        while self._position < offset and self.read(min(offset - self._position, limits.CHUNK_BYTES)):
            pass


@dataclass
class TextFile:
    """A text file of any size, read in blocks of complete lines that can each be read again later."""

    file: File
    code_page: str | None = None  # the encoding to use where the text is not UTF-8
    quote: str = ""  # the quote character, if any. A line ending between two quotes is part of a cell
    notes: list[Note] = field(default_factory=list)

    @contextmanager
    def _open(self) -> Iterator[DecompressedStream | _Utf8Stream]:
        """Open the file as a stream of bytes, converting UTF-16 or UTF-32 to UTF-8."""
        codec = detect_utf16_or_32(self.file.head())
        with self.file.open() as stream:
            try:
                yield _Utf8Stream(stream, codec) if codec else stream
            except UnicodeError:
                raise InputError(f"{self.file.name}: the UTF-16 text is damaged or cut short.") from None

    def scan(self, digest: Any = None) -> Generator[tuple[LineSpan, bytes], None, None]:
        """Read the whole file in blocks of complete lines, and yield each block's location and its text as UTF-8.

        If a hash object is given as `digest`, it is updated with the content.
        """
        offset, line, pending = 0, 1, b""
        with self._open() as stream:
            while True:
                # Within a long line each read is twice as large, so that the total time stays linear.
                block = stream.read(max(limits.CHUNK_BYTES, len(pending)))
                pending += block
                if len(pending) > limits.LINE_BYTES and not re.search(rb"[\r\n]", pending[: limits.LINE_BYTES]):
                    raise InputError(
                        f"{self.file.name}, line {line}: the line is longer than the limit of {limits.LINE_BYTES:,} "
                        "bytes. Check that the file is text with one row of data on each line."
                    )
                cut = self._end_of_last_line(pending) if block else len(pending)
                if cut:
                    data, pending = pending[:cut], pending[cut:]
                    if digest is not None:
                        digest.update(data)
                    span = LineSpan(offset, cut, line, zlib.crc32(data))
                    text = self._decode(data, span)
                    yield span, text
                    offset, line = offset + cut, line + text.count(b"\n")
                if not block:
                    return

    def fetch(self, spans: Iterable[LineSpan]) -> Iterator[tuple[LineSpan, bytes]]:
        """Read again the blocks of lines whose locations are `spans`, and yield each location with its text.

        Raises InputError if the file has changed since they were first read.
        """
        with self._open() as stream:
            for span in spans:
                stream.seek(span.offset)
                data = stream.read(span.size)
                if zlib.crc32(data) != span.checksum:
                    raise self.file.changed_error()
                yield span, self._decode(data, span)

    def _end_of_last_line(self, data: bytes) -> int:
        """Return the offset just after the last complete line of `data`, or 0 if more must be read first.

        A line ending inside a quoted cell does not count. Nor does a final CR, since an LF may follow.
        """
        cut = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
        if self.quote and data.count(self.quote.encode(), 0, cut) % 2:
            codes = np.frombuffer(data, np.uint8, cut)
            ends = np.flatnonzero((codes == 10) | (codes == 13))
            outside = ends[np.searchsorted(np.flatnonzero(codes == ord(self.quote)), ends) % 2 == 0]
            if len(outside):
                return int(outside[-1]) + 1
            # Read on for the closing quote, but not for ever: an inch mark has none.
            return cut if len(data) > 4 * limits.CHUNK_BYTES else 0
        return cut

    def _decode(self, data: bytes, span: LineSpan) -> bytes:
        """Convert a block of lines to UTF-8 with Unix line endings and without byte order marks.

        `span` is the block's location in the file, for error messages.
        """
        data = _normalize_newlines(data).removesuffix(b"\x1a")
        if data.isascii():
            return data
        try:
            text = data.decode()
        except UnicodeDecodeError:
            text = self._decode_code_page(data, span)
        # Files joined with `cat` have byte order marks in the middle.
        return text.replace("\ufeff", "").encode()

    def _decode_code_page(self, data: bytes, span: LineSpan) -> str:
        """Decode lines that are not UTF-8, by the character set that the user named, or else as Windows-1252.

        If the user named none, text that looks like a non-Western script raises InputError, since its character set
        cannot be guessed. `span` is the location of the lines in the file, for the message.
        """
        if self.code_page:
            try:
                return data.decode(self.code_page)
            except UnicodeDecodeError as error:
                line = span.line + data.count(b"\n", 0, error.start)
                cause = f"the text is neither UTF-8 nor {self.code_page}"
        else:
            text = data.decode("utf-8", "surrogateescape")
            if not (run := _OTHER_SCRIPT.search(text)):
                note = f"{self.file.name} is not UTF-8 and was read as Windows-1252. "
                note += 'If its letters come out wrong, name its code page, as in encoding = "cp1250".'
                if Note(note) not in self.notes:
                    self.notes.append(Note(note))
                return _repair_as_cp1252(text)
            line, cause = span.line + text.count("\n", 0, run.start()), "the text is not UTF-8"
        raise InputError(
            f"{self.file.name}, line {line}: {cause}. Save the file as UTF-8, or name its code page, "
            'as in encoding = "cp1251" (Cyrillic), "gbk" (Chinese), "cp932" (Japanese) or "cp1252" (Western).'
        )
