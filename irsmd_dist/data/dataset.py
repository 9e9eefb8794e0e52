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
    """Consecutive rows of a data set, ready for training: a feature matrix, and a target to predict for each row.

    The matrix is C-ordered float64, or CSR with sorted int32 indices and no duplicates. The targets of two classes are
    −1 and +1. With the option classes = "each", which fits a model for every class, a target is the index of its class.
    """

    matrix: Matrix
    targets: np.ndarray


class _ChunkLocation(NamedTuple):
    """Where a chunk of a data set's rows lies in its file, so that it can be read again, and which rows it holds."""

    reader: int  # an index into the data set's readers
    bookmark: Any  # what that reader needs to fetch the chunk again
    offset: int  # the number of source rows before the chunk, including rows that are left out
    first: int  # the chunk holds the data set's rows [first, last), which count only the rows that are kept
    last: int


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """A data set that has been read once and checked, and from which any range of rows can be read again.

    It records the data's size, how its rows become numeric features, and where in the files they lie. The rows
    themselves are not held, unless the user passed them in memory. `read` fetches them.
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
        """Find the rows [first, last) of the data set, which may be spread over several files.

        For each file or array that holds some of them, yield its reader and the locations of the chunks to fetch.
        """
        if self._readers is None:
            raise InputError(
                f"{self.name}: the data is in the memory of another process. "
                "Save it to a file, and give the file's path."
            )
        chunks = [chunk for chunk in self._chunks if max(chunk.first, first) < min(chunk.last, last)]
        for reader, group in itertools.groupby(chunks, lambda chunk: chunk.reader):
            yield self._readers[reader], list(group)

    def read(self, first: int, last: int) -> Iterator[EncodedRows]:
        """Yield the rows [first, last) as features and targets, in order, in blocks of bounded size."""
        encoder = RowEncoder(self.encoding, classify=self.encoding.classes is not None)
        labels = self._labels.load() if self._labels else None
        for reader, chunks in self._chunks_by_reader(first, last):
            for chunk, frame in zip(chunks, reader.fetch([chunk.bookmark for chunk in chunks]), strict=True):
                rows = encoder.parse(_attach_labels(frame, labels, chunk.offset))
                chosen = np.flatnonzero(rows.keep)[max(first - chunk.first, 0) : last - chunk.first]
                yield EncodedRows(encoder.matrix(rows, chosen, self.sparse), encoder.targets(rows, chosen))

    def can_read(self, first: int, last: int) -> bool:
        """Return whether this process can reach the data's rows [first, last), unchanged since they were first read."""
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
    """Return a chunk of rows with its slice of `labels` attached, if the user gave labels apart from the data.

    `offset` is the index of the chunk's first row in the whole data. `key` is the name of the option that gave the
    labels, for error messages.
    """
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
    """Make a first, incomplete record of how a data set's rows become features, such as which column is the label.

    It rests on the user's `options` and on `frame`, the first chunk of rows that `reader` gave. What depends on all the
    rows, such as the scaling and the categories of text columns, is added later. `role` says what the user calls the
    data and its labels, such as "data" and "labels". Remarks for the user are appended to `notes`.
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
    """A first reading of all the user's data, which gathers statistics on its columns and a hash of its content.

    Creating a Scan does the reading. It also notes where each chunk of rows lies, so that the chunk can be read again.
    The statistics later decide how the rows become features, such as how each column is scaled.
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
    """Read and check the data `source`, and return a Dataset from which its features and targets can be fetched.

    `source` is a file, glob, folder, URI, "sklearn:NAME" or data in memory, and relative paths start from `base`. Any
    fault in it raises InputError here, not when the rows are fetched later. `labels` is a file or vector of labels, if
    they are not in `source`. `role` says what error messages call `source` and `labels`. For test data, pass as
    `encoding` the record of how the training data became features, so that nothing is guessed anew.

    With `classify`, or whenever `options.classes` is set, the targets are −1 and +1. If that option is "each", which
    fits a model for every class, they are the indices of the classes.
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
    """Yield the feature matrix of data to predict on, chunk by chunk, built as that of the training data was.

    `encoding` is the training data's recipe for turning rows into features, and relative paths start from `base`. Every
    input row gives one output row, whether or not it has a label. Remarks for the user are appended to `notes` once the
    last chunk has been yielded.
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
