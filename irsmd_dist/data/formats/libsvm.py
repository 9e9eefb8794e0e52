"""Read LIBSVM and SVMlight text: `label index:value index:value ... # comment`.

scikit-learn's reader takes no text labels, names no line in its errors and is slower. Here NumPy finds the tokens and
PyArrow parses the numbers.
"""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from scipy import sparse

from irsmd_dist.core.errors import InputError
from irsmd_dist.data import limits
from irsmd_dist.data.columns.cells import BadCell, NumberFormat, format_value, parse_cells, take
from irsmd_dist.data.formats.frames import Frame, MatrixFrame, TextReader

_COMMENT = re.compile(rb"#[^\n]*")
_QUERY = re.compile(rb"[ \t]qid:[0-9]+(?![^ \t\n])")
_ROW = re.compile(
    rb"^[ \t]*(?:[^\s:;]*[^\s:;,][ \t]+)?(?:qid:\d+[ \t]+)?[^\s:;,]+:[^\s:;,]+(?:,[\deE+-]+)?(?!\S)",
    re.MULTILINE,
)
_COLON, _NEWLINE, _SPACE = b":\n "


def looks_like_libsvm(text: bytes) -> bool:
    """Return whether text looks like LIBSVM: most lines with more than a label have index:value pairs.

    A table with a time of day, such as 12:30, in one of its columns does not pass.
    """
    lines = [line for line in _COMMENT.sub(b"", text).split(b"\n", 200)[:200] if line.strip()]
    full = [line for line in lines if b":" in line or len(re.split(rb"[\s,;|]+", line.strip(), maxsplit=1)) > 1]
    rows = [line for line in full if _ROW.match(line) and line.count(b":") >= len(line.split()) / 2]
    return 2 * len(rows) > len(full) or (not lines and b"#" in text)


@dataclass
class LibsvmReader(TextReader):
    """Reads sparse data in the LIBSVM or SVMlight text format, whose lines are "label index:value index:value ..."."""

    decimal: str = "."

    def parse(self, data: bytes, line: int) -> Frame:
        return _LibsvmParser(data, self.text.file.name, line, self.decimal).frame()


