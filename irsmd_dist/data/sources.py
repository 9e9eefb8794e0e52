"""What the user gave as rows and labels: files, a bundled set, or something in memory."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from irsmd_dist.core.errors import InputError
from irsmd_dist.data.columns.cells import Column, loose
from irsmd_dist.data.columns.encoding import Encoding
from irsmd_dist.data.files.file import File
from irsmd_dist.data.files.locate import locate, locate_one
from irsmd_dist.data.formats import arrays, bundled
from irsmd_dist.data.formats.detect import reader_for
from irsmd_dist.data.formats.frames import Reader
from irsmd_dist.data.formats.matrices import MemoryReader
from irsmd_dist.data.formats.partitions import PartitionReader, Value, partitions_of
from irsmd_dist.data.formats.tables import TableReader
from irsmd_dist.data.formats.typed import column_bytes, label_column
from irsmd_dist.data.guessing.roles import LABEL_NAMES
from irsmd_dist.data.options import DataOptions


class Role(NamedTuple):
    """The keys by which the user gave some rows and their labels, for messages."""

    rows: str
    labels: str


TRAINING, EQUATIONS = Role("data", "labels"), Role("matrix", "rhs")


class Part(NamedTuple):
    content: File | Reader
    partition: dict[str, Value] | None = None

    def reader(self, options: DataOptions, known: Encoding | None, labelled: bool) -> Reader:
        """`known` is what was decided on the training data or the first part. `labelled` seeks labels in the file."""
        if isinstance(self.content, Reader):
            return self.content
        reader = reader_for(self.content, options, known, labelled)
        is_read = self.partition and not (known and known.is_of_format_1)
        return PartitionReader(reader, self.partition or {}) if is_read else reader


def resolve(source: Any, name: str, base: Path, topic: int | str | None, notes: list[str]) -> tuple[str, list[Part]]:
    """A name to show, which for data in memory is `name`, and the source's parts."""
    if isinstance(source, str) and source.startswith(bundled.PREFIX):
        return source, [Part(bundled.rcv1(topic, notes) if source == bundled.RCV1 else bundled.bundled(source))]
    if not isinstance(source, str | os.PathLike):
        return name, [Part(_in_memory(source, name))]
    written = os.fspath(source)
    files = locate(written, base)
    parts, (first, *others) = list(map(Part, files, partitions_of(list(files.values()), written))), files
    if not others:
        return first.name, parts
    notes.append(f"{len(files):,} files, from {first.name} to {others[-1].name}.")
    return Path(written.partition("?")[0]).name or written, parts


def _in_memory(source: Any, name: str) -> Reader:
    if not sparse.issparse(source):
        is_frame = hasattr(source, "columns") and (hasattr(source, "iloc") or hasattr(source, "__arrow_c_stream__"))
        if is_frame or isinstance(source, Mapping) or (isinstance(source, np.ndarray) and source.dtype.names):
            return TableReader.of(source, name)
        try:
            # asarray would drop the masks of a list of masked rows.
            has_masks = isinstance(source, list | tuple) and any(map(np.ma.isMaskedArray, source))
            if has_masks or np.ma.isMaskedArray(source):
                masked = np.ma.array(source)
                source = np.ma.filled(masked.astype(float), np.nan) if masked.dtype.kind != "c" else masked
            source = np.asarray(source)
            source = source.astype(float) if source.dtype == object and source.ndim == 2 else source
        except (ValueError, TypeError) as error:
            raise InputError(f"{name}: this is not a matrix of numbers ({error}).") from None
    return MemoryReader(name, arrays.as_matrix(source, name))


def check_pairing(source: Any, labels: Any, role: Role, dropped: list[Any]) -> None:
    """Rows meet their labels by position. This refuses the slips with a table that would train on nonsense."""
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
            f"{role.labels}: its index is that of {role.rows}, in another order. Pass {role.labels}.loc[{role.rows}"
            f".index] to match them by index, or {role.labels}.to_numpy() to match them by position."
        )
    columns = list(source.items())
    for position, (name, column) in enumerate(columns, 1):
        suspect = name == getattr(labels, "name", None) or loose(str(name)) in LABEL_NAMES
        names = {loose(str(key)) for key in (name, position, position - len(columns) - 1)}
        kept = names.isdisjoint(loose(str(key)) for key in dropped)
        if suspect and kept and role == TRAINING and np.array_equal(column, np.ravel(labels)):
            raise InputError(
                f'{role.rows}: its column "{name}" equals the labels, and would be a feature. '
                f'Give label="{name}" in place of the labels.'
            )


@dataclass
class Labels:
    """Labels that are given apart from the data. Those of a file are read again, not carried about."""

    name: str
    file: File | None
    column: Column | None
    checksum: str = ""

    @classmethod
    def of(cls, labels: Any, key: str, base: Path) -> "Labels":
        if not isinstance(labels, str | os.PathLike):
            return cls(key, None, label_column(labels, key))
        file = locate_one(labels, base)
        return cls(file.name, file, None)

    def load(self) -> Column:
        column = self.column
        if self.file is not None:
            column = label_column(arrays.load_vector(self.file, labels=True), self.name)
        assert column is not None
        checksum = hashlib.sha256(column_bytes(column)).hexdigest()
        if self.file is not None and self.checksum not in ("", checksum):
            raise self.file.changed()
        self.checksum = checksum
        return column
