"""Algorithm 1 as written: each step visits each coordinate."""

from typing import Any

from irsmd_dist.core.addresses import doubles_at, int32s_at
from irsmd_dist.core.arrays import Array, Indices
from irsmd_dist.core.jit import inline, kernel
from irsmd_dist.core.mirrors import Quadratic
from irsmd_dist.core.penalty import ElasticNet
from irsmd_dist.core.schedule import Curves
from irsmd_dist.core.sets import Box
from irsmd_dist.core.simd import bits, flat, fma, lane_count, load, store
from irsmd_dist.core.tiles import aligned_zeros
from irsmd_dist.problems.subgradients import COLUMNS, LENGTH, VALUES, Nothing, Rows, dot, prefetch_row

# rates[k] holds γ_k, λ_k, and then the weight of x_k in each of the averages.
GAMMA, LAMBDA, WEIGHTS = range(3)
_CACHED = 128  # coordinates whose lanes all stay in the first cache


@inline
def descend(f: Any, h: Any, penalty: Any, geometry: Any, rates: Array, x: Array, sums: Array, g: Array) -> None:
    """x_{k+1} = prox(x_k, γ_k(g_F + λ_k g_H)), while sums gathers Σ γ_k^r x_k for each r. g is 0 on entry."""
    for k in range(len(rates)):
        step(k, f, h, penalty, geometry, rates[k], x, sums, g)


@inline
def step(k: int, f: Any, h: Any, penalty: Any, geometry: Any, rates: Array, x: Array, sums: Array, g: Array) -> None:
    sampled = f.add_subgradient(k, x, g, 1.0) | h.add_subgradient(k, x, g, load(rates, LAMBDA))
    add_to_later_averages(rates, x, sums)
    if sampled:
        _prox_step(penalty, geometry, rates, x, sums[0], g)
    else:
        _prox_step(penalty, geometry, rates, x, sums[0], 0.0)  # a third less memory traffic


@inline
def add_to_later_averages(rates: Array, x: Array, sums: Array) -> None:
    for slot in range(1, len(sums)):
        weight, total = load(rates, WEIGHTS + slot), sums[slot]
        for j in range(len(x)):
            store(total, j, fma(weight, load(x, j), load(total, j)))


@inline
def _prox_step(penalty: Any, geometry: Any, rates: Array, x: Array, total: Array, g: Any) -> None:
    """One pass that also adds x_k to the first average and clears g."""
    gamma, lam, weight = load(rates, GAMMA), load(rates, LAMBDA), load(rates, WEIGHTS)
    for j in range(len(x)):
        xj = load(x, j)
        store(total, j, fma(weight, xj, load(total, j)))
        store(x, j, geometry.move(j, xj, load(g, j), penalty, gamma, lam))
        store(g, j, 0.0)
    geometry.finish(x)


@kernel
def _descend(f: Any, h: Any, penalty: Any, geometry: Any, rates: Array, x: Array, sums: Array, g: Array) -> None:
    descend(f, h, penalty, geometry, rates, x, sums, g)


@kernel
def _descend_by_rows(
    f: Any, h: Any, penalty: Any, geometry: Any, rates: Array, x: Array, sums: Array, g: Array
) -> None:
    """The same bits as `_descend`, for one row a step and a cube about 0.

    h's part of a step moves each coordinate towards 0, and at most t·l1 beyond. So it needs no projection, and f's
    part, with the projection, is left for the row's own coordinates.
    """
    box, total = geometry.domain, sums[0]
    room = min(-box.lower, box.upper)
    for k in range(len(rates)):
        gamma, weight = load(rates[k], GAMMA) * geometry.reach, load(rates[k], WEIGHTS)
        t = gamma * load(rates[k], LAMBDA)
        if bits(t * penalty.mu > 1.0) | bits(t * penalty.l1 > room):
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


class Dense:
    grain = 1

    def __init__(self, penalty: Any, geometry: Any, shape: tuple[int, ...]) -> None:
        self._penalty, self._geometry, self._g = penalty, geometry, aligned_zeros(shape)
        self._shrinks_inwards = (
            isinstance(penalty, ElasticNet)
            and isinstance(geometry, Quadratic)
            and isinstance(geometry.domain, Box)
            and all(isinstance(number, float) for number in (geometry.reach, *geometry.domain))
            and geometry.domain.holds_zero()
        )

    def __call__(self, f: Any, h: Any, first: int, rates: Array, x: Array, sums: Array) -> None:
        one_row = (
            self._shrinks_inwards and isinstance(f, Rows) and f.per_step == f.stride == 1 and isinstance(h, Nothing)
        )
        (_descend_by_rows if one_row else _descend)(f, h, self._penalty, self._geometry, rates, x, sums, self._g)


@kernel
def fill_rates(curves: Curves, lanes: Indices, field: int, rates: Array) -> None:
    """Writes one field of a tile's rates."""
    width, out, row = lane_count(rates[0]), flat(rates), curves.row[lanes[0]]
    alike = True
    for lane in range(width):
        out[field * width + lane] = curves.scale[lanes[lane]]
        alike &= curves.row[lanes[lane]] == row
    if alike:
        scales, values = load(rates[0], field), curves.table[row]
        for k in range(len(rates)):
            store(rates[k], field, scales * values[k])
        return
    stride = rates.shape[1] * width
    for lane in range(width):
        values, scale = curves.table[curves.row[lanes[lane]]], curves.scale[lanes[lane]]
        for k in range(len(rates)):
            out[k * stride + field * width + lane] = scale * values[k]


@kernel
def add_weights(rates: Array, totals: Array) -> None:
    """One at a time, so that the rounding does not depend on where blocks end."""
    for slot in range(len(totals)):
        total = load(totals, slot)
        for k in range(len(rates)):
            total += load(rates[k], WEIGHTS + slot)
        store(totals, slot, total)


@kernel
def write_average(rates: Array, slot: int, x: Array, sums: Array, weights: Array, out: Array) -> None:
    """A tile's average, with x taken in, as a row of `out` for each lane in use."""
    width = lane_count(x)
    for first in range(0, len(x), _CACHED):
        for lane in range(len(out)):
            weight = flat(rates)[(WEIGHTS + slot) * width + lane]
            total = flat(weights)[slot * width + lane] + weight
            for j in range(first, min(first + _CACHED, len(x))):
                out[lane, j] = (flat(sums)[j * width + lane] + weight * flat(x)[j * width + lane]) / total
