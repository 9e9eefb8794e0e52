"""A step that costs only its rows' entries, where nothing else moves a coordinate: h is sampled, and X is a box.

While a block of steps runs, `sums` holds the true weighted sum less W·x, W being the block's weights so far. That
changes only when x does. The block's end adds W·x back.
"""

from typing import Any

from irsmd_dist.core.addresses import int32s_at
from irsmd_dist.core.arrays import Array
from irsmd_dist.core.jit import inline, kernel
from irsmd_dist.core.simd import Lanes, bits, fma, load, store
from irsmd_dist.core.tiles import aligned_zeros
from irsmd_dist.methods.kernels.dense import GAMMA, LAMBDA, WEIGHTS
from irsmd_dist.problems.subgradients import COLUMNS, LENGTH, Rows


class Touched:
    def __init__(self, penalty: Any, geometry: Any, shape: tuple[int, ...], slots: int, steps: int) -> None:
        self.grain = steps
        self._penalty, self._geometry = penalty, geometry
        self._g, self._so_far = aligned_zeros(shape), aligned_zeros((slots, *shape[1:]))

    def __call__(self, f: Rows, h: Rows, first: int, rates: Array, x: Array, sums: Array) -> None:
        _advance(f, h, self._penalty, self._geometry, rates, x, sums, self._g, self._so_far)


@kernel
def _advance(
    f: Rows, h: Rows, penalty: Any, geometry: Any, rates: Array, x: Array, sums: Array, g: Array, so_far: Array
) -> None:
    for slot in range(len(sums)):
        store(so_far, slot, 0.0)
    for k in range(len(rates)):
        gamma, lam = load(rates[k], GAMMA), load(rates[k], LAMBDA)
        for slot in range(len(sums)):
            store(so_far, slot, load(so_far, slot) + load(rates[k], WEIGHTS + slot))
        violated = f.add_subgradient(k, x, g, 1.0)
        h.add_subgradient(k, x, g, lam)
        _move(h, k, penalty, geometry, gamma, lam, x, sums, g, so_far)
        if violated:
            _move(f, k, penalty, geometry, gamma, lam, x, sums, g, so_far)
    for slot in range(len(sums)):
        total, weight = sums[slot], load(so_far, slot)
        for j in range(len(x)):
            store(total, j, fma(weight, load(x, j), load(total, j)))


@inline
def _move(
    rows: Rows,
    k: int,
    penalty: Any,
    geometry: Any,
    gamma: Lanes,
    lam: Lanes,
    x: Array,
    sums: Array,
    g: Array,
    so_far: Array,
) -> None:
    """Clearing g makes a coordinate move once, however many rows have it."""
    for row in range(k * rows.stride, k * rows.stride + rows.per_step):
        columns = int32s_at(rows.addresses[row, COLUMNS])
        for p in range(rows.addresses[row, LENGTH]):
            j = columns[p]
            slope = load(g, j)
            if bits(slope != 0.0):
                old = load(x, j)
                new = geometry.move(j, old, slope, penalty, gamma, lam)
                store(x, j, new)
                store(g, j, 0.0)
                for slot in range(len(sums)):
                    store(sums[slot], j, fma(load(so_far, slot), old - new, load(sums[slot], j)))
