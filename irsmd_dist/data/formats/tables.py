"""Readers for tables with typed columns: Parquet files, Arrow tables, DataFrames and record arrays."""

import itertools
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from irsmd_dist.core.errors import InputError
from irsmd_dist.data import limits
from irsmd_dist.data.columns.cells import format_value
from irsmd_dist.data.files.file import File
from irsmd_dist.data.formats.frames import Frame, Reader, SparseTableFrame, TableFrame
from irsmd_dist.data.formats.typed_columns import column_bytes, frame_from_batch, to_arrow

PARQUET = b"PAR1"


def _rows_per_chunk(frame: TableFrame | None) -> int:
    """Return how many of a table's rows to read at a time, so that each chunk has a bounded number of values.

    `frame` holds one row of the table, which shows how many values a row has.
    """
    stored = frame.matrix.nnz + frame.count // 1000 if isinstance(frame, SparseTableFrame) else 0
    values_per_row = stored + len(frame.columns) if frame else 1
    return max(limits.CHUNK_BYTES // max(values_per_row, 1), 1)


def _bytes_to_hash(frame: TableFrame) -> Iterator[bytes]:
    """Yield the column names and values of a chunk of rows as bytes, from which to compute a hash or a checksum."""
    yield repr(frame.names).encode()
    yield from map(column_bytes, frame.columns.values())
    if isinstance(frame, SparseTableFrame):
        matrix = frame.matrix
        yield from (part.astype(float).tobytes() for part in (matrix.indptr, matrix.indices, matrix.data))


@dataclass
class TableReader(Reader):
    """The reader for a table that is in memory, held as an Arrow table."""

    name: str
    table: pa.Table
    named: bool = True  # False if the columns are merely numbered 0, 1, 2, ...
    in_memory = True

    @classmethod
    def of(cls, data: Any, name: str) -> "TableReader":
        """Return a reader for a DataFrame, a dict of columns, a record array, or any table that Arrow accepts."""
        if isinstance(data, np.ndarray):
            data = {key: data[key] for key in data.dtype.names or ()}
        elif not (hasattr(data, "iloc") or isinstance(data, Mapping)):
            return cls(name, pa.table(data))
        pairs = list(data.items())
        _refuse_shuffled(name, {key: values.index for key, values in pairs if hasattr(values, "iloc")})
        keys, columns = (
            [key for key, _ in pairs],
            [to_arrow(v, f"{name}, column {format_value(key)}") for key, v in pairs],
        )
        for key, column in zip(keys, columns, strict=True):
            if len(column) != len(columns[0]):
                sizes = f"{len(column):,} values, and {format_value(keys[0])} has {len(columns[0]):,}"
                raise InputError(f"{name}, column {format_value(key)}: the column has {sizes}.")
        table = pa.Table.from_arrays(columns, [str(key) for key in keys])
        return cls(name, table, named=keys != list(range(len(keys))))

    def scan(self, digest: Any) -> Iterator[tuple[range, Frame]]:
        limits.require(self.name, "columns", self.table.num_columns, limits.TABLE_COLUMNS)
        if not len(self.table):
            return
        step = _rows_per_chunk(next(self.fetch([range(1)])))
        bookmarks = [range(first, min(first + step, len(self.table))) for first in range(0, len(self.table), step)]
        for bookmark, frame in zip(bookmarks, self.fetch(bookmarks), strict=True):
            for content in _bytes_to_hash(frame):
                digest.update(content)
            yield bookmark, frame

    def fetch(self, bookmarks: Sequence[range]) -> Iterator[TableFrame]:
        for rows in bookmarks:
            batch = self.table.slice(rows.start, len(rows)).combine_chunks().to_batches()[0]
            yield frame_from_batch(batch, self.name, rows.start, self.named)


def _refuse_shuffled(name: str, indexes: dict[Any, Any]) -> None:
    """Raise InputError if the user's data is a dict of pandas Series that do not all have the same index.

    pandas would line up their entries by index, whereas this package does so by position. `indexes` has the index of
    each Series, and `name` is what the message calls the data.
    """
    for (key, index), (other, following) in itertools.pairwise(indexes.items()):
        if not index.equals(following):
            raise InputError(
                f"{name}: {format_value(key)} and {format_value(other)} differ in their index. "
                "Make a DataFrame of them, which aligns their rows."
            )


class _ParquetBatch(NamedTuple):
    """What is needed to read a chunk of a Parquet file again: where it is, and a checksum to detect changes."""

    group: int  # the Parquet row group
    number: int  # of the batch within its row group
    first: int  # the batch's first row in the file, counted from 0
    checksum: int


def _checksum(frame: TableFrame) -> int:
    """Return the CRC-32 of the column names and values in a chunk of rows, to detect a later change in the data."""
    return reduce(lambda checksum, content: zlib.crc32(content, checksum), _bytes_to_hash(frame), 0)


@dataclass
class ParquetReader(Reader):
    """Reads a data file in the Parquet format, a batch of rows at a time.

    Do not add code here that asks PyArrow for the metadata of single columns: on a damaged file, that aborts the
    process.
    """

    file: File

    @contextmanager
    def _open(self) -> Iterator[Any]:
        """Open the file as a PyArrow ParquetFile, converting PyArrow's errors to InputError."""
        from pyarrow import parquet

        with self.file.seekable() as raw:
            try:
                # Without a buffer size, PyArrow reads each column of a row group at once.
                table = parquet.ParquetFile(raw, buffer_size=2**16, pre_buffer=False, page_checksum_verification=True)
                limits.require(self.file.name, "columns", table.metadata.num_columns, limits.TABLE_COLUMNS)
                yield table
            except InputError:
                raise
            except (pa.ArrowException, ValueError) as error:
                raise InputError(f"{self.file.name}: this is not a valid Parquet file ({error}).") from None

    def _batches(self, table: Any, group: int, rows: int = 0) -> Iterator[pa.RecordBatch]:
        """Read one row group (a Parquet file's unit of storage) in batches of `rows` rows, checking each for damage.

        `table` is the open file, and `group` is the index of the row group. If `rows` is 0, it is chosen from the
        number of values in the first row.
        """
        if not rows:
            # Only a row tells how many values the list columns hold.
            probe = next(self._batches(table, group, 1), None)
            rows = _rows_per_chunk(frame_from_batch(probe, self.file.name, 0) if probe else None)
        for batch in table.iter_batches(rows, row_groups=[group], use_threads=False):
            batch.validate(full=True)
            yield batch

    def scan(self, digest: Any) -> Iterator[tuple[_ParquetBatch, Frame]]:
        with self.file.open() as stream:
            for block in stream.blocks():
                digest.update(block)
        first = 0
        with self._open() as table:
            for group in range(table.num_row_groups):
                for number, batch in enumerate(self._batches(table, group)):
                    frame = frame_from_batch(batch, self.file.name, first)
                    yield _ParquetBatch(group, number, first, _checksum(frame)), frame
                    first += len(batch)

    def fetch(self, bookmarks: Sequence[_ParquetBatch]) -> Iterator[Frame]:
        with self._open() as table:
            for group, wanted in itertools.groupby(bookmarks, lambda bookmark: bookmark.group):
                batches = enumerate(self._batches(table, group) if group < table.num_row_groups else [])
                for bookmark in wanted:
                    batch = next((batch for number, batch in batches if number == bookmark.number), None)
                    frame = frame_from_batch(batch, self.file.name, bookmark.first) if batch else None
                    if frame is None or _checksum(frame) != bookmark.checksum:
                        raise self.file.changed_error()
                    yield frame
