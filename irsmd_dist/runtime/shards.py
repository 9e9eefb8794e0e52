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
    """A Ray actor (a server process) that holds a share of each problem's rows of data.

    It computes function values and subgradients on those rows. It loads them when first asked, so it needs no help
    after a restart.
    """

    def __init__(self, server: str, part: ShardPosition) -> None:
        restore_home()
        self._server: Any = ray.get_actor(server)
        self._part = part
        self._own: dict[str, tuple[Any, dict[str, PartialSum]]] = {}
        self._held: dict[object, tuple[Any, dict[str, PartialSum]]] = {}
        self._loading = threading.Lock()

    def _loaded(self, problem_id: str) -> tuple[Any, dict[str, PartialSum]]:
        """Return this process's share of the rows of a problem's data, loading it at the first call.

        It is returned in two forms: a handle by which other processes can read it from Ray's shared memory, and a dict
        of objects that each compute a function, such as the loss "f", summed over those rows.
        """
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
        """Iterate, block by block, over this process's share of the rows of a problem's data.

        They come from the files if this machine sees them, and otherwise from the machine that started the sweep.
        """
        if problem.can_read(self._part):
            return problem.read(self._part)
        asked = (ray.get(self._server.chunk.remote(problem_id, self._part, number)) for number in itertools.count())
        return itertools.takewhile(lambda chunk: chunk is not None, asked)

    def load(self, problem_ids: list[str]) -> str:
        """Load this process's share of the rows of each given problem's data, and return the id of its machine."""
        for problem_id in problem_ids:
            self._loaded(problem_id)
        return this_node()

    def lend(self, problem_id: str) -> tuple[str, Any]:
        """Return this machine's id, and a Ray handle through which others can read this share of a problem's data."""
        return this_node(), self._loaded(problem_id)[0]

    def answer(self, problem_id: str, name: str, action: Action, *arguments: Any) -> Any:
        """Compute something, such as a value or a subgradient, on this process's share of the rows of a problem's data.

        `name` chooses the function that is summed over the rows, such as "f" for the loss. `action` says what to
        compute of it, such as "value", and is called with `arguments`.
        """
        with np.errstate(all="ignore"):
            return call_sum(self._loaded(problem_id)[1][name], action, *arguments)


class ShardActors:
    """Starts and stops, across a cluster, the Ray processes that each hold a shard (a share of the data's rows).

    By default there is one shard for each machine. A machine that joins later gets a copy of one shard, for the runs
    that it computes itself.
    """

    def __init__(self, server: str, nodes: list[str], count: int | None, retries: int) -> None:
        self._server, self._count, self._retries = server, count or len(nodes), retries
        self._served = set(nodes)
        self.first = [self._start(number, nodes[number % len(nodes)]) for number in range(self._count)]
        self._copies: list[Any] = []

    def serve(self, nodes: Iterable[str], problem_ids: list[str]) -> set[str]:
        """Give each machine in `nodes` that has newly joined a copy of one shard (a share of the data's rows).

        The copies load the data of the given problems. Return the ids of the new machines.
        """
        late = set(nodes) - self._served
        for node in late:
            self._copies.append(self._start(_copied_to(node, self._count), node, _copy_name(self._server, node)))
            self._copies[-1].load.remote(problem_ids)
        self._served |= late
        return late

    def close(self) -> None:
        """Kill all the Ray processes that hold the data."""
        for actor in (*self.first, *self._copies):
            ray.kill(actor)

    def _start(self, number: int, node: str, name: str | None = None) -> Any:
        """Start, on the machine `node`, a Ray process that holds share number `number` of the data's rows.

        Only a copy, made for a machine that joins late, has a `name`, by which that machine's workers find it.
        """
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
    """Return, for each share of the data's rows, the Ray process that this machine should ask to compute on it.

    `first` lists the processes among which the rows were divided at the start. A machine that joined later has its own
    process with a copy of one share, which takes the original's place in the list. That process is found by a name made
    from `server`, a name that is unique to this sweep.
    """
    actors, node = list(first), this_node()
    with suppress(ValueError):
        actors[_copied_to(node, len(first))] = ray.get_actor(_copy_name(server, node))
    return actors


def _copied_to(node: str, count: int) -> int:
    """Return which of the `count` shares of the data is copied to `node`, a machine that joined the cluster late."""
    return int(node, 16) % count


def _copy_name(server: str, node: str) -> str:
    """Return Ray's name for the process that holds a copy of part of the data on the machine `node`.

    `server`, the name of the process that hands out this sweep's problems, keeps the names of different sweeps apart.
    """
    return f"{server}-{node}"


class ActorShards:
    """A worker's access to one problem's data, whose rows are divided among the Ray processes `actors`.

    It implements the interface `Shards`. Data of up to `copy_bytes` bytes is copied once to this machine, for all its
    workers. That moves fewer bytes than fetching each step's random rows would.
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
        """Put `points`, an array of vectors x, into Ray's shared memory if it is large, and return what to send.

        All the processes that hold the data then read one copy, instead of each being sent its own.
        """
        if points.nbytes < _INLINE_BYTES or self.count == 1:
            return points
        sent = self._last_sent  # read once, since several threads may ask
        if sent[0] is not points:
            sent = self._last_sent = points, ray.put(points)
        return sent[1]

    def _receive(self, answer: Any) -> Any:
        """Wait for `answer`, the pending result of a call to a process that holds part of the data, and return it."""
        self._last_sent = (None, None)  # the round is over, and the same array may be changed for the next
        return ray.get(answer)

    def borrow(self, shard: int, insist: bool = False) -> dict[str, PartialSum] | None:
        self._loans = self._loans or ray.get([actor.lend.remote(self._problem_id) for actor in self._actors])
        node, stored = self._loans[shard]
        return self._own_sums(ray.get(stored)) if insist or self._small or node == this_node() else None
