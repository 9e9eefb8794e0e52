"""The executor that runs each task as a Tune trial, served by shard actors."""

import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cached_property

import ray

from irsmd_dist.core.errors import SweepError
from irsmd_dist.engine.executor import Inbox, Report, Task, Working
from irsmd_dist.engine.interrupts import Interrupts
from irsmd_dist.engine.listener import Listener
from irsmd_dist.planning.packs import PACK_BYTES
from irsmd_dist.planning.plan import Plan
from irsmd_dist.problems.base import Problem
from irsmd_dist.problems.shards import Shards
from irsmd_dist.results.store import Nodes
from irsmd_dist.runtime.connect import connected
from irsmd_dist.runtime.nodes import Census, asking_for, working_nodes
from irsmd_dist.runtime.problem_server import serving
from irsmd_dist.runtime.shards import ActorShards, ShardActors
from irsmd_dist.runtime.trial import Posting
from irsmd_dist.runtime.tuning import Relay, TaskQueue, tuning
from irsmd_dist.runtime.waiting import Waiter, cause_of
from irsmd_dist.spec.own_code import by_value, sendable

_CORES_A_REPORT = 20  # each second. Tune's one thread spends longer on each, the more trials there are
_SPARE_TRIALS = 2  # wait for a free core, so that its process is kept
_FIRST_CORES = 128
_WORTH_A_CORE_SECONDS = 60  # about what a machine takes to start
_LEAST_COPY_BYTES, _COPY_SHARE = 64 << 20, 0.25  # of a node's object store


class RayExecutor:
    """`exits` ends what it starts."""

    def __init__(self, problems: Mapping[str, Problem], plan: Plan, waiter: Waiter, exits: ExitStack) -> None:
        run, self._census = plan.sweep.run, Census()
        self.pack_bytes = min(PACK_BYTES, self._census.least("memory", per_core=True) / 2)
        self._problems, self._waiter = problems, waiter
        server = exits.enter_context(serving(problems, run.retries))
        self._shards = ShardActors(server, list(self._census.nodes), run.shards, run.retries)
        exits.callback(self._shards.close)
        self._loading = [actor.load.remote(list(problems)) for actor in self._shards.first]
        self._late_nodes: set[str] = set()
        self._work: dict[str, float] = {}  # the seconds that each unfinished task is thought to take
        self._inbox, self._sized = Inbox(self.cores), 0.0
        self._tasks = TaskQueue(self._inbox, self._post)
        self._relay, self._active = Relay(self._tasks, self._inbox), time.monotonic()
        self._fit_to_cluster()
        arguments = {"server": server, "shards": self._shards.first, "linger": plan.sweep.search is not None}
        exits.enter_context(tuning(self._tasks, self._relay, self._inbox, **arguments))

    @property
    def cores(self) -> int:
        return self._census.cores

    @cached_property
    def _shard_nodes(self) -> set[str]:
        """Known once the shards have loaded their samples."""
        return {self._waiter.get(answer) for answer in self._loading}

    def shards(self, problem_id: str) -> Shards:
        self.nodes()
        # This process may be on a head with little memory.
        return ActorShards(self._shards.first, problem_id, self._problems[problem_id], _LEAST_COPY_BYTES)

    def submit(self, task: Task) -> None:
        if not self._tasks.is_waiting():
            self._active = time.monotonic()
        self._work[task.pack.id] = task.pack.cost(self._problems[task.pack.lockstep.problem_id])
        self._tasks.put(task)

    def next_report(self, seconds: float) -> Report | None:
        if time.monotonic() - self._sized >= 1:
            self._fit_to_cluster()
        report = self._inbox.take(seconds)
        if report or self._relay.running:
            self._active = time.monotonic()
        if report and not isinstance(report, Working):
            self._work.pop(report.pack_id, None)
        self._waiter.held_up(self._active, "a free CPU in the cluster, without which no trial can start")
        return report

    def _fit_to_cluster(self) -> None:
        """Gives new nodes their shards, and asks for as many cores as the work that is left would repay."""
        if self._census.refresh():
            self._late_nodes |= self._shards.serve(self._census.nodes, list(self._problems))
        wanted = int(sum(min(1.0, seconds / _WORTH_A_CORE_SECONDS) for seconds in self._work.values()))
        # Each trial that waits costs Tune time. So a cluster is asked to double, and is then asked again.
        most = self.cores + max(self.cores, _FIRST_CORES)
        self._tasks.cores = self.cores
        self._tasks.limit = min(max(self.cores + _SPARE_TRIALS + self.cores // 16, wanted), most)
        self._sized = time.monotonic()

    def _post(self, task: Task) -> Posting:
        room = _COPY_SHARE * self._census.least("object_store_memory")
        return Posting(task, max(0.5, self.cores / _CORES_A_REPORT), max(_LEAST_COPY_BYTES, room))

    def describe(self) -> str:
        shards = f"Shards: {len(self._shards.first)}. Nodes with a shard: {len(self._shard_nodes)}."
        return f"Engine: Ray. Cores: {self.cores:,}. {shards}"

    def nodes(self) -> Nodes:
        return Nodes(tuple(sorted(self._shard_nodes | self._late_nodes)), tuple(sorted(self._relay.nodes)))


@contextmanager
def ray_executor(
    problems: Mapping[str, Problem],
    plan: Plan,
    address: str | None,
    listener: Listener,
    interrupts: Interrupts,
) -> Iterator[RayExecutor]:
    """`problems` are those of the plan that the shards are to hold."""
    run = plan.sweep.run
    waiter = Waiter(listener, interrupts, run.wait_seconds)
    try:
        # Signals are caught anew, because Ray sets a handler of its own for SIGTERM.
        with connected(address, run.cpus), interrupts.deferred(), ExitStack() as exits:
            if len(working_nodes()) < run.nodes:
                what = "a node with a CPU to join" if run.nodes == 1 else f"{run.nodes} nodes to join (run.nodes)"
                with asking_for(run.nodes):
                    waiter.until(lambda: len(working_nodes()) >= run.nodes, what)
            exits.enter_context(by_value(ray.cloudpickle, plan.modules))
            sendable(ray.cloudpickle, plan.sweep.own_methods)
            yield RayExecutor(problems, plan, waiter, exits)
    except ray.exceptions.RayError as error:
        raise SweepError(f"Ray failed: {cause_of(error)}") from None
