"""IR-SMD's steps on wide sparse data, taken a block of steps at a time (temporal blocking).

The rows that the next steps will sample are known in advance, and touch few coordinates. Those coordinates are gathered
into a short vector and stepped as usual. All the others move through the whole block at once, in `untouched.py`.
"""

from typing import Any, NamedTuple

import numpy as np

from irsmd_dist.core.addresses import address_of, int32s_at
from irsmd_dist.core.arrays import Array, Indices
from irsmd_dist.core.jit import inline, kernel
from irsmd_dist.core.tiles import aligned_zeros
from irsmd_dist.methods.kernels.dense import descend
from irsmd_dist.methods.kernels.untouched import UntouchedScratch, advance_untouched, untouched_scratch_for
from irsmd_dist.problems.subgradients import COLUMNS, LENGTH, VALUES, RowSource, ZeroSource, prefetch_row


class BlockedScratch(NamedTuple):
    """The work arrays of `BlockedKernel`, a compiled loop for sparse data, which cannot allocate memory itself."""

    place: Any  # each column's index among the columns that the block touches, or −1
    touched: Any  # the columns that the block touches
    columns: Any  # the column numbers of the block's rows, renumbered by `place`
    addresses: Indices  # where each renumbered row lies in memory
    x: Array  # x, g and sums hold the touched coordinates alone
    g: Array
    sums: Array
    untouched_scratch: UntouchedScratch


class BlockedKernel:
    """A compiled loop for stochastic subgradient steps on sparse data with many columns, a block of steps at a time.

    The data rows that a block samples use few coordinates of x, and only those get the usual step-by-step update. The
    others, which only the regulariser moves, go through the whole block at once.
    """

    def __init__(self, penalty: Any, geometry: Any, n: int, slots: int, steps: int) -> None:
        self.grain = steps
        self._penalty, self._geometry = penalty, geometry
        self._scratch = BlockedScratch(
            place=np.full(n, -1, dtype=np.int32),
            touched=np.zeros(n + 1, dtype=np.int32),
            columns=np.zeros(0, dtype=np.int32),
            addresses=np.zeros((0, 3), dtype=np.int64),
            x=aligned_zeros((n,)),
            g=aligned_zeros((n,)),
            sums=aligned_zeros((slots, n + -n % 8)),
            untouched_scratch=untouched_scratch_for(n, steps),
        )

    def __call__(self, f: RowSource, h: Any, first: int, rates: Array, x: Array, sums: Array) -> None:
        """Take steps from step number `first` on, and update x and `sums`, the iterates' weighted sums, in place.

        `rates` has a row for each step: its size, h's weight and the averaging weights. `f` holds the sampled data
        rows.
        """
        rows = self.grain * f.per_step
        ends = np.concatenate([[0], np.cumsum(f.addresses[:, LENGTH])])
        most = int(np.max(ends[np.minimum(np.arange(len(ends)) + rows, len(ends) - 1)] - ends))
        if most > len(self._scratch.columns) or rows > len(self._scratch.addresses):
            self._scratch = self._scratch._replace(
                columns=np.zeros(2 * most, dtype=np.int32), addresses=np.zeros((rows, 3), dtype=np.int64)
            )
        _advance(f, ZeroSource(), self._penalty, self._geometry, first, self.grain, rates, x, sums, self._scratch)


@kernel
def _advance(
    f: RowSource,
    h: Any,
    penalty: Any,
    geometry: Any,
    first: int,
    steps: int,
    rates: Array,
    x: Array,
    sums: Array,
    s: Any,
) -> None:
    """Take subgradient steps on f + λh for sparse data, `steps` at a time, and update x and `sums` in place.

    `sums` holds weighted sums of the iterates. `rates` has a row for each step: its size, λ, and x's weight in each
    sum. The first row is for step number `first`. `f` holds the sampled data rows, `penalty` is the elastic net h,
    `geometry` the mirror map, and `s` scratch space.
    """
    start = 0
    while start < len(rates):
        # Blocks end at fixed step numbers, so that a resumed run rounds as an unbroken one does.
        stop = min(len(rates), start + steps - (first + start) % steps)
        count = _renumber(f, start * f.stride, stop * f.stride, s)
        for i in range(count):
            j = s.touched[i]
            s.x[i], x[j], s.place[j] = x[j], 0.0, -1
            for slot in range(len(sums)):
                s.sums[slot, i] = 0.0
        rows = RowSource(f.loss, s.addresses, f.targets[start * f.stride :], f.per_step, f.stride, f.scale)
        descend(rows, h, penalty, geometry, rates[start:stop], s.x[:count], s.sums, s.g)
        advance_untouched(penalty, geometry.domain, rates[start:stop], x, sums, s.untouched_scratch)
        for i in range(count):
            x[s.touched[i]] = s.x[i]
            for slot in range(len(sums)):
                sums[slot, s.touched[i]] += s.sums[slot, i]
        start = stop


@inline
def _renumber(f: RowSource, first: int, last: int, s: BlockedScratch) -> int:
    """Renumber from 0 the columns in which the sparse data rows first ≤ i < last of `f` have entries.

    Returns the number of such columns. The renumbered rows are written to the scratch arrays `s`, so that steps can
    work on a short vector of just those coordinates.
    """
    count = used = 0
    place, touched, renumbered = s.place, s.touched, s.columns
    for row in range(first, last):
        prefetch_row(f.addresses, row)
        columns, length = int32s_at(f.addresses[row, COLUMNS]), f.addresses[row, LENGTH]
        s.addresses[row - first, COLUMNS] = address_of(renumbered) + 4 * used
        s.addresses[row - first, VALUES] = f.addresses[row, VALUES]
        s.addresses[row - first, LENGTH] = length
        for p in range(length):
            # Arithmetic stands in for `if new:`, a branch that would be mispredicted half the time.
            j = columns[p]
            new = place[j] < 0
            place[j] = renumbered[used + p] = place[j] + new * (count + 1)
            touched[count] = j
            count += new
        used += length
    return count
