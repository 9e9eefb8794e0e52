"""The interface between the engine and whatever computes its packs: tasks go out, and reports come back."""

import queue
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from typing import Protocol

from irsmd_dist.core.arrays import State
from irsmd_dist.engine.driver import Driver, Outcome, PackProgress, Target
from irsmd_dist.engine.failures import Failure, FailureKind
from irsmd_dist.engine.lane_by_lane import joined
from irsmd_dist.engine.stalls import watched_work
from irsmd_dist.engine.transfer import PackStorage
from irsmd_dist.methods.own import OwnMethod
from irsmd_dist.planning.packs import Pack
from irsmd_dist.problems.base import Problem
from irsmd_dist.problems.shards import Shards
from irsmd_dist.results.store import NodesUsed
from irsmd_dist.spec.sweep import RunTable

_STRIDE_SECONDS = 1.0  # of computing between two reports


@dataclass(frozen=True)
class Task:
    """An order to a worker to compute one pack (runs that one core advances together).

    The runs start from their first step, or from where they were last saved.
    """

    pack: Pack
    run: RunTable
    target: Target = field(default_factory=Target)
    all_solutions: bool = True  # if False, only the solutions of the pack's best runs are kept
    until: float = 1.0  # the share of its work at which the pack pauses
    storage: PackStorage = field(default_factory=PackStorage)


@dataclass(frozen=True)
class Working:
    """A worker's report that it is still computing a group of runs, and how far it has come."""

    pack_id: str
    progress: PackProgress
    state: State | None  # set if a save is due, and the worker could not write to the store itself
    warning: str | None = None  # for the user, such as that their method has stopped yielding


@dataclass(frozen=True)
class Paused:
    """A worker's report that it has stopped a group of runs part-way, as asked, so that another core can go on."""

    pack_id: str
    state: State | None  # None if the worker wrote the state to the store itself


@dataclass(frozen=True)
class Ended:
    """A worker's report that all the runs in the group that it was given have ended, with their results."""

    pack_id: str
    progress: PackProgress
    outcome: Outcome
    solutions_file: str | None = None  # set if the worker stored the solutions itself. `outcome` then lacks them


Report = Working | Paused | Ended | Failure  # each task ends with one report that is not `Working`


class Executor(Protocol):
    """The interface of a pool of workers that compute runs: threads of this process, or a Ray cluster.

    Each task for a worker is a pack: runs on the same problem and random samples, which one core advances together.
    """

    pack_bytes: float  # the memory that one pack may take

    @property
    def cores(self) -> int:
        """Return the number of cores that can compute runs at this moment. A cluster may gain more later."""

    def shards(self, problem_id: str) -> Shards:
        """Return an object through which this process can compute with a problem's data, wherever that is held.

        The data's rows are divided into parts, called shards, which may lie on different machines.
        """

    def submit(self, task: Task) -> None:
        """Queue a task, that is, a group of runs to compute. Tasks start in the order in which they were queued."""

    def next_report(self, seconds: float) -> Report | None:
        """Wait about `seconds` for a worker to report progress or results, and return None if none does.

        A worker's error is not raised. It is returned as a `Failure`.
        """

    def describe(self) -> str:
        """Return the words that tell the user where runs are computed, such as "on Ray, with 8 cores"."""

    def nodes(self) -> NodesUsed:
        """Return the ids of the cluster's machines that have held data or computed runs so far."""


class Inbox:
    """A queue that carries the workers' reports of progress and results to the thread of the sweep's main loop.

    Its length is limited, so that results cannot pile up in memory while the main loop waits for a slow disk.
    """

    def __init__(self, size: int) -> None:
        self.closed = False
        self._queue: queue.Queue[Report] = queue.Queue(size)

    def put(self, report: Report) -> bool:
        """Add a worker's report to the queue, waiting for room if need be. Return False if the queue is closed."""
        while not self.closed:
            with suppress(queue.Full):
                self._queue.put(report, timeout=0.1)
                return True
        return False

    def take(self, seconds: float) -> Report | None:
        """Remove and return the oldest report, or None if none arrives within `seconds`."""
        try:
            return self._queue.get(timeout=seconds)
        except queue.Empty:
            return None

    def close(self) -> None:
        """Stop accepting reports, which releases any thread that waits in `put`."""
        self.closed = True


