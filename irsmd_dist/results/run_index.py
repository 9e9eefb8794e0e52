"""The index of a results folder's runs: which are done, and which must be computed again."""

from typing import NamedTuple

from irsmd_dist.core.status import Status
from irsmd_dist.results.places import Place
from irsmd_dist.results.tables import from_each_part, read_part, run_ids_in


class RunIndex(NamedTuple):
    """The ids of the runs in a results folder, sorted into done, failed, and incomplete (a file has been lost)."""

    done: set[str]
    failed: set[str]
    incomplete: set[str]  # ended ok, but the file with their traces or solutions has been deleted

    @property
    def all(self) -> set[str]:
        """Return the ids of all runs that the results folder lists, whether done, failed or incomplete."""
        return self.done | self.failed | self.incomplete


def index_runs(folder: Place, all_solutions: bool) -> RunIndex:
    """Read a results folder, and sort the ids of its runs into done, failed and incomplete.

    A run that diverged is done. A run is incomplete if it ended ok but its history of f and h is missing, or, with
    `all_solutions`, if its final vector x is.
    """
    by_status: dict[str, set[str]] = {status: set() for status in Status}
    for rows in from_each_part(folder, "runs", lambda path: read_part(path, ["run_id", "status"])):
        for run_id, status in zip(*rows.to_pydict().values(), strict=True):
            by_status[status].add(run_id)
    ok, incomplete = by_status[Status.OK], set()
    for table in ("traces", "solutions") if all_solutions else ("traces",):
        incomplete |= ok.difference(*from_each_part(folder, table, run_ids_in))
    # A run that is stored more than once counts by its best copy.
    done = (ok | by_status[Status.DIVERGED]) - incomplete
    return RunIndex(done, by_status[Status.FAILED] - done - incomplete, incomplete)
