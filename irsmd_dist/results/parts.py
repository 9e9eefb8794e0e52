"""Writes a results table as a folder of Parquet files, called parts, none of which changes once it is written.

Each commit adds a part. To change or merge parts, their replacement is first *staged*, that is, written in the
workspace. The old parts are then deleted, and the replacement is moved in. So no reader sees a row twice, and if the
sweep is killed half-way, the next one to open the folder can finish the replacement.

None of this trusts the folder's lock. A run's rows are deleted only by a sweep that has written them anew *after* it
saw the file that it deletes. So the newest copy of a run always exists, whatever another sweep does meanwhile.
"""

import json
import re
import secrets
from collections.abc import Callable, Iterator, Set
from contextlib import suppress

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from irsmd_dist.core.status import Status
from irsmd_dist.results.copies import one_copy_of_each
from irsmd_dist.results.migrations import upgraded
from irsmd_dist.results.places import Place, Write, map_paths
from irsmd_dist.results.schema import SCHEMAS
from irsmd_dist.results.tables import (
    REPLACES,
    PartVanished,
    from_each_part,
    part_files,
    read_part,
    read_table,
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

    Creating it finishes any replacement that was interrupted. A part that has vanished is passed over, because another
    sweep has then put its rows into a new part.
    """

    def __init__(self, workspace: Workspace, name: str) -> None:
        self._workspace, self._name, self._schema = workspace, name, SCHEMAS[name]
        self._folder = workspace.folder / name
        self._runs: dict[str, set[str]] = {}  # the run ids in each known part, by the part's file name
        for staged, replaced in staged_parts(workspace.folder, name).items():
            self._swap(staged, [self._folder / old for old in replaced])
        matches = (_NUMBERED.match(path.name) for path in self._paths())
        self._next_number = 1 + max((int(match[1]) for match in matches if match), default=-1)

    def append(self, rows: pa.Table, final: Set[str] = frozenset()) -> None:
        """Add rows to the table, as a new Parquet file. The new rows of the runs in `final` replace any older ones."""
        path = self._folder / _unique_name(f"part-{self._next_number:05}")
        self._next_number += 1
        self._workspace.commit(path, parquet_writer(rows.cast(self._schema)))
        held = set(rows["run_id"].unique().to_pylist())
        self._drop(held & final)
        self._runs[path.name] = held

    def register_part(self, name: str, run_ids: set[str]) -> None:
        """Register a Parquet file that a worker wrote for these runs. Its rows replace any older ones."""
        self._runs.pop(name, None)
        if self._parts_with(run_ids):
            with suppress(PartVanished):
                # The file may hold only some of the runs.
                self._drop(run_ids_in(self._folder / name))
        self._runs[name] = run_ids

    def read(self, run_ids: Set[str]) -> pa.Table:
        """Return the table's rows that belong to these runs."""
        try:
            pieces = map_paths(self._parts_with(run_ids), lambda path: rows_of_runs(read_part(path), run_ids))
        except PartVanished:
            pieces = []
        rows = one_copy_of_each(self._name, pieces or [self._schema.empty_table()])
        if len(rows["run_id"].unique()) < len(run_ids):  # another sweep may have moved the rest to parts of its own
            stored = read_table(self._workspace.folder, self._name, run_ids=run_ids)
            return stored if len(stored) else rows
        return rows

    def drop_failed(self, run_ids: Set[str]) -> None:
        """Delete the rows that say that these runs failed. A copy of such a run that ended otherwise stays."""
        self._drop(run_ids, only_failed=True)

    def merge_copies(self) -> None:
        """Replace each group of parts that share runs with one part, which holds each run once.

        Call this only while no worker of this sweep writes. It would not be safe just to delete the second copy of a
        run, because another sweep might delete the first copy at the same time.
        """

        def held(path: Place) -> tuple[str, set[str]]:
            return path.name, self._runs[path.name] if path.name in self._runs else run_ids_in(path)

        self._runs = dict(from_each_part(self._workspace.folder, self._name, held))
        for names in _groups_that_share_runs(self._runs):
            self._merge([self._folder / name for name in names])

    def rewrite(self, change: Callable[[pa.Table], pa.Table]) -> None:
        """Apply `change` to the rows of each of the table's Parquet files, and replace the files that it alters.

        `change` may also alter the columns. Files that workers wrote themselves are left alone.
        """
        for path in self._numbered():
            with suppress(PartVanished):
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
                self._merge(paths)

    def _merge(self, paths: list[Place]) -> None:
        """Replace the parts at `paths` with one part that holds each of their runs once."""
        with suppress(PartVanished):
            self._replace(paths, one_copy_of_each(self._name, map_paths(paths, read_part)))

    def _parts_with(self, run_ids: Set[str]) -> list[Place]:
        """Return the known parts that hold any of these runs."""
        return [self._folder / name for name in sorted(self._runs) if not self._runs[name].isdisjoint(run_ids)]

    def _drop(self, run_ids: Set[str], only_failed: bool = False) -> None:
        """Delete the rows of these runs from the known parts: all of them, or only those that say `failed`."""
        for path in self._parts_with(run_ids):
            with suppress(PartVanished):
                rows = read_part(path)
                goes = pc.is_in(rows["run_id"], pa.array(list(run_ids), pa.string()))
                if only_failed:
                    goes = pc.and_(goes, pc.equal(rows["status"], Status.FAILED.value))
                if pc.any(goes).as_py():
                    self._replace([path], rows.filter(pc.invert(goes)))

    def _groups_to_merge(self) -> Iterator[list[Place]]:
        """Yield groups of consecutive Parquet files of this table of results, each small enough to merge into one file.

        A group takes at most the constant PART_BYTES. A file that is larger than that is a group by itself.
        """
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
        """Return the Parquet files of this table of results that the main process wrote, and not a worker process.

        They are the ones with numbered names, part-NNNNN.
        """
        return [path for path in self._paths() if _NUMBERED.match(path.name)]

    def _replace(self, paths: list[Place], rows: pa.Table) -> None:
        """Replace the Parquet files at `paths` with one that holds `rows`, safely even if the process is killed."""
        # The new part keeps the number of the first old part, so that the rows stay in order.
        stem = "-".join(paths[0].name.removesuffix(".parquet").split("-")[:2])
        staged = staging_folder(self._workspace.folder, self._name) / _unique_name(stem)
        self._workspace.commit(staged, parquet_writer(rows, {REPLACES: json.dumps([path.name for path in paths])}))
        self._swap(staged, paths)
        for path in paths:
            self._runs.pop(path.name, None)
        self._runs[staged.name] = set(rows["run_id"].unique().to_pylist())

    def _swap(self, staged: Place, paths: list[Place]) -> None:
        """Delete the Parquet files at `paths`, and move their replacement, `staged`, into the table's folder."""
        self._workspace.delete(paths)
        self._workspace.move(staged, self._folder / staged.name)


def _groups_that_share_runs(runs: dict[str, set[str]]) -> list[list[str]]:
    """Return the groups of two or more parts that common runs link. `runs` has the run ids of each part, by name."""
    first_holder: dict[str, str] = {}  # by run id
    group_of = {name: {name} for name in runs}
    for name, held in runs.items():
        for other in {first_holder.setdefault(run_id, name) for run_id in held} - group_of[name]:
            group = group_of[name] | group_of[other]
            group_of |= dict.fromkeys(group, group)
    return [sorted(group) for name, group in group_of.items() if len(group) > 1 and name == min(group)]


def _unique_name(stem: str) -> str:
    """Return a Parquet file name made of `stem` and a random suffix."""
    return f"{stem}-{secrets.token_hex(4)}.parquet"


def _size(path: Place) -> int:
    """Return a file's size in bytes. If that cannot be read, return the size above which files are not merged."""
    try:
        return path.stat().st_size
    except OSError:
        return PART_BYTES


def parquet_writer(rows: pa.Table, metadata: dict[str, str] | None = None) -> Write:
    """Return a function that writes these rows to an open file in Parquet format, with checksums."""
    text_columns = [field.name for field in rows.schema if field.type == pa.string()]
    rows = rows.replace_schema_metadata(metadata)
    return lambda file: pq.write_table(rows, file, use_dictionary=text_columns, write_page_checksum=True)
