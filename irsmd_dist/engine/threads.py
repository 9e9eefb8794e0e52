"""The executor that computes packs in threads of this process.

Compiled kernels release Python's global interpreter lock, so the threads do run side by side.
"""

import threading
from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, Self

from threadpoolctl import threadpool_limits

from irsmd_dist.core.cores import usable_cores
from irsmd_dist.engine.executor import Inbox, Report, Task, perform
from irsmd_dist.engine.failures import Failure
from irsmd_dist.engine.wording import counted
from irsmd_dist.planning.packs import PACK_BYTES
from irsmd_dist.problems.base import Problem
from irsmd_dist.problems.shards import LocalShards, Shards
from irsmd_dist.results.store import NodesUsed


class ThreadExecutor:
    """A pool of workers (an `Executor`) that computes runs in threads of this process, without Ray.

    With one core it starts no thread. The work is then done inside `next_report`, where a debugger can follow it.
    """

    def __init__(self, problems: Mapping[str, Problem], cores: int | None = None, shards: int | None = None) -> None:
        self.cores, self.pack_bytes = cores or usable_cores(), float(PACK_BYTES)
        self._problems, self._shard_count = problems, shards or 1
        self._shards: dict[str, Shards] = {}
        self._shared_data: dict[object, Any] = {}  # so that problems on the same data hold one copy of it
        self._loading = threading.Lock()
        self._inline: deque[Iterator[Report]] = deque()  # with one core: the reports of each queued task
        self._inbox = Inbox(self.cores)
        self._pool, self._exits = ThreadPoolExecutor(self.cores, "irsmd"), ExitStack()

    def __enter__(self) -> Self:
        if self.cores > 1:
            self._exits.enter_context(threadpool_limits(1))  # or BLAS would start more threads in each of ours
        return self

    def __exit__(self, *_: object) -> None:
        self._inbox.close()
        self._inline.clear()  # which abandons a step of the user's method that is still under way
        with self._exits:
            self._pool.shutdown(cancel_futures=True)

    def shards(self, problem_id: str) -> Shards:
        with self._loading:
            if problem_id not in self._shards:
                self._shards[problem_id] = LocalShards(self._problems[problem_id], self._shard_count, self._shared_data)
            return self._shards[problem_id]

    def submit(self, task: Task) -> None:
        if self.cores == 1:
            self._inline.append(self._perform(task))
        else:
            self._pool.submit(self._work, task)

    def next_report(self, seconds: float) -> Report | None:
        while self._inline:
            if report := _next_or_failure(self._inline[0]):
                return report
            self._inline.popleft()
        return self._inbox.take(seconds)

    def describe(self) -> str:
        return f"on this machine, with {counted(self.cores, 'core')} and without Ray"

    def nodes(self) -> NodesUsed:
        return NodesUsed()

    def _perform(self, task: Task) -> Iterator[Report]:
        """Compute the runs that `task` names, loading their data if need be, and yield progress and results."""
        problem_id = task.pack.lockstep.problem_id
        yield from perform(task, self._problems[problem_id], self.shards(problem_id))

    def _work(self, task: Task) -> None:
        """Compute a task's runs in a worker thread, and queue their progress and results for the main loop.

        It stops early if the pool of workers is closed.
        """
        reports = self._perform(task)
        while report := _next_or_failure(reports):
            if not self._inbox.put(report):
                return


def _next_or_failure(reports: Iterator[Report]) -> Report | None:
    """Return the next of a worker's `reports`, None after the last, or a `Failure` if computing it raises an error."""
    try:
        return next(reports, None)
    except BaseException as error:
        return Failure.from_exception(error)
