"""The executor that computes each pack as a Ray Tune trial, with the data held by shard actors."""

import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cached_property

import ray

from irsmd_dist.core.errors import SweepError
from irsmd_dist.engine.executor import Inbox, Report, Task, Working
from irsmd_dist.engine.interrupts import Interrupts
from irsmd_dist.engine.listener import Listener
from irsmd_dist.engine.wording import counted
from irsmd_dist.planning.packs import PACK_BYTES
from irsmd_dist.planning.plan import Plan
from irsmd_dist.problems.base import Problem
from irsmd_dist.problems.shards import Shards
from irsmd_dist.results.store import NodesUsed
from irsmd_dist.runtime.connect import connected
from irsmd_dist.runtime.nodes import ClusterNodes, requesting_nodes, working_nodes
from irsmd_dist.runtime.problem_server import serving
from irsmd_dist.runtime.shards import ActorShards, ShardActors
from irsmd_dist.runtime.trial import Assignment
from irsmd_dist.runtime.tuning import ReportForwarder, TaskQueue, tuning
from irsmd_dist.runtime.waiting import ClusterWaiter, cause_of
from irsmd_dist.spec.pickling import pickle_for_workers, pickling_by_value

# From all trials together. Tune has one thread, and the more trials there are, the longer it takes over a report.
_REPORTS_PER_SECOND = 20
_SPARE_TRIALS = 2  # Tune ends a worker process unless a trial is waiting for it
_FIRST_CORES = 128  # even a small cluster may be asked for this many more cores at once
_WORTH_A_CORE_SECONDS = 60  # the work that justifies one more core: about the time to start a machine
# Data is copied to a trial's node if it is below this size, or below this share of the node's object store.
_LEAST_COPY_BYTES, _COPY_SHARE = 64 << 20, 0.25


