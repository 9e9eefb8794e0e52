"""Writes a results table as a folder of Parquet files, called parts, none of which changes once it is written.

Each commit adds a part. To change or merge parts, their replacement is first *staged*, that is, written in the
workspace. The old parts are then deleted, and the replacement is moved in. So no reader sees a row twice, and if the
sweep is killed half-way, the next one to open the folder can finish the replacement.
"""

import json
import re
import secrets
from collections.abc import Callable, Iterator, Set

import pyarrow as pa
import pyarrow.parquet as pq

from irsmd_dist.results.migrations import upgraded
from irsmd_dist.results.places import Place, Write, map_paths
from irsmd_dist.results.schema import SCHEMAS
from irsmd_dist.results.tables import (
    REPLACES,
    part_files,
    read_part,
    rows_of_runs,
    run_ids_in,
    staged_parts,
    staging_folder,
)
from irsmd_dist.results.workspace import Workspace

PART_BYTES = 8 << 20  # parts are merged up to this size
_FEWEST_MERGED = 3  # a smaller group of parts is not worth rewriting
_NUMBERED = re.compile(r"part-(\d+)")


class PartWriter:
    """Appends, replaces and merges the Parquet files of one results table, such as `runs`.

    Only the holder of the folder's lock may use it. Creating it finishes any replacement that was interrupted.
    """

    def __init__(self, workspace: Workspace, name: str) -> None:
        self._workspace, self._name, self._schema = workspace, name, SCHEMAS[name]
        self._folder = workspace.folder / name
        self._runs: dict[str, set[str]] = {}  # the run ids in each known part, by the part's file name
        for staged, replaced in staged_parts(workspace.folder, name).items():
            self._swap(staged, [self._folder / old for old in replaced])
        matches = (_NUMBERED.match(path.name) for path in self._paths())
        self._next_number = 1 + max((int(match[1]) for match in matches if match), default=-1)

    def append(self, rows: pa.Table) -> None:
        """Add rows to the table, as a new Parquet file."""
        path = self._folder / _unique_name(f"part-{self._next_number:05}")
        self._next_number += 1
        self._workspace.commit(path, parquet_writer(rows.cast(self._schema)))
        self._runs[path.name] = set(rows["run_id"].unique().to_pylist())

    def register_part(self, name: str, run_ids: set[str]) -> None:
        """Register a Parquet file that a worker wrote into the table's folder, with the ids of the runs in it."""
        self._runs[name] = run_ids

    def read(self, run_ids: Set[str]) -> pa.Table:
        """Return the table's rows that belong to these runs."""
        paths = [self._folder / name for name in sorted(self._runs) if not self._runs[name].isdisjoint(run_ids)]
        pieces = map_paths(paths, lambda path: rows_of_runs(read_part(path), run_ids))
        return pa.concat_tables(pieces or [self._schema.empty_table()], promote_options="permissive")

    def keep_only(self, run_ids: Set[str]) -> None:
        """Delete the rows of all runs but these, and any second copy of a run's rows.

        A second copy arises when a worker writes its part and is then lost, so that its pack runs again.
        """
        unknown = [path for path in self._paths() if path.name not in self._runs]
        self._runs |= dict(zip((path.name for path in unknown), map_paths(unknown, run_ids_in), strict=True))
        seen: set[str] = set()
        for name, held in list(self._runs.items()):
            kept, path = {run_id for run_id in held if run_id in run_ids} - seen, self._folder / name
            seen |= kept
            if kept != held:
                self._replace([path], rows_of_runs(read_part(path), kept) if kept else self._schema.empty_table())

    def rewrite(self, change: Callable[[pa.Table], pa.Table]) -> None:
        """Apply `change` to the rows of each numbered part, and replace the parts that it alters.

        `change` may also alter the columns. Parts that workers wrote are not numbered.
        """
        for path in self._numbered():
            rows = read_part(path, upgrade=False)
            changed = change(upgraded(self._name, rows))
            if not changed.equals(rows):
                self._replace([path], changed)
        self._schema = change(SCHEMAS[self._name].empty_table()).schema

    def make_readable(self) -> None:
        """Write an empty Parquet file if the table has none, so that it can be opened before any run has ended."""
        if not self._paths():
            self.append(self._schema.empty_table())

    def compact(self) -> None:
        """Merge the table's small Parquet files into fewer large ones."""
        for paths in self._groups_to_merge():
            if len(paths) >= _FEWEST_MERGED:
                self._replace(paths, pa.concat_tables(map_paths(paths, read_part), promote_options="permissive"))

    def _groups_to_merge(self) -> Iterator[list[Place]]:
        """Yield groups of consecutive parts that together take at most PART_BYTES, and each larger part alone."""
        paths, first, total = self._numbered(), 0, 0
        for index, size in enumerate(map_paths(paths, _size)):
            if total + size > PART_BYTES:
                yield paths[first:index]
                first, total = index, 0
            total += size
        yield paths[first:]

    def _paths(self) -> list[Place]:
        return part_files(self._workspace.folder, self._name)

    def _numbered(self) -> list[Place]:
        """Return the parts named part-NNNNN, which the sweep wrote itself, as opposed to those of workers."""
        return [path for path in self._paths() if _NUMBERED.match(path.name)]

    def _replace(self, paths: list[Place], rows: pa.Table) -> None:
        """Replace the parts at `paths` with one new part that holds `rows`, in a way that survives a kill."""
        # The new part keeps the number of the first old part, so that the rows stay in order.
        stem = "-".join(paths[0].name.removesuffix(".parquet").split("-")[:2])
        staged = staging_folder(self._workspace.folder, self._name) / _unique_name(stem)
        self._workspace.commit(staged, parquet_writer(rows, {REPLACES: json.dumps([path.name for path in paths])}))
        self._swap(staged, paths)
        for path in paths:
            self._runs.pop(path.name, None)
        self._runs[staged.name] = set(rows["run_id"].unique().to_pylist())

    def _swap(self, staged: Place, paths: list[Place]) -> None:
        """Delete the parts at `paths`, and move their staged replacement into the table's folder."""
        self._workspace.delete(paths)
        self._workspace.move(staged, self._folder / staged.name)


def _unique_name(stem: str) -> str:
    """Return a Parquet file name made of `stem` and a random suffix."""
    return f"{stem}-{secrets.token_hex(4)}.parquet"


def _size(path: Place) -> int:
    """Return a file's size in bytes, or PART_BYTES if that cannot be read, so that the file is not merged."""
    try:
        return path.stat().st_size
    except OSError:
        return PART_BYTES


def parquet_writer(rows: pa.Table, metadata: dict[str, str] | None = None) -> Write:
    """Return a function that writes these rows to an open file in Parquet format, with checksums."""
    text_columns = [field.name for field in rows.schema if field.type == pa.string()]
    rows = rows.replace_schema_metadata(metadata)
    return lambda file: pq.write_table(rows, file, use_dictionary=text_columns, write_page_checksum=True)
