"""The interface of a store for a sweep's results, and the records that pass through it.

`FolderStore` and `MemoryStore` both implement `ResultStore`. tests/results/test_stores.py holds their contract.
"""

from collections.abc import Mapping, Set
from typing import TYPE_CHECKING, NamedTuple, Protocol

import pyarrow as pa
from pydantic import BaseModel

from irsmd_dist.core.arrays import Array, State

if TYPE_CHECKING:
    from irsmd_dist.results.manifest import Manifest, StoredReference


class PackRows(NamedTuple):
    """The rows that a finished pack (runs computed together) adds to the three tables of results.

    `runs` has a row for each run, `traces` the history of its f and h, and `solutions` its final vector x.
    """

    runs: pa.Table
    traces: pa.Table
    solutions: pa.Table
    solutions_file: str | None = None  # set if the worker wrote the solutions to this file itself


class PackMembers(NamedTuple):
    """The list of runs in a pack (runs that one core advances together).

    It is saved with an unfinished pack, so that a resumed sweep can group the same runs in the same way.
    """

    lanes: list[list[str]]  # the ids of each lane's points
    seed: int
    path: int


class LeadingRun(NamedTuple):
    """The f and h of the run that has reached the lowest f so far, for the progress line."""

    f: float
    h: float
    problem: str = ""  # the label of the run's problem, if the sweep has several


class NodesUsed(NamedTuple):
    """The ids of the cluster's machines that have held part of the data, and of those that have computed runs."""

    shards: tuple[str, ...] = ()
    trials: tuple[str, ...] = ()


class Progress(BaseModel):
    """A snapshot of how far a sweep has come, for the progress line and for `irsmd status`."""

    # In a grid: the share of the runs that is done, with each unfinished run counted in part.
    # In a search: the share of the budget that is spent.
    fraction: float = 0.0
    steps: int = 0  # taken by the runs that this start of the sweep computes
    finished: int = 0  # runs, with those that an earlier start stored
    running: int = 0  # runs that have begun and not finished
    total: int = 0  # runs asked for so far. A search asks for more in each round
    is_search: bool = False
    seconds_left: float | None = None  # None until the pace is steady enough for an estimate
    leader: LeadingRun | None = None
    nodes: NodesUsed = NodesUsed()


class StateStore(Protocol):
    """A place to save unfinished runs, so that they can resume after an interruption.

    It holds one state, a dict of arrays, for each pack (runs that one core advances together).
    """

    def save(self, pack_id: str, members: PackMembers, state: State) -> None:
        """Save `state`, the arrays from which a pack (a group of runs) can resume, replacing any earlier save.

        `members` lists the pack's runs, and is saved too.
        """

    def load(self, pack_id: str) -> State | None:
        """Return the saved arrays from which a pack (a group of runs) resumes, or None if absent or damaged.

        Without them the runs start from their first step, and reach the same results.
        """

    def ids(self) -> set[str]:
        """Return the ids of the packs (groups of runs) that have been saved part-way, and so can resume."""

    def members(self) -> list[PackMembers]:
        """Return, for each pack (group of runs) that has been saved part-way, the list of its runs."""

    def keep_only(self, pack_ids: Set[str]) -> None:
        """Delete what was saved for resuming runs, except for the packs (groups of runs) with these ids."""


class DirectAccess(Protocol):
    """A handle with which a worker process reads and writes a sweep's results itself, bypassing the main process."""

    def is_reachable(self) -> bool:
        """Return whether the calling process can see the place where the sweep's results are stored."""

    def load_state(self, pack_id: str) -> State | None:
        """Return the saved arrays from which a pack (a group of runs) resumes, or None if absent or damaged."""

    def save_state(self, pack_id: str, members: PackMembers, state: State) -> bool:
        """Try to save `state`, the arrays from which a pack (a group of runs) can resume. Return whether it worked.

        `members` lists the pack's runs, and is saved too.
        """

    def save_solutions(self, pack_id: str, rows: pa.Table) -> str | None:
        """Try to write `rows`, the final vectors x of a pack (a group of runs), to a file among the results.

        Return the file's name, or None on failure.
        """


class ResultStore(Protocol):
    """The interface of the place, a folder or memory, where a sweep keeps its results.

    It holds the finished runs, the problems' exact solutions, and the saves from which unfinished runs can resume.
    """

    manifest: "Manifest"
    states: StateStore
    direct_access: DirectAccess | None  # None if only this process can use the store
    done: set[str]  # the ids of the stored runs that need not be computed again

    def missing(self, run_ids: Set[str]) -> set[str]:
        """Record that the given runs are planned, and return the ids of the ones that must still be computed.

        The rows that say that those runs failed are removed. Their other rows are replaced when they have ended.
        """

    def add(self, rows: PackRows) -> None:
        """Queue the results of a group of finished runs. They are written when the method `commit` is next called."""

    def commit(self) -> None:
        """Write the results of all the finished runs that the method `add` has queued."""

    def compact(self) -> None:
        """Tidy the stored results, as by merging small files, at the end of a sweep, when no worker writes any more."""

    def runs(self, run_ids: Set[str]) -> pa.Table:
        """Return a table with the settings and results of the stored runs that have these ids, one row for each."""

    def publish(self, progress: Progress) -> None:
        """Make the sweep's progress visible to other processes, such as `irsmd status`."""

    def write_manifest(self) -> None:
        """Save `manifest`, the store's description of the sweep, after the caller has changed it."""

    def set_references(self, references: Mapping[str, "StoredReference"]) -> None:
        """Record problems' optimal values f* and h*, given by problem id, and update what depends on them.

        That includes |f − f*| and |h − h*| of the runs that are stored already.
        """

    def set_solution(self, problem_id: str, x: Array) -> None:
        """Store a problem's exact solution x*.

        Call this before the method `set_references` records that x* is known, so that a reader never looks for it in
        vain.
        """

    def correct_reference(self, problem_id: str, reference: "StoredReference", x: Array | None) -> None:
        """Replace a problem's wrong optimal values and exact solution x*, and every distance measured from that x*."""

    def distance_origin(self, problem_id: str) -> Array | None:
        """Return the vector that each run's x is compared with, to give the column `distance` of the results.

        It is the exact solution x* if that is unique, or else the true x from which noisy data was generated, or None.
        """
