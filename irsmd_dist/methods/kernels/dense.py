"""IR-SMD's steps as the paper's Algorithm 1 writes them: each step visits every coordinate."""

from typing import Any

from irsmd_dist.core.addresses import doubles_at, int32s_at
from irsmd_dist.core.arrays import Array, Indices
from irsmd_dist.core.jit import inline, kernel
from irsmd_dist.core.mirrors import QuadraticMap
from irsmd_dist.core.penalty import ElasticNet
from irsmd_dist.core.schedule import LaneSchedule
from irsmd_dist.core.sets import Box
from irsmd_dist.core.simd import bits, flat, fma, lane_count, load, store
from irsmd_dist.core.tiles import aligned_zeros
from irsmd_dist.problems.subgradients import COLUMNS, LENGTH, VALUES, RowSource, ZeroSource, dot, prefetch_row

# rates[k] holds γ_k, λ_k, and then the weight of x_k in each of the averages.
GAMMA, LAMBDA, WEIGHTS = range(3)
_CACHED = 128  # this many coordinates, with all their lanes, fit in the processor's L1 cache


@inline
def descend(f: Any, h: Any, penalty: Any, geometry: Any, rates: Array, x: Array, sums: Array, g: Array) -> None:
    """Take stochastic mirror descent steps on f + λh, and update x and `sums`, the iterates' weighted sums, in place.

    `rates` has a row for each step: its size, λ, and x's weight in each sum. That weight is the step size to a power r,
    which differs from sum to sum. `f` and `h` supply sampled subgradients, `penalty` is the elastic net part of h, and
    `geometry` is the mirror map. The scratch vector g must be 0 on entry.
    """
    for k in range(len(rates)):
        step(k, f, h, penalty, geometry, rates[k], x, sums, g)


@inline
def step(k: int, f: Any, h: Any, penalty: Any, geometry: Any, rates: Array, x: Array, sums: Array, g: Array) -> None:
    """Add x to `sums`, the iterates' weighted sums, and then take one mirror descent step on f + λh in place.

    `f` and `h` supply subgradients on their k-th batch of samples. `rates` holds the step size, λ, and x's weight in
    each sum. `penalty` is the elastic net part of h, `geometry` the mirror map, and g scratch space.
    """
    sampled = f.add_subgradient(k, x, g, 1.0) | h.add_subgradient(k, x, g, load(rates, LAMBDA))
    add_to_later_averages(rates, x, sums)
    if sampled:
        _prox_step(penalty, geometry, rates, x, sums[0], g)
    else:
        _prox_step(
            penalty, geometry, rates, x, sums[0], 0.0
        )  # g is still 0, and skipping it saves a third of the traffic


@inline
def add_to_later_averages(rates: Array, x: Array, sums: Array) -> None:
    """Add weight·x to each of the iterates' running `sums` but the first, which the caller updates as it moves x.

    `rates` holds this step's size, h's weight, and then x's weight in each sum.
    """
    for slot in range(1, len(sums)):
        weight, total = load(rates, WEIGHTS + slot), sums[slot]
        for j in range(len(x)):
            store(total, j, fma(weight, load(x, j), load(total, j)))


@inline
def _prox_step(penalty: Any, geometry: Any, rates: Array, x: Array, total: Array, g: Any) -> None:
    """Move x by one mirror descent step along the subgradient g, with the mirror map `geometry`.

    The same pass over the coordinates adds the old x to `total`, the iterates' weighted sum, and clears g. `rates`
    holds the step size, the weight of the elastic net `penalty`, and x's weight in the sum.
    """
    gamma, lam, weight = load(rates, GAMMA), load(rates, LAMBDA), load(rates, WEIGHTS)
    for j in range(len(x)):
        xj = load(x, j)
        store(total, j, fma(weight, xj, load(total, j)))
        store(x, j, geometry.move(j, xj, load(g, j), penalty, gamma, lam))
        store(g, j, 0.0)
    geometry.finish(x)


@kernel
def _descend(f: Any, h: Any, penalty: Any, geometry: Any, rates: Array, x: Array, sums: Array, g: Array) -> None:
    """Let Python call `descend`, a loop of stochastic mirror descent steps that only compiled code can call directly.

    The arguments are passed on unchanged. x and `sums`, the iterates' weighted sums, are updated in place.
    """
    descend(f, h, penalty, geometry, rates, x, sums, g)


