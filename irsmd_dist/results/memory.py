"""The store that keeps a sweep's results in memory, for `solve` and for tests."""

from collections.abc import Mapping, Set

import pyarrow as pa
import pyarrow.compute as pc

from irsmd_dist.core.arrays import Array, State
from irsmd_dist.core.status import Status
from irsmd_dist.results.corrections import without_distances
from irsmd_dist.results.derived import derive_runs
from irsmd_dist.results.manifest import Manifest, StoredReference
from irsmd_dist.results.measures import relative_distances
from irsmd_dist.results.schema import RUNS, SOLUTIONS
from irsmd_dist.results.store import DirectAccess, PackMembers, PackRows, Progress, StateStore
from irsmd_dist.results.tables import rows_of_runs


class MemoryStates:
    """Keeps the arrays from which unfinished runs can resume in a dict, not in files. It implements `StateStore`."""

    def __init__(self) -> None:
        self._saved: dict[str, tuple[PackMembers, State]] = {}

    def save(self, pack_id: str, members: PackMembers, state: State) -> None:
        self._saved[pack_id] = members, state

    def load(self, pack_id: str) -> State | None:
        return self._saved[pack_id][1] if pack_id in self._saved else None

    def members(self) -> list[PackMembers]:
        return [members for members, _ in self._saved.values()]

    def ids(self) -> set[str]:
        return set(self._saved)

    def keep_only(self, pack_ids: Set[str]) -> None:
        self._saved = {pack_id: saved for pack_id, saved in self._saved.items() if pack_id in pack_ids}


class MemoryStore:
    """Keeps each run's results and final vector x in memory, and writes no file. It implements `ResultStore`.

    It drops the runs' histories of f and h, which no sweep reads back. `manifest` describes the problems, with their
    optimal values f* and h*. Without it those are unknown, so columns such as f* and |f − f*| are null.
    """

    def __init__(self, manifest: Manifest | None = None) -> None:
        self.manifest = manifest or Manifest(created="", versions={}, sweep={}, planned_runs=0)
        self.states: StateStore = MemoryStates()
        self.direct_access: DirectAccess | None = None
        self.done: set[str] = set()
        self._runs, self._solutions = RUNS.empty_table(), SOLUTIONS.empty_table()
        self._exact_solutions: dict[str, Array] = {}  # x*, by problem
        self._waiting: list[PackRows] = []

    def missing(self, run_ids: Set[str]) -> set[str]:
        missing, stored = set(run_ids - self.done), set(self._runs["run_id"].to_pylist())
        self.manifest.planned_runs = len(stored | run_ids)
        self._runs = rows_of_runs(self._runs, stored - missing)
        return missing

    def add(self, rows: PackRows) -> None:
        self._waiting.append(rows)

    def commit(self) -> None:
        waiting, self._waiting = self._waiting, []
        for rows in waiting:
            self._runs = pa.concat_tables([self._runs, rows.runs], promote_options="default")
            self._solutions = pa.concat_tables([self._solutions, rows.solutions])
            ends = zip(rows.runs["run_id"].to_pylist(), rows.runs["status"].to_pylist(), strict=True)
            self.done.update(run_id for run_id, status in ends if status != Status.FAILED)

    def compact(self) -> None:
        pass

    def runs(self, run_ids: Set[str]) -> pa.Table:
        rows = rows_of_runs(self._runs, run_ids)
        return derive_runs(rows, self.manifest, self._late_distances(rows))

    def publish(self, progress: Progress) -> None:
        pass

    def write_manifest(self) -> None:
        pass

    def set_references(self, references: Mapping[str, StoredReference]) -> None:
        for problem_id, reference in references.items():
            self.manifest.problems[problem_id].reference = reference

    def set_solution(self, problem_id: str, x: Array) -> None:
        self._exact_solutions[problem_id] = x

    def correct_reference(self, problem_id: str, reference: StoredReference, x: Array | None) -> None:
        own = self._runs.filter(pc.equal(self._runs["problem_id"], problem_id))
        self._runs = without_distances(self._runs, set(own["run_id"].to_pylist()))
        if x is not None:
            self.set_solution(problem_id, x)
        self.set_references({problem_id: reference})

    def distance_origin(self, problem_id: str) -> Array | None:
        return self.manifest.problems[problem_id].distance_origin(lambda: self._exact_solutions[problem_id])

    def _late_distances(self, runs: pa.Table) -> dict[str, float]:
        """Compute, by run id, ‖x − x*‖/‖x*‖ for the runs that ended before the exact solution x* was known."""
        lacking, found = runs.filter(pc.is_null(runs["distance"])), {}
        for problem_id in self.manifest.problems:
            if (target := self.distance_origin(problem_id)) is not None:
                own = lacking.filter(pc.equal(lacking["problem_id"], problem_id))
                rows = rows_of_runs(self._solutions, own["run_id"].to_pylist())
                for run_id, x in zip(rows["run_id"].to_pylist(), rows["x"], strict=True):
                    (found[run_id],) = relative_distances(x.values.to_numpy()[None], target)
        return found