class _LibsvmParser:
    """Parses a chunk of lines in the LIBSVM format, "label index:value ...", into a sparse matrix and its labels.

    It first splits the text into pieces, called tokens, at white space and colons.
    """

    def __init__(self, data: bytes, source: str, line: int, decimal: str) -> None:
        if b"#" in data:
            data = _COMMENT.sub(b"", data)
        if b"q" in data:
            data = _QUERY.sub(b"", data)
        if decimal == ",":
            data = data.replace(b",", b".")
        # With a line end on both sides, every token has a byte before and after it.
        self.data, self.source, self.line = b"\n" + data + b"\n", source, line
        self.codes = np.frombuffer(self.data, np.uint8)
        gap = (self.codes <= _SPACE) | (self.codes == _COLON)
        edges = np.flatnonzero(gap[1:] != gap[:-1]).astype(np.int32)
        edges += 1
        self.starts, self.ends = edges[0::2], edges[1::2]
        # Tokens and gaps alternate in this array, so token j is piece 2j. The text is not copied.
        buffers = [None, pa.py_buffer(edges), pa.py_buffer(self.data)]
        self.pieces = pa.Array.from_buffers(pa.string(), max(len(edges) - 1, 0), buffers)

    def error(self, offset: int, cause: str) -> InputError:
        """Return an InputError for a bad word at byte `offset` of the LIBSVM data that is being parsed.

        The message gives the line number, quotes the word, and ends with `cause`, which says what is wrong with it.
        """
        start = max(self.data.rfind(gap, 0, offset) for gap in (b" ", b"\t", b"\n")) + 1
        word = self.data[start : offset + 80].split()[0].decode(errors="replace")
        line = self.line + self.data.count(b"\n", 1, offset)
        return InputError(f"{self.source}, line {line}: {format_value(word)} {cause}.")

    def frame(self) -> Frame:
        """Return this parser's LIBSVM lines as a sparse matrix with labels. Raise InputError for a malformed line."""
        if b"\0" in self.data:
            raise self.error(self.data.index(b"\0"), "holds a zero byte; the file is damaged")
        # PyArrow would read an index such as 0x10 as hexadecimal.
        if (b"x" in self.data or b"X" in self.data) and (wrong := re.search(rb"(?i)x[0-9a-f]+:", self.data)):
            raise self.error(wrong.start(), "has an index that is not a whole number from 0 up")
        is_index = self.codes.take(self.ends) == _COLON
        is_value = self.codes.take(self.starts - 1) == _COLON
        pairs = np.flatnonzero(is_index)
        bounds = np.searchsorted(self.starts, np.flatnonzero(self.codes == _NEWLINE).astype(np.int32))
        lines = np.flatnonzero(np.diff(bounds))
        first_tokens = bounds[lines]

        colons = np.count_nonzero(self.codes == _COLON)
        if not colons == len(pairs) == np.count_nonzero(is_value) or (is_index & is_value).any():
            wrong = re.search(rb"(?<=[\0- ]):|:(?=[\0- ])|:[^\0- :]*:", self.data)
            assert wrong
            raise self.error(wrong.start(), "is not index:value")
        stray = ~(is_index | is_value)
        stray[first_tokens] = False
        if stray.any():
            raise self.error(int(self.starts[stray.argmax()]), "is not index:value")

        indptr = np.append(np.searchsorted(pairs, first_tokens), len(pairs)).astype(np.int32)
        indices = self._indices(pairs)
        shape = (len(lines), int(indices.max(initial=-1)) + 1)
        matrix = sparse.csr_array((self._values(pairs + 1), indices, indptr), shape=shape)
        if not matrix.has_canonical_format:
            self._refuse_repeats(pairs, indices, indptr)
            matrix = matrix.sorted_indices()
        return MatrixFrame(
            source=self.source,
            positions=self.line + lines,
            unit="line",
            labels=self._labels(first_tokens, is_index[first_tokens]),
            matrix=matrix,
            is_libsvm=True,
        )

    def _indices(self, tokens: np.ndarray) -> np.ndarray:
        """Parse the index of each index:value pair in the LIBSVM text, as a column number.

        The text has been split at white space and colons, and `tokens` says which of the pieces are indices.
        """
        try:
            indices = parse_cells(take(self.pieces, 2 * tokens), np.uint32)
            if indices.max(initial=0) > limits.COLUMNS:
                raise BadCell(int(np.argmax(indices > limits.COLUMNS)))
        except BadCell as bad:
            token = tokens[bad.position]
            if self.pieces[2 * token].as_py().isdecimal():
                cause = f"has an index above the limit of {limits.COLUMNS:,} columns"
            else:
                cause = "has an index that is not a whole number from 0 up"
            raise self.error(int(self.starts[token]), cause) from None
        return indices.astype(np.int32)

    def _values(self, tokens: np.ndarray) -> np.ndarray:
        """Parse the value of each index:value pair in the LIBSVM text, as a finite float.

        The text has been split at white space and colons, and `tokens` says which of the pieces are values.
        """
        try:
            values = parse_cells(take(self.pieces, 2 * tokens), np.float64)
            if not np.isfinite(values).all():
                raise BadCell(int(np.argmin(np.isfinite(values))))
        except BadCell as bad:
            token, cause = tokens[bad.position], "is not a finite number"
            if NumberFormat(",").parse_cell(self.pieces[2 * token].as_py()) is not None and b"," in self.data:
                cause += '. For decimal commas, set decimal = ","'
            raise self.error(int(self.starts[token]), cause) from None
        return values

    def _labels(self, first_tokens: np.ndarray, absent: np.ndarray) -> pa.Array:
        """Return the label that starts each LIBSVM row, as text. It is "" for the rows where `absent` is true.

        The text has been split at white space and colons, and `first_tokens` says which piece starts each row.
        """
        labels = take(self.pieces, 2 * first_tokens)
        if absent.any() or b"," in self.data:
            written = ["" if is_absent else label for label, is_absent in zip(labels.to_pylist(), absent, strict=True)]
            for token, label in zip(first_tokens, written, strict=True):
                if "," in label:
                    cause = 'is several labels, and a row can have one. For decimal commas, set decimal = ","'
                    raise self.error(int(self.starts[token]), cause)
            return pa.array(written, pa.string())
        return labels

    def _refuse_repeats(self, pairs: np.ndarray, indices: np.ndarray, indptr: np.ndarray) -> None:
        """Raise InputError if a LIBSVM row gives the same column index twice.

        `indices` and `indptr` are those of the rows as a CSR matrix. `pairs` locates each index:value pair among the
        words of the text, for the message.
        """
        keys = np.repeat(np.arange(len(indptr) - 1) << 32, np.diff(indptr)) + indices
        order = np.argsort(keys, kind="stable")
        repeats = order[1:][np.diff(keys[order]) == 0]
        if len(repeats):
            raise self.error(int(self.starts[pairs[repeats.min()]]), "repeats an index of this line")
