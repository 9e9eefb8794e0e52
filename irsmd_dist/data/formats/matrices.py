"""Readers for a matrix that is in memory or in an array file such as .npy or MATLAB."""

import zlib
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from irsmd_dist.core.errors import InputError
from irsmd_dist.core.notes import Note
from irsmd_dist.data import limits
from irsmd_dist.data.columns.cells import Column
from irsmd_dist.data.columns.encoding import Encoding
from irsmd_dist.data.files.file import File
from irsmd_dist.data.formats import arrays
from irsmd_dist.data.formats.frames import Frame, Matrix, MatrixFrame, Reader
from irsmd_dist.data.formats.matlab import is_matlab
from irsmd_dist.data.formats.typed_columns import column_bytes, label_column
from irsmd_dist.data.formats.variables import choose_matrix_and_labels


class _RowRange(NamedTuple):
    """What is needed to read a chunk of a matrix again: its rows [first, last), and a checksum to detect changes."""

    first: int
    last: int
    checksum: int


@dataclass
class _MatrixReader(Reader):
    """The base class for data readers that load a whole matrix into memory, and then hand out its rows in chunks."""

    name: str

    @abstractmethod
    def load(self) -> tuple[Matrix, Column | None, list[str] | None]:
        """Return the matrix, its labels if it has any, and its column names if it has any."""

    def scan(self, digest: Any) -> Iterator[tuple[_RowRange, Frame]]:
        matrix, labels, names = self.load()
        rows, columns = matrix.shape
        digest.update(repr((int(rows), int(columns), names)).encode())
        if not isinstance(matrix, np.ndarray):
            for part, dtype in ((matrix.indptr, np.int64), (matrix.indices, np.int32), (matrix.data, float)):
                digest.update(np.ascontiguousarray(part, dtype=dtype))
        for first, last in _chunk_ranges(matrix):
            frame = self._frame(matrix, labels, names, first, last)
            if isinstance(matrix, np.ndarray):
                digest.update(frame.matrix)
            yield _RowRange(first, last, _checksum(frame)), frame
        if labels is not None:
            digest.update(column_bytes(labels))

    def fetch(self, bookmarks: Sequence[_RowRange]) -> Iterator[Frame]:
        loaded = self.load()
        for first, last, checksum in bookmarks:
            frame = self._frame(*loaded, first, last)
            if _checksum(frame) != checksum:
                raise InputError(
                    f"{self.name}: the data changed while it was in use. "
                    "Start again, and leave the data unchanged until the sweep has ended."
                )
            yield frame

    def _frame(
        self, matrix: Matrix, labels: Column | None, names: list[str] | None, first: int, last: int
    ) -> MatrixFrame:
        """Return the rows [first, last) of a matrix as floats, together with their labels and the column `names`."""
        part = matrix[first:last]
        if isinstance(part, np.ndarray):
            part = np.ascontiguousarray(part, dtype=float)
        else:
            buffers = (part.data, part.indices.astype(np.int32), part.indptr.astype(np.int32))
            part = sparse.csr_array(buffers, shape=part.shape)
        return MatrixFrame(
            source=self.name,
            positions=np.arange(first, last) + 1,
            names=names,
            labels=None if labels is None else labels[first:last],
            matrix=part,
        )


