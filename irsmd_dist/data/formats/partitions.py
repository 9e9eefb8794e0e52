"""Read Hive-style partitions: folders named key=value, as pandas, Spark and DuckDB write them. Each key is a column."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from irsmd_dist.core.errors import InputError
from irsmd_dist.core.notes import Note
from irsmd_dist.data.columns.cells import (
    BOOLEANS,
    MISSING,
    BadCell,
    NumberFormat,
    format_list,
    format_value,
    needs_exact_reading,
    needs_verbatim_reading,
)
from irsmd_dist.data.columns.encoding import Dialect
from irsmd_dist.data.formats.frames import Frame, Reader, TableFrame
from irsmd_dist.data.guessing.roles import unique_names

_FOLDER = re.compile(r"(?<![^/])([^/=]+)=([^/]*)/")
_NULL = "__HIVE_DEFAULT_PARTITION__"


class PartitionValue(NamedTuple):
    """A value in the data that is stored in a folder's name, not in the file.

    For example, all the rows of the file year=2024/a.csv have the value 2024 in the column "year".
    """

    cell: float | str
    is_category: bool = False  # set if the key's values are categories even where they look like numbers or like NA
    spellings: tuple[str, ...] = ()  # the key's values in all the folders, if some could be misread or confused


def partition_values(paths: Sequence[str], source: str) -> list[dict[str, PartitionValue]]:
    """Return, for each file path, the extra columns that its folders give, as year=2024/a.csv gives year 2024.

    Whether such a column is numeric is decided on all the paths together, since each file has only one of its values.
    Error messages call the data `source`.
    """
    written = [{unquote(key): unquote(value) for key, value in _FOLDER.findall(path)} for path in paths]
    for path, own in zip(paths, written, strict=True):
        if unshared := own.keys() ^ written[0].keys():
            raise InputError(
                f"{source}: only one of {format_value(paths[0], 200)} and {format_value(path, 200)} lies in a "
                f"folder named {min(unshared)}=..., so that column would be missing for some rows. "
                "Use a glob that matches only folders with the same keys."
            )
    columns = {key: _parse_values(["" if own[key] == _NULL else own[key] for own in written]) for key in written[0]}
    return [{key: values[number] for key, values in columns.items()} for number in range(len(paths))]


def _parse_values(cells: list[str]) -> list[PartitionValue]:
    """Parse the values in folder names such as year=2023 and year=2024: as numbers if all are, or else as text.

    `cells` has the text after the equals sign for each file.
    """
    numeric = any(NumberFormat().parse_cell(cell) is not None for cell in cells)
    distinct = tuple(sorted(set(cells) - {""}))
    words = {cell.lower() for cell in distinct} - MISSING
    is_boolean = bool(words) and words.issubset(BOOLEANS)
    verbatim = distinct if needs_verbatim_reading(distinct) and not is_boolean else ()
    # Among numbers, NA does mean a missing value.
    spellings = verbatim if not numeric or needs_exact_reading(distinct) else ()
    try:
        return [
            PartitionValue(cell, bool(spellings) and not numeric, spellings)
            for cell in (NumberFormat().parse_column(pa.array(cells)).tolist() if numeric else cells)
        ]
    except BadCell:
        return [PartitionValue(cell, True, verbatim) for cell in cells]


@dataclass
class PartitionReader(Reader):
    """A reader that adds a constant column to a file's rows for each folder in its path named like year=2024.

    pandas and Spark split a table into such folders, and leave that column out of the files.
    """

    inner: Reader
    values: dict[str, PartitionValue]
    unused_key_notes: list[Note] = field(default_factory=list)

    @property
    def dialect(self) -> Dialect | None:
        return self.inner.dialect

    def notes(self) -> list[Note]:
        merged = [
            Note(
                f"The folders named {key}=... spell one number in several ways, which count as the same value: "
                f"{format_list([*map(format_value, value.spellings)])}. If they differ, add a letter to their values.",
                is_warning=True,
            )
            for key, value in self.values.items()
            if value.spellings and not value.is_category
        ]
        return self.inner.notes() + self.unused_key_notes + merged

    def scan(self, digest: Any) -> Iterator[tuple[Any, Frame]]:
        added: dict[str, PartitionValue] = {}
        for bookmark, frame in self.inner.scan(digest):
            added = self._new_columns(frame)
            if not isinstance(frame, TableFrame):
                keys = format_list([*map(format_value, self.values)])
                self.unused_key_notes = [
                    Note(
                        f"The files are not tables, so the key=value names of their folders are ignored: {keys}.",
                        is_warning=True,
                    )
                ]
            yield bookmark, self._with_partition_columns(frame)
        if added:
            digest.update(repr({key: value.cell for key, value in added.items()}).encode())

    def fetch(self, bookmarks: Sequence[Any]) -> Iterator[Frame]:
        return map(self._with_partition_columns, self.inner.fetch(bookmarks))

    def check(self, bookmarks: Sequence[Any]) -> None:
        self.inner.check(bookmarks)

    def _new_columns(self, frame: Frame) -> dict[str, PartitionValue]:
        """Return the columns to add to a chunk of rows because its file lies in folders named like year=2024.

        Some programs store such a column in the file as well, and then it is not added again.
        """
        own = {name.casefold() for name in frame.names or ()}
        return {key: v for key, v in self.values.items() if key.casefold() not in own and isinstance(frame, TableFrame)}

    def _with_partition_columns(self, frame: Frame) -> Frame:
        """Return a chunk of rows with a constant column added for each of its file's folders named like year=2024.

        Rows that come from a matrix or from LIBSVM text, and not from a table, are returned as they are.
        """
        if not (added := self._new_columns(frame)) or not isinstance(frame, TableFrame):
            return frame
        placed = dict(enumerate(added.values(), frame.count))
        columns = {
            position: pa.repeat(cell, len(frame)) if isinstance(cell, str) else np.full(len(frame), cell)
            for position, (cell, *_) in placed.items()
        }
        return replace(
            frame,
            names=[*(frame.names or unique_names([""] * frame.count)), *added],
            columns=frame.columns | columns,
            partitions=frozenset(placed),
            declared_text=frame.declared_text | {position for position, value in placed.items() if value.is_category},
            declared_values=frame.declared_values
            | {position: value.spellings for position, value in placed.items() if value.is_category},
        )