@kernel
def _descend_by_rows(
    f: Any, h: Any, penalty: Any, geometry: Any, rates: Array, x: Array, sums: Array, g: Array
) -> None:
    """Take projected subgradient steps on f + λh that each sample one data row, faster than the general loop.

    That loop is `_descend`, which has the same arguments and gives identical results: x and `sums`, the iterates'
    weighted sums, are updated in place.

    The feasible set must be a box that contains 0 and has the same bounds for every coordinate. In a step of size γ, h
    moves each coordinate towards 0, and at most γ·λ·l1 beyond, where l1 is the weight of ‖x‖₁ in h. So that part needs
    no projection, and f's part, with the projection, is applied only where the sampled row has entries.
    """
    box, total = geometry.domain, sums[0]
    margin = min(-box.lower, box.upper)
    for k in range(len(rates)):
        gamma, weight = load(rates[k], GAMMA) * geometry.inverse_weights, load(rates[k], WEIGHTS)
        t = gamma * load(rates[k], LAMBDA)
        if bits(t * penalty.mu > 1.0) | bits(t * penalty.l1 > margin):
            step(k, f, h, penalty, geometry, rates[k], x, sums, g)
            continue
        prefetch_row(f.addresses, k)
        address = f.addresses[k]
        slope = f.loss.derivative(dot(address, x), f.targets[k]) * f.scale
        add_to_later_averages(rates[k], x, sums)
        for j in range(len(x)):
            xj = load(x, j)
            store(total, j, fma(weight, xj, load(total, j)))
            store(x, j, penalty.shrunk(xj, t))
        if bits(slope != 0.0):
            columns, values = int32s_at(address[COLUMNS]), doubles_at(address[VALUES])
            for p in range(address[LENGTH]):
                store(x, columns[p], box.clip(0, fma(-gamma, slope * values[p], load(x, columns[p]))))


class DenseKernel:
    """The default compiled loop for stochastic mirror descent, in which each step visits every coordinate of x."""

    grain = 1

    def __init__(self, penalty: Any, geometry: Any, shape: tuple[int, ...]) -> None:
        self._penalty, self._geometry, self._g = penalty, geometry, aligned_zeros(shape)
        self._shrinks_inwards = (
            isinstance(penalty, ElasticNet)
            and isinstance(geometry, QuadraticMap)
            and isinstance(geometry.domain, Box)
            and all(isinstance(number, float) for number in (geometry.inverse_weights, *geometry.domain))
            and geometry.domain.holds_zero()
        )

    def __call__(self, f: Any, h: Any, first: int, rates: Array, x: Array, sums: Array) -> None:
        """Take mirror descent steps on f + λh, and update x and `sums`, the iterates' weighted sums, in place.

        `rates` has a row for each step: its size, λ, and x's weight in each sum. `f` and `h` supply sampled
        subgradients.
        """
        one_row = (
            self._shrinks_inwards
            and isinstance(f, RowSource)
            and f.per_step == f.stride == 1
            and isinstance(h, ZeroSource)
        )
        (_descend_by_rows if one_row else _descend)(f, h, self._penalty, self._geometry, rates, x, sums, self._g)


@kernel
def fill_rates(schedule: LaneSchedule, lanes: Indices, field: int, rates: Array) -> None:
    """Copy a sequence such as the step sizes into column `field` of `rates`, an array with a row for each step.

    `schedule` holds the sequence for many runs, and `lanes` are the indices of the runs to copy it for.
    """
    width, out, row = lane_count(rates[0]), flat(rates), schedule.row[lanes[0]]
    alike = True
    for lane in range(width):
        out[field * width + lane] = schedule.scale[lanes[lane]]
        alike &= schedule.row[lanes[lane]] == row
    if alike:
        scales, values = load(rates[0], field), schedule.table[row]
        for k in range(len(rates)):
            store(rates[k], field, scales * values[k])
        return
    stride = rates.shape[1] * width
    for lane in range(width):
        values, scale = schedule.table[schedule.row[lanes[lane]]], schedule.scale[lanes[lane]]
        for k in range(len(rates)):
            out[k * stride + field * width + lane] = scale * values[k]


@kernel
def add_weights(rates: Array, totals: Array) -> None:
    """Add some steps' averaging weights to `totals`, the denominators of the weighted averages of the iterates.

    `rates` has a row for each step, which ends with a weight for each average. The weights are added one at a time, so
    that the rounding does not depend on how the steps are split between calls.
    """
    for slot in range(len(totals)):
        total = load(totals, slot)
        for k in range(len(rates)):
            total += load(rates[k], WEIGHTS + slot)
        store(totals, slot, total)


@kernel
def write_average(rates: Array, slot: int, x: Array, sums: Array, weights: Array, out: Array) -> None:
    """Write to `out` the weighted average of the iterates, including the current x, with a row for each run.

    A run may keep several averages, and `slot` is the index of this one. `sums` is its weighted sum of the earlier
    iterates, weights[slot] is their total weight, and `rates` holds the weight of x.
    """
    width = lane_count(x)
    for first in range(0, len(x), _CACHED):
        for lane in range(len(out)):
            weight = flat(rates)[(WEIGHTS + slot) * width + lane]
            total = flat(weights)[slot * width + lane] + weight
            for j in range(first, min(first + _CACHED, len(x))):
                out[lane, j] = (flat(sums)[j * width + lane] + weight * flat(x)[j * width + lane]) / total