class RayExecutor:
    """A pool of workers (an `Executor`) that computes runs on a Ray cluster.

    Each group of runs that one core advances together becomes one trial, Ray Tune's unit of work. The Ray processes and
    the Tune loop that this object starts are stopped when the caller closes `exits`, the ExitStack that it passed in.
    """

    def __init__(self, problems: Mapping[str, Problem], plan: Plan, waiter: ClusterWaiter, exits: ExitStack) -> None:
        run, self._cluster = plan.sweep.run, ClusterNodes()
        self.pack_bytes = min(PACK_BYTES, self._cluster.least("memory", per_core=True) / 2)
        self._problems, self._waiter = problems, waiter
        server = exits.enter_context(serving(problems, run.retries))
        self._shards = ShardActors(server, list(self._cluster.nodes), run.shards, run.retries)
        exits.callback(self._shards.close)
        self._loading = [actor.load.remote(list(problems)) for actor in self._shards.first]
        self._late_nodes: set[str] = set()
        self._work: dict[str, float] = {}  # the seconds that each unfinished task is thought to take
        self._inbox, self._fitted_at = Inbox(self.cores), 0.0
        self._tasks = TaskQueue(self._inbox, self._assign)
        self._forwarder, self._active_at = ReportForwarder(self._tasks, self._inbox), time.monotonic()
        self._fit_to_cluster()
        arguments = {"server": server, "shards": self._shards.first, "stay_idle": plan.sweep.search is not None}
        exits.enter_context(tuning(self._tasks, self._forwarder, self._inbox, **arguments))

    @property
    def cores(self) -> int:
        return self._cluster.cores

    @cached_property
    def _shard_nodes(self) -> set[str]:
        """Return the ids of the machines among which the data was first divided, waiting until they have loaded it."""
        return {self._waiter.get(answer) for answer in self._loading}

    def shards(self, problem_id: str) -> Shards:
        self.nodes()  # waits until the shards have loaded their data
        # Only small data is copied here, because this process may be on a head node with little memory.
        return ActorShards(self._shards.first, problem_id, self._problems[problem_id], _LEAST_COPY_BYTES)

    def submit(self, task: Task) -> None:
        if not self._tasks.is_waiting():
            self._active_at = time.monotonic()
        self._work[task.pack.id] = task.pack.cost(self._problems[task.pack.lockstep.problem_id])
        self._tasks.put(task)

    def next_report(self, seconds: float) -> Report | None:
        if time.monotonic() - self._fitted_at >= 1:
            self._fit_to_cluster()
        report = self._inbox.take(seconds)
        if report or self._forwarder.running:
            self._active_at = time.monotonic()
        if report and not isinstance(report, Working):
            self._work.pop(report.pack_id, None)
        return report or self._waiter.check_delay(self._active_at, "a free CPU in the cluster, which the runs need")

    def _fit_to_cluster(self) -> None:
        """Give newly joined machines a part of the data, and set how many groups of runs Ray may run or queue at once.

        A cluster that scales itself adds cores for queued work. So the limit is about one group for each present core,
        or more if enough of the groups are long to be worth the minute or so that a new machine takes to start.
        """
        if self._cluster.refresh():
            self._late_nodes |= self._shards.serve(self._cluster.nodes, list(self._problems))
        wanted = int(sum(min(1.0, seconds / _WORTH_A_CORE_SECONDS) for seconds in self._work.values()))
        # Each waiting trial slows Tune down. So the cluster is asked at most to double, and is then asked again.
        most = self.cores + max(self.cores, _FIRST_CORES)
        self._tasks.cores = self.cores
        self._tasks.limit = min(max(self.cores + _SPARE_TRIALS + self.cores // 16, wanted), most)
        self._fitted_at = time.monotonic()

    def _assign(self, task: Task) -> Assignment:
        """Add to a task (a group of runs to compute) two settings that depend on the cluster as it is now.

        They say how often the worker reports, and how much data it may copy to its own machine.
        """
        room = _COPY_SHARE * self._cluster.least("object_store_memory")
        return Assignment(task, max(0.5, self.cores / _REPORTS_PER_SECOND), max(_LEAST_COPY_BYTES, room))

    def describe(self) -> str:
        shards, nodes = counted(len(self._shards.first), "shard"), counted(len(self._shard_nodes), "node")
        return f"on Ray, with {counted(self.cores, 'core')}. The data is held in {shards} on {nodes}"

    def nodes(self) -> NodesUsed:
        return NodesUsed(tuple(sorted(self._shard_nodes | self._late_nodes)), tuple(sorted(self._forwarder.nodes)))


@contextmanager
def ray_executor(
    problems: Mapping[str, Problem],
    plan: Plan,
    address: str | None,
    listener: Listener,
    interrupts: Interrupts,
) -> Iterator[RayExecutor]:
    """Connect to Ray, wait for enough machines, and provide a pool of workers on them during a `with` block.

    `problems` holds, by id, those problems of the planned sweep whose data the cluster must load. `listener` tells the
    user of any long wait, and `interrupts` lets Ctrl-C end it.
    """
    run = plan.sweep.run
    waiter = ClusterWaiter(listener, interrupts, run.wait_seconds)
    try:
        # Signals are caught anew, because Ray sets a handler of its own for SIGTERM.
        with connected(address, run.cpus), interrupts.deferred(), ExitStack() as exits:
            if len(working_nodes()) < run.nodes:
                what = "a node with a CPU to join" if run.nodes == 1 else f"{run.nodes} nodes to join (run.nodes)"
                with requesting_nodes(run.nodes):
                    waiter.until(lambda: len(working_nodes()) >= run.nodes, what)
            exits.enter_context(pickling_by_value(ray.cloudpickle, plan.modules))
            pickle_for_workers(ray.cloudpickle, plan.sweep.own_methods)
            yield RayExecutor(problems, plan, waiter, exits)
    except ray.exceptions.RayError as error:
        raise SweepError(f"Ray failed: {cause_of(error)}") from None
