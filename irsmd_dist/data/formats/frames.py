"""The interface of all readers, and the frames (chunks of parsed rows) that they produce."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
from scipy import sparse

from irsmd_dist.core.errors import InputError
from irsmd_dist.core.notes import Note
from irsmd_dist.data.columns.cells import BadCell, Column, NumberFormat, format_value
from irsmd_dist.data.columns.encoding import Dialect
from irsmd_dist.data.files.text import LineSpan, TextFile

Matrix: TypeAlias = np.ndarray | sparse.csr_array


@dataclass(kw_only=True)
class Frame(ABC):
    """A chunk of rows just as they were parsed from a data file or an array.

    No column has yet been picked as the label, dropped, scaled or one-hot encoded.
    """

    source: str  # what messages call the file or array
    positions: np.ndarray  # each row's line or row number in the source, counted from 1
    unit: str = "row"  # what `positions` counts: "row" or "line"
    names: list[str] | None = None
    labels: Column | None = None  # set if the labels are not one of the columns, as in LIBSVM text
    number_format: NumberFormat = field(default_factory=NumberFormat)

    def __len__(self) -> int:
        return len(self.positions)

    @property
    @abstractmethod
    def count(self) -> int:
        """The number of columns in this chunk of data."""

    @abstractmethod
    def column(self, column: int) -> Column:
        """Return the column at a position counted from 0, as floats or as text."""

    @abstractmethod
    def numbers(self, columns: np.ndarray) -> Matrix:
        """Return the columns at the given positions as a matrix of floats, with NaN for missing values."""

    def key(self, column: int) -> str:
        """Return how a message refers to a column: by its name in quotes, or by its position counted from 1."""
        return format_value(self.names[column]) if self.names and self.names[column] else str(column + 1)

    def place(self, row: int, column: int | None = None) -> str:
        """Return the location of a row or cell for an error message, such as `train.csv, line 7, column "age"`."""
        place = f"{self.source}, {self.unit} {self.positions[row]}"
        return place if column is None else f"{place}, column {self.key(column)}"


@dataclass(kw_only=True)
class MatrixFrame(Frame):
    """A chunk of rows that are all numbers, held as a dense or sparse matrix."""

    matrix: Matrix
    is_transposed: bool = False  # whether the file has a column for each sample
    has_one_hot_labels: bool = False  # whether the file has a matrix in place of a vector of labels
    is_libsvm: bool = False  # if so, the columns are the indices as written, up to the largest in this chunk

    @property
    def count(self) -> int:
        return int(self.matrix.shape[1])

    def column(self, column: int) -> Column:
        values = self.matrix[:, [column]]
        return (values if isinstance(values, np.ndarray) else values.toarray()).ravel()

    def numbers(self, columns: np.ndarray) -> Matrix:
        if len(columns) == self.count and (columns[1:] > columns[:-1]).all():
            return self.matrix
        return self.matrix[:, columns]


@dataclass(kw_only=True)
class TableFrame(Frame):
    """A chunk of a table's rows, held column by column. Each column is either floats or text."""

    columns: dict[int, Column]  # by position
    partitions: frozenset[int] = frozenset()  # columns that come from the names of folders
    declared_text: frozenset[int] = frozenset()  # columns whose type is categorical, even if they hold numbers
    index: frozenset[int] = frozenset()  # columns that hold a saved DataFrame's index
    unusable: dict[int, str] = field(default_factory=dict)  # columns that can only be dropped, and their types
    # The values that a column can take, where an ARFF header or the names of folders list them.
    declared_values: dict[int, tuple[str, ...]] = field(default_factory=dict)
    # The columns that have a formula without a stored result, each with the error to give if the column is used.
    uncalculated: dict[int, str] = field(default_factory=dict)

    @property
    def count(self) -> int:
        return len(self.columns)

    def column(self, column: int) -> Column:
        return self.columns[column]

    def numbers(self, columns: np.ndarray) -> Matrix:
        result = np.empty((len(self), len(columns)))
        text_positions = []
        for target, column in enumerate(columns.tolist()):
            if isinstance(self.columns[column], np.ndarray):
                result[:, target] = self.columns[column]
            else:
                text_positions.append(target)
        if text_positions:
            # One call for all columns: a wide table has more columns than a chunk has rows.
            cells = pa.concat_arrays([self.columns[column] for column in columns[text_positions].tolist()])
            try:
                result[:, text_positions] = (
                    self.number_format.parse_column(cells).reshape(len(text_positions), len(self)).T
                )
            except BadCell as bad:
                target, row = divmod(bad.position, len(self))
                raise self._not_a_number_error(row, int(columns[text_positions[target]])) from None
        return result

    def _not_a_number_error(self, row: int, column: int) -> InputError:
        """Return the error for a cell that should be a number, with advice that fits the likely cause."""
        cell, key = self.columns[column][row].as_py(), self.key(column)
        if self.unit == "line" and any(NumberFormat(mark, True).parse_cell(cell) is not None for mark in ".,"):
            advice = 'Say which mark is the decimal one: decimal = "," or decimal = ".".'
        elif self.names and cell == self.names[column]:
            advice = "The header is repeated here; remove that line."
        else:
            advice = f"Correct it, or set categorical = [{key}] or drop = [{key}]."
            if self.unit == "line" and self.positions[row] < 10 and row == 0:
                advice += " If this line is the header, set skip to the number of lines above it."
        return InputError(f"{self.place(row, column)}: {format_value(cell)} is not a number. {advice}")


