"""IR-SMD's steps at the cost of the sampled rows' entries alone, for a sampled h and a box X.

In that case nothing but the sampled rows moves a coordinate. While a block of steps runs, `sums` holds the true
weighted sum minus W·x, where W is the block's total weight so far. That difference changes only when x does. The
block's end adds W·x back.
"""

from typing import Any

from irsmd_dist.core.addresses import int32s_at
from irsmd_dist.core.arrays import Array
from irsmd_dist.core.jit import inline, kernel
from irsmd_dist.core.simd import Lanes, bits, fma, load, store
from irsmd_dist.core.tiles import aligned_zeros
from irsmd_dist.methods.kernels.dense import GAMMA, LAMBDA, WEIGHTS
from irsmd_dist.problems.subgradients import COLUMNS, LENGTH, RowSource


class TouchedKernel:
    """A compiled loop for stochastic subgradient steps that updates only the coordinates that the sampled rows use.

    It serves the problems in which both f and h are sampled from sparse data rows, so no other coordinate of x can
    move.
    """

    def __init__(self, penalty: Any, geometry: Any, shape: tuple[int, ...], slots: int, steps: int) -> None:
        self.grain = steps
        self._penalty, self._geometry = penalty, geometry
        self._g, self._so_far = aligned_zeros(shape), aligned_zeros((slots, *shape[1:]))

    def __call__(self, f: RowSource, h: RowSource, first: int, rates: Array, x: Array, sums: Array) -> None:
        """Take subgradient steps on f + λh, and update x and `sums`, the iterates' weighted sums, in place.

        `rates` has a row for each step: its size, λ, and x's weight in each sum. `f` and `h` hold the sampled data rows
        of the two functions.
        """
        _advance(f, h, self._penalty, self._geometry, rates, x, sums, self._g, self._so_far)


@kernel
def _advance(
    f: RowSource,
    h: RowSource,
    penalty: Any,
    geometry: Any,
    rates: Array,
    x: Array,
    sums: Array,
    g: Array,
    weight_so_far: Array,
) -> None:
    """Take subgradient steps on f + λh that move only the coordinates that the sampled data rows in `f` and `h` use.

    x and `sums`, the iterates' weighted sums, are updated in place. `rates` has a row for each step: its size, λ, and
    x's weight in each sum. `geometry` is the mirror map, and g and `weight_so_far` are scratch space.
    """
    for slot in range(len(sums)):
        store(weight_so_far, slot, 0.0)
    for k in range(len(rates)):
        gamma, lam = load(rates[k], GAMMA), load(rates[k], LAMBDA)
        for slot in range(len(sums)):
            store(weight_so_far, slot, load(weight_so_far, slot) + load(rates[k], WEIGHTS + slot))
        violated = f.add_subgradient(k, x, g, 1.0)
        h.add_subgradient(k, x, g, lam)
        _move(h, k, penalty, geometry, gamma, lam, x, sums, g, weight_so_far)
        if violated:
            _move(f, k, penalty, geometry, gamma, lam, x, sums, g, weight_so_far)
    for slot in range(len(sums)):
        total, weight = sums[slot], load(weight_so_far, slot)
        for j in range(len(x)):
            store(total, j, fma(weight, load(x, j), load(total, j)))


@inline
def _move(
    rows: RowSource,
    k: int,
    penalty: Any,
    geometry: Any,
    gamma: Lanes,
    lam: Lanes,
    x: Array,
    sums: Array,
    g: Array,
    weight_so_far: Array,
) -> None:
    """Take a step of size `gamma` along the subgradient g, in just the coordinates that step k's data `rows` use.

    `geometry` is the mirror map, and `lam` the weight of the elastic net `penalty`. g is cleared on the way, so a
    coordinate moves once, however many rows use it. `sums` holds the iterates' weighted sums minus weight_so_far·x, a
    form that changes only where x does, and is corrected there. A `Lanes` value is one float, or a SIMD vector with one
    float for each of several runs.
    """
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
                    store(sums[slot], j, fma(load(weight_so_far, slot), old - new, load(sums[slot], j)))
