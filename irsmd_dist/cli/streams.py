"""Standard output and standard error that cannot make a command fail half-way.

A write fails if its pipe is closed, its disk is full, or its encoding lacks a character. None of these may end a
running sweep, or count as an error in the user's own code that happened to print something.
"""

import codecs
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO, TextIO

_SPELL_OUT = "irsmd-spell-out"  # the name of the handler for characters that an encoding lacks
_PLAIN_SPELLINGS = {"−": "-", "–": "-", "‖": "||", "≤": "<=", "≥": ">=", "±": "+-", "·": "*", "×": "x", "…": "..."}


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """Replace characters that cannot be encoded: a mathematical sign by ASCII, and any other by its escape code."""
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    return "".join(_PLAIN_SPELLINGS.get(letter) or ascii(letter)[1:-1] for letter in lacking), error.end


codecs.register_error(_SPELL_OUT, _spell_out)


class _ForgivingWriter(io.RawIOBase):
    """A binary stream that passes writes on to another, and after the first failure keeps the error and drops them."""

    def __init__(self, target: BinaryIO) -> None:
        self._target = target
        self.error: OSError | None = None

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._target.fileno()

    def isatty(self) -> bool:
        return self._target.isatty()

    def write(self, content: Any) -> int:
        try:
            rest = memoryview(content)
            while rest and not self.error:  # an unbuffered stream may take only a part
                rest = rest[self._target.write(rest) or 0 :]
            self._target.flush()
        except OSError as error:
            self.error = self.error or error
            # Python would meet the same error when it closes the stream, and so would any child process.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self.fileno())
        return len(content)


def _forgiving(stream: TextIO | None) -> TextIO:
    """Return a text stream that writes where `stream` does, and never raises. `stream` is None if it was closed."""
    if stream is None:
        return open(os.devnull, "w", encoding="utf-8")
    if not hasattr(stream, "buffer"):
        return stream
    with suppress(OSError):
        stream.flush()
    writer: Any = _ForgivingWriter(stream.buffer)
    return io.TextIOWrapper(writer, stream.encoding, _SPELL_OUT, write_through=True)


@contextmanager
def forgiving_streams() -> Iterator[None]:
    """Keep writes to standard output and standard error from raising, within a `with` block."""
    before = sys.stdout, sys.stderr
    sys.stdout, sys.stderr = map(_forgiving, before)
    try:
        yield
    finally:
        sys.stdout, sys.stderr = before


def output_error() -> OSError | None:
    """Return the error because of which standard output is being dropped, or None if all of it has been written."""
    return getattr(getattr(sys.stdout, "buffer", None), "error", None)
