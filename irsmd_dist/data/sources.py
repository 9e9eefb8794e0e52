"""Turn what the user gave as data and labels (files, a bundled set or in-memory objects) into readers."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from irsmd_dist.core.errors import InputError
from irsmd_dist.core.notes import Note
from irsmd_dist.data.columns.cells import Column, normalize_name
from irsmd_dist.data.columns.encoding import Encoding
from irsmd_dist.data.files.file import File
from irsmd_dist.data.files.locate import locate, locate_one
from irsmd_dist.data.formats import arrays, bundled
from irsmd_dist.data.formats.detect import reader_for
from irsmd_dist.data.formats.frames import Reader
from irsmd_dist.data.formats.matrices import MemoryReader
from irsmd_dist.data.formats.partitions import PartitionReader, PartitionValue, partition_values
from irsmd_dist.data.formats.tables import TableReader
from irsmd_dist.data.formats.typed_columns import column_bytes, label_column
from irsmd_dist.data.guessing.roles import LABEL_NAMES
from irsmd_dist.data.options import DataOptions


class SourceKeys(NamedTuple):
    """The names of the two options that gave a data set's rows and its labels, such as "data" and "labels".

    Error messages use them to say which option is at fault.
    """

    rows: str
    labels: str


TRAINING = SourceKeys("data", "labels")
EQUATIONS = SourceKeys("matrix", "rhs")  # the A and b of an inverse problem


class SourcePart(NamedTuple):
    """One piece of the user's data: one of its files, or a reader for data that is already in memory."""

    content: File | Reader
    partition: dict[str, PartitionValue] | None = None  # the columns that the file's key=value folders give

    def reader(self, options: DataOptions, known: Encoding | None, labelled: bool) -> Reader:
        """Return an object that reads the rows of this data file or in-memory array. A file's format is detected.

        `known` records how the training data or the data set's first file was read, so that this one is read alike.
        `labelled` says whether to look for labels in the file.
        """
        if isinstance(self.content, Reader):
            return self.content
        reader = reader_for(self.content, options, known, labelled)
        reads_partitions = self.partition and not (known and known.is_of_format_1)
        return PartitionReader(reader, self.partition or {}) if reads_partitions else reader


def resolve_source(
    source: Any, name: str, base: Path, topic: int | str | None, notes: list[Note]
) -> tuple[str, list[SourcePart]]:
    """List the files or in-memory arrays that make up the user's data `source`, and name the data for messages.

    It returns the name and then the list. A path, folder, glob or URI gives an entry for each file, and starts from
    `base` if it is relative. Data in memory is one entry, and is called `name`. `topic` applies only to the news data
    set "sklearn:rcv1", whose stories on that topic form the class +1. Remarks for the user are appended to `notes`.
    """
    if isinstance(source, str) and source.startswith(bundled.PREFIX):
        return source, [SourcePart(bundled.rcv1(topic, notes) if source == bundled.RCV1 else bundled.bundled(source))]
    if not isinstance(source, str | os.PathLike):
        return name, [SourcePart(_in_memory_reader(source, name))]
    written = os.fspath(source)
    files = locate(written, base)
    parts = list(map(SourcePart, files, partition_values(list(files.values()), written)))
    first, *others = files
    if not others:
        return first.name, parts
    notes.append(Note(f"The data is read from {len(files):,} files, from {first.name} to {others[-1].name}."))
    return Path(written.partition("?")[0]).name or written, parts


def _in_memory_reader(source: Any, name: str) -> Reader:
    """Return a reader for an in-memory DataFrame, dict of columns, array, nested list or sparse matrix."""
    if not sparse.issparse(source):
        is_frame = hasattr(source, "columns") and (hasattr(source, "iloc") or hasattr(source, "__arrow_c_stream__"))
        if is_frame or isinstance(source, Mapping) or (isinstance(source, np.ndarray) and source.dtype.names):
            return TableReader.of(source, name)
        try:
            # np.asarray would lose the masks of a list of masked rows.
            has_masks = isinstance(source, list | tuple) and any(map(np.ma.isMaskedArray, source))
            if has_masks or np.ma.isMaskedArray(source):
                masked = np.ma.array(source)
                source = np.ma.filled(masked.astype(float), np.nan) if masked.dtype.kind != "c" else masked
            source = np.asarray(source)
            source = source.astype(float) if source.dtype == object and source.ndim == 2 else source
        except (ValueError, TypeError) as error:
            raise InputError(f"{name}: this is not a matrix of numbers ({error}).") from None
    return MemoryReader(name, arrays.as_matrix(source, name))


def check_pairing(source: Any, labels: Any, role: SourceKeys, dropped: list[Any]) -> None:
    """Raise InputError for the common mistakes in passing a table `source` and its labels as separate arguments.

    Rows are paired with labels by position, so these mistakes would train on nonsense: a column's name in place of the
    labels, a Series whose index is in another order, and labels that are also a column of the table, unless that column
    is among the `dropped`. `role` has the names of the two arguments, for the message.
    """
    is_frame = hasattr(source, "columns") and hasattr(source, "iloc")
    if isinstance(source, np.ndarray) and source.dtype.names:
        source = {name: source[name] for name in source.dtype.names}
    if labels is None or not (is_frame or type(source) is dict):
        return
    if isinstance(labels, str) and labels in source:
        raise InputError(f'{role.labels}: "{labels}" is a column of {role.rows}. Name it with label="{labels}".')
    if isinstance(labels, str | os.PathLike):
        return
    indexed = is_frame and hasattr(labels, "iloc")
    if indexed and not labels.index.equals(source.index) and set(labels.index) == set(source.index):
        raise InputError(
            f"{role.labels}: its index is that of {role.rows}, in another order. "
            f"Pass {role.labels}.loc[{role.rows}.index] to match them by index, "
            f"or {role.labels}.to_numpy() to match them by position."
        )
    columns = list(source.items())
    for position, (name, column) in enumerate(columns, 1):
        looks_like_label = name == getattr(labels, "name", None) or normalize_name(str(name)) in LABEL_NAMES
        names = {normalize_name(str(key)) for key in (name, position, position - len(columns) - 1)}
        kept = names.isdisjoint(normalize_name(str(key)) for key in dropped)
        if looks_like_label and kept and role == TRAINING and np.array_equal(column, np.ravel(labels)):
            raise InputError(
                f'{role.rows}: its column "{name}" equals the labels, and would be a feature. '
                f'Give label="{name}" in place of the labels.'
            )


@dataclass
class SeparateLabels:
    """Labels that the user gave separately from the rows, in a file or in memory.

    Labels in a file are read again whenever they are needed, so that they need not be sent between processes.
    """

    name: str
    file: File | None
    column: Column | None
    checksum: str = ""

    @classmethod
    def of(cls, labels: Any, key: str, base: Path) -> "SeparateLabels":
        """Hold a data set's labels, given as the path of a file or as a vector in memory.

        A relative path starts from `base`. `key` is the name of the option that gave the labels, for error messages.
        """
        if not isinstance(labels, str | os.PathLike):
            return cls(key, None, label_column(labels, key))
        file = locate_one(labels, base)
        return cls(file.name, file, None)

    def load(self) -> Column:
        """Return the labels as a column. Raise InputError if their file has changed since it was first read."""
        column = self.column
        if self.file is not None:
            column = label_column(arrays.load_vector(self.file, labels=True), self.name)
        assert column is not None
        checksum = hashlib.sha256(column_bytes(column)).hexdigest()
        if self.file is not None and self.checksum not in ("", checksum):
            raise self.file.changed_error()
        self.checksum = checksum
        return column
