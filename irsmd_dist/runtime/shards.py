"""The Ray actors that each hold a shard (a part) of the data, and the client through which workers use them."""

import itertools
import threading
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from irsmd_dist.problems.base import Problem, ShardPosition
from irsmd_dist.problems.partial_sums import Action, PartialSum
from irsmd_dist.problems.shards import Pending, call_sum
from irsmd_dist.runtime.nodes import this_node
from irsmd_dist.runtime.private import restore_home
from irsmd_dist.runtime.problem_server import fetch_problem

SHARD_LOST = "A process that holds part of the data died more often than run.retries allows. Is a node short of memory?"
_THREADS = 16  # kernels release the interpreter's lock, so one shard can answer several drivers at once
_INLINE_BYTES = 100 << 10  # Ray puts a larger argument in its object store, anew for each call


class Shard:
    """A Ray actor that holds one part of each problem's data, and computes values and subgradients on that part.

    It loads the data when first asked, so it needs no help after a restart.
    """

    def __init__(self, server: str, part: ShardPosition) -> None:
        restore_home()
        self._server: Any = ray.get_actor(server)
        self._part = part
        self._own: dict[str, tuple[Any, dict[str, PartialSum]]] = {}
        self._held: dict[object, tuple[Any, dict[str, PartialSum]]] = {}
        self._loading = threading.Lock()

    def _loaded(self, problem_id: str) -> tuple[Any, dict[str, PartialSum]]:
        """Return this shard's data for a problem, as an object-store reference and as partial sums, loading it once."""
        with self._loading:
            if problem_id not in self._own:
                problem = fetch_problem(self._server, problem_id)
                key = problem.sums_key() or problem_id
                if key not in self._held:
                    # Kept in the object store alone, where drivers on this node read the rows in place.
                    stored = ray.put(problem.partial_sums(self._part, self._chunks(problem_id, problem)))
                    self._held[key] = stored, ray.get(stored)
                stored, shared = self._held[key]
                self._own[problem_id] = stored, problem.own_sums(shared)
            return self._own[problem_id]

    def _chunks(self, problem_id: str, problem: Problem) -> Any:
        """Iterate over this shard's data: from the files if this node sees them, and else from the `ProblemServer`."""
        if problem.can_read(self._part):
            return problem.read(self._part)
        asked = (ray.get(self._server.chunk.remote(problem_id, self._part, number)) for number in itertools.count())
        return itertools.takewhile(lambda chunk: chunk is not None, asked)

    def load(self, problem_ids: list[str]) -> str:
        """Load this shard's data for the given problems, and return the id of the shard's node."""
        for problem_id in problem_ids:
            self._loaded(problem_id)
        return this_node()

    def lend(self, problem_id: str) -> tuple[str, Any]:
        """Return the id of this shard's node, and an object-store reference through which to read the shard's data."""
        return this_node(), self._loaded(problem_id)[0]

    def answer(self, problem_id: str, name: str, action: Action, *arguments: Any) -> Any:
        """Call the method `action` of the named partial sum over this shard's data, and return its result."""
        with np.errstate(all="ignore"):
            return call_sum(self._loaded(problem_id)[1][name], action, *arguments)


class ShardActors:
    """The owner of a sweep's shard actors, which starts them across the cluster's nodes and stops them.

    By default there is one shard for each node. A node that joins later gets a copy of one shard, for its own trials.
    """

    def __init__(self, server: str, nodes: list[str], count: int | None, retries: int) -> None:
        self._server, self._count, self._retries = server, count or len(nodes), retries
        self._served = set(nodes)
        self.first = [self._start(number, nodes[number % len(nodes)]) for number in range(self._count)]
        self._copies: list[Any] = []

    def serve(self, nodes: Iterable[str], problem_ids: list[str]) -> set[str]:
        """Start a copy of one shard on each node that has newly joined, and return those nodes' ids."""
        late = set(nodes) - self._served
        for node in late:
            self._copies.append(self._start(_copied_to(node, self._count), node, _copy_name(self._server, node)))
            self._copies[-1].load.remote(problem_ids)
        self._served |= late
        return late

    def close(self) -> None:
        """Kill all the shard actors."""
        for actor in (*self.first, *self._copies):
            ray.kill(actor)

    def _start(self, number: int, node: str, name: str | None = None) -> Any:
        """Start an actor for the shard with this number on the given node. Only a copy of a shard has a `name`."""
        actor: Any = ray.remote(Shard)
        return actor.options(
            name=name,
            # An original shard can be restarted elsewhere. A copy ends with its node, as do the trials that use it.
            scheduling_strategy=NodeAffinitySchedulingStrategy(node, soft=name is None),
            num_cpus=0,  # shards that reserved CPUs could leave none for the trials
            memory=1,  # Ray sends an actor that asks for nothing to a random node, whatever its soft affinity
            max_restarts=self._retries,
            max_task_retries=-1,  # a call waits until Ray notices a dead node; the restarts are what bounds it
            max_concurrency=_THREADS,
        ).remote(self._server, ShardPosition(number, self._count))


def nearest(server: str, first: list[Any]) -> list[Any]:
    """Return the shard actors that this node should use: the originals, with a local copy in place of its original."""
    actors, node = list(first), this_node()
    with suppress(ValueError):
        actors[_copied_to(node, len(first))] = ray.get_actor(_copy_name(server, node))
    return actors


def _copied_to(node: str, count: int) -> int:
    """Return the number of the shard of which a late node gets a copy."""
    return int(node, 16) % count


def _copy_name(server: str, node: str) -> str:
    """Return the name under which Ray knows the copy of a shard on the given node."""
    return f"{server}-{node}"


class ActorShards:
    """A worker's client for the shard actors of one problem. It implements `Shards`.

    Data of up to `copy_bytes` is copied once to this node, for all its workers. That moves fewer bytes than fetching
    the sampled rows would.
    """

    def __init__(self, actors: list[Any], problem_id: str, problem: Problem, copy_bytes: float) -> None:
        self.count = len(actors)
        self._actors, self._problem_id, self._own_sums = actors, problem_id, problem.own_sums
        # A stored non-zero takes 12 bytes: its value and its column.
        self._small = 12 * problem.samples * problem.row_nonzeros <= copy_bytes
        self._loans: list[tuple[str, Any]] = []
        self._last_sent: tuple[Any, Any] = (None, None)

    def ask(self, shard: int, name: str, action: Action, *arguments: Any) -> Pending:
        sent = [*map(self._shared, arguments[:1]), *arguments[1:]]
        answer = self._actors[shard].answer.remote(self._problem_id, name, action, *sent)
        return lambda: self._receive(answer)

    def _shared(self, points: Any) -> Any:
        """Put a large array of points into Ray's object store once, so that all the shards asked about it share it."""
        if points.nbytes < _INLINE_BYTES or self.count == 1:
            return points
        sent = self._last_sent  # read once, since several threads may ask
        if sent[0] is not points:
            sent = self._last_sent = points, ray.put(points)
        return sent[1]

    def _receive(self, answer: Any) -> Any:
        """Wait for a shard's answer and return it."""
        self._last_sent = (None, None)  # the round is over, and the same array may be changed for the next
        return ray.get(answer)

    def borrow(self, shard: int, insist: bool = False) -> dict[str, PartialSum] | None:
        self._loans = self._loans or ray.get([actor.lend.remote(self._problem_id) for actor in self._actors])
        node, stored = self._loans[shard]
        return self._own_sums(ray.get(stored)) if insist or self._small or node == this_node() else None
