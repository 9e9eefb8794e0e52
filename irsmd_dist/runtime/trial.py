"""The Ray Tune trial that computes one pack of runs in a worker process."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Self, TypeVar

import ray
from ray import tune

from irsmd_dist.core.errors import InputError
from irsmd_dist.engine.executor import Report, Task, Working, perform
from irsmd_dist.engine.failures import Failure, FailureKind
from irsmd_dist.problems.base import Problem
from irsmd_dist.runtime.nodes import this_node
from irsmd_dist.runtime.private import restore_home
from irsmd_dist.runtime.problem_server import fetch_problem
from irsmd_dist.runtime.shards import SHARD_LOST, ActorShards, nearest

T = TypeVar("T")


@dataclass(repr=False, eq=False)
class Envelope(Generic[T]):
    """A container that carries a large object through Ray Tune, and is emptied on arrival.

    Tune copies and keeps everything that is sent to or from a worker, which would otherwise fill the memory.
    """

    content: T | None

    def take(self) -> T | None:
        """Return the content and empty the container."""
        content, self.content = self.content, None
        return content

    def __deepcopy__(self, memo: object) -> Self:
        return self


class Assignment(NamedTuple):
    """A task (a group of runs to compute) for a Ray worker, with two settings that depend on the cluster.

    They say how often the worker reports, and how much data it may copy to its own machine.
    """

    task: Task
    pace: float  # the seconds between the trial's reports
    copy_bytes: float  # data up to this size is copied to the trial's node


class PackTrial(tune.Trainable):
    """A trial, Ray Tune's unit of work, that computes one pack (runs that one core advances together).

    It returns its reports of progress and results one at a time. Tune ends a worker process that no trial is waiting
    for, and automatic tuning has pauses between its batches of runs. So with the option `stay_idle`, a finished trial
    keeps its process alive until the next trial needs it.
    """

    def setup(self, config: dict[str, Any], server: str = "", shards: Any = None, stay_idle: bool = False) -> None:
        """Prepare a new worker process, and begin the runs in `config`. Ray Tune calls this once for each process.

        `server` names the process that hands out the problems, and `shards` are the processes that hold the data. With
        `stay_idle`, the process is kept alive after its runs end, ready for more.
        """
        restore_home()
        self._name, self._shards, self._stay_idle = server, shards, stay_idle
        self._server: Any = ray.get_actor(server)
        self._problems: dict[str, Problem] = {}
        self.reset_config(config)

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        """Begin the runs in `new_config`. Ray Tune calls this when it reuses a worker process for further runs."""
        assignment = new_config["assignment"].take()
        self._reports, self._pace, self._pause = self._perform(assignment), assignment.pace, 0.0
        return True

    def step(self) -> dict[str, Any]:
        """Advance the runs until a report of progress or results is due, and return it to Ray Tune.

        Once the runs have ended, it sleeps briefly instead.
        """
        if self._pause:
            time.sleep(self._pause * self._pace)
            self._pause = min(1.1 * self._pause, 0.2)
            return {"report": Envelope(None), "node": this_node(), "over": True}
        report = self._next_report()
        over = not isinstance(report, Working)
        self._pause = 0.01 if over else 0.0  # the idle sleep, as a share of `pace`
        return {"report": Envelope(report), "node": this_node(), "over": over, "done": over and not self._stay_idle}

    def _next_report(self) -> Report:
        """Advance the runs until there is a report worth sending. Reports of mere progress are sent sparingly."""
        due = time.monotonic() + self._pace
        try:
            return next(
                r
                for r in self._reports
                if not isinstance(r, Working) or r.state or r.warning or time.monotonic() >= due
            )
        except ray.exceptions.ActorDiedError:
            return Failure(FailureKind.FATAL, SHARD_LOST)
        except ray.exceptions.RayTaskError as error:
            cause: BaseException = error
            while isinstance(cause, ray.exceptions.RayTaskError):
                cause = cause.cause
            if not isinstance(cause, InputError | OSError):
                raise
            # Another worker would fare no better, so the pack is not tried again.
            return Failure(FailureKind.FATAL, f"A process that holds part of the data could not read it again. {cause}")

    def _perform(self, assignment: Assignment) -> Iterator[Report]:
        """Compute the runs that `assignment` names, fetching their problem if need be. Yield progress and results."""
        key = assignment.task.pack.lockstep.problem_id
        if key not in self._problems:
            self._problems = {key: fetch_problem(self._server, key)}
        shards = ActorShards(nearest(self._name, self._shards), key, self._problems[key], assignment.copy_bytes)
        yield from perform(assignment.task, self._problems[key], shards)
