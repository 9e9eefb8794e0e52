"""The memory layout of a pack: lanes side by side, in tiles that a kernel advances one at a time."""

import math
from collections.abc import Callable

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.vector_type import WIDTH


def width_for(lanes: int) -> int:
    """A vector costs the same however few of its lanes are used, so one or two lanes go alone."""
    return 1 if lanes <= 2 else WIDTH


def item_shape(width: int) -> tuple[int, ...]:
    return () if width == 1 else (width,)


def aligned_zeros(shape: tuple[int, ...], make: Callable[[int], Array] = np.zeros) -> Array:
    """Zeros that start on a cache line. A vector that straddles two lines takes twice as long to move."""
    size = math.prod(shape)
    spare = make(size + WIDTH)
    skip = -spare.ctypes.data // 8 % WIDTH
    return spare[skip : skip + size].reshape(shape)


def aligned_empty(shape: tuple[int, ...]) -> Array:
    return aligned_zeros(shape, np.empty)


def lanes_of(tile: int, width: int, lanes: int) -> np.ndarray:
    """The lanes in a tile. The last lane is repeated to fill the last tile."""
    return np.minimum(np.arange(tile * width, (tile + 1) * width), lanes - 1)


def to_tiles(rows: Array, width: int) -> Array:
    """(lanes, n) as (tiles, n), or (tiles, n, WIDTH)."""
    lanes, n = rows.shape
    tiles = aligned_zeros((-(-lanes // width), n, *item_shape(width)))
    for index, tile in enumerate(tiles):
        own, columns = rows[index * width : (index + 1) * width], tile.reshape(n, width)
        columns[:, : len(own)], columns[:, len(own) :] = own.T, own[-1:].T
    return tiles


def from_tiles(tiles: Array, lanes: int) -> Array:
    """The inverse of `to_tiles`. It may share the tiles' memory."""
    if tiles.ndim == 2:
        return tiles
    return tiles.transpose(0, 2, 1).reshape(-1, tiles.shape[1])[:lanes]