def _chunk_ranges(matrix: Matrix) -> Iterator[tuple[int, int]]:
    """Split a matrix's rows into ranges (first, last) that each hold a bounded number of entries."""
    rows, cells = matrix.shape[0], max(limits.CHUNK_BYTES // 4, 1)
    if isinstance(matrix, np.ndarray):
        starts = np.arange(0, rows, max(cells // matrix.shape[1], 1))
    else:
        by_entries = np.searchsorted(matrix.indptr, np.arange(0, matrix.nnz, cells))
        starts = np.union1d(np.arange(0, rows, cells), by_entries[by_entries < rows])
    return zip(starts.tolist(), [*starts[1:].tolist(), rows], strict=True)


def _checksum(frame: MatrixFrame) -> int:
    """Return the CRC-32 of the values and labels in a chunk of rows, to detect a later change in the data."""
    matrix = frame.matrix
    checksum = zlib.crc32(b"" if frame.labels is None else column_bytes(frame.labels), frame.count)
    for part in [matrix] if isinstance(matrix, np.ndarray) else [matrix.data, matrix.indices, matrix.indptr]:
        checksum = zlib.crc32(part.data, checksum)
    return checksum


@dataclass
class MemoryReader(_MatrixReader):
    """The reader for a dense or sparse matrix that is already in memory."""

    matrix: Matrix
    labels: Column | None = None
    names: list[str] | None = None
    in_memory = True

    def load(self) -> tuple[Matrix, Column | None, list[str] | None]:
        return self.matrix, self.labels, self.names


@dataclass
class ArrayFileReader(_MatrixReader):
    """The reader for a matrix in an .npy, .npz, MATLAB or MatrixMarket file."""

    file: File
    labelled: bool  # whether to look for labels among the file's variables
    known: Encoding | None = None  # the encoding already decided on the training data or on an earlier file
    is_transposed: bool = False  # whether the file turned out to have a column for each sample
    has_one_hot_labels: bool = False
    choice_notes: list[Note] = field(default_factory=list)  # which variables were taken as the matrix and the labels

    def notes(self) -> list[Note]:
        return self.choice_notes

    def scan(self, digest: Any) -> Iterator[tuple[_RowRange, Frame]]:
        for bookmark, frame in super().scan(digest):
            assert isinstance(frame, MatrixFrame)
            yield bookmark, replace(frame, is_transposed=self.is_transposed, has_one_hot_labels=self.has_one_hot_labels)

    def load(self) -> tuple[Matrix, Column | None, None]:
        found, self.choice_notes = arrays.load(self.file), []
        features, labels = choose_matrix_and_labels(self.file, found, self.labelled, self.choice_notes)
        matrix = arrays.as_matrix(found[features], self.name)
        column = None if labels is None else self._labels(found[labels], matrix.shape)
        rows, columns = matrix.shape
        if column is not None and len(column) not in (rows, columns):
            raise InputError(f"{self.name}: there are {len(column):,} labels for {rows:,} rows.")
        if column is not None and rows != columns:
            self.is_transposed = len(column) == columns
            reason = "because there is a label for each column"
        else:
            known = self.known
            width = known.layout.count if known and known.layout and known.samples_in_columns else None
            self.is_transposed = rows == width
            reason = "as in the training data"
        if self.is_transposed:
            matrix = arrays.as_matrix(matrix.T, self.name)
            text = f"{self.name}: each of the matrix's {columns:,} columns is read as a sample, {reason}."
            self.choice_notes.append(Note(text))
        return matrix, column, None

    def _labels(self, array: Any, shape: tuple[int, ...]) -> Column:
        """Convert a vector of labels, or a matrix of one-hot labels, to a column. `shape` is that of the features."""
        place = f"{self.name}, labels"
        if array.ndim == 2 and min(array.shape) > 1 and array.dtype.kind in "biuf":
            matrix = arrays.as_matrix(array, place)
            fitting = (each for samples in shape for each in (matrix, matrix.T) if each.shape[0] == samples)
            for positions in map(_one_hot_positions, fitting):
                if positions is not None:
                    first = int(is_matlab(self.file, self.file.head()))  # MATLAB counts from 1, and NumPy from 0
                    text = f"the labels are one-hot, so a sample's class is the position of its 1, from {first}"
                    self.choice_notes.append(Note(f"{self.name}: {text}."))
                    self.has_one_hot_labels = True
                    return label_column(positions + first, self.name)
        return label_column(arrays.as_vector(array, place, arrays.LABELS_ADVICE), self.name)


def _one_hot_positions(matrix: Matrix) -> np.ndarray | None:
    """Return the position of the single 1 in each row, or None unless the other entries are all 0 or all −1."""
    ones = sparse.csr_array(matrix == 1)
    rows, columns = matrix.shape
    is_rest_uniform = (matrix != 0).sum() == rows or (matrix == -1).sum() == rows * (columns - 1)
    return np.asarray(ones.indices) if is_rest_uniform and (np.diff(ones.indptr) == 1).all() else None
