"""Power-law schedules such as the step size γ_k, and the steps at which a run is measured."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from irsmd_dist.core.arrays import Array, Indices
from irsmd_dist.core.jit import inline, kernel
from irsmd_dist.core.simd import store

# Powers are slow. From step _SERIES_FROM on, only one in every _SPAN is computed directly. Six terms of its binomial
# series give the next ones to within rounding, for every exponent whose powers fit a double at such steps.
_SERIES_FROM = 1 << 16
_SPAN = 16


class LaneSchedule(NamedTuple):
    """The values of a sequence such as the step size γ_k, over some steps, for runs that advance side by side.

    Each of those runs is called a lane, and its value at a step is scale[lane] · table[row[lane], step]. `table` has a
    row for each rate of decay. There are far fewer of those than lanes, so lanes share the rows.
    """

    table: Array
    row: Indices
    scale: Array


class PowerLaw:
    """The sequence scale/(k+1)^exponent, such as γ_k = γ0/(k+1)^a, with a scale and an exponent for each run."""

    def __init__(self, scale: Array | float, exponent: Array) -> None:
        self._exponents, self._row = _distinct(exponent.astype(np.float64).tobytes())
        self._scale = np.full(exponent.shape, scale, np.float64).ravel()

    def at(self, k: Indices) -> LaneSchedule:
        """Return scale/(k+1)^exponent at the step numbers `k`, for each run's scale and exponent."""
        table, early = np.empty((len(self._exponents), len(k))), np.flatnonzero(k < _SERIES_FROM)
        if len(early) < len(k):
            _fill_by_series(k + 1, -self._exponents, table)
        if len(early):
            base = k[early] + 1.0
            table[:, early] = [base**-exponent for exponent in self._exponents]
        return LaneSchedule(table, self._row, self._scale)


@lru_cache(64)
def _distinct(exponents: bytes) -> tuple[Array, Indices]:
    """Return the distinct exponents, and the index of each given exponent among them.

    The exponents come as the bytes of an array so that the result can be cached, since each block of steps asks again.
    """
    values, row = np.unique(np.frombuffer(exponents), return_inverse=True)
    return values, row.astype(np.int64)


@kernel
def _fill_by_series(bases: Indices, powers: Array, table: Array) -> None:
    """Set table[row, i] to bases[i] ** powers[row], quickly, by a binomial series about a nearby base.

    The series is that of (m + d)^p = m^p·(1 + d/m)^p, where m is the base rounded down to a multiple of _SPAN. Each
    entry depends on its own base alone, so it is the same however the bases are split between calls.
    """
    for row, p in enumerate(powers):
        c2 = p * (p - 1) / 2
        c3 = c2 * (p - 2) / 3
        c4 = c3 * (p - 3) / 4
        c5 = c4 * (p - 4) / 5
        c6 = c5 * (p - 5) / 6
        series, i = (p, c2, c3, c4, c5, c6), 0
        while i < len(bases):
            anchor = bases[i] & -_SPAN
            anchor_power, inverse = float(anchor) ** p, 1.0 / anchor
            is_consecutive = i + _SPAN <= len(bases)
            for d in range(_SPAN if is_consecutive else 0):
                is_consecutive &= bases[i + d] == anchor + d
            if is_consecutive:
                out = table[row, i : i + _SPAN]
                for d in range(_SPAN):  # the loop's length is fixed, so the compiler vectorises it
                    store(out, d, _power_by_series(anchor_power, series, d * inverse))
                i += _SPAN
            while not is_consecutive and i < len(bases) and bases[i] & -_SPAN == anchor:
                table[row, i] = _power_by_series(anchor_power, series, (bases[i] - anchor) * inverse)
                i += 1


@inline
def _power_by_series(anchor_power: float, series: tuple[float, ...], u: float) -> float:
    """Return anchor_power·(1 + u)^p for a small u, by the binomial series.

    The exponent p enters through `series`, which holds the binomial coefficients "p choose 1" to "p choose 6".
    """
    p, c2, c3, c4, c5, c6 = series
    return anchor_power * (1 + u * (p + u * (c2 + u * (c3 + u * (c4 + u * (c5 + u * c6))))))


def next_checkpoint(last: int, end: int, left: int) -> int:
    """Return the next step at which to measure a run's progress, which was last measured at step `last`.

    The `left` remaining measurements are spaced evenly on a log scale, up to step `end`.
    """
    return end if left <= 1 else max(last + 1, int(last * (end / max(last, 1)) ** (1 / left)))
