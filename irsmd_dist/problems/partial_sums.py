"""Partial sums: the part of a sum over samples that one shard holds, such as the loss over the shard's rows.

Points are arrays of the shape (lanes, n), and so are subgradients. Sample numbers count from the shard's first sample.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from irsmd_dist.core.addresses import doubles_at, int32s_at
from irsmd_dist.core.arrays import Array, Indices, Matrix
from irsmd_dist.core.jit import kernel
from irsmd_dist.core.simd import fma, full_like, load, store
from irsmd_dist.core.tiles import aligned_zeros, from_tiles, item_shape, to_tiles, width_for
from irsmd_dist.problems.subgradients import COLUMNS, LENGTH, VALUES, RowSource, SubgradientSource, dot

# The methods of a partial sum that can be called through its shard.
Action = Literal["value", "subgradient", "gram", "largest", "select", "outline", "products", "combination", "submatrix"]

_SAMPLES_AT_ONCE = 1 << 15
_NO_POINTERS = np.zeros(0, dtype=np.int32)  # stands in for `indptr` when the matrix is dense


class LaneValues(NamedTuple):
    """The result of evaluating a function at several vectors x, with a message for each x where it failed.

    There is one x for each lane, that is, each of the runs that advance side by side. `errors` maps the index of an x
    to the error that the user's code raised there, and the `values` of such an x are NaN.
    """

    values: Array
    errors: dict[int, str] = {}  # noqa: RUF012


class PartialSum(Protocol):
    """A function, such as the loss, summed over the samples of one shard (one part of the data).

    It gives values and subgradients. Adding those of all shards gives the sum over all samples.
    """

    def value(self, points: Array) -> LaneValues:
        """Return the function summed over all samples in this part of the data, at each row x of `points`."""

    def subgradient(self, points: Array, samples: Indices | None, scale: float) -> LaneValues:
        """Return `scale` times the sum of these samples' subgradients, at each row x of `points`.

        If `samples` is None, the sum is over all samples in this part of the data.
        """


class FullGradientSum(PartialSum, Protocol):
    """A loss summed over all samples, whose full gradient a method's compiled loop can compute at every step."""

    def source(self, scale: float) -> SubgradientSource:
        """Return an object with which compiled code computes `scale` times the full gradient of this loss."""

    def gram(self, points: Array) -> LaneValues:
        """Return AᵀAx for each row x of `points`, where A is the data matrix of this loss."""


