"""Access to a problem's data matrix A, whose rows the shards hold."""

from functools import cached_property
from typing import Any, cast

import numpy as np
import scipy.sparse as sp

from irsmd_dist.core.arrays import Array, Indices, Matrix
from irsmd_dist.problems.base import ShardPosition
from irsmd_dist.problems.linear import RowLossProblem
from irsmd_dist.problems.partial_sums import Action, RowSum
from irsmd_dist.problems.shards import Shards, call_sum
from irsmd_dist.references.linear_algebra import compact


class ShardedRows:
    """Products with the matrix A, and copies of parts of it, gathered from all the shards."""

    def __init__(self, problem: RowLossProblem, shards: Shards) -> None:
        self.shape = problem.samples, problem.n
        self.dense = not problem.train.sparse
        self.peaks = np.asarray(problem.train.column_scales, dtype=np.float64)  # each column's largest entry, or 1
        self._shards, self._near = shards, [shards.borrow(shard) for shard in range(shards.count)]
        self._firsts = [ShardPosition(shard, shards.count).span(problem.samples)[0] for shard in range(shards.count)]
        outlines = self._ask("outline", [()] * shards.count)
        self.targets, self.lengths = (np.concatenate(parts) for parts in zip(*outlines, strict=True))
        self.nonzeros = int(self.lengths.sum())

    @cached_property
    def row_sizes(self) -> Array:
        """The sum of each row's absolute entries."""
        return self.products(np.ones(self.shape[1]))[1]

    @cached_property
    def whole(self) -> Matrix:
        """All of A in this process, not to be written to."""
        if len(self._near) == 1 and self._near[0]:
            return compact(cast(RowSum, self._near[0]["f"]).matrix)
        return compact(self.select(*map(np.arange, self.shape)))

    def products(self, x: Array) -> Array:
        """Return Ax, and |A||x|, which sets the rounding error of Ax."""
        return np.concatenate(self._ask("products", [(x,)] * self._shards.count), axis=1)

    def combination(self, u: Array) -> Array:
        """Return Aᵀu, and |A|ᵀ|u|, which sets the rounding error of Aᵀu."""
        return np.sum(self._ask("combination", [(part,) for part in np.split(u, self._firsts[1:])]), axis=0)

    def select(self, rows: Indices, columns: Indices) -> Matrix:
        """Return a copy of some rows and columns of A. Both lists must be in rising order."""
        parts = np.split(rows, np.searchsorted(rows, self._firsts[1:]))
        asked = [(part - first, columns) for part, first in zip(parts, self._firsts, strict=True)]
        blocks = [block for block in self._ask("submatrix", asked) if block.shape[0]]
        if len(blocks) <= 1:
            return blocks[0] if blocks else np.zeros((0, len(columns)))
        return np.vstack(blocks) if self.dense else sp.vstack(blocks, format="csr")

    def _ask(self, action: Action, arguments: list[tuple[Any, ...]]) -> list[Any]:
        """Return each shard's answer to a call. Far shards work while the near ones are read in place."""
        far = {
            shard: self._shards.ask(shard, "f", action, *arguments[shard])
            for shard, near in enumerate(self._near)
            if near is None
        }
        return [
            call_sum(near["f"], action, *arguments[shard]) if near else far[shard]()
            for shard, near in enumerate(self._near)
        ]
