"""Open data of any format, check it in one pass, and read any range of its rows again later."""

import hashlib
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from irsmd_dist.core.errors import InputError
from irsmd_dist.core.notes import Note
from irsmd_dist.data.columns.cells import Column
from irsmd_dist.data.columns.encoding import RULES_VERSION, Encoding
from irsmd_dist.data.columns.statistics import DataStatistics, chosen_classes
from irsmd_dist.data.columns.transform import RowEncoder
from irsmd_dist.data.formats import bundled
from irsmd_dist.data.formats.frames import Frame, Matrix, MatrixFrame, Reader
from irsmd_dist.data.guessing import roles
from irsmd_dist.data.options import DataOptions
from irsmd_dist.data.sources import EQUATIONS, TRAINING, SeparateLabels, SourceKeys, check_pairing, resolve_source

# A table with one-hot columns is stored sparse if less than this fraction of its entries are non-zero.
_SPARSE_BELOW = 0.25


class EncodedRows(NamedTuple):
    """Consecutive rows of a data set as the model sees them: a feature matrix and one target per row.

    The matrix is C-ordered float64, or canonical CSR with int32 indices. The targets of two classes are −1 and +1. With
    classes = "each", a target is the number of its class.
    """

    matrix: Matrix
    targets: np.ndarray


class _ChunkLocation(NamedTuple):
    """Where to find one chunk of rows again, and which rows of the data set it holds."""

    reader: int  # an index into the data set's readers
    bookmark: Any  # what that reader needs to fetch the chunk again
    offset: int  # the number of source rows before the chunk, including rows that are left out
    first: int  # the chunk holds the data set's rows [first, last), which count only the rows that are kept
    last: int


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """A data set that has been scanned: its size, its encoding, and where to find its rows.

    The rows themselves are not held, unless the user passed them in memory. `read` fetches them.
    """

    name: str
    rows: int
    columns: int
    nonzeros: int
    sparse: bool
    fingerprint: str  # a hash of the content, which enters the problem's id
    encoding: Encoding
    column_scales: np.ndarray  # each encoded column's largest absolute value, or 1 for a column of zeros
    notes: list[Note]  # what the user is told about how the data was read
    _readers: list[Reader] | None
    _chunks: list[_ChunkLocation]
    _labels: SeparateLabels | None

    def __repr__(self) -> str:
        return f"<Dataset {self.name}: {self.rows:,} × {self.columns:,}>"

    def _chunks_by_reader(self, first: int, last: int) -> Iterator[tuple[Reader, list[_ChunkLocation]]]:
        """Yield each reader that holds some of the rows [first, last), with the chunks that contain those rows."""
        if self._readers is None:
            raise InputError(f"{self.name}: the data is in the memory of another process.")
        chunks = [chunk for chunk in self._chunks if max(chunk.first, first) < min(chunk.last, last)]
        for reader, group in itertools.groupby(chunks, lambda chunk: chunk.reader):
            yield self._readers[reader], list(group)

    def read(self, first: int, last: int) -> Iterator[EncodedRows]:
        """Yield the encoded rows [first, last), in order, in blocks of bounded size."""
        encoder = RowEncoder(self.encoding, classify=self.encoding.classes is not None)
        labels = self._labels.load() if self._labels else None
        for reader, chunks in self._chunks_by_reader(first, last):
            for chunk, frame in zip(chunks, reader.fetch([chunk.bookmark for chunk in chunks]), strict=True):
                rows = encoder.parse(_attach_labels(frame, labels, chunk.offset))
                chosen = np.flatnonzero(rows.keep)[max(first - chunk.first, 0) : last - chunk.first]
                yield EncodedRows(encoder.matrix(rows, chosen, self.sparse), encoder.targets(rows, chosen))

    def can_read(self, first: int, last: int) -> bool:
        """Return whether this process can read the rows [first, last) and finds them unchanged since the scan."""
        try:
            for reader, chunks in self._chunks_by_reader(first, last):
                reader.check([chunk.bookmark for chunk in chunks])
            if self._labels:
                self._labels.load()
        except InputError:
            return False
        return True

    def detached(self) -> "Dataset":
        """Return this data set without any in-memory arrays, so that it is cheap to send to another process.

        If arrays had to be left out, the copy still describes the data but cannot read its rows.
        """
        in_memory = any(reader.in_memory for reader in self._readers or [])
        if in_memory or (self._labels and self._labels.file is None):
            return replace(self, _readers=None, _chunks=[], _labels=None)
        return self