@dataclass(frozen=True)
class RowSum:
    """The sum Σ ℓ(a·x, b) of a loss over the rows a of a matrix and their targets b."""

    loss: Any
    matrix: Matrix
    targets: Array
    group: int = 1  # how many consecutive rows make up one sample
    weights: Array | None = None  # a weight for each row, which only `value` applies

    def __getstate__(self) -> dict[str, Any]:
        """Pickle only the fields, because the rows' cached memory addresses are meaningless in another process."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def value(self, points: Array) -> LaneValues:
        width = width_for(len(points))
        tiles = to_tiles(points, width)
        totals = np.zeros((len(tiles), 1, *item_shape(width)))
        for samples in self._sample_chunks():
            rows = self.source(1.0, samples)
            weights = 1.0 if self.weights is None else self.weights[self.rows_of(samples)]
            for tile, total in zip(tiles, totals, strict=True):
                _add_values(self.loss, rows.addresses, rows.targets, weights, tile, total)
        return LaneValues(totals.ravel()[: len(points)])

    def subgradient(self, points: Array, samples: Indices | None, scale: float) -> LaneValues:
        if samples is None and isinstance(self.matrix, np.ndarray):
            slopes = points @ self.matrix.T
            _derivatives(self.loss, slopes, self.targets, scale)
            return LaneValues(slopes @ self.matrix)
        chunks = self._sample_chunks() if samples is None else [samples]
        return LaneValues(sum_of_sources((self.source(scale, chunk) for chunk in chunks), points))

    def source(self, scale: float, samples: Indices | None = None) -> RowSource:
        """Return an object with which compiled code computes `scale` times the loss's subgradient on `samples`.

        The subgradient is summed over the samples. It uses the same ones at every step, and by default all of them.
        """
        samples = np.arange(len(self.targets) // self.group) if samples is None else samples
        addresses, targets = empty_rows(len(samples) * self.group)
        self.locate(samples, np.arange(len(samples)), addresses, targets)
        return RowSource(self.loss, addresses, targets, len(targets), 0, scale)

    @cached_property
    def addresses(self) -> Indices:
        """Where each matrix row lies in memory, so that compiled code can read it without a copy.

        The shape is (rows, 3): the address of the row's column indices, the address of its values, and their number.
        """
        return self.source(1.0).addresses

    def gram(self, points: Array) -> LaneValues:
        """Return AᵀAx for each row x of `points`, where A is the data matrix.

        These products serve to find ‖A‖², and from it the Lipschitz constant of the loss's gradient.
        """
        return LaneValues((self.matrix.T @ (self.matrix @ points.T)).T)

    def largest(self, points: Array) -> LaneValues:
        """Return the largest violation max(0, a·x − b) of the matrix's constraints a·x ≤ b, for each x in `points`."""
        return LaneValues(np.max(self.matrix @ points.T - self.targets[:, None], axis=0, initial=0.0))

    def select(self, samples: Indices) -> "RowSum":
        """Return a `RowSum` with a copy of just these samples' rows, to be sent to runs on another machine."""
        rows = self.rows_of(samples)
        return replace(self, matrix=self.matrix[rows], targets=self.targets[rows], weights=None)

    def outline(self) -> tuple[Array, Indices]:
        """Return two arrays: each data row's target b, and the number of entries that the matrix stores for it."""
        dense = isinstance(self.matrix, np.ndarray)
        return self.targets, np.full(len(self.targets), self.matrix.shape[1]) if dense else np.diff(self.matrix.indptr)

    def products(self, x: Array) -> Array:
        """Return Ax and |A||x| as the two rows of an array, where A is the data matrix.

        |·| is taken entry by entry. The second row serves to bound the rounding error of the first.
        """
        both, x = np.empty((2, len(self.targets))), np.array(x)
        for samples in self._sample_chunks():
            _products(self.source(1.0, samples).addresses, x, samples[0], both)
        return both

    def combination(self, u: Array) -> Array:
        """Return Aᵀu and |A|ᵀ|u| as the two rows of an array, where A is the data matrix.

        |·| is taken entry by entry. The second row serves to bound the rounding error of the first.
        """
        both, used = np.zeros((self.matrix.shape[1], 2)), np.flatnonzero(u)
        for first in range(0, len(used), _SAMPLES_AT_ONCE):
            rows = used[first : first + _SAMPLES_AT_ONCE]
            _combine(self.source(1.0, rows).addresses, u[rows], both.ravel())
        return both.T.copy()

    def submatrix(self, rows: Indices, columns: Indices) -> Matrix:
        """Return a copy of the matrix's entries in these rows and columns."""
        if isinstance(self.matrix, np.ndarray):
            return self.matrix[np.ix_(rows, columns)]
        return self.matrix[rows][:, columns]

    def rows_of(self, samples: Indices) -> Indices:
        """Return the indices of the matrix rows of these samples. Each sample is `self.group` consecutive rows."""
        return (samples[:, None] * self.group + np.arange(self.group)).ravel()

    def locate(self, samples: Indices, positions: Indices, addresses: Indices, targets: Array) -> None:
        """Write where the samples' matrix rows lie in memory into `addresses`, and their targets b into `targets`.

        Compiled code can then read the rows without a copy. Sample `samples[i]` goes to the position `positions[i]` of
        both arrays. The addresses are valid as long as this object is alive.
        """
        dense = isinstance(self.matrix, np.ndarray)
        values, pointers = (self.matrix, _NO_POINTERS) if dense else (self.matrix.data, self.matrix.indptr)
        layout = self._all_columns.ctypes.data, values.ctypes.data, self.matrix.shape[1], self.group
        _locate(*layout, pointers, self.targets, samples, positions, addresses, targets)

    @cached_property
    def _all_columns(self) -> np.ndarray:
        """The data matrix's column indices as contiguous 32-bit integers, the form that compiled code reads.

        For a sparse matrix they are its CSR `indices`, and for a dense one 0, …, n − 1. Compiled code reads the
        matrix's entries straight from memory too, so this raises TypeError unless those are contiguous float64.
        """
        dense = isinstance(self.matrix, np.ndarray)
        values = self.matrix if dense else self.matrix.data
        if values.dtype != np.float64 or not values.flags.c_contiguous:
            raise TypeError("A sum's values must be contiguous doubles.")
        return np.ascontiguousarray(np.arange(self.matrix.shape[1]) if dense else self.matrix.indices, np.int32)

    def _sample_chunks(self) -> Iterator[Indices]:
        """Yield all sample numbers in consecutive chunks, so that work on all rows needs little memory at once."""
        count = len(self.targets) // self.group
        return (np.arange(first, min(first + _SAMPLES_AT_ONCE, count)) for first in range(0, count, _SAMPLES_AT_ONCE))


