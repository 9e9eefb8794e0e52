"""Open data of any format, go through it in one pass, and read any range of its rows again later."""

import hashlib
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from irsmd_dist.core.errors import InputError
from irsmd_dist.data.columns.cells import Column
from irsmd_dist.data.columns.encoding import RULES, Encoding
from irsmd_dist.data.columns.statistics import Statistics, chosen_classes
from irsmd_dist.data.columns.transform import Transform
from irsmd_dist.data.formats import bundled
from irsmd_dist.data.formats.frames import Frame, Matrix, MatrixFrame, Reader
from irsmd_dist.data.guessing import roles
from irsmd_dist.data.options import DataOptions
from irsmd_dist.data.sources import EQUATIONS, TRAINING, Labels, Role, check_pairing, resolve

# A table whose one-hot columns leave it emptier than this is stored sparse.
_SPARSE_BELOW = 0.25


class Block(NamedTuple):
    """Encoded rows: C-ordered float64, or canonical CSR with int32 indices. Classes are −1 and +1, or numbered."""

    matrix: Matrix
    targets: np.ndarray


class _Chunk(NamedTuple):
    reader: int
    mark: Any
    offset: int  # rows before it in the source
    first: int  # rows before it that are kept
    last: int


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """What is known of the data, and where its rows are. It holds no rows, unless they came in memory."""

    name: str
    rows: int
    columns: int
    nonzeros: int
    sparse: bool
    fingerprint: str
    encoding: Encoding
    column_scales: np.ndarray
    notes: list[str]
    _readers: list[Reader] | None
    _chunks: list[_Chunk]
    _labels: Labels | None

    def __repr__(self) -> str:
        return f"<Dataset {self.name}: {self.rows:,} × {self.columns:,}>"

    def _overlap(self, first: int, last: int) -> Iterator[tuple[Reader, list[_Chunk]]]:
        if self._readers is None:
            raise InputError(f"{self.name}: the data is in the memory of another process.")
        chunks = [chunk for chunk in self._chunks if max(chunk.first, first) < min(chunk.last, last)]
        for reader, group in itertools.groupby(chunks, lambda chunk: chunk.reader):
            yield self._readers[reader], list(group)

    def read(self, first: int, last: int) -> Iterator[Block]:
        """The rows [first, last), in order, in chunks of bounded size."""
        transform = Transform(self.encoding, classify=self.encoding.classes is not None)
        labels = self._labels.load() if self._labels else None
        for reader, chunks in self._overlap(first, last):
            for chunk, frame in zip(chunks, reader.fetch([chunk.mark for chunk in chunks]), strict=True):
                rows = transform.rows(_labelled(frame, labels, chunk.offset))
                chosen = np.flatnonzero(rows.keep)[max(first - chunk.first, 0) : last - chunk.first]
                yield Block(transform.matrix(rows, chosen, self.sparse), transform.targets(rows, chosen))

    def visible(self, first: int, last: int) -> bool:
        """Whether this process can read these rows, and finds in them what the first pass found."""
        try:
            for reader, chunks in self._overlap(first, last):
                reader.check([chunk.mark for chunk in chunks])
            if self._labels:
                self._labels.load()
        except InputError:
            return False
        return True

    def detached(self) -> "Dataset":
        """The same without arrays in memory, to send to other processes."""
        in_memory = any(reader.in_memory for reader in self._readers or [])
        if in_memory or (self._labels and self._labels.file is None):
            return replace(self, _readers=None, _chunks=[], _labels=None)
        return self


def _labelled(frame: Frame, labels: Column | None, offset: int, key: str = TRAINING.labels) -> Frame:
    if labels is None:
        return frame
    if frame.labels is not None:
        raise InputError(f"{frame.source}: it has labels of its own. Remove the key {key}.")
    if offset + len(frame) > len(labels):
        raise InputError(f"{frame.source}: there are more rows than the {len(labels):,} values of {key}.")
    return replace(frame, labels=labels[offset : offset + len(frame)])


def _draft(reader: Reader, frame: Frame, options: DataOptions, role: Role, notes: list[str]) -> Encoding:
    """The decisions that the first rows allow."""
    columns = None
    if role == EQUATIONS and frame.labels is None:
        raise InputError(f'{frame.source}: it holds no right-hand side, so [problem] needs the key "rhs" too.')
    if isinstance(frame, MatrixFrame) and frame.ragged:
        for key in ("label", "drop", "categorical"):
            if getattr(options, key) not in (None, []):
                raise InputError(f"{frame.source}: this is LIBSVM text, to which the key {key} does not apply.")
    else:
        if isinstance(frame, MatrixFrame) and frame.labels is None and options.label is None:
            raise InputError(
                f"{frame.source}: a matrix needs labels. Give them with labels, or name their column with "
                "label, as in label = -1 for the last."
            )
        columns = roles.decide(frame, options, notes)
    return Encoding(
        rules=RULES,
        code_page=options.encoding,
        decimal=options.decimal,
        dialect=reader.dialect,
        index_base=options.index_base,
        layout=columns,
        classes=chosen_classes(options),
        missing=options.missing,
        binarize=options.binarize,
        intercept=options.intercept,
    )