@dataclass(kw_only=True)
class SparseTableFrame(TableFrame):
    """A chunk of a wide table's rows, with most columns in a sparse matrix and a few, such as text, held apart.

    The field `columns` holds those few, by position. The field `matrix` has a column for every column of the table, and
    is empty at those positions.
    """

    matrix: sparse.csr_array

    @property
    def count(self) -> int:
        return max(int(self.matrix.shape[1]), max(self.columns, default=-1) + 1)

    def column(self, column: int) -> Column:
        return self.columns[column] if column in self.columns else self.matrix[:, [column]].toarray().ravel()

    def numbers(self, columns: np.ndarray) -> Matrix:
        separate = np.flatnonzero(np.isin(columns, list(self.columns)))
        given = sparse.csr_array(super().numbers(columns[separate]))
        shape = (len(self), len(columns))
        wide = sparse.csr_array((self.matrix.data, self.matrix.indices, self.matrix.indptr), (len(self), self.count))
        return wide[:, columns] + sparse.csr_array((given.data, separate[given.indices], given.indptr), shape)


class Reader(ABC):
    """Reads one data file or in-memory array in chunks of rows, and can fetch any of those chunks again later.

    A reader can be pickled, so that another process that needs only some of the rows can fetch just those chunks.
    """

    in_memory = False

    @property
    def dialect(self) -> Dialect | None:
        """The file's separator, quotes, decimal mark and header if it is a text table such as CSV, or else None."""
        return None

    @abstractmethod
    def scan(self, digest: Any) -> Iterator[tuple[Any, Frame]]:
        """Read all the data in chunks, and yield for each a bookmark, by which `fetch` finds it again, and its rows.

        The hash object `digest` is updated with the content, so that the same data can be recognised later.
        """

    @abstractmethod
    def fetch(self, bookmarks: Sequence[Any]) -> Iterator[Frame]:
        """Read some chunks of rows again, in order. Raise InputError if they have changed since they were first read.

        `bookmarks` are the locations of the chunks, as `scan` yielded them on the first reading.
        """

    def check(self, bookmarks: Sequence[Any]) -> None:
        """Raise InputError unless some chunks of rows can still be read, and are as they were on the first reading.

        `bookmarks` are the locations of the chunks, as `scan` yielded them then.
        """
        for _ in self.fetch(bookmarks):
            pass

    def notes(self) -> list[Note]:
        """Return what the user should be told about how the data was read."""
        return []


@dataclass
class TextReader(Reader):
    """The base class for reading data in text formats, such as CSV. A subclass only has to parse a chunk of lines."""

    text: TextFile

    @abstractmethod
    def parse(self, data: bytes, line: int) -> Frame:
        """Parse complete lines of UTF-8 text into a chunk of rows. `line` is the first one's number in the file."""

    def scan(self, digest: Any) -> Iterator[tuple[LineSpan, Frame]]:
        for span, data in self.text.scan(digest):
            yield span, self.parse(data, span.line)

    def fetch(self, bookmarks: Sequence[LineSpan]) -> Iterator[Frame]:
        for span, data in self.text.fetch(bookmarks):
            yield self.parse(data, span.line)

    def check(self, bookmarks: Sequence[LineSpan]) -> None:
        for _ in self.text.fetch(bookmarks):
            pass

    def notes(self) -> list[Note]:
        return self.text.notes
