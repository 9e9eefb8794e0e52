"""Subgradient sources: the objects from which compiled kernels get each step's subgradient.

A kernel works on one tile at a time: a group of lanes that fill a machine vector.
"""

from typing import Any, NamedTuple, Protocol

from irsmd_dist.core.addresses import doubles_at, int32s_at, prefetch
from irsmd_dist.core.arrays import Array, Indices
from irsmd_dist.core.jit import Stateless, inline, method
from irsmd_dist.core.simd import Lanes, bits, fma, full_like, load, store

# A row's address is three integers: where its column indices start, where its values start, and how many there are.
# Kernels thus read rows in place, in the memory of whichever shard holds them.
COLUMNS, VALUES, LENGTH = range(3)
_CACHE_LINE = 64  # bytes
_ROWS_AHEAD = 3  # how many rows ahead to prefetch


class SubgradientSource(Protocol):
    """An object that a method's compiled loop calls to get the subgradient for each of its next few steps."""

    def add_subgradient(self, step: int, x: Array, g: Array, factor: Lanes) -> bool:
        """Add `factor` times a subgradient at x to g, and return False if g is certainly unchanged.

        `step` says which step's samples to use, counted from the first step that this object serves. A `Lanes` value is
        one float, or a SIMD vector with one float for each of several runs.
        """

    def for_tile(self, tile: int, x: Array) -> "SubgradientSource":
        """Return the version of this object that computes subgradients for the tile with the number `tile`.

        A tile is a group of runs that the CPU steps at once with vector instructions, and x holds their iterates.
        """


@inline
def dot(address: Indices, x: Array) -> Lanes:
    """Return the product a·x, where a is the matrix row that lies in memory at `address`.

    x may hold the iterates of several runs side by side, and the result then has a product for each.
    """
    columns, values, length = int32s_at(address[COLUMNS]), doubles_at(address[VALUES]), address[LENGTH]
    # Four sums, because each addition would otherwise wait for the one before.
    s0 = s1 = s2 = s3 = full_like(x, 0.0)
    unrolled = length & ~3
    for p in range(0, unrolled, 4):
        s0 = fma(values[p], load(x, columns[p]), s0)
        s1 = fma(values[p + 1], load(x, columns[p + 1]), s1)
        s2 = fma(values[p + 2], load(x, columns[p + 2]), s2)
        s3 = fma(values[p + 3], load(x, columns[p + 3]), s3)
    for p in range(unrolled, length):
        s0 = fma(values[p], load(x, columns[p]), s0)
    return (s0 + s1) + (s2 + s3)


@inline
def add_row(address: Indices, factor: Lanes, g: Array) -> None:
    """Add factor·a to the vector g, where a is the data row that lies in memory at `address`.

    g may have a column for each of several runs, and `factor` is then a SIMD vector with a number for each.
    """
    columns, values = int32s_at(address[COLUMNS]), doubles_at(address[VALUES])
    for p in range(address[LENGTH]):
        store(g, columns[p], fma(factor, values[p], load(g, columns[p])))


@inline
def prefetch_row(addresses: Indices, row: int) -> None:
    """Start loading the row that comes a few after `row` into the CPU's cache.

    The rows are drawn at random, so the processor cannot predict which one is next.
    """
    if row + _ROWS_AHEAD < len(addresses):
        address = addresses[row + _ROWS_AHEAD]
        length = min(address[LENGTH], 256)
        for offset in range(0, 4 * length + _CACHE_LINE - 4, _CACHE_LINE):
            prefetch(address[COLUMNS] + offset)
        for offset in range(0, 8 * length + _CACHE_LINE - 8, _CACHE_LINE):
            prefetch(address[VALUES] + offset)


class RowSource(NamedTuple):
    """Computes the subgradient of a loss over sampled data rows, inside a method's compiled loop.

    It is scale·Σ ℓ′(a·x, b)·a, over the rows a and targets b that the step uses, where ℓ′ is the loss's derivative in
    its first argument. The setting serve = "factored" chooses this way of getting subgradients.
    """

    loss: Any
    addresses: Indices  # shaped (rows, 3). Whoever builds the source must keep the rows' memory alive
    targets: Array
    per_step: int  # how many rows a step reads
    stride: int  # the distance between the first rows of consecutive steps: 0 if every step reads all rows
    scale: float

    @method
    def add_subgradient(self, step: int, x: Array, g: Array, factor: Lanes) -> bool:
        added = False
        for row in range(step * self.stride, step * self.stride + self.per_step):
            if self.stride:
                prefetch_row(self.addresses, row)
            address = self.addresses[row]
            slope = self.loss.derivative(dot(address, x), self.targets[row]) * (factor * self.scale)
            if bits(slope != 0.0):
                add_row(address, slope, g)
                added = True
        return added

    def for_tile(self, tile: int, x: Array) -> "RowSource":
        return self


class EvaluatedSource(NamedTuple):
    """Hands a method's compiled loop one step's subgradient, which was computed beforehand where the data is.

    The setting serve = "evaluated" chooses this way of getting subgradients.
    """

    tiles: Array  # the subgradient, laid out in tiles of lanes

    @method
    def add_subgradient(self, step: int, x: Array, g: Array, factor: Lanes) -> bool:
        for j in range(len(x)):
            store(g, j, fma(factor, load(self.tiles, j), load(g, j)))
        return True

    def for_tile(self, tile: int, x: Array) -> "EvaluatedSource":
        return EvaluatedSource(self.tiles[tile])


class ZeroSource(Stateless):
    """Gives a method's compiled loop the subgradient 0.

    It stands in for the part of h beyond the elastic net, when h has no such part.
    """

    @method
    def add_subgradient(self, step: int, x: Array, g: Array, factor: Lanes) -> bool:
        return False

    def for_tile(self, tile: int, x: Array) -> "ZeroSource":
        return self
