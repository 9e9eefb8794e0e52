"""The store that keeps a sweep's results as a folder of Parquet files, on a disk or at a URI.

A run counts as stored once its row is in the table `runs`, which is written last. Rows that a killed sweep left in the
other tables stay until their run is computed again, because they cannot be told from those of a sweep that is about to
write its row in `runs`.
"""

import time
from collections.abc import Callable, Mapping, Set
from contextlib import ExitStack
from typing import Self

import pyarrow as pa
import pyarrow.compute as pc

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.status import Status
from irsmd_dist.results.corrections import with_final_distances, without_distances
from irsmd_dist.results.derived import derive_runs, derive_traces
from irsmd_dist.results.direct import FolderAccess
from irsmd_dist.results.manifest import MANIFEST, Manifest, StoredReference, stored_manifest
from irsmd_dist.results.parts import PartWriter, parquet_writer
from irsmd_dist.results.places import Place, Uri
from irsmd_dist.results.run_index import index_runs
from irsmd_dist.results.schema import REFERENCES, RUNS, TABLES
from irsmd_dist.results.solutions import distance_origin, solution_path, stored_distances
from irsmd_dist.results.spare_manifests import spare_path
from irsmd_dist.results.states import StateFiles
from irsmd_dist.results.store import DirectAccess, PackRows, Progress, StateStore
from irsmd_dist.results.tables import read_table
from irsmd_dist.results.workspace import Workspace

_PUBLISH_SECONDS = 2.0  # between two writes of the progress at a URI, where each request is paid for


