"""The interface to the shards that hold a problem's samples, and its implementation within one process."""

from collections.abc import Callable
from typing import Any, Protocol

from irsmd_dist.problems.base import Problem, ShardPosition
from irsmd_dist.problems.own_loss import take_loss_error
from irsmd_dist.problems.partial_sums import Action, LaneValues, PartialSum

Pending = Callable[[], Any]  # a call that has been started: calling this function waits for its answer


class Shards(Protocol):
    """The `count` shards that hold one problem's samples, either in this process or in Ray actors."""

    count: int

    def ask(self, shard: int, name: str, action: Action, *arguments: Any) -> Pending:
        """Start calling the method `action` of one shard's sum `name`, and return a function that waits for it."""

    def borrow(self, shard: int, insist: bool = False) -> dict[str, PartialSum] | None:
        """Return a shard's sums for reading in this process, or None if that would need a large copy.

        With `insist`, the copy is made however large it is.
        """


def call_sum(partial_sum: PartialSum, action: Action, *arguments: Any) -> Any:
    """Call the method `action` of a partial sum, and mark all lanes as failed if the user's loss raised an error."""
    answer = getattr(partial_sum, action)(*arguments)
    if isinstance(answer, LaneValues) and (fault := take_loss_error()):
        return answer._replace(errors=dict.fromkeys(range(len(answer.values)), fault))
    return answer


class LocalShards:
    """Shards that all live in this process, for running without Ray."""

    def __init__(self, problem: Problem, count: int = 1, held: dict[object, Any] | None = None) -> None:
        """Read the problem's samples into `count` shards.

        `held` is a cache, through which problems with the same `sums_key` share one copy of their samples.
        """
        held = {} if held is None else held
        key = problem.sums_key() or id(problem)
        if key not in held:
            parts = [ShardPosition(shard, count) for shard in range(count)]
            held[key] = [problem.partial_sums(part, problem.read(part)) for part in parts]
        self.count, self._sums = count, [problem.own_sums(sums) for sums in held[key]]

    def ask(self, shard: int, name: str, action: Action, *arguments: Any) -> Pending:
        return lambda: call_sum(self._sums[shard][name], action, *arguments)

    def borrow(self, shard: int, insist: bool = False) -> dict[str, PartialSum] | None:
        return self._sums[shard]
