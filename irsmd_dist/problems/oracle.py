"""The oracle, which gives a method values and subgradients and hides where the shards are."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import numpy as np

from irsmd_dist.core.arrays import Array, Indices
from irsmd_dist.core.sampling import SamplePath
from irsmd_dist.core.spectrum import largest_eigenvalue
from irsmd_dist.problems.base import Problem
from irsmd_dist.problems.functions import FunctionProblem, FunctionSum, OwnTerm
from irsmd_dist.problems.outer import OuterObjective
from irsmd_dist.problems.own_loss import take_loss_error
from irsmd_dist.problems.partial_sums import Action, LaneValues
from irsmd_dist.problems.shards import Pending, Shards, call_sum

# About what the network carries in the time of one round trip to an actor.
_ROUND_TRIP_BYTES = 500_000


class Oracle:
    """Gives an optimisation method the values and subgradients of one problem, wherever its data is stored.

    It serves `lanes` runs that advance side by side, all on the sequence of random samples `path`. `batch` is the
    number of samples in a step, or None for all of them. `shards` are the parts of the data, which may be in other
    processes.

    `serve` says who computes a subgradient. With "factored", the data rows are fetched and the method computes it. With
    "evaluated", x is sent to the shards and they compute it. "auto" picks the cheaper way. The oracle also collects the
    errors that the user's code raises in each run.
    """

    def __init__(
        self, problem: Problem, shards: Shards, path: SamplePath, batch: int | None, serve: str, lanes: int
    ) -> None:
        self.problem, self.path, self.batch = problem, path, batch
        self.shards, self._is_auto = shards, serve == "auto"
        self._errors: dict[int, str] = {}
        self._lanes = lanes
        # Each shard's sums if this process can read them in place, and otherwise None.
        self.local_sums: list[Any] = [
            None if serve == "evaluated" else shards.borrow(shard) for shard in range(shards.count)
        ]
        self.shortcut = None if serve == "evaluated" else problem.shortcut
        factored = serve == "factored" or (
            self._is_auto and (None not in self.local_sums or self._rows_travel_cheaper(lanes))
        )
        if factored and batch is None and self.shortcut is None:
            self.local_sums = [shards.borrow(shard, insist=True) for shard in range(shards.count)]
        # Whether kernels compute the subgradients from rows themselves, which is the factored form of serving.
        self.in_kernel = factored and not problem.in_python
        self.outer = OuterObjective(problem, self.unwrap)

    def _rows_travel_cheaper(self, lanes: int) -> bool:
        """Return whether fetching a step's data rows from other processes is cheaper than sending x to them.

        `lanes` is the number of runs that advance side by side, each with its own x to send.
        """
        if self.batch is None:
            return self.shortcut is not None
        # In bytes: an iterate and its subgradient take 8 for each entry, and a row takes 12 for each non-zero.
        iterates = 16 * self.problem.n * lanes * min(self.batch, self.shards.count)
        return 12 * self.batch * self.problem.row_nonzeros < iterates + _ROUND_TRIP_BYTES

    def take_errors(self) -> dict[int, str]:
        """Return and clear the error messages that the user's code has caused since the last call.

        Each message's key is a lane: the index of the failed run among those that advance side by side. An error in a
        loss that the user wrote counts for all of them.
        """
        errors, self._errors = self._errors, {}
        if fault := take_loss_error():
            return errors | dict.fromkeys(range(self._lanes), fault)
        return errors

    def record_error(self, lane: int, message: str) -> None:
        """Record an error message from the user's code for one run, unless that run already has one.

        `lane` is the run's index among those that advance side by side.
        """
        self._errors.setdefault(lane, message)

    @contextmanager
    def errors_for_lane(self, lane: int) -> Iterator[None]:
        """Record any error of the user's code inside this `with` block as an error of the run number `lane`.

        Several runs advance side by side, and an error is normally recorded under the row that the run's x has in the
        array being evaluated. Use this block to evaluate one run's x alone, which would otherwise count as run 0.
        """
        others, self._errors = self._errors, {}
        try:
            yield
        finally:
            self._errors = ({lane: self._errors[0]} if self._errors else {}) | others

    def unwrap(self, answer: LaneValues) -> Array:
        """Return the array of values from `answer`, and keep its error messages until `take_errors` collects them.

        `answer` is the result of evaluating a function at one x for each run. It has a message for each run in which
        the user's code failed.
        """
        if answer.errors:
            self._errors = answer.errors | self._errors
        return answer.values

    def is_sampled(self, name: str) -> bool:
        """Return whether the subgradient of `name`, "f" or "h", is estimated from random samples, and not exact."""
        term = self.problem.term
        return self.batch is not None and (name == "f" or term is None or term.samples > 0)

    def own_functions(self, name: str) -> FunctionSum | None:
        """Return the Python functions that the user wrote for `name`, which is "f" or "h".

        The result is None if there are none, or if this process cannot call them directly.
        """
        if name != "h" and not self.local_sums[0]:
            return None
        holder = self.problem.term if name == "h" else self.problem
        return holder.functions if isinstance(holder, FunctionProblem | OwnTerm) else None

    def draw(self, name: str, start: int, stop: int) -> Indices:
        """Return the random sample numbers for the steps start ≤ k < stop, shaped (steps, batch size).

        `name` says whether they are for the subgradients of "f" or of "h".
        """
        problem = self.problem
        if name == "h" and problem.term:
            return self.path.draw(name, start, stop, self.batch or 1, problem.term.samples)
        return self.path.draw(name, start, stop, self.batch or 1, problem.samples, problem.probabilities)

    def gather(self, name: str, action: Action, points: Array) -> Array:
        """Evaluate a sum over samples on each shard (part of the data) separately, at each row x of `points`.

        `name` says which sum, such as "f" for the loss, and `action` what to compute of it, such as "value". The
        answers are stacked in the shape (shards, len(points), ...). By default (serve = "auto"), shards that this
        process can read are evaluated here, which saves sending the vectors to other processes.
        """
        return self._gather(name, action, points, self._is_auto)

    def _gather(self, name: str, action: Action, points: Array, locally: bool = True) -> Array:
        """Evaluate a sum over samples on each part of the data, at each row x of `points`, and stack the answers.

        `name` says which sum, such as "f" for the loss, and `action` what to compute of it, such as "value". With
        `locally`, parts that this process can read are evaluated here, and not by the processes that hold them.
        """
        ask = self._ask if locally else self.shards.ask
        requests = [ask(shard, name, action, points) for shard in range(self.shards.count)]
        return np.stack([self.unwrap(pending()) for pending in requests])

    def subgradient(self, points: Array, samples: Indices | None = None, name: str = "f") -> Array:
        """Return the mean subgradient of `name`, "f" or "h", over `samples`, at each row x of `points`.

        Without samples it is the exact subgradient. That of "h" leaves out the elastic net part of h. Errors of the
        user's code are recorded for `take_errors`.
        """
        return self.unwrap(self.evaluate(name, points, samples))

    def evaluate(self, name: str, points: Array, samples: Indices | None) -> LaneValues:
        """Return the subgradient of `name`, "f" or "h", at each row x of `points`, with any error messages.

        It is the mean over `samples`, or is exact if that is None. The method `subgradient` does the same, but records
        the errors of the user's code instead of returning them.
        """
        if name == "h" and self.problem.term:
            return self.problem.term.subgradient(points, samples)
        if samples is None:
            return self._total("subgradient", points, None, self.problem.sum_scale)
        owner, local = self.problem.locate_samples(samples, self.shards.count)
        scale = self.problem.sample_scale / len(samples)
        requests = [
            self._ask(shard, name, "subgradient", points, local[owner == shard], scale)
            for shard in sorted(set(owner.tolist()))
        ]
        return self._sum(requests)

    def value(self, points: Array) -> Array:
        """Return the exact f at each row x of `points`, for a method whose steps need values of f."""
        if self.shortcut is None:
            return self.problem.f(self._gather, points)
        return self.unwrap(self._total("value", points)) * self.problem.sum_scale

    def h(self, points: Array) -> Array:
        """Return the exact value of the whole outer objective h at each row x of `points`."""
        return self.outer.value(points) if self.problem.term else self.problem.h(self.gather, points)

    @property
    def lipschitz(self) -> float:
        """The Lipschitz constant L of ∇f. Only a smooth f has one."""
        assert self.problem.curvature is not None
        return self.problem.curvature * self.matrix_norm

    @cached_property
    def matrix_norm(self) -> float:
        """The squared spectral norm ‖A‖² of the data matrix, or 1 if the matrix is zero."""
        gram = partial(self._total, "gram")
        return self.problem.matrix_norm or largest_eigenvalue(lambda x: gram(x[None]).values[0], self.problem.n) or 1.0

    def _total(self, action: Action, *arguments: Any) -> LaneValues:
        """Evaluate the loss summed over all samples. `action` says what to compute, such as "value".

        If the problem has a cheaper formula for that sum, its `shortcut`, that is used. Otherwise the answers from all
        parts of the data are added.
        """
        if self.shortcut is not None:
            return call_sum(self.shortcut, action, *arguments)
        return self._sum([self._ask(shard, "f", action, *arguments) for shard in range(self.shards.count)])

    def _ask(self, shard: int, name: str, action: Action, *arguments: Any) -> Pending:
        """Start a computation on one shard (part of the data), and return a function that waits for its answer.

        `name` chooses a sum over the shard's samples, such as "f" for the loss. `action` is the method of that sum to
        call with `arguments`, such as "value". The work is done in this process if the shard can be read here.
        """
        if (near := self.local_sums[shard]) is None:
            return self.shards.ask(shard, name, action, *arguments)
        return lambda: call_sum(near[name], action, *arguments)

    def _sum(self, requests: list[Pending]) -> LaneValues:
        """Wait for the answers from several parts of the data, add their values and merge their error messages."""
        total: LaneValues = requests[0]()
        for answer in (pending() for pending in requests[1:]):
            total = LaneValues(total.values + answer.values, answer.errors | total.errors)
        return total
