"""Power-law schedules for the lanes of a pack, and the steps at which a run is measured."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from irsmd_dist.core.arrays import Array, Indices
from irsmd_dist.core.jit import inline, kernel
from irsmd_dist.core.simd import store

# From this step on, only one power in _SPAN is taken in full. Six terms of its binomial series give the next ones to
# rounding, for each exponent whose powers a double can hold there.
_SERIES_FROM = 1 << 16
_SPAN = 16


class Curves(NamedTuple):
    """A value for each lane and step: scale[lane] · table[row[lane], step].

    A grid has far fewer exponents than lanes, so lanes share rows.
    """

    table: Array
    row: Indices
    scale: Array


class PowerLaw:
    """scale/(k+1)^exponent, such as γ_k = γ0/(k+1)^a and λ_k = λ0/(k+1)^b."""

    def __init__(self, scale: Array | float, exponent: Array) -> None:
        self._exponents, self._row = _distinct(exponent.astype(np.float64).tobytes())
        self._scale = np.full(exponent.shape, scale, np.float64).ravel()

    def at(self, k: Indices) -> Curves:
        table, early = np.empty((len(self._exponents), len(k))), np.flatnonzero(k < _SERIES_FROM)
        if len(early) < len(k):
            _fill_by_series(k + 1, -self._exponents, table)
        if len(early):
            base = k[early] + 1.0
            table[:, early] = [base**-exponent for exponent in self._exponents]
        return Curves(table, self._row, self._scale)


@lru_cache(64)
def _distinct(exponents: bytes) -> tuple[Array, Indices]:
    """Kept, since each block of steps asks again."""
    values, row = np.unique(np.frombuffer(exponents), return_inverse=True)
    return values, row.astype(np.int64)


@kernel
def _fill_by_series(bases: Indices, powers: Array, table: Array) -> None:
    """(m + d)^p = m^p·(1 + d/m)^p, where m is a multiple of _SPAN. Each entry depends on its own base alone."""
    for row, p in enumerate(powers):
        c2 = p * (p - 1) / 2
        c3 = c2 * (p - 2) / 3
        c4 = c3 * (p - 3) / 4
        c5 = c4 * (p - 4) / 5
        c6 = c5 * (p - 5) / 6
        series, i = (p, c2, c3, c4, c5, c6), 0
        while i < len(bases):
            anchor = bases[i] & -_SPAN
            whole, inverse = float(anchor) ** p, 1.0 / anchor
            is_run = i + _SPAN <= len(bases)
            for d in range(_SPAN if is_run else 0):
                is_run &= bases[i + d] == anchor + d
            if is_run:
                out = table[row, i : i + _SPAN]
                for d in range(_SPAN):  # of a known length, so the compiler makes vectors of it
                    store(out, d, _scaled(whole, series, d * inverse))
                i += _SPAN
            while not is_run and i < len(bases) and bases[i] & -_SPAN == anchor:
                table[row, i] = _scaled(whole, series, (bases[i] - anchor) * inverse)
                i += 1


@inline
def _scaled(whole: float, series: tuple[float, ...], u: float) -> float:
    p, c2, c3, c4, c5, c6 = series
    return whole * (1 + u * (p + u * (c2 + u * (c3 + u * (c4 + u * (c5 + u * c6))))))


def next_checkpoint(last: int, end: int, left: int) -> int:
    """The first of `left` steps that are log-spaced from after `last` to the end."""
    return end if left <= 1 else max(last + 1, int(last * (end / max(last, 1)) ** (1 / left)))
