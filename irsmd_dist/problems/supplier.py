"""Supplies a kernel with the subgradients of f and h, one block of steps at a time.

There are two forms of serving. In the factored form the kernel computes each subgradient itself, from rows or by a
callback. In the evaluated form the shards compute it, and the kernel takes one step at a time.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from irsmd_dist.core.arrays import Array, Indices
from irsmd_dist.core.tiles import to_tiles
from irsmd_dist.problems.callbacks import CallbackBridge
from irsmd_dist.problems.oracle import Oracle
from irsmd_dist.problems.partial_sums import RowSum, empty_rows
from irsmd_dist.problems.subgradients import EvaluatedSource, RowSource, SubgradientSource, ZeroSource

# Chooses the samples of some steps: ("f" or "h", start, stop) → sample numbers, shaped (steps, batch).
Order = Callable[[str, int, int], Indices]


class StepBlock(NamedTuple):
    """The steps first ≤ k < last, with the objects `f` and `h` that give a compiled loop their subgradients.

    Those objects are valid until the next block of steps is requested.
    """

    first: int
    last: int
    f: SubgradientSource
    h: SubgradientSource = ZeroSource()


class SubgradientSupplier:
    """Feeds a method's compiled loop with mini-batches of data, or with subgradients computed from them.

    The constructor takes `oracle`, which gives access to the problem's data, and `order`, a function: order(name,
    start, stop) returns the sample numbers for "f" or "h" in a range of steps.

    By default the loop gets each step's data rows, or a callback to the user's code, and computes subgradients itself.
    If the constructor is given a function `probe`, they are instead computed before each step k, at the vectors
    probe(k), and handed to the loop. They are then laid out in groups of `width` runs, which the CPU steps at once with
    SIMD instructions.
    """

    def __init__(self, oracle: Oracle, order: Order, probe: Callable[[int], Array] | None, width: int) -> None:
        self._oracle, self._order, self._probe, self._width = oracle, order, probe, width
        self._names = ["f", "h"] if oracle.problem.sampled_h or oracle.problem.term else ["f"]
        self._bridges: dict[str, CallbackBridge] = {}

    def blocks(self, start: int, stop: int, size: int) -> Iterator[StepBlock]:
        """Yield the steps start ≤ k < stop in blocks, each with the objects that give its subgradients of f and h.

        Blocks end at multiples of `size`. If the subgradients are computed outside the method's compiled loop, each
        block is a single step.
        """
        spans = list(pairwise([start, *range(start - start % size + size, stop, size), stop]))
        return self._evaluated_blocks(spans, self._probe) if self._probe else self._factored_blocks(spans)

    def _samples(self, name: str, first: int, last: int) -> Indices | None:
        """Return the sample numbers for the steps first ≤ k < last, or None if the subgradient is exact.

        `name` says whether they are for the subgradients of "f" or of "h".
        """
        return self._order(name, first, last) if self._oracle.is_sampled(name) else None

    def _evaluated_blocks(self, spans: list[tuple[int, int]], probe: Callable[[int], Array]) -> Iterator[StepBlock]:
        """Yield the steps one at a time, each with its subgradients already computed.

        `spans` are the ranges (first, last) of the steps. `probe(k)` returns the vectors x at which step k needs
        subgradients.
        """
        for first, last in spans:
            drawn = {name: self._samples(name, first, last) for name in self._names}
            for k in range(first, last):
                points = probe(k)
                sources = []
                for name, samples in drawn.items():
                    g = self._oracle.subgradient(points, None if samples is None else samples[k - first], name)
                    sources.append(EvaluatedSource(to_tiles(g, self._width)))
                yield StepBlock(k, k + 1, *sources)

    def _factored_blocks(self, spans: list[tuple[int, int]]) -> Iterator[StepBlock]:
        """Yield a block for each range (first, last) of steps, whose subgradients the compiled loop computes.

        The data rows for the next block are fetched while the current block runs.
        """
        requested = [self._request_source(name, *spans[0]) for name in self._names]
        for index, span in enumerate(spans, 1):
            # `received` also holds the copied rows, to which the sources point.
            received = [pending() for pending in requested]
            if index < len(spans):
                requested = [self._request_source(name, *spans[index]) for name in self._names]
            yield StepBlock(*span, *(source for source, _ in received))
            for bridge in self._bridges.values():
                bridge.raise_if_aborted()

    def _request_source(self, name: str, first: int, last: int) -> Callable[[], tuple[SubgradientSource, object]]:
        """Start preparing the object that gives the subgradients of `name`, "f" or "h", in steps first ≤ k < last.

        The result is a function that waits until that object is ready. It returns the object, and anything that must
        stay alive while the object is in use, such as fetched data rows.
        """
        oracle, samples = self._oracle, self._samples(name, first, last)
        term = oracle.problem.term if name == "h" else None
        if term and not term.in_python:
            return lambda: (term.source(samples), None)
        if term or not oracle.in_kernel:
            if name not in self._bridges:
                evaluate, direct = partial(oracle.evaluate, name), oracle.own_functions(name)
                self._bridges[name] = CallbackBridge(
                    oracle.problem.n, evaluate, oracle.record_error, direct, full_batch=samples is None
                )
            return lambda: (self._bridges[name].source(samples), None)
        if samples is None:
            return lambda: (self._full_gradient_source, None)
        return self._request_rows(name, samples)

    @cached_property
    def _full_gradient_source(self) -> SubgradientSource:
        """The object with which a method's compiled loop computes the full gradient of f.

        It uses the problem's cheaper formula, its `shortcut`, if there is one, and otherwise reads every row of the
        data.
        """
        oracle, scale = self._oracle, self._oracle.problem.sum_scale
        if oracle.shortcut is not None:
            return oracle.shortcut.source(scale)
        parts = [sums["f"].source(scale) for sums in oracle.local_sums]
        addresses = np.concatenate([part.addresses for part in parts])
        targets = np.concatenate([part.targets for part in parts])
        return parts[0]._replace(addresses=addresses, targets=targets, per_step=len(targets))

    def _request_rows(self, name: str, samples: Indices) -> Callable[[], tuple[RowSource, list[RowSum]]]:
        """Start fetching the data rows of these samples of "f" or "h", and return a function that waits for them.

        Rows that this process can read are used in place, and copies of the others are requested at once. The function
        returns a `RowSource`, which computes subgradients from the rows' memory addresses, and the objects that hold
        the rows, which must outlive it.
        """
        oracle = self._oracle
        owner, local = oracle.problem.locate_samples(samples.ravel(), oracle.shards.count)
        requests: list[tuple[Indices, Indices, Callable[[], RowSum]]] = []
        for shard, near in enumerate(oracle.local_sums):
            positions = np.flatnonzero(owner == shard)
            if positions.size:
                if near is not None:
                    requests.append((positions, local[positions], lambda near=near: near[name]))  # type: ignore[misc]
                else:
                    distinct, rows = np.unique(local[positions], return_inverse=True)
                    requests.append((positions, rows, oracle.shards.ask(shard, name, "select", distinct)))

        def receive() -> tuple[RowSource, list[RowSum]]:
            holders = [pending() for _, _, pending in requests]
            group, batch = holders[0].group, samples.shape[1]
            addresses, targets = empty_rows(owner.size * group)
            for (positions, rows, _), holder in zip(requests, holders, strict=True):
                holder.locate(rows, positions, addresses, targets)
            scale = oracle.problem.sample_scale / batch
            return RowSource(holders[0].loss, addresses, targets, batch * group, batch * group, scale), holders

        return receive