class Scan:
    """One pass over a source: what it counted, before anything is concluded from the counts."""

    def __init__(
        self,
        source: Any,
        options: DataOptions,
        classify: bool,
        base: Path,
        labels: Any,
        encoding: Encoding | None,
        role: Role = TRAINING,
    ) -> None:
        self.notes: list[str] = []
        check_pairing(source, labels, role, options.drop)
        self.name, parts = resolve(source, role.rows, base, options.label, self.notes)
        if encoding is not None:
            options, classify = DataOptions(), encoding.classes is not None
        elif self.name == bundled.RCV1:
            options = options.model_copy(update={"label": None})
        self.classify = classify or options.classes is not None
        self.labels = None if labels is None else Labels.of(labels, role.labels, base)
        column = self.labels.load() if self.labels else None
        self.readers: list[Reader] = []
        self.chunks: list[_Chunk] = []
        self.fingerprint = hashlib.sha256(self.labels.checksum.encode() if self.labels else b"")

        known, offset = encoding, 0
        for part in parts:
            reader, digest = part.reader(options, known, labels is None), hashlib.sha256()
            for mark, frame in reader.scan(digest):
                if not len(frame):
                    continue
                frame = _labelled(frame, column, offset, role.labels)
                if not offset:
                    self.notes += reader.notes()
                    known = known or _draft(reader, frame, options, role, self.notes)
                    self.head, self.draft, self.statistics = frame, known, Statistics(self.name, known)
                    transform = Transform(known, classify=self.classify, draft=encoding is None)
                first = self.statistics.rows
                self.statistics.add(transform.rows(frame))
                self.chunks.append(_Chunk(len(self.readers), mark, offset, first, self.statistics.rows))
                offset += len(frame)
            self.readers.append(reader)
            self.notes += reader.notes()
            self.fingerprint.update(digest.digest())
        if not offset:
            raise InputError(f"{self.name}: there are no rows of data.")
        if column is not None and len(column) != offset:
            raise InputError(f"{self.name}: {role.labels} has {len(column):,} values for {offset:,} rows.")


def open_dataset(
    source: Any,
    options: DataOptions,
    *,
    classify: bool,
    base: Path,
    labels: Any = None,
    encoding: Encoding | None = None,
    role: Role = TRAINING,
) -> Dataset:
    """Scan a file, glob, folder, URI, "sklearn:NAME" or data in memory. All bad input is raised here.

    With `encoding`, as for test data, its decisions are applied and none is made anew.
    With `options.classes` the targets are −1 and +1, whatever `classify` says. With "each" they number the classes.
    """
    scan = Scan(source, options, classify, base, labels, encoding, role)
    statistics, notes = scan.statistics, scan.notes
    if encoding is None:
        encoding = statistics.decide(scan.draft, options, scan.classify, notes)
    else:
        statistics.require_rows()
    nonzeros = statistics.nonzeros(encoding)
    thin = bool(encoding.categories) and nonzeros < _SPARSE_BELOW * statistics.rows * encoding.columns
    return Dataset(
        name=scan.name,
        rows=statistics.rows,
        columns=encoding.columns,
        nonzeros=nonzeros,
        sparse=statistics.sparse or thin,
        fingerprint=scan.fingerprint.hexdigest(),
        encoding=encoding,
        column_scales=statistics.column_scales(encoding),
        notes=list(dict.fromkeys(notes + statistics.remarks(encoding))),
        _readers=scan.readers,
        _chunks=scan.chunks,
        _labels=scan.labels,
    )


def read_features(source: Any, encoding: Encoding, *, base: Path, notes: list[str] | None = None) -> Iterator[Matrix]:
    """New data, encoded as the training data was: one row for each of its rows, labelled or not.

    `notes` is complete once the iterator is exhausted.
    """
    name, parts = resolve(source, TRAINING.rows, base, None, [])
    transform, statistics = Transform(encoding, classify=False, labelled=False), Statistics(name, encoding)
    remarks = []
    for part in parts:
        reader = part.reader(DataOptions(), encoding, labelled=True)
        for _, frame in reader.scan(hashlib.sha256()):
            if len(frame):
                rows = transform.rows(frame)
                statistics.add(rows)
                as_sparse = statistics.sparse or bool(encoding.categories)
                yield transform.matrix(rows, np.arange(len(frame)), as_sparse)
        remarks += reader.notes()
    if not statistics.rows:
        raise InputError(f"{name}: there are no rows of data.")
    if notes is not None:
        notes += dict.fromkeys(remarks + statistics.remarks(encoding))