def plain_rows(matrix: Matrix) -> RowSum:
    """Wrap a matrix as a `RowSum` with no loss function, just so that compiled code can read its rows."""
    return RowSum(None, matrix, np.zeros(matrix.shape[0]))


def empty_rows(count: int) -> tuple[Indices, Array]:
    """Allocate two uninitialised arrays for the memory addresses and the targets b of `count` data rows.

    `RowSum.locate` fills them.
    """
    return np.empty((count, 3), dtype=np.int64), np.empty(count)


@kernel
def _locate(
    columns_at: int,
    values_at: int,
    n: int,
    group: int,
    pointers: Any,
    all_targets: Array,
    samples: Indices,
    positions: Indices,
    addresses: Indices,
    targets: Array,
) -> None:
    """Write the memory addresses and the targets b of these samples' matrix rows into `addresses` and `targets`.

    This is the compiled part of `RowSum.locate`. Each sample is `group` consecutive rows, and `samples[i]` goes to the
    position `positions[i]`. The matrix has n columns, and its column indices and entries start at the addresses
    `columns_at` and `values_at`. `pointers` is the `indptr` of a CSR matrix, and is empty for a dense matrix.
    """
    dense = len(pointers) == 0
    for i in range(len(samples)):
        for member in range(group):
            row, position = samples[i] * group + member, positions[i] * group + member
            start = row * n if dense else np.int64(pointers[row])
            addresses[position, COLUMNS] = columns_at if dense else columns_at + 4 * start
            addresses[position, VALUES] = values_at + 8 * start
            addresses[position, LENGTH] = n if dense else pointers[row + 1] - start
            targets[position] = all_targets[row]


def sum_of_sources(sources: Iterable[SubgradientSource], points: Array) -> Array:
    """Return the sum of several subgradients at each row x of `points`. Each of `sources` computes one of them.

    A source is an object made for a method's compiled loop, and may hold the samples of several steps. Those of its
    first step are used.
    """
    tiles = to_tiles(points, width_for(len(points)))
    sums = aligned_zeros(tiles.shape)
    for source in sources:
        for index, (x, g) in enumerate(zip(tiles, sums, strict=True)):
            add_subgradient(source.for_tile(index, x), 0, x, g)
    return from_tiles(sums, len(points))


@kernel
def add_subgradient(source: SubgradientSource, step: int, x: Array, g: Array) -> None:
    """Add to g the subgradient at x that `source` computes for the step number `step`.

    This wrapper lets Python call `source.add_subgradient`, which is meant for compiled code.
    """
    source.add_subgradient(step, x, g, 1.0)


@kernel
def _add_values(loss: Any, addresses: Indices, targets: Array, weights: Any, x: Array, total: Array) -> None:
    """Add Σ weight·ℓ(a·x, b) to `total[0]`, over the data rows a at the memory `addresses` and their targets b."""
    partial = full_like(x, 0.0)
    for row in range(len(targets)):
        partial = fma(load(weights, row), loss.value(dot(addresses[row], x), targets[row]), partial)
    store(total, 0, load(total, 0) + partial)


@kernel
def _products(addresses: Indices, x: Array, first: int, both: Array) -> None:
    """Write a·x into `both[0]` and |a|·|x| into `both[1]`, for each matrix row a at the memory `addresses`.

    The first row's results go to the index `first`, and the others follow it.
    """
    for row in range(len(addresses)):
        columns, values = int32s_at(addresses[row, COLUMNS]), doubles_at(addresses[row, VALUES])
        total = size = 0.0
        for p in range(addresses[row, LENGTH]):
            product = values[p] * load(x, columns[p])
            total, size = total + product, size + abs(product)
        both[0, first + row], both[1, first + row] = total, size


@kernel
def _combine(addresses: Indices, u: Array, both: Array) -> None:
    """Add Aᵀu to the even entries of `both` and |A|ᵀ|u| to the odd ones, where A has the rows at `addresses`."""
    for row in range(len(addresses)):
        columns, values = int32s_at(addresses[row, COLUMNS]), doubles_at(addresses[row, VALUES])
        for p in range(addresses[row, LENGTH]):
            product, position = values[p] * u[row], 2 * np.int64(columns[p])
            store(both, position, load(both, position) + product)
            store(both, position + 1, load(both, position + 1) + abs(product))


@kernel
def _derivatives(loss: Any, products: Array, targets: Array, scale: float) -> None:
    """Replace each product z = a·x in `products` with scale·ℓ′(z, b), where b is the data row a's target."""
    for lane in range(len(products)):
        for row in range(len(targets)):
            products[lane, row] = loss.derivative(products[lane, row], targets[row]) * scale