class FolderStore:
    """Writes a sweep's results to a folder, and keeps other sweeps out of that folder until it is closed.

    It implements the interface `ResultStore`. The function `manifest_for` is called once, when the folder has been
    locked, with the present contents of `sweep.json`, the file that describes the folder. It returns the contents to
    write, or raises to refuse the folder. With `all_solutions`, a run whose final vector x is missing is computed
    again.
    """

    def __init__(self, folder: Place, manifest_for: Callable[[Manifest | None], Manifest], all_solutions: bool) -> None:
        self.folder, self._workspace = folder, Workspace(folder)
        self.states: StateStore = StateFiles(self._workspace)
        self._waiting: list[PackRows] = []
        self._quiet_until = 0.0
        self._spare: Place | None = None  # the spare copy of the manifest, once it is up to date
        with ExitStack() as exits:
            token = exits.enter_context(self._workspace.locked())
            self.direct_access: DirectAccess | None = FolderAccess(folder.absolute(), token)
            self.manifest = manifest_for(stored_manifest(folder))
            index = index_runs(folder, all_solutions)
            self.done, self._stored = index.done, index.all
            self.write_manifest()
            self._tables = {name: PartWriter(self._workspace, name) for name in TABLES}
            self._merge_copies()
            self._update_derived_columns()
            self.publish(Progress())
            self._exits = exits.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    def missing(self, run_ids: Set[str]) -> set[str]:
        missing = set(run_ids - self.done)
        if (planned := len(self._stored | run_ids)) != self.manifest.planned_runs:
            self.manifest.planned_runs = planned
            self.write_manifest()
        self._tables["runs"].drop_failed(missing & self._stored)
        self._stored -= missing
        return missing

    def add(self, rows: PackRows) -> None:
        self._waiting.append(rows)

    def commit(self) -> None:
        waiting, self._waiting = self._waiting, []
        if not waiting:
            return
        runs = derive_runs(pa.concat_tables([rows.runs for rows in waiting], promote_options="default"), self.manifest)
        traces = derive_traces(pa.concat_tables(rows.traces for rows in waiting), runs, self.manifest)
        solutions = pa.concat_tables(rows.solutions for rows in waiting)
        statuses = dict(zip(runs["run_id"].to_pylist(), runs["status"].to_pylist(), strict=True))
        final = {run_id for run_id, status in statuses.items() if status != Status.FAILED}
        for rows in waiting:
            if rows.solutions_file:
                self._tables["solutions"].register_part(rows.solutions_file, set(rows.runs["run_id"].to_pylist()))
        for name, table in {"solutions": solutions, "traces": traces, "runs": runs}.items():
            if table.num_rows:
                self._tables[name].append(table, final)
        self._stored.update(statuses)
        self.done.update(final)

    def compact(self) -> None:
        """Merge small files, and files that share runs. Call this only when no worker writes any more."""
        self._merge_copies()
        for table in self._tables.values():
            table.compact()

    def runs(self, run_ids: Set[str]) -> pa.Table:
        return self._tables["runs"].read(run_ids)

    def publish(self, progress: Progress) -> None:
        if time.monotonic() >= self._quiet_until or progress.fraction == 1:
            self._workspace.write_progress(progress)
            if isinstance(self.folder, Uri):
                self._quiet_until = time.monotonic() + _PUBLISH_SECONDS

    def set_references(self, references: Mapping[str, StoredReference]) -> None:
        problems = self.manifest.problems
        if any(problems[key].reference != reference for key, reference in references.items()):
            for key, reference in references.items():
                problems[key].reference = reference
            self._spare = None
            self.write_manifest()
            self._update_derived_columns()

    def set_solution(self, problem_id: str, x: Array) -> None:
        rows = pa.table([[problem_id], [x]], schema=REFERENCES)
        self._workspace.commit(solution_path(self.folder, problem_id), parquet_writer(rows))

    def correct_reference(self, problem_id: str, reference: StoredReference, x: Array | None) -> None:
        # The old distances go before the manifest changes, so that a start after a crash finds the fault again.
        runs = self._stored_runs()
        run_ids = set(runs.filter(pc.equal(runs["problem_id"], problem_id))["run_id"].to_pylist())
        self._tables["runs"].rewrite(lambda rows: derive_runs(without_distances(rows, run_ids), self.manifest))
        self._tables["traces"].rewrite(lambda rows: without_distances(rows, run_ids))
        if x is not None:
            self.set_solution(problem_id, x)
        self.set_references({problem_id: reference})
        if run_ids:
            corrected = self.runs(run_ids)
            self._tables["traces"].rewrite(lambda rows: with_final_distances(rows, corrected))

    def distance_origin(self, problem_id: str) -> Array | None:
        return distance_origin(self.folder, problem_id, self.manifest.problems[problem_id])

    def _merge_copies(self) -> None:
        """Make every table hold each run once."""
        for table in self._tables.values():
            table.merge_copies()

    def _update_derived_columns(self) -> None:
        """Recompute the columns of the stored results that depend on the problems' names and exact solutions.

        These include the problems' labels, |f − f*|, |h − h*| and the distance from x*. Afterwards they agree with
        `sweep.json`, the file that describes the problems.
        """
        runs = self._stored_runs()
        distances = stored_distances(self.folder, runs, self.manifest.problems)
        self._tables["runs"].rewrite(lambda rows: derive_runs(rows, self.manifest, distances))
        self._tables["traces"].rewrite(lambda rows: derive_traces(rows, runs, self.manifest))
        for table in self._tables.values():
            table.make_readable()

    def _stored_runs(self) -> pa.Table:
        """Read each stored run's id, its problem's id, and its distance from the exact solution x*."""
        columns = ["run_id", "problem_id", "distance"]
        return read_table(self.folder, "runs", columns) if self._stored else RUNS.empty_table().select(columns)

    def write_manifest(self) -> None:
        text = self.manifest.model_dump_json(indent=1)
        if (spare := spare_path(self.folder, self.manifest)) != self._spare:
            self._workspace.commit(spare, lambda file: file.write(text.encode()))
            self._spare = spare
        self._workspace.commit(self.folder / MANIFEST, lambda file: file.write(text.encode()))
