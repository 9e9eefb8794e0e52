"""Subgradients inside kernels."""

from typing import Any, NamedTuple, Protocol

from irsmd_dist.core.addresses import doubles_at, int32s_at, prefetch
from irsmd_dist.core.arrays import Array, Indices
from irsmd_dist.core.jit import Stateless, inline, method
from irsmd_dist.core.simd import Lanes, bits, fma, full_like, load, store

# The fields of a row's address. Rows are read where they lie, in whichever shard's memory.
COLUMNS, VALUES, LENGTH = range(3)
_LINE = 64
_ROWS_AHEAD = 3


class Source(Protocol):
    """The subgradients of a block of steps."""

    def add_subgradient(self, step: int, x: Array, g: Array, factor: Lanes) -> bool:
        """Adds factor times that step's subgradient at x to g, and says whether that may have changed g."""

    def for_tile(self, tile: int, x: Array) -> "Source":
        """The source as one tile of lanes sees it."""


@inline
def dot(address: Indices, x: Array) -> Lanes:
    columns, values, length = int32s_at(address[COLUMNS]), doubles_at(address[VALUES]), address[LENGTH]
    # Four sums, because each addition would otherwise wait for the one before.
    s0 = s1 = s2 = s3 = full_like(x, 0.0)
    whole = length & ~3
    for p in range(0, whole, 4):
        s0 = fma(values[p], load(x, columns[p]), s0)
        s1 = fma(values[p + 1], load(x, columns[p + 1]), s1)
        s2 = fma(values[p + 2], load(x, columns[p + 2]), s2)
        s3 = fma(values[p + 3], load(x, columns[p + 3]), s3)
    for p in range(whole, length):
        s0 = fma(values[p], load(x, columns[p]), s0)
    return (s0 + s1) + (s2 + s3)


@inline
def add_row(address: Indices, factor: Lanes, g: Array) -> None:
    columns, values = int32s_at(address[COLUMNS]), doubles_at(address[VALUES])
    for p in range(address[LENGTH]):
        store(g, columns[p], fma(factor, values[p], load(g, columns[p])))


@inline
def prefetch_row(addresses: Indices, row: int) -> None:
    """Asks for a row that is soon to be used: the processor cannot guess a random draw."""
    if row + _ROWS_AHEAD < len(addresses):
        address = addresses[row + _ROWS_AHEAD]
        length = min(address[LENGTH], 256)
        for offset in range(0, 4 * length + _LINE - 4, _LINE):
            prefetch(address[COLUMNS] + offset)
        for offset in range(0, 8 * length + _LINE - 8, _LINE):
            prefetch(address[VALUES] + offset)


class Rows(NamedTuple):
    """The factored form: scale · Σ ℓ′(a·x, b)·a over the rows of each step."""

    loss: Any
    addresses: Indices  # (rows, 3); whoever makes them keeps the memory alive
    targets: Array
    per_step: int
    stride: int  # from one step's first row to the next one's: 0 when each step takes them all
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

    def for_tile(self, tile: int, x: Array) -> "Rows":
        return self


class Evaluated(NamedTuple):
    """The evaluated form: one step's subgradient, computed elsewhere."""

    tiles: Array

    @method
    def add_subgradient(self, step: int, x: Array, g: Array, factor: Lanes) -> bool:
        for j in range(len(x)):
            store(g, j, fma(factor, load(self.tiles, j), load(g, j)))
        return True

    def for_tile(self, tile: int, x: Array) -> "Evaluated":
        return Evaluated(self.tiles[tile])


class Nothing(Stateless):
    """Stands for the sampled part of h where there is none."""

    @method
    def add_subgradient(self, step: int, x: Array, g: Array, factor: Lanes) -> bool:
        return False

    def for_tile(self, tile: int, x: Array) -> "Nothing":
        return self
