"""Partial sums: what one shard holds of a sum over samples, such as the loss over its rows.

Points go in and out as (lanes, n). Sample numbers count from the shard's first.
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
from irsmd_dist.problems.subgradients import COLUMNS, LENGTH, VALUES, Rows, Source, dot

# What a shard can be asked of a sum.
Action = Literal["value", "subgradient", "gram", "largest", "select", "outline", "products", "combination", "submatrix"]

_AT_ONCE = 1 << 15
_NO_POINTERS = np.zeros(0, dtype=np.int32)


class Share(NamedTuple):
    """A shard's part of an answer. A lane in which the user's code raised has NaN, and a message."""

    values: Array
    errors: dict[int, str] = {}  # noqa: RUF012


class PartialSum(Protocol):
    def value(self, points: Array) -> Share:
        """The sum over all of this shard's samples."""

    def subgradient(self, points: Array, samples: Indices | None, scale: float) -> Share:
        """scale times the sum over these samples, or over all of them."""


class WholeSum(PartialSum, Protocol):
    """A sum that a kernel can take all of at each step."""

    def source(self, scale: float) -> Source: ...

    def gram(self, points: Array) -> Share: ...


@dataclass(frozen=True)
class RowSum:
    """Σ ℓ(a·x, b) over rows, each sample being `group` rows in a run."""

    loss: Any
    matrix: Matrix
    targets: Array
    group: int = 1
    weights: Array | None = None  # of the rows in `value` alone

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def value(self, points: Array) -> Share:
        width = width_for(len(points))
        tiles = to_tiles(points, width)
        totals = np.zeros((len(tiles), 1, *item_shape(width)))
        for samples in self._runs_of_samples():
            _, addresses, targets, *_ = self.source(1.0, samples)
            weights = 1.0 if self.weights is None else self.weights[self.rows_of(samples)]
            for tile, total in zip(tiles, totals, strict=True):
                _add_values(self.loss, addresses, targets, weights, tile, total)
        return Share(totals.ravel()[: len(points)])

    def subgradient(self, points: Array, samples: Indices | None, scale: float) -> Share:
        if samples is None and isinstance(self.matrix, np.ndarray):
            slopes = points @ self.matrix.T
            _derivatives(self.loss, slopes, self.targets, scale)
            return Share(slopes @ self.matrix)
        runs = self._runs_of_samples() if samples is None else [samples]
        return Share(sum_of_sources((self.source(scale, run) for run in runs), points))

    def source(self, scale: float, samples: Indices | None = None) -> Rows:
        """The same samples, by default all, at each step."""
        samples = np.arange(len(self.targets) // self.group) if samples is None else samples
        addresses, targets = empty_rows(len(samples) * self.group)
        self.locate(samples, np.arange(len(samples)), addresses, targets)
        return Rows(self.loss, addresses, targets, len(targets), 0, scale)

    @cached_property
    def addresses(self) -> Indices:
        return self.source(1.0).addresses

    def gram(self, points: Array) -> Share:
        """AᵀA times each point, from which Lipschitz constants follow."""
        return Share((self.matrix.T @ (self.matrix @ points.T)).T)

    def largest(self, points: Array) -> Share:
        """The largest a·x − b over the rows, or 0."""
        return Share(np.max(self.matrix @ points.T - self.targets[:, None], axis=0, initial=0.0))

    def select(self, samples: Indices) -> "RowSum":
        """A copy of some samples, for a driver on another machine."""
        rows = self.rows_of(samples)
        return replace(self, matrix=self.matrix[rows], targets=self.targets[rows], weights=None)

    def outline(self) -> tuple[Array, Indices]:
        """Each row's target and length."""
        dense = isinstance(self.matrix, np.ndarray)
        return self.targets, np.full(len(self.targets), self.matrix.shape[1]) if dense else np.diff(self.matrix.indptr)

    def products(self, x: Array) -> Array:
        """Ax and |A||x|."""
        both, x = np.empty((2, len(self.targets))), np.array(x)
        for samples in self._runs_of_samples():
            _products(self.source(1.0, samples).addresses, x, samples[0], both)
        return both

    def combination(self, u: Array) -> Array:
        """Aᵀu and |A|ᵀ|u|."""
        both, used = np.zeros((self.matrix.shape[1], 2)), np.flatnonzero(u)
        for first in range(0, len(used), _AT_ONCE):
            rows = used[first : first + _AT_ONCE]
            _combine(self.source(1.0, rows).addresses, u[rows], both.ravel())
        return both.T.copy()

    def submatrix(self, rows: Indices, columns: Indices) -> Matrix:
        if isinstance(self.matrix, np.ndarray):
            return self.matrix[np.ix_(rows, columns)]
        return self.matrix[rows][:, columns]

    def rows_of(self, samples: Indices) -> Indices:
        return (samples[:, None] * self.group + np.arange(self.group)).ravel()

    def locate(self, samples: Indices, places: Indices, addresses: Indices, targets: Array) -> None:
        """Writes where each sample's rows lie, and their targets. The addresses are good while this sum lives."""
        dense = isinstance(self.matrix, np.ndarray)
        values, pointers = (self.matrix, _NO_POINTERS) if dense else (self.matrix.data, self.matrix.indptr)
        layout = self._all_columns.ctypes.data, values.ctypes.data, self.matrix.shape[1], self.group
        _locate(*layout, pointers, self.targets, samples, places, addresses, targets)

    @cached_property
    def _all_columns(self) -> np.ndarray:
        """The column numbers as kernels read them, once the values are known to be laid out for them too."""
        dense = isinstance(self.matrix, np.ndarray)
        values = self.matrix if dense else self.matrix.data
        if values.dtype != np.float64 or not values.flags.c_contiguous:
            raise TypeError("A sum's values must be contiguous doubles.")
        return np.ascontiguousarray(np.arange(self.matrix.shape[1]) if dense else self.matrix.indices, np.int32)

    def _runs_of_samples(self) -> Iterator[Indices]:
        count = len(self.targets) // self.group
        return (np.arange(first, min(first + _AT_ONCE, count)) for first in range(0, count, _AT_ONCE))


def plain_rows(matrix: Matrix) -> RowSum:
    """A matrix without a loss, for the addresses of its rows."""
    return RowSum(None, matrix, np.zeros(matrix.shape[0]))


def empty_rows(count: int) -> tuple[Indices, Array]:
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
    places: Indices,
    addresses: Indices,
    targets: Array,
) -> None:
    dense = len(pointers) == 0
    for i in range(len(samples)):
        for member in range(group):
            row, place = samples[i] * group + member, places[i] * group + member
            start = row * n if dense else np.int64(pointers[row])
            addresses[place, COLUMNS] = columns_at if dense else columns_at + 4 * start
            addresses[place, VALUES] = values_at + 8 * start
            addresses[place, LENGTH] = n if dense else pointers[row + 1] - start
            targets[place] = all_targets[row]


