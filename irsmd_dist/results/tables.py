"""Reads the tables of a results folder from their Parquet files, called parts, even while a sweep writes to them."""

import errno
import fnmatch
import json
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from irsmd_dist.core.errors import InputError
from irsmd_dist.results.copies import DECIDING_COLUMNS, one_copy_of_each
from irsmd_dist.results.migrations import ADDED, upgraded
from irsmd_dist.results.places import Place, map_paths, names_in
from irsmd_dist.results.schema import SCHEMAS
from irsmd_dist.results.workspace import WORKSPACE, Workspace

T = TypeVar("T")

REPLACES = "irsmd.replaces"  # the key in a staged part's metadata that lists the parts that it replaces
_TRIES = 100  # attempts to read a table whose parts keep being replaced


class PartVanished(InputError):
    """A Parquet file was deleted after it had been listed, usually because a running sweep replaced it."""


def staging_folder(folder: Place, table: str) -> Place:
    """Return the folder where new Parquet files wait until the files that they replace have been deleted.

    Each table of the results `folder`, such as "runs", has its own such folder, and `table` names the one meant.
    """
    return folder / WORKSPACE / "staged" / table


def _parts_in(folder: Place) -> list[Place]:
    """Return the Parquet files in a folder, except those whose names start with a dot or an underscore."""
    return [folder / name for name in fnmatch.filter(names_in(folder), "[!._]*.parquet")]


def staged_parts(folder: Place, table: str) -> dict[Place, list[str]]:
    """Return the new Parquet files that wait to replace older ones, each with the names of the files it replaces.

    `table` names the table in the results `folder`, such as "runs", that these files belong to.
    """
    found = {}
    for path in _parts_in(staging_folder(folder, table)):
        with suppress(PartVanished), _opened(path) as part:  # if it is gone, it has been moved into the table
            found[path] = json.loads(part.metadata.metadata[REPLACES.encode()])
    return found


def part_files(folder: Place, table: str) -> list[Place]:
    """Return the Parquet files that make up a table of a results folder at this moment, sorted by name.

    If some files are in the middle of being replaced, their replacement is listed instead of them.
    """
    staged = staged_parts(folder, table)
    replaced = {name for path, names in staged.items() for name in (path.name, *names)}
    paths = [path for path in _parts_in(folder / table) if path.name not in replaced]
    return sorted([*paths, *staged], key=lambda path: path.name)


def from_each_part(folder: Place, table: str, read: Callable[[Place], T]) -> list[T]:
    """Return `read(path)` for each Parquet file of one table, such as "runs", in a results folder.

    If a running sweep replaces files meanwhile, it starts again. So the answers describe the table as it was at one
    moment.
    """
    found: dict[Place, T] = {}
    for _ in range(_TRIES):
        with suppress(PartVanished):
            # A listing made in the middle of a replacement can miss a part, so two listings in a row must agree.
            if (paths := part_files(folder, table)) == part_files(folder, table):
                new = [path for path in paths if path not in found]
                map_paths(new, lambda path: found.setdefault(path, read(path)))
                return [found[path] for path in paths]
    return map_paths(part_files(folder, table), read)


@contextmanager
def _opened(path: Place) -> Iterator[pq.ParquetFile]:
    """Open a Parquet file for a `with` block, and turn a failure to read it into an InputError that names it."""
    try:
        with path.open("rb") as file:
            yield pq.ParquetFile(file, page_checksum_verification=True)
    except MemoryError:
        raise
    except (pa.ArrowException, OSError) as error:
        # An error with an errno comes from the file system, and does not mean that the file is damaged.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            kind = PartVanished if error.errno in (errno.ENOENT, errno.ESTALE) else InputError
            raise kind(f"{path}: cannot be read ({error.strerror}).") from None
        advice = "To restore its runs, delete the file and repeat each sweep that wrote to this folder"
        raise InputError(f"{path}: is damaged ({error}). {advice}.") from None


def read_part(path: Place, columns: list[str] | None = None, upgrade: bool = True) -> pa.Table:
    """Read one Parquet file of a results table: all its columns, or only `columns`.

    With `upgrade`, rows that an older release wrote are converted to the current format.
    """
    with _opened(path) as part:
        table, present = path.parent.name, part.schema_arrow.names
        if missing := [name for name in SCHEMAS[table].names if name not in (*present, *ADDED.get(table, ()))]:
            raise InputError(
                f'{path}: has no column "{missing[0]}", so it is not part of these results. '
                "Move the file out of the results folder."
            )
        rows = part.read(columns and [name for name in columns if name in present], use_threads=False)
        return upgraded(table, rows, columns) if upgrade else rows


def run_ids_in(path: Place) -> set[str]:
    """Return the ids of the runs that have rows in this Parquet file."""
    return set(read_part(path, ["run_id"])["run_id"].unique().to_pylist())


def rows_of_runs(rows: pa.Table, run_ids: Collection[str]) -> pa.Table:
    """Return the rows whose `run_id` is among `run_ids`."""
    return rows.filter(pc.is_in(rows["run_id"], pa.array(list(run_ids), pa.string())))


def read_table(
    folder: Place, table: str, columns: list[str] | None = None, run_ids: Collection[str] | None = None
) -> pa.Table:
    """Read a table of a results folder, such as "runs": all of it, or only some columns and some runs.

    A run that is stored more than once is returned once. Of a part that holds none of the runs, only the ids are read.
    """
    needed = columns and list(dict.fromkeys([*columns, *DECIDING_COLUMNS[table]]))
    rows = one_copy_of_each(table, _read_parts(folder, table, needed, run_ids))
    return rows if columns is None else rows.select(columns)


def read_runs(folder: Place, columns: list[str] | None = None) -> tuple[pa.Table, int]:
    """Read the table `runs` with each run once, and count the runs that are stored more than once."""
    parts = _read_parts(folder, "runs", columns and list(dict.fromkeys([*columns, *DECIDING_COLUMNS["runs"]])), None)
    runs = one_copy_of_each("runs", parts)
    if len(runs) == sum(map(len, parts)):
        return runs, 0
    copies = Counter(run_id for part in parts for run_id in part["run_id"].to_pylist())
    return runs, sum(count > 1 for count in copies.values())


def _read_parts(
    folder: Place, table: str, columns: list[str] | None, run_ids: Collection[str] | None
) -> list[pa.Table]:
    """Read the wanted rows of each Parquet file of a table. If there are none, return one empty table."""

    def read(path: Place) -> pa.Table | None:
        if run_ids is None:
            return read_part(path, columns)
        wanted = [run_id for run_id in run_ids_in(path) if run_id in run_ids]
        return rows_of_runs(read_part(path, columns), wanted) if wanted else None

    parts = from_each_part(folder, table, read)
    if not (parts or (folder / table).is_dir() or Workspace(folder).is_being_set_up()):
        raise InputError(f"{folder / table}: this table's folder is missing, so the results are incomplete.")
    empty = SCHEMAS[table].empty_table()
    return [rows for rows in parts if rows is not None] or [empty if columns is None else empty.select(columns)]
