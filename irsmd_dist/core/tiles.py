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
    """Return how many runs to compute at once with SIMD instructions, when there are `lanes` runs to advance.

    The answer is 1 or WIDTH, the length of a SIMD vector. A vector costs the same however few of its entries are used,
    so one or two runs are computed as plain floats.
    """
    return 1 if lanes <= 2 else WIDTH


def item_shape(width: int) -> tuple[int, ...]:
    """Return the shape of one coordinate of x when `width` runs are stored side by side: (width,), or () for one."""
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
    """Return the indices of the runs in group number `tile`, when `lanes` runs are split into groups of `width`.

    The last run's index is repeated to fill the last group.
    """
    return np.minimum(np.arange(tile * width, (tile + 1) * width), lanes - 1)


def to_tiles(rows: Array, width: int) -> Array:
    """Rearrange an array with a row for each run into tiles: groups of `width` runs, interleaved for SIMD.

    The shape (runs, n) becomes (tiles, n, width), or (tiles, n) if `width` is 1.
    """
    lanes, n = rows.shape
    tiles = aligned_zeros((-(-lanes // width), n, *item_shape(width)))
    for index, tile in enumerate(tiles):
        own, columns = rows[index * width : (index + 1) * width], tile.reshape(n, width)
        columns[:, : len(own)], columns[:, len(own) :] = own.T, own[-1:].T
    return tiles


def from_tiles(tiles: Array, lanes: int) -> Array:
    """Convert tiles (groups of runs, interleaved for SIMD) back to an array with a row for each of `lanes` runs.

    This undoes `to_tiles`. The result may share the tiles' memory.
    """
    if tiles.ndim == 2:
        return tiles
    return tiles.transpose(0, 2, 1).reshape(-1, tiles.shape[1])[:lanes]