def sum_of_sources(sources: Iterable[Source], points: Array) -> Array:
    tiles = to_tiles(points, width_for(len(points)))
    sums = aligned_zeros(tiles.shape)
    for source in sources:
        for index, (x, g) in enumerate(zip(tiles, sums, strict=True)):
            add_subgradient(source.for_tile(index, x), 0, x, g)
    return from_tiles(sums, len(points))


@kernel
def add_subgradient(source: Source, step: int, x: Array, g: Array) -> None:
    source.add_subgradient(step, x, g, 1.0)


@kernel
def _add_values(loss: Any, addresses: Indices, targets: Array, weights: Any, x: Array, total: Array) -> None:
    partial = full_like(x, 0.0)
    for row in range(len(targets)):
        partial = fma(load(weights, row), loss.value(dot(addresses[row], x), targets[row]), partial)
    store(total, 0, load(total, 0) + partial)


@kernel
def _products(addresses: Indices, x: Array, first: int, both: Array) -> None:
    for row in range(len(addresses)):
        columns, values = int32s_at(addresses[row, COLUMNS]), doubles_at(addresses[row, VALUES])
        total = size = 0.0
        for p in range(addresses[row, LENGTH]):
            product = values[p] * load(x, columns[p])
            total, size = total + product, size + abs(product)
        both[0, first + row], both[1, first + row] = total, size


@kernel
def _combine(addresses: Indices, u: Array, both: Array) -> None:
    for row in range(len(addresses)):
        columns, values = int32s_at(addresses[row, COLUMNS]), doubles_at(addresses[row, VALUES])
        for p in range(addresses[row, LENGTH]):
            product, place = values[p] * u[row], 2 * np.int64(columns[p])
            store(both, place, load(both, place) + product)
            store(both, place + 1, load(both, place + 1) + abs(product))


@kernel
def _derivatives(loss: Any, products: Array, targets: Array, scale: float) -> None:
    for lane in range(len(products)):
        for row in range(len(targets)):
            products[lane, row] = loss.derivative(products[lane, row], targets[row]) * scale
