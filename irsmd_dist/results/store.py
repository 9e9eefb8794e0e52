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
    """The rows that one finished pack of runs adds to the tables `runs`, `traces` and `solutions`."""

    runs: pa.Table
    traces: pa.Table
    solutions: pa.Table
    solutions_file: str | None = None  # set if the worker wrote the solutions to this file itself


class PackMembers(NamedTuple):
    """The list of runs in a pack, saved with the pack's state so that a later start can rebuild the same pack."""

    lanes: list[list[str]]  # the ids of each lane's points
    seed: int
    path: int


class LeadingRun(NamedTuple):
    """The f and h of the run that has reached the lowest f so far, for the progress line."""

    f: float
    h: float
    problem: str = ""  # the label of the run's problem, if the sweep has several


class NodesUsed(NamedTuple):
    """The ids of the cluster's machines that have held a shard of the data, and of those that have computed runs."""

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
    """A place for the saved states of unfinished packs, from which their runs can be resumed."""

    def save(self, pack_id: str, members: PackMembers, state: State) -> None:
        """Save a pack's state and its list of runs, replacing any earlier state of that pack."""

    def load(self, pack_id: str) -> State | None:
        """Return a pack's saved state, or None if the state is absent or damaged.

        A pack without a state starts from its first step, and reaches the same result.
        """

    def ids(self) -> set[str]:
        """Return the ids of the packs that have a saved state."""

    def members(self) -> list[PackMembers]:
        """Return the list of runs of each pack that has a saved state."""

    def keep_only(self, pack_ids: Set[str]) -> None:
        """Delete the saved states of all packs except the given ones."""


class DirectAccess(Protocol):
    """A handle with which a worker process reads and writes the store itself, bypassing the sweep's main process."""

    def is_reachable(self) -> bool:
        """Return whether the calling process can see the store."""

    def load_state(self, pack_id: str) -> State | None:
        """Return a pack's saved state, or None if the state is absent or damaged."""

    def save_state(self, pack_id: str, members: PackMembers, state: State) -> bool:
        """Try to save a pack's state in the store, and return whether that worked."""

    def save_solutions(self, pack_id: str, rows: pa.Table) -> str | None:
        """Try to write a pack's solutions to a file in the store. Return the file's name, or None on failure."""


class ResultStore(Protocol):
    """The interface of the place where a sweep keeps its finished runs, exact solutions and saved states."""

    manifest: "Manifest"
    states: StateStore
    direct_access: DirectAccess | None  # None if only this process can use the store
    done: set[str]  # the ids of the stored runs that need not be computed again

    def missing(self, run_ids: Set[str]) -> set[str]:
        """Record that the given runs are planned, and return the ids of the ones that must still be computed.

        The rows that say that those runs failed are removed. Their other rows are replaced when they have ended.
        """

    def add(self, rows: PackRows) -> None:
        """Queue a finished pack's rows, to be stored by the next `commit`."""

    def commit(self) -> None:
        """Store all the rows that `add` has queued."""

    def compact(self) -> None:
        """Tidy the stored tables at the end of a sweep, when no worker writes any more."""

    def runs(self, run_ids: Set[str]) -> pa.Table:
        """Return the committed rows of the table `runs` that have the given ids."""

    def publish(self, progress: Progress) -> None:
        """Make the sweep's progress visible to other processes, such as `irsmd status`."""

    def write_manifest(self) -> None:
        """Save `manifest`, the store's description of the sweep, after the caller has changed it."""

    def set_references(self, references: Mapping[str, "StoredReference"]) -> None:
        """Record the optimal values f* and h* of the given problems, and update the gaps of their stored runs."""

    def set_solution(self, problem_id: str, x: Array) -> None:
        """Store a problem's exact solution x*. Call this before `set_references` says that x* is known."""

    def correct_reference(self, problem_id: str, reference: "StoredReference", x: Array | None) -> None:
        """Replace a problem's wrong optimal values and exact solution x*, and every distance measured from that x*."""

    def distance_origin(self, problem_id: str) -> Array | None:
        """Return the vector from which a problem's runs measure their `distance`, or None if none is known."""
