"""The interface to the shards that hold a problem's samples, and its implementation within one process."""

from collections.abc import Callable
from typing import Any, Protocol

from irsmd_dist.problems.base import Problem, ShardPosition
from irsmd_dist.problems.own_loss import take_loss_error
from irsmd_dist.problems.partial_sums import Action, LaneValues, PartialSum

Pending = Callable[[], Any]  # a call that has been started: calling this function waits for its answer


class Shards(Protocol):
    """Gives access to a problem's samples, split into `count` parts (shards) in this process or in Ray actors."""

    count: int

    def ask(self, shard: int, name: str, action: Action, *arguments: Any) -> Pending:
        """Start a computation on one shard (part of the data), and return a function that waits for its answer.

        `name` chooses a sum over the shard's samples, such as "f" for the loss. `action` is the method of that sum to
        call with `arguments`, such as "value".
        """

    def borrow(self, shard: int, insist: bool = False) -> dict[str, PartialSum] | None:
        """Return one shard (part of the data) for use in this process, or None if that needs a large copy.

        The shard comes as objects that each add up a function over its samples, by name, such as "f" for the loss. With
        `insist`, the copy is made however large it is.
        """


def call_sum(partial_sum: PartialSum, action: Action, *arguments: Any) -> Any:
    """Call the method `action`, such as "value", of a function that is summed over one part of the data.

    If a loss that the user wrote raises an error meanwhile, the result has that error's message for every vector x that
    was evaluated.
    """
    answer = getattr(partial_sum, action)(*arguments)
    if isinstance(answer, LaneValues) and (fault := take_loss_error()):
        return answer._replace(errors=dict.fromkeys(range(len(answer.values)), fault))
    return answer


class LocalShards:
    """Holds all shards (parts of a problem's data) in this process, for running without Ray."""

    def __init__(self, problem: Problem, count: int = 1, held: dict[object, Any] | None = None) -> None:
        """Read the problem's samples, and split them into `count` parts.

        `held` is a cache of samples already read, through which problems on the same data share one copy of it.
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
