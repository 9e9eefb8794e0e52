"""The memory layout of trajectories (lanes) that advance together.

Lanes are stored side by side in tiles. A tile holds as many lanes as one SIMD vector does, and a kernel advances one
tile at a time.
"""

import math
from collections.abc import Callable

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.vector_type import WIDTH


def width_for(lanes: int) -> int:
    """Return how many of these trajectories (lanes) to put in each SIMD vector: 1 or WIDTH.

    A vector costs the same however few of its lanes are used, so one or two trajectories run as plain floats.
    """
    return 1 if lanes <= 2 else WIDTH


def item_shape(width: int) -> tuple[int, ...]:
    """Return the array shape of one coordinate across `width` SIMD lanes: () for one lane, and otherwise (width,)."""
    return () if width == 1 else (width,)


def aligned_zeros(shape: tuple[int, ...], make: Callable[[int], Array] = np.zeros) -> Array:
    """Return an array of zeros whose memory starts on a cache line.

    A SIMD vector that straddles two cache lines takes twice as long to load or store. `make` allocates the memory.
    """
    size = math.prod(shape)
    spare = make(size + WIDTH)
    skip = -spare.ctypes.data // 8 % WIDTH
    return spare[skip : skip + size].reshape(shape)


def aligned_empty(shape: tuple[int, ...]) -> Array:
    """Return an uninitialised array whose memory starts on a cache line."""
    return aligned_zeros(shape, np.empty)


def lanes_of(tile: int, width: int, lanes: int) -> np.ndarray:
    """Return the indices of the trajectories (lanes) in tile number `tile`, where each tile holds `width` of them.

    The last lane is repeated to fill the last tile.
    """
    return np.minimum(np.arange(tile * width, (tile + 1) * width), lanes - 1)


def to_tiles(rows: Array, width: int) -> Array:
    """Rearrange one row per trajectory into the kernels' SIMD layout, in groups (tiles) of `width` trajectories.

    The shape (lanes, n) becomes (tiles, n, WIDTH), or (tiles, n) if the width is 1.
    """
    lanes, n = rows.shape
    tiles = aligned_zeros((-(-lanes // width), n, *item_shape(width)))
    for index, tile in enumerate(tiles):
        own, columns = rows[index * width : (index + 1) * width], tile.reshape(n, width)
        columns[:, : len(own)], columns[:, len(own) :] = own.T, own[-1:].T
    return tiles


def from_tiles(tiles: Array, lanes: int) -> Array:
    """Convert the kernels' SIMD layout back to one row per trajectory (lane), undoing `to_tiles`.

    The result may share the tiles' memory.
    """
    if tiles.ndim == 2:
        return tiles
    return tiles.transpose(0, 2, 1).reshape(-1, tiles.shape[1])[:lanes]
