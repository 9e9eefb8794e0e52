"""Algorithm 1 on wide sparse data, blocked in time.

The next rows are known, and touch few coordinates. Those are gathered and stepped as usual. The others move
through the whole block at once.
"""

from typing import Any, NamedTuple

import numpy as np

from irsmd_dist.core.addresses import address_of, int32s_at
from irsmd_dist.core.arrays import Array, Indices
from irsmd_dist.core.jit import inline, kernel
from irsmd_dist.core.tiles import aligned_zeros
from irsmd_dist.methods.kernels.dense import descend
from irsmd_dist.methods.kernels.untouched import Room, advance_untouched, room_for
from irsmd_dist.problems.subgradients import COLUMNS, LENGTH, VALUES, Nothing, Rows, prefetch_row


class Scratch(NamedTuple):
    place: Any  # of each column among the touched ones, or −1
    touched: Any
    columns: Any  # the block's rows, renumbered by place
    addresses: Indices
    x: Array
    g: Array
    sums: Array
    room: Room


class Blocked:
    def __init__(self, penalty: Any, geometry: Any, n: int, slots: int, steps: int) -> None:
        self.grain = steps
        self._penalty, self._geometry = penalty, geometry
        self._scratch = Scratch(
            place=np.full(n, -1, dtype=np.int32),
            touched=np.zeros(n + 1, dtype=np.int32),
            columns=np.zeros(0, dtype=np.int32),
            addresses=np.zeros((0, 3), dtype=np.int64),
            x=aligned_zeros((n,)),
            g=aligned_zeros((n,)),
            sums=aligned_zeros((slots, n + -n % 8)),
            room=room_for(n, steps),
        )

    def __call__(self, f: Rows, h: Any, first: int, rates: Array, x: Array, sums: Array) -> None:
        rows = self.grain * f.per_step
        ends = np.concatenate([[0], np.cumsum(f.addresses[:, LENGTH])])
        most = int(np.max(ends[np.minimum(np.arange(len(ends)) + rows, len(ends) - 1)] - ends))
        if most > len(self._scratch.columns) or rows > len(self._scratch.addresses):
            self._scratch = self._scratch._replace(
                columns=np.zeros(2 * most, dtype=np.int32), addresses=np.zeros((rows, 3), dtype=np.int64)
            )
        _advance(f, Nothing(), self._penalty, self._geometry, first, self.grain, rates, x, sums, self._scratch)


@kernel
def _advance(
    f: Rows, h: Any, penalty: Any, geometry: Any, first: int, steps: int, rates: Array, x: Array, sums: Array, s: Any
) -> None:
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
        rows = Rows(f.loss, s.addresses, f.targets[start * f.stride :], f.per_step, f.stride, f.scale)
        descend(rows, h, penalty, geometry, rates[start:stop], s.x[:count], s.sums, s.g)
        advance_untouched(penalty, geometry.domain, rates[start:stop], x, sums, s.room)
        for i in range(count):
            x[s.touched[i]] = s.x[i]
            for slot in range(len(sums)):
                sums[slot, s.touched[i]] += s.sums[slot, i]
        start = stop


@inline
def _renumber(f: Rows, first: int, last: int, s: Scratch) -> int:
    count = used = 0
    place, touched, renumbered = s.place, s.touched, s.columns
    for row in range(first, last):
        prefetch_row(f.addresses, row)
        columns, length = int32s_at(f.addresses[row, COLUMNS]), f.addresses[row, LENGTH]
        s.addresses[row - first, COLUMNS] = address_of(renumbered) + 4 * used
        s.addresses[row - first, VALUES] = f.addresses[row, VALUES]
        s.addresses[row - first, LENGTH] = length
        for p in range(length):
            # Without a branch, which would be mispredicted half the time.
            j = columns[p]
            new = place[j] < 0
            place[j] = renumbered[used + p] = place[j] + new * (count + 1)
            touched[count] = j
            count += new
        used += length
    return count
