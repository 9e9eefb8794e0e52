"""The base class of IR-SMD and its relatives, which holds the iterates and chooses a compiled kernel for the data."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from irsmd_dist.core.arrays import Array, Indices
from irsmd_dist.core.mirrors import MIRRORS, QuadraticMap, WhitenedMap
from irsmd_dist.core.penalty import ProximalElasticNet
from irsmd_dist.core.schedule import LaneSchedule
from irsmd_dist.core.sets import Box
from irsmd_dist.core.tiles import aligned_empty, aligned_zeros, from_tiles, item_shape, lanes_of, to_tiles, width_for
from irsmd_dist.methods.base import LaneSettings, Method
from irsmd_dist.methods.kernels.blocked import BlockedKernel
from irsmd_dist.methods.kernels.dense import DenseKernel, add_weights, fill_rates, write_average
from irsmd_dist.methods.kernels.lazy import LazyKernel
from irsmd_dist.methods.kernels.touched import TouchedKernel
from irsmd_dist.problems.base import Problem
from irsmd_dist.problems.oracle import Oracle
from irsmd_dist.problems.subgradients import SubgradientSource
from irsmd_dist.problems.supplier import SubgradientSupplier

_BLOCK_STEPS = 8192  # the usual number of steps in a block, which is what one call of a kernel takes
_BLOCK_NONZEROS = 1 << 22  # the most entries in a block's rows, which a shard on another node sends at once
_WIDE = 1000  # the fewest columns for which a sparse kernel is chosen


class StepKernel(Protocol):
    """The interface of a compiled loop (a kernel) that takes many consecutive steps of a method in one call."""

    @property
    def grain(self) -> int:
        """Return a number m such that pausing a run after a multiple of m steps leaves its result exactly the same.

        A pause at any other step may change the floating-point rounding.
        """

    def __call__(self, f: Any, h: Any, first: int, rates: Array, x: Array, sums: Array) -> None:
        """Take steps from step number `first` on, and update x and `sums`, the iterates' weighted sums, in place.

        `rates` has a row for each step: its size, h's weight and the averaging weights. `f` and `h` supply sampled
        subgradients. x is the iterate of one run, or of several runs side by side for SIMD.
        """


class FunctionKernel(NamedTuple):
    """An adapter that lets a plain compiled function serve as a `StepKernel`, the loop that takes a method's steps.

    The function must not need the step's number, and must be able to pause after any step.
    """

    steps: Callable[..., None]
    grain: int = 1

    def __call__(self, f: Any, h: Any, first: int, rates: Array, x: Array, sums: Array) -> None:
        self.steps(f, h, rates, x, sums)


class CompiledDescent(Method):
    """The base class of methods whose steps run in a compiled loop, and whose answer is an average of the iterates.

    Unless a subclass chooses its own loop, step k is a mirror descent step of size γ_k along g_F + λ_k·g_H, where g_F
    and g_H are sampled subgradients of the loss f and the regulariser h. The answer is a weighted average of all
    iterates, from x_0 to the last. A subclass gives the numbers γ_k and λ_k, and the weights, by defining `schedules`.
    """

    reads: ClassVar[tuple[str, ...]] = ("x0", "batch", "mirror")
    mirrors: ClassVar[tuple[str, ...]] = MIRRORS
    draws_per_step: ClassVar[int] = 1  # the batches that a step samples
    one_query_per_step: ClassVar[bool] = True  # whether a step needs subgradients at `query_points` alone
    extra_vectors: ClassVar[int] = 0  # the number of further vectors of state, which follow the averages in `sums`

    def __init__(self, oracle: Oracle, settings: LaneSettings) -> None:
        super().__init__(oracle, settings)
        self.slots = len(settings.r)
        # Whether the subgradients are computed outside the kernel, one step at a time, and handed to the kernel.
        self._is_evaluated = self.one_query_per_step and not (oracle.in_kernel or oracle.own_functions("f"))
        self.width, self.block, self.kernel = self.choose_kernel()
        self.grain = self.kernel.grain
        self.x = to_tiles(settings.x0, self.width)
        self.sums = aligned_zeros((len(self.x), self.slots + self.extra_vectors, *self.x.shape[1:]))
        self.weights = np.zeros((len(self.x), self.slots, *item_shape(self.width)))

    @abstractmethod
    def schedules(self, k: Indices) -> list[LaneSchedule]:
        """Return, at the step numbers k, the step size γ_k, h's weight λ_k, and x_k's weight in each average.

        A run may keep several averages of its iterates, with different weights.
        """

    def closing_schedules(self, steps: int) -> list[LaneSchedule]:
        """Return the weights with which the last iterate enters the averages of a run that has taken `steps` steps.

        The list has the same layout as that from `schedules`: a step size, the weight of the regulariser h, and then
        one weight for each average that the run keeps. Only the weights for the averages are used.
        """
        return self.schedules(np.array([steps]))

    def penalty(self) -> Any:
        """Return the elastic net part of h, set up for this method's kind of step: subgradient or proximal."""
        return self.problem.penalty

    def sample_indices(self, name: str, start: int, stop: int) -> Indices:
        """Return the indices of the samples that the steps start ≤ k < stop use for the function `name`, "f" or "h"."""
        return self.oracle.draw(name, start, stop)

    def query_points(self, k: int) -> Array:
        """Return the vector x at which step k needs subgradients, with a row for each run.

        This is used when the subgradients are computed outside the compiled loop, and handed to it.
        """
        return from_tiles(self.x, self.lanes)

    def wrap_source(self, f: SubgradientSource, first: int, last: int) -> SubgradientSource:
        """Let a subclass alter how f's subgradients are computed in the steps first ≤ k < last.

        `f` is the object that computes them inside the compiled loop. A subclass may return a wrapper around it, for
        instance to shift x at random. By default it is returned unchanged. This is not called if the subgradients are
        computed outside the loop.
        """
        return f

    def is_sparse(self) -> bool:
        """Return whether the steps can use a compiled loop that is specialised for sparse data.

        Above all, the data rows that a step samples must have non-zeros in few of the columns, and the feasible set
        must be a box that contains 0.
        """
        geometry, oracle, problem = self.settings.geometry, self.oracle, self.problem
        return (
            oracle.in_kernel
            and oracle.batch is not None
            and not (problem.sampled_h or problem.term)
            and isinstance(geometry, QuadraticMap)
            and isinstance(geometry.inverse_weights, float)
            and isinstance(geometry.domain, Box)
            and geometry.domain.holds_zero()
            and problem.n >= max(_WIDE, 32 * oracle.batch * problem.row_nonzeros)
        )

    def usual_layout(self) -> tuple[int, int]:
        """Return how many runs, and how many steps, one call of the compiled loop handles by default.

        Several runs are computed at once with SIMD instructions. A loop that calls back into Python for its
        subgradients takes one run at a time.
        """
        term = self.problem.term
        calls = not self._is_evaluated and (not self.oracle.in_kernel or bool(term and term.in_python))
        width = 1 if calls else width_for(self.lanes)
        return width, power_of_two(_BLOCK_NONZEROS / self._entries_per_step, 1, _BLOCK_STEPS)

    @property
    def _entries_per_step(self) -> float:
        """Return about how many non-zero entries of the data one step's sampled rows hold, and at least 1."""
        return max(1.0, (self.oracle.batch or 0) * max(1.0, self.problem.row_nonzeros))

    def choose_kernel(self) -> tuple[int, int, StepKernel]:
        """Choose the compiled loop that takes this problem's steps fastest.

        Returns the number of runs that the loop computes at once with SIMD instructions, the number of steps to take in
        each call, and the loop itself.
        """
        problem, geometry, penalty, batch = self.problem, self.settings.geometry, self.penalty(), self.oracle.batch
        (width, block), touched = self.usual_layout(), self._entries_per_step
        if self.is_sparse() and isinstance(penalty, ProximalElasticNet):
            # An epoch ends with a pass over all coordinates, which must stay small beside its steps.
            block = power_of_two(32 * problem.n / touched, block, 8 * _BLOCK_STEPS)
            return width, block, LazyKernel(penalty, geometry.domain, width, self.slots, batch or 1, block)
        if self.is_sparse() and isinstance(geometry.domain[0], float):
            # Longer blocks scan the coordinates less often, but touch more of them.
            steps = min(block, power_of_two(5 * (problem.n / touched) ** 0.5, 8, 512))
            return 1, block, BlockedKernel(penalty, geometry, problem.n, self.slots, steps)
        shape = (problem.n, *item_shape(width))
        if self.oracle.in_kernel and isinstance(geometry, QuadraticMap) and _touches_little(problem, batch):
            block = power_of_two(8 * problem.n / touched, block, 8 * _BLOCK_STEPS)
            return width, block, TouchedKernel(penalty, geometry, shape, self.slots, block)
        if width == 1:
            # One lane's rates take an eighth of the memory, so its blocks can be longer. That matters on narrow
            # rows, where preparing a block costs as much as its steps.
            block = power_of_two(_BLOCK_NONZEROS / touched, 1, 4 * _BLOCK_STEPS)
        if isinstance(geometry, WhitenedMap):
            geometry = geometry.with_buffer(aligned_zeros(shape))
        return width, block, DenseKernel(penalty, geometry, shape)

    @classmethod
    def seconds_per_step(cls, problem: Problem, batch: int | None) -> float:
        if _touches_little(problem, batch):
            return 1e-8 + 1e-9 * (batch or 1) * problem.row_nonzeros
        return super().seconds_per_step(problem, batch)

    def advance(self, start: int, stop: int) -> None:
        # Not kept as an attribute: it refers back to this object, and the cycle would delay freeing the lanes' memory.
        sources = SubgradientSupplier(
            self.oracle, self.sample_indices, self.query_points if self._is_evaluated else None, self.width
        )
        begin, end, draws = start, start, self.draws_per_step
        for first, last, f, h in sources.blocks(draws * start, draws * stop, draws * self.block):
            first, last = first // draws, last // draws
            if first == end:
                begin, end = first, min(stop, first - first % self.block + self.block)
                schedules = self.schedules(np.arange(begin, end))
                # If subgradients arrive one step at a time, the whole block's rates are made once and kept.
                # Otherwise each tile's rates are made just before the kernel reads them.
                kept = None if last == end else [self._rates(schedules, tile) for tile in range(len(self.x))]
            if not self._is_evaluated:
                f = self.wrap_source(f, first, last)
            for tile, x in enumerate(self.x):
                rates = kept[tile][first - begin : last - begin] if kept else self._rates(schedules, tile)
                self.kernel(f.for_tile(tile, x), h.for_tile(tile, x), first, rates, x, self.sums[tile])
                add_weights(rates, self.weights[tile])

    def _rates(self, schedules: list[LaneSchedule], tile: int) -> Array:
        """Lay out `schedules` as the array that the compiled loop reads, with a row for each step.

        A row holds the step size γ_k, h's weight λ_k and the averaging weights. `tile` is the index of the group of
        runs, computed at once with SIMD instructions, that the array is for.
        """
        rates = aligned_empty((schedules[0].table.shape[1], len(schedules), *item_shape(self.width)))
        lanes = lanes_of(tile, self.width, self.lanes)
        for field, schedule in enumerate(schedules):
            fill_rates(schedule, lanes, field, rates)
        return rates

    def solutions(self, steps: int) -> Array:
        # Each step adds the iterate that it starts from, so the sums still lack x_N.
        schedules = self.closing_schedules(steps)
        averages = np.empty((self.slots, self.lanes, self.problem.n))
        for tile, x in enumerate(self.x):
            rates, lanes = self._rates(schedules, tile)[0], slice(tile * self.width, (tile + 1) * self.width)
            for slot, sums in enumerate(self.sums[tile, : self.slots]):
                write_average(rates, slot, x, sums, self.weights[tile], averages[slot, lanes])
        return averages

    def save(self) -> dict[str, Array]:
        """Return the iterates, their weighted sums and the total weights, from which `restore` can resume the runs.

        The arrays have a row for each run, and are not interleaved for SIMD, because the runs may be grouped
        differently when they resume.
        """
        sums = np.stack([from_tiles(sums, self.lanes) for sums in self.sums.swapaxes(0, 1)])
        return {"x": from_tiles(self.x, self.lanes), "sums": sums, "weights": from_tiles(self.weights, self.lanes)}

    def restore(self, state: dict[str, Array]) -> None:
        self.x[:] = to_tiles(state["x"], self.width)
        self.weights[:] = to_tiles(state["weights"], self.width)
        for slot, sums in enumerate(state["sums"]):
            self.sums[:, slot] = to_tiles(sums, self.width)


def _touches_little(problem: Problem, batch: int | None) -> bool:
    """Return whether each step changes only a few coordinates of x: those that its `batch` sampled data rows use.

    This is typical of a stochastic program with many scenarios.
    """
    only_rows_move_x = (
        problem.sampled_h and not problem.in_python and not any(problem.penalty) and isinstance(problem.domain, Box)
    )
    return only_rows_move_x and batch is not None and problem.n >= 4 * batch * problem.row_nonzeros


def power_of_two(about: float, least: int, most: int) -> int:
    """Round `about` down to a power of two, and clip the result to the range from `least` to `most`."""
    return int(np.clip(2 ** np.floor(np.log2(about)), least, most))
