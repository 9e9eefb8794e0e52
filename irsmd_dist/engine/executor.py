"""What the engine needs of whatever computes packs, and the work that each such executor does."""

import queue
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

from irsmd_dist.core.arrays import State
from irsmd_dist.engine.driver import Driver, Outcome, Standing, Target
from irsmd_dist.engine.rows import solution_rows
from irsmd_dist.planning.packs import Pack
from irsmd_dist.problems.base import Problem
from irsmd_dist.problems.shards import Shards
from irsmd_dist.results.store import Depot, Nodes
from irsmd_dist.spec.sweep_file import RunTable

_STRIDE_SECONDS = 1.0
_SENT_BYTES = 1 << 20  # solutions up to this size go to the head, which puts many packs' into one file


@dataclass(frozen=True)
class Task:
    """A pack, to be advanced from its start or a saved state."""

    pack: Pack
    run: RunTable
    target: Target = Target()  # noqa: RUF009
    all_solutions: bool = True
    state: State | None = None
    until: float = 1.0  # the share of its work at which it pauses
    depot: Depot | None = None  # for states and large solutions
    resumes: bool = False  # whether the depot may have a state for it


@dataclass(frozen=True)
class Working:
    pack_id: str
    standing: Standing
    state: State | None  # when it is time to save it, and the depot did not take it


@dataclass(frozen=True)
class Paused:
    pack_id: str
    state: State | None  # None if the depot took it


@dataclass(frozen=True)
class Unreached:
    """The task's state is in a depot that its worker cannot reach."""

    pack_id: str


@dataclass(frozen=True)
class Ended:
    pack_id: str
    standing: Standing
    outcome: Outcome
    deposit: str | None = None  # if the depot took the solutions, which `outcome` then lacks


@dataclass(frozen=True)
class Lost:
    """The process that had the task died."""

    pack_id: str
    cause: str


Report = Working | Paused | Unreached | Ended | Lost  # a task's last report is any but `Working`


class Executor(Protocol):
    pack_bytes: float  # the memory that a pack may take

    @property
    def cores(self) -> int:
        """At present: a cluster may grow."""

    def shards(self, problem_id: str) -> Shards: ...

    def submit(self, task: Task) -> None:
        """Tasks start in the order in which they came."""

    def next_report(self, seconds: float) -> Report | None:
        """None if there is no news within about that time."""

    def describe(self) -> str:
        """For the user, once the executor is ready."""

    def nodes(self) -> Nodes: ...


class Inbox:
    """Brings reports and errors from an executor's threads to the engine's.

    It is bounded, so that solutions cannot pile up in memory before a slow disk.
    """

    def __init__(self, size: int) -> None:
        self.closed = False
        self._queue: queue.Queue[Report | BaseException] = queue.Queue(size)

    def put(self, news: Report | BaseException) -> bool:
        """False if nobody listens any more."""
        while not self.closed:
            with suppress(queue.Full):
                self._queue.put(news, timeout=0.1)
                return True
        return False

    def take(self, seconds: float) -> Report | None:
        try:
            news = self._queue.get(timeout=seconds)
        except queue.Empty:
            return None
        if isinstance(news, BaseException):
            raise news
        return news

    def close(self) -> None:
        self.closed = True


def perform(task: Task, problem: Problem, shards: Shards) -> Iterator[Report]:
    """Does a task's work, a second at a time."""
    pack, depot, state, saved = task.pack, task.depot, task.state, time.monotonic()
    if task.resumes and depot:
        if not depot.is_reached():
            yield Unreached(pack.id)
            return
        state = depot.load_state(pack.id)
    checkpoints = min(task.run.checkpoints, pack.points[0].checkpoints or task.run.checkpoints)
    driver = Driver(pack, problem, shards, task.run.serve, checkpoints, task.target.x)
    if state:
        driver.restore(state)
    del state

    def unsaved() -> State | None:
        state = driver.save()
        return None if depot and depot.save_state(pack.id, pack.members(), state) else state

    resumable = not pack.lockstep.method.is_users
    until = task.until if resumable else 1.0
    while not (outcome := driver.work(_STRIDE_SECONDS, until)):
        if driver.progress >= until:
            yield Paused(pack.id, unsaved())
            return
        if due := resumable and time.monotonic() - saved >= task.run.save_seconds:
            saved = time.monotonic()
        yield Working(pack.id, driver.standing(), unsaved() if due else None)
    kept = outcome if task.all_solutions else outcome.front_only(task.target)
    yield Ended(pack.id, driver.standing(), *deposited(pack, kept, depot))


def deposited(pack: Pack, outcome: Outcome, depot: Depot | None) -> tuple[Outcome, str | None]:
    """What is left to send to the head, and the name under which the depot took the rest."""
    if (
        depot
        and outcome.x.nbytes > _SENT_BYTES
        and (name := depot.save_solutions(pack.id, solution_rows(pack, outcome)))
    ):
        return outcome.with_solutions_of(outcome.solved[:0]), name
    return outcome, None