def perform(task: Task, problem: Problem, shards: Shards) -> Iterator[Report]:
    """Compute the runs that `task` names, yielding a progress report about once a second until they end or pause.

    `shards` gives access to the problem's data, which may be divided among machines. If the runs end, the last report
    holds their results.
    """
    pack, storage = task.pack, task.storage
    if not storage.can_load_state():
        yield Failure(FailureKind.STATE_UNREACHABLE, "A worker cannot see the results folder.", pack.id)
        return
    checkpoints = min(task.run.checkpoints, pack.points[0].checkpoints or task.run.checkpoints)

    def new_driver(part: Pack) -> Driver:
        """Make a driver for the pack, or for some of its lanes, at the first step."""
        return Driver(part, problem, shards, task.run.serve, checkpoints, task.target.x)

    if pack.lockstep.method.is_own_method:  # a user's method is a generator, whose state cannot be saved
        driver, outcome = yield from _from_start_to_end(pack.id, pack, new_driver)
    else:
        driver = new_driver(pack)
        if not (ended := (yield from _with_saves(task, driver))):
            return
        outcome = ended
    progress = driver.snapshot()
    if driver.loss_has_failed and len(pack.lanes) > 1:
        outcomes, steps = [], 0
        for lane in pack.lanes:
            driver, outcome = yield from _from_start_to_end(pack.id, replace(pack, lanes=(lane,)), new_driver)
            outcomes.append(outcome)
            steps += driver.snapshot().steps
        outcome, progress = joined(outcomes), progress._replace(steps=steps)
    kept = outcome if task.all_solutions else outcome.front_only(task.target)
    yield Ended(pack.id, progress, *storage.save_solutions(pack, kept))


def _with_saves(task: Task, driver: Driver) -> Generator[Report, None, Outcome | None]:
    """Advance a pack from its saved state, and save it from time to time. Return its results, or None if it pauses."""
    pack, storage, saved_at = task.pack, task.storage, time.monotonic()
    if state := storage.load_state(pack):
        driver.restore(state)
    del state  # it may be large, and this generator lives as long as the pack runs
    while not (outcome := driver.work(_STRIDE_SECONDS, task.until)):
        if driver.progress >= task.until:
            yield Paused(pack.id, storage.save_state(pack, driver.save()))
            return None
        if time.monotonic() - saved_at >= task.run.save_seconds:
            saved_at = time.monotonic()
            yield Working(pack.id, driver.snapshot(), storage.save_state(pack, driver.save()))
        else:
            yield Working(pack.id, driver.snapshot(), None)
    return outcome


def _from_start_to_end(
    pack_id: str, pack: Pack, new_driver: Callable[[Pack], Driver]
) -> Generator[Report, None, tuple[Driver, Outcome]]:
    """Compute a pack without saving it, report under `pack_id`, and return its driver and its results.

    If a run of the user's method hangs beyond its time limit, that run fails. The other runs start again, since the
    thread that was stepping them is stuck.
    """
    driver, hung = new_driver(pack), {}
    while True:
        with closing(watched_work(driver, pack, _STRIDE_SECONDS)) as work:
            try:
                while not ((stall := next(work)) and stall.is_fatal):
                    yield Working(pack_id, driver.snapshot(), None, stall.message if stall else None)
            except StopIteration as end:
                if end.value:
                    return driver, end.value
                stall = None
        yield Working(pack_id, driver.snapshot(), None, stall.message if stall else None)
        if stall:
            driver, hung[stall.lane] = new_driver(pack), stall.message
            assert isinstance(driver.method, OwnMethod)
            driver.method.give_up(hung)
