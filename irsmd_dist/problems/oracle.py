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
    """Gives a pack's method the values and subgradients of one problem, on one sample path.

    `batch` is the number of samples in a step, or None for the full sum. `serve` is "factored", "evaluated" or "auto".
    The oracle also collects the errors of the user's code, by lane.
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
        """Return whether fetching rows from remote shards costs less than sending the shards each step's iterates."""
        if self.batch is None:
            return self.shortcut is not None
        # In bytes: an iterate and its subgradient take 8 for each entry, and a row takes 12 for each non-zero.
        iterates = 16 * self.problem.n * lanes * min(self.batch, self.shards.count)
        return 12 * self.batch * self.problem.row_nonzeros < iterates + _ROUND_TRIP_BYTES

    def take_errors(self) -> dict[int, str]:
        """Return and clear the error messages of the user's code since the last call, by lane.

        An error in the user's loss counts for every lane.
        """
        errors, self._errors = self._errors, {}
        if fault := take_loss_error():
            return errors | dict.fromkeys(range(self._lanes), fault)
        return errors

    def record_error(self, lane: int, message: str) -> None:
        """Record an error of the user's code for one lane, unless that lane already has one."""
        self._errors.setdefault(lane, message)

    @contextmanager
    def errors_for_lane(self, lane: int) -> Iterator[None]:
        """Attribute to `lane` any error from evaluating a single point inside this `with` block."""
        others, self._errors = self._errors, {}
        try:
            yield
        finally:
            self._errors = ({lane: self._errors[0]} if self._errors else {}) | others

    def unwrap(self, answer: LaneValues) -> Array:
        """Record the errors in an answer, and return its values."""
        if answer.errors:
            self._errors = answer.errors | self._errors
        return answer.values

    def is_sampled(self, name: str) -> bool:
        """Return whether steps draw samples for "f" or "h", as opposed to taking its exact subgradient."""
        term = self.problem.term
        return self.batch is not None and (name == "f" or term is None or term.samples > 0)

    def own_functions(self, name: str) -> FunctionSum | None:
        """Return the user's functions for "f" or "h" if this process can call them directly, and otherwise None."""
        if name != "h" and not self.local_sums[0]:
            return None
        holder = self.problem.term if name == "h" else self.problem
        return holder.functions if isinstance(holder, FunctionProblem | OwnTerm) else None

    def draw(self, name: str, start: int, stop: int) -> Indices:
        """Return the samples of "f" or "h" for the steps start ≤ k < stop, as indices shaped (steps, batch)."""
        problem = self.problem
        if name == "h" and problem.term:
            return self.path.draw(name, start, stop, self.batch or 1, problem.term.samples)
        return self.path.draw(name, start, stop, self.batch or 1, problem.samples, problem.probabilities)

    def gather(self, name: str, action: Action, points: Array) -> Array:
        """Call the method `action` of each shard's sum `name`, and stack the answers as (shards, lanes, ...).

        With serve = "auto", shards that this process can read are evaluated here, which saves sending the points.
        """
        return self._gather(name, action, points, self._is_auto)

    def _gather(self, name: str, action: Action, points: Array, locally: bool = True) -> Array:
        """Stack the shards' answers as `gather` does, evaluating readable shards in this process if `locally`."""
        ask = self._ask if locally else self.shards.ask
        requests = [ask(shard, name, action, points) for shard in range(self.shards.count)]
        return np.stack([self.unwrap(pending()) for pending in requests])

    def subgradient(self, points: Array, samples: Indices | None = None, name: str = "f") -> Array:
        """Return the mean subgradient of "f" or "h" over `samples` at each point, or the exact one without samples.

        The subgradient of "h" leaves out the elastic net. Errors of the user's code are recorded for `take_errors`.
        """
        return self.unwrap(self.evaluate(name, points, samples))

    def evaluate(self, name: str, points: Array, samples: Indices | None) -> LaneValues:
        """Return the subgradient of "f" or "h" at each point with any errors, and do not record those errors.

        `subgradient` is the form that records them.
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
        """Return the exact f at each point, for a method that needs values between checkpoints."""
        if self.shortcut is None:
            return self.problem.f(self._gather, points)
        return self.unwrap(self._total("value", points)) * self.problem.sum_scale

    def h(self, points: Array) -> Array:
        """Return the exact value of the whole outer objective h at each point."""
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
        """Call the method `action` of the sum "f" over all samples, through the problem's shortcut if it has one."""
        if self.shortcut is not None:
            return call_sum(self.shortcut, action, *arguments)
        return self._sum([self._ask(shard, "f", action, *arguments) for shard in range(self.shards.count)])

    def _ask(self, shard: int, name: str, action: Action, *arguments: Any) -> Pending:
        """Start a call on one shard's sum, in this process if possible, and return a function that gives the answer."""
        if (near := self.local_sums[shard]) is None:
            return self.shards.ask(shard, name, action, *arguments)
        return lambda: call_sum(near[name], action, *arguments)

    def _sum(self, requests: list[Pending]) -> LaneValues:
        """Wait for the shards' answers, add their values and merge their errors."""
        total: LaneValues = requests[0]()
        for answer in (pending() for pending in requests[1:]):
            total = LaneValues(total.values + answer.values, answer.errors | total.errors)
        return total