def _attach_labels(frame: Frame, labels: Column | None, offset: int, key: str = TRAINING.labels) -> Frame:
    """Return the frame with its share of the labels that the user gave separately, starting at row `offset`."""
    if labels is None:
        return frame
    if frame.labels is not None:
        raise InputError(f"{frame.source}: the data has labels of its own. Remove the key {key}.")
    if offset + len(frame) > len(labels):
        advice = _transposing_advice(frame, labels)
        raise InputError(f"{frame.source}: there are more rows than the {len(labels):,} values of {key}.{advice}")
    return replace(frame, labels=labels[offset : offset + len(frame)])


def _transposing_advice(frame: Frame, labels: Column) -> str:
    """Return the advice to transpose a matrix if it has a column for each label, and otherwise empty text."""
    return " There is one for each column, so transpose the matrix." if len(labels) == frame.count else ""


def _draft_encoding(
    reader: Reader, frame: Frame, options: DataOptions, role: SourceKeys, notes: list[Note]
) -> Encoding:
    """Return a first, incomplete encoding from the user's options and the first chunk of rows.

    `DataStatistics.complete_encoding` adds what depends on all the rows, such as the categories and the scales.
    """
    columns = None
    if role == EQUATIONS and frame.labels is None:
        raise InputError(f'{frame.source}: the data holds no right-hand side, so [problem] needs the key "rhs" too.')
    is_transposed = isinstance(frame, MatrixFrame) and frame.is_transposed
    if role == EQUATIONS and isinstance(frame, MatrixFrame) and (is_transposed or frame.has_one_hot_labels):
        raise InputError(
            f"{frame.source}: the right-hand side must be a vector with one value for each row of the matrix. "
            "If the matrix is stored transposed, save it the other way round."
        )
    if isinstance(frame, MatrixFrame) and frame.is_libsvm:
        for key in ("label", "drop", "categorical"):
            if getattr(options, key) not in (None, []):
                raise InputError(f"{frame.source}: the key {key} does not apply to LIBSVM text. Remove the key.")
    else:
        if isinstance(frame, MatrixFrame) and frame.labels is None and options.label is None:
            raise InputError(
                f'{frame.source}: a matrix needs labels. Give them separately, as in labels = "FILE", or name the '
                "column that holds them, as in label = -1 for the last column."
            )
        columns = roles.decide_roles(frame, options, notes)
    return Encoding(
        rules=RULES_VERSION,
        code_page=options.encoding,
        decimal=options.decimal,
        dialect=reader.dialect,
        index_base=options.index_base,
        layout=columns,
        classes=chosen_classes(options, exact=columns is not None and columns.label in columns.exact),
        missing=options.missing,
        binarize=options.binarize,
        intercept=options.intercept,
        samples_in_columns=is_transposed,
    )


