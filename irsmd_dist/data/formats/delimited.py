"""Read tables in text: CSV, TSV, and columns separated by spaces."""

import csv
import io
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from irsmd_dist.core.errors import InputError
from irsmd_dist.core.notes import Note
from irsmd_dist.data import limits
from irsmd_dist.data.columns.cells import NumberFormat, take
from irsmd_dist.data.columns.encoding import Dialect, Encoding
from irsmd_dist.data.files.text import LineSpan, TextFile
from irsmd_dist.data.files.workbooks import Sheet
from irsmd_dist.data.formats.frames import Frame, TableFrame, TextReader
from irsmd_dist.data.guessing.dialect import SEPARATOR_NAMES, TextTableLayout, sniff
from irsmd_dist.data.guessing.rows import PADDING, split_rows
from irsmd_dist.data.options import DataOptions


@dataclass
class DelimitedReader(TextReader):
    """The reader for a text table such as a CSV or TSV file."""

    table: TextTableLayout
    describe: bool  # whether to describe the dialect in a note, which is needless if it is the training data's

    @classmethod
    def sniff(cls, text: TextFile, sample: bytes, options: DataOptions, known: Encoding | None) -> "DelimitedReader":
        """Guess a table's separator, header and decimal mark from a `sample` of its start, and return its reader.

        What the user set in `options` is not guessed. `known` records how the training data or an earlier file was
        read, if there is one, and those choices are tried first.
        """
        table = sniff(sample.decode(), text.file.name, options, known)
        text.quote = table.dialect.quote
        return cls(text, table, table.width > 0 and (known is None or known.dialect != table.dialect))

    @property
    def dialect(self) -> Dialect:
        return self.table.dialect

    def notes(self) -> list[Note]:
        notes = [*self.text.notes, *(self.text.file.notes if isinstance(self.text.file, Sheet) else [])]
        if self.table.warning:
            notes.append(self.table.warning)
        if not self.describe:
            return notes
        dialect = self.dialect
        separator = SEPARATOR_NAMES.get(dialect.separator, repr(dialect.separator))
        facts = [] if isinstance(self.text.file, Sheet) else [f"separated by {separator}"]
        if dialect.quote == "'":
            facts.append("single quotes")
        if dialect.decimal == ",":
            facts.append("decimal commas")
        facts.append(f"header on line {dialect.skip + 1}" if dialect.header else "no header")
        if dialect.skip > 0:
            facts.append("the lines above it skipped" if dialect.header else f"data from line {dialect.skip + 1}")
        return [*notes, Note(f"{self.text.file.name} is read as a table: {', '.join(facts)}.")]

    def scan(self, digest: Any) -> Iterator[tuple[LineSpan, Frame]]:
        if self.table.has_numbered_header:
            # Earlier releases read this header as a row of data, and their results must not pass for these.
            digest.update(b"numbered header")
        return super().scan(digest)

    def _uncalculated_formulas(self, has_rows: bool) -> dict[int, str]:
        """Return an error message for each column of a sheet that has a formula without a stored result.

        The error is raised at once if such formulas look empty, and so hide a column or all the rows.
        """
        file = self.text.file
        messages = file.uncalculated_formulas(self.table.first_line) if isinstance(file, Sheet) else {}
        for column, message in messages.items():
            if not (has_rows and 0 <= column < self.table.width):
                raise InputError(message)
        return messages

    def parse(self, data: bytes, line: int) -> Frame:
        name, width = self.text.file.name, self.table.width
        if (above := self.table.first_line - line) > 0:
            data, line = b"".join(data.split(b"\n", above)[above:]), line + above
        cells, lengths, lines = (
            self._split_quoted(data, line) if self.dialect.quote.encode() in data else self._split_plain(data, line)
        )
        cells = pc.utf8_trim(cells, PADDING)

        # The width of a row without the empty cells at its end; 0 for an empty row.
        starts = np.cumsum(lengths) - lengths
        filled = np.flatnonzero(pc.binary_length(cells).to_numpy())
        last_filled = np.append(-1, filled)[np.searchsorted(filled, starts + lengths)]
        used = np.maximum(last_filled - starts + 1, 0)
        if (wrong := (used > width) | ((used > 0) & (lengths < width))).any():
            row = int(wrong.argmax())
            if used[row] > width:
                advice = "A cell that holds the separator needs quotes"
            else:
                advice = "Remove the line if it is not data, or set skip to the number of lines above the table"
            raise InputError(
                f"{name}, line {lines[row]}: the table has {width} columns, and this row has {lengths[row]}. "
                f"{advice}. If the separator is not {self.dialect.separator!r}, set separator."
            )
        starts, lines = starts[used > 0], lines[used > 0]
        by_column = take(cells, (np.arange(width)[:, None] + starts).ravel())
        return TableFrame(
            source=name,
            positions=lines,
            unit="line",
            names=self.table.names,
            number_format=NumberFormat(self.dialect.decimal, self.dialect.thousands),
            columns={column: by_column.slice(column * len(lines), len(lines)) for column in range(width)},
            uncalculated=self._uncalculated_formulas(has_rows=len(lines) > 0),
        )

    # PyArrow's CSV reader cannot say on which line a row stood, and stops at a line of spaces or a space
    # before a quote. So its string kernels split plain text, and the csv module takes text with quotes.
    def _split_plain(self, data: bytes, line: int) -> tuple[pa.Array, np.ndarray, np.ndarray]:
        """Split CSV text without quotes into a flat array of cells, each row's cell count, and each row's line number.

        `line` is the number in the file of the first line of `data`.
        """
        lines = pc.split_pattern(pa.array([data], pa.string()), "\n").flatten()
        if self.dialect.separator == " ":
            rows = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines), max_splits=limits.TABLE_COLUMNS)
        else:
            rows = pc.split_pattern(lines, self.dialect.separator, max_splits=limits.TABLE_COLUMNS)
        return rows.flatten(), pc.list_value_length(rows).to_numpy(), line + np.arange(len(lines))

    def _split_quoted(self, data: bytes, line: int) -> tuple[pa.Array, np.ndarray, np.ndarray]:
        """Split CSV text with quotes into a flat array of cells, each row's cell count, and each row's line number.

        `line` is the number in the file of the first line of `data`.
        """
        cells: list[str] = []
        lengths, lines = [], []
        start = line
        try:
            for start, end, row in split_rows(io.StringIO(data.decode()), self.dialect.delimiters, line, True):
                cells += row
                lengths.append(len(row))
                lines.append(start)
                start = end + 1
        except csv.Error as error:
            raise InputError(
                f"{self.text.file.name}, line {start}: a quoted cell does not end where it should ({error})."
            ) from None
        return pa.array(cells, pa.string()), np.array(lengths, dtype=int), np.array(lines, dtype=int)
