"""Kernels for RB-IRG, in which each step moves one randomly chosen block of coordinates."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from irsmd_dist.core.addresses import int32s_at
from irsmd_dist.core.arrays import Array, Indices
from irsmd_dist.core.jit import inline, kernel
from irsmd_dist.core.sampling import SamplePath
from irsmd_dist.core.simd import Lanes, bits, fma, load, store
from irsmd_dist.core.tiles import aligned_zeros
from irsmd_dist.methods.kernels.dense import GAMMA, LAMBDA, WEIGHTS
from irsmd_dist.problems.partial_sums import RowSum, plain_rows
from irsmd_dist.problems.subgradients import COLUMNS, LENGTH, add_row, dot


class FullGradientBlockKernel:
    """A compiled loop for block-coordinate steps that computes the whole subgradient, and uses one random block.

    It serves the problems on which one block of the subgradient is no cheaper than all of it.
    """

    grain = 1

    def __init__(self, penalty: Any, box: Any, shape: tuple[int, ...], path: SamplePath, blocks: int) -> None:
        self._penalty, self._box, self._g, self._path = penalty, box, aligned_zeros(shape), path
        self._edges = shape[0] * np.arange(blocks + 1) // blocks

    def _drawn_blocks(self, first: int, steps: int) -> Indices:
        """Return the index of the block of coordinates that moves at each of `steps` steps, from step `first` on."""
        return self._path.draw("method", first, first + steps, 1, len(self._edges) - 1).ravel()

    def __call__(self, f: Any, h: Any, first: int, rates: Array, x: Array, sums: Array) -> None:
        """Take steps from step number `first` on, and update x and `sums`, the iterates' weighted sums, in place.

        Each step moves one random block of coordinates. `rates` has a row for each step: its size, h's weight and the
        averaging weights. `f` and `h` supply subgradients.
        """
        _steps_from_full_gradient(
            f, h, self._penalty, self._box, self._edges, self._drawn_blocks(first, len(rates)), rates, x, sums, self._g
        )


class ColumnBlockKernel(FullGradientBlockKernel):
    """A compiled loop for block-coordinate steps, each of which reads only its block's columns of the data A.

    To allow that, it keeps z = Ax and the loss's derivative ℓ′(z) up to date. The weighted sums of the iterates are
    updated lazily: a block's share is added just before the block moves.
    """

    def __init__(
        self,
        penalty: Any,
        box: Any,
        shape: tuple[int, ...],
        path: SamplePath,
        blocks: int,
        parts: list[RowSum],
        scale: float,
        grain: int,
    ) -> None:
        super().__init__(penalty, box, shape, path, blocks)
        self.grain = grain
        self._columns = plain_rows(sp.csr_array(sp.vstack([sp.csr_array(part.matrix) for part in parts]).T))
        targets = np.concatenate([part.targets for part in parts])
        self._rows = parts[0].loss, targets, scale, *aligned_zeros((2, len(targets), *shape[1:]))

    def __call__(self, f: Any, h: Any, first: int, rates: Array, x: Array, sums: Array) -> None:
        """Take steps from step number `first` on, and update x and `sums`, the iterates' weighted sums, in place.

        Each step moves one random block of coordinates. `rates` has a row for each step: its size, h's weight and the
        averaging weights. `f` and `h` are unused, because this object holds the data.
        """
        totals = aligned_zeros((len(self._edges), len(sums), *x.shape[1:]))
        blocks = self._edges, self._drawn_blocks(first, len(rates)), totals
        _steps_from_columns(
            self._columns.addresses, self._rows, self._penalty, self._box, blocks, rates, x, sums, self._g
        )


@inline
def _add_to_sum(x: Array, sums: Array, slot: int, weight: Lanes, first: int, last: int) -> None:
    """Add weight·x to sums[slot], a running weighted sum of the iterates, in the coordinates first ≤ j < last."""
    for j in range(first, last):
        store(sums[slot], j, fma(weight, load(x, j), load(sums[slot], j)))


@kernel
def _steps_from_full_gradient(
    f: Any,
    h: Any,
    penalty: Any,
    box: Any,
    edges: Indices,
    drawn: Indices,
    rates: Array,
    x: Array,
    sums: Array,
    g: Array,
) -> None:
    """Take block-coordinate steps, each from the whole subgradient, and update x and `sums` in place.

    Step k moves the coordinates edges[b] ≤ j < edges[b + 1] of the block b = drawn[k]. `rates[k]` holds its size, h's
    weight, and the weights with which x is added to `sums`. `f` and `h` supply subgradients, `penalty` is the elastic
    net part of h, and g is scratch space.
    """
    for k in range(len(rates)):
        gamma, lam = load(rates[k], GAMMA), load(rates[k], LAMBDA)
        for j in range(len(x)):
            store(g, j, 0.0)
        f.add_subgradient(k, x, g, 1.0)
        h.add_subgradient(k, x, g, lam)
        for slot in range(len(sums)):
            _add_to_sum(x, sums, slot, load(rates[k], WEIGHTS + slot), 0, len(x))
        for j in range(edges[drawn[k]], edges[drawn[k] + 1]):
            store(x, j, box.clip(j, penalty.step(load(x, j), load(g, j), gamma, lam)))


@inline
def _catch_up(edges: Indices, block: int, totals: Array, x: Array, sums: Array) -> None:
    """Bring the iterates' weighted `sums` up to date in one block of coordinates, edges[block] ≤ j < edges[block + 1].

    In block-coordinate descent a block stays put for many steps, so adding it to the sums is put off. Here x is added
    once, times the weight of all steps since the block's last update. That weight is totals[-1], the total over all
    steps so far, minus totals[block], the total at that update.
    """
    for slot in range(len(sums)):
        _add_to_sum(x, sums, slot, load(totals[-1], slot) - load(totals[block], slot), edges[block], edges[block + 1])
        store(totals[block], slot, load(totals[-1], slot))


@kernel
def _steps_from_columns(
    columns: Indices, rows: Any, penalty: Any, box: Any, blocks: Any, rates: Array, x: Array, sums: Array, g: Array
) -> None:
    """Take block-coordinate steps that read only the moving block's `columns` of the data matrix A.

    x and `sums`, the iterates' weighted sums, are updated in place. `rates` has a row for each step: its size, h's
    weight and the averaging weights. `rows` holds the loss, its targets and scale, and room for z = Ax and the loss's
    derivative at z, which are kept up to date. `blocks` holds the blocks' boundaries, the block drawn for each step,
    and room for running totals of the weights.
    """
    (loss, targets, scale, z, slopes), (edges, drawn, totals) = rows, blocks
    for row in range(len(z)):
        store(z, row, 0.0)
    for j in range(len(x)):
        add_row(columns[j], load(x, j), z)
    is_stale = True
    for k in range(len(rates)):
        for row in range(len(z) if is_stale else 0):
            store(slopes, row, loss.derivative(load(z, row), targets[row]))
        for slot in range(len(sums)):
            store(totals[-1], slot, load(totals[-1], slot) + load(rates[k], WEIGHTS + slot))
        _catch_up(edges, drawn[k], totals, x, sums)
        first, last, entries = edges[drawn[k]], edges[drawn[k] + 1], 0
        for j in range(first, last):
            store(g, j, dot(columns[j], slopes) * scale)
            entries += columns[j, LENGTH]
        for j in range(first, last):
            moved = box.clip(j, penalty.step(load(x, j), load(g, j), load(rates[k], GAMMA), load(rates[k], LAMBDA)))
            if bits(moved != load(x, j)):
                add_row(columns[j], moved - load(x, j), z)
                store(x, j, moved)
        is_stale = entries > len(z)
        for j in range(first, first if is_stale else last):
            touched = int32s_at(columns[j, COLUMNS])
            for p in range(columns[j, LENGTH]):
                store(slopes, touched[p], loss.derivative(load(z, touched[p]), targets[touched[p]]))
    for block in range(len(edges) - 1):
        _catch_up(edges, block, totals, x, sums)