class Scan:
    """The first pass over a data source, which gathers its statistics, fingerprint and chunk locations.

    Creating a Scan reads all the data. The final encoding is decided afterwards, from these totals.
    """

    def __init__(
        self,
        source: Any,
        options: DataOptions,
        classify: bool,
        base: Path,
        labels: Any,
        encoding: Encoding | None,
        role: SourceKeys = TRAINING,
    ) -> None:
        self.notes: list[Note] = []
        check_pairing(source, labels, role, options.drop)
        self.name, parts = resolve_source(source, role.rows, base, options.label, self.notes)
        if encoding is not None:
            options, classify = DataOptions(), encoding.classes is not None
        elif self.name == bundled.RCV1:
            options = options.model_copy(update={"label": None})
        self.classify = classify or options.classes is not None
        self.labels = None if labels is None else SeparateLabels.of(labels, role.labels, base)
        column = self.labels.load() if self.labels else None
        self.readers: list[Reader] = []
        self.chunks: list[_ChunkLocation] = []
        self.fingerprint = hashlib.sha256(self.labels.checksum.encode() if self.labels else b"")

        known, offset = encoding, 0
        for part in parts:
            reader, digest = part.reader(options, known, labels is None), hashlib.sha256()
            total_warnings: list[Note] = []
            for bookmark, frame in reader.scan(digest):
                if not len(frame):
                    continue
                frame = _attach_labels(frame, column, offset, role.labels)
                if not offset:
                    self.notes += reader.notes()
                    known = known or _draft_encoding(reader, frame, options, role, self.notes)
                    self.first_frame, self.draft, self.statistics = frame, known, DataStatistics(self.name, known)
                    encoder = RowEncoder(known, classify=self.classify, draft=encoding is None)
                first = self.statistics.rows
                self.statistics.add(encoder.parse(frame))
                self.chunks.append(_ChunkLocation(len(self.readers), bookmark, offset, first, self.statistics.rows))
                offset += len(frame)
                total_warnings = roles.total_row_warnings(frame)
            self.readers.append(reader)
            self.notes += reader.notes() + total_warnings
            self.fingerprint.update(digest.digest())
        if not offset:
            raise InputError(f"{self.name}: there are no rows of data.")
        if column is not None and len(column) != offset:
            advice = _transposing_advice(self.first_frame, column)
            raise InputError(f"{self.name}: {role.labels} has {len(column):,} values for {offset:,} rows.{advice}")
        if self.statistics.saved_index or self.statistics.respelt:
            # Earlier releases read other numbers from the same bytes, and their results must not pass for these.
            self.fingerprint.update(b"matched to the training data")


def open_dataset(
    source: Any,
    options: DataOptions,
    *,
    classify: bool,
    base: Path,
    labels: Any = None,
    encoding: Encoding | None = None,
    role: SourceKeys = TRAINING,
) -> Dataset:
    """Scan a file, glob, folder, URI, "sklearn:NAME" or in-memory data, and return it as a Dataset.

    Any fault in the input raises InputError here, not when the rows are read later. If `encoding` is given, as it is
    for test data, the data is read by that encoding and nothing is guessed anew. If `options.classes` is set, the
    targets are −1 and +1 whatever `classify` says, or the classes' numbers for "each".
    """
    scan = Scan(source, options, classify, base, labels, encoding, role)
    statistics, notes = scan.statistics, scan.notes
    if encoding is None:
        encoding = statistics.complete_encoding(scan.draft, options, scan.classify, notes)
    else:
        statistics.require_rows()
    nonzeros = statistics.nonzeros(encoding)
    is_mostly_zero = bool(encoding.categories) and nonzeros < _SPARSE_BELOW * statistics.rows * encoding.columns
    return Dataset(
        name=scan.name,
        rows=statistics.rows,
        columns=encoding.columns,
        nonzeros=nonzeros,
        sparse=statistics.sparse or is_mostly_zero,
        fingerprint=scan.fingerprint.hexdigest(),
        encoding=encoding,
        column_scales=statistics.column_scales(encoding),
        notes=list(dict.fromkeys(notes + statistics.row_notes(encoding))),
        _readers=scan.readers,
        _chunks=scan.chunks,
        _labels=scan.labels,
    )


def read_features(source: Any, encoding: Encoding, *, base: Path, notes: list[Note] | None = None) -> Iterator[Matrix]:
    """Yield the feature matrix of new data, chunk by chunk, encoded in the same way as the training data.

    Every input row gives one output row, whether or not it has a label. Notes for the user are appended to `notes` once
    the last chunk has been yielded.
    """
    name, parts = resolve_source(source, TRAINING.rows, base, None, [])
    encoder, statistics = RowEncoder(encoding, classify=False, labelled=False), DataStatistics(name, encoding)
    reader_notes = []
    for part in parts:
        reader = part.reader(DataOptions(), encoding, labelled=True)
        for _, frame in reader.scan(hashlib.sha256()):
            if len(frame):
                rows = encoder.parse(frame)
                statistics.add(rows)
                as_sparse = statistics.sparse or bool(encoding.categories)
                yield encoder.matrix(rows, np.arange(len(frame)), as_sparse)
        reader_notes += reader.notes()
    if not statistics.rows:
        raise InputError(f"{name}: there are no rows of data.")
    if notes is not None:
        notes += dict.fromkeys(reader_notes + statistics.row_notes(encoding))
