"""The paper's three inverse problems (baart, foxgood, phillips), discretised as in Hansen's Regularization Tools."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from irsmd_dist.core.arrays import Array, Indices
from irsmd_dist.core.jit import inline, method
from irsmd_dist.core.simd import Lanes, fma, full_like, load, store
from irsmd_dist.core.tiles import aligned_zeros
from irsmd_dist.problems.losses import Squared
from irsmd_dist.problems.partial_sums import FullGradientSum, LaneValues, RowSum, sum_of_sources

_SKETCH_COLUMNS = 96  # columns of the random sketch: well above the numerical rank of baart and foxgood at any n


def foxgood(n: int) -> tuple[Array, Array]:
    """Return the n × n matrix A and the true solution x of the test problem foxgood."""
    t = (np.arange(n) + 0.5) / n
    return np.hypot(t[:, None], t) / n, t


def baart(n: int) -> tuple[Array, Array]:
    """Return the n × n matrix A and the true solution x of the test problem baart. n must be even."""
    sigma, tau = np.pi / (2 * n), np.pi / n
    c = np.cos(np.arange(2 * n + 1) * tau / 2)  # never exactly 0 in floating point, and expm1 keeps the digits
    e = np.exp(np.arange(n)[:, None] * sigma * c) * np.expm1(sigma * c) / c
    matrix = (e[:, :-1:2] + 4 * e[:, 1::2] + e[:, 2::2]) / (3 * np.sqrt(2))
    return matrix, -np.diff(c[::2]) / np.sqrt(tau)


def _phillips_band(n: int) -> tuple[float, float, float]:
    """Return three constants (s, κ, θ) that describe the n × n banded matrix of the test problem phillips.

    At a distance d < n/4 from the diagonal, its entries are s + κ·cos(θd).
    """
    s, w = 12 / n, np.pi / 3
    return s, 4 * np.sin(w * s / 2) ** 2 / (w * w * s), w * s


def phillips(n: int) -> tuple[Array, Array]:
    """Return the n × n matrix A and the true solution x of the test problem phillips. n must be a multiple of 4."""
    s, kappa, theta = _phillips_band(n)
    column = np.zeros(n)
    column[: n // 4] = s + kappa * np.cos(theta * np.arange(n // 4))
    column[n // 4] = (s - kappa) / 2
    edges, w = np.clip(np.linspace(-6, 6, n + 1), -3, 3), np.pi / 3
    return toeplitz(column), np.diff(edges + np.sin(w * edges) / w) / np.sqrt(s)


def low_rank_sum(matrix: Array, rhs: Array) -> RowSum:
    """Rewrite ‖Ax − b‖² as an equal sum of squares with few rows, for a matrix A of low numerical rank.

    A randomised SVD gives as many rows as the rank. One more row, of zeros, carries the residual that no x can fit.
    """
    sketch = matrix @ np.random.default_rng(0).normal(size=(matrix.shape[1], _SKETCH_COLUMNS))
    basis = np.linalg.qr(sketch)[0]
    left, singular, right = np.linalg.svd(basis.T @ matrix, full_matrices=False)
    kept = singular > singular[0] * len(matrix) * np.finfo(float).eps
    left = basis @ left[:, kept]
    rows = np.vstack([singular[kept, None] * right[kept], np.zeros(matrix.shape[1])])
    fitted = left.T @ rhs
    return RowSum(Squared(), rows, np.append(fitted, np.linalg.norm(rhs - left @ fitted)))


class BandSource(NamedTuple):
    """Computes the gradient 2A(Ax − b) of the test problem phillips in O(n) operations, for compiled loops.

    A is symmetric and banded. Within its band it has the entries s + κ·cos θ(j − i), for constants s, κ and θ. Since
    cos θ(j − i) = cos θi·cos θj + sin θi·sin θj, each entry of Ax is computed from the sums of x_j, x_j·cos θj and
    x_j·sin θj over a sliding window.
    """

    constant: float  # s
    amplitude: float  # κ
    cos: Array  # cos θj for each j
    sin: Array  # sin θj for each j
    rhs: Array
    scale: float
    residual: Array  # working space for Ax − b, which `for_tile` allocates

    @method
    def add_subgradient(self, step: int, x: Array, g: Array, factor: Lanes) -> bool:
        for i in range(len(x)):
            store(self.residual, i, -self.rhs[i])
        _add_product(self, x, self.residual, 1.0)
        _add_product(self, self.residual, g, factor * (2.0 * self.scale))
        return True

    def for_tile(self, tile: int, x: Array) -> "BandSource":
        return self._replace(residual=aligned_zeros(x.shape))


@inline
def _add_product(band: BandSource, x: Array, out: Array, factor: Lanes) -> None:
    """Add factor·Ax to `out` in O(n) operations, where `band` describes the matrix A of the test problem phillips.

    A `Lanes` value is one float, or a SIMD vector with one float for each of several runs.
    """
    n, cos, sin = len(x), band.cos, band.sin
    half_width = n // 4
    plain = with_cos = with_sin = zero = full_like(x, 0.0)
    for j in range(half_width):
        plain += load(x, j)
        with_cos = fma(load(cos, j), load(x, j), with_cos)
        with_sin = fma(load(sin, j), load(x, j), with_sin)
    for i in range(n):
        # The window holds the j with |j − i| < half_width. The two at distance `half_width` weigh (s − κ)/2.
        behind, ahead = max(i - half_width, 0), min(i + half_width, n - 1)
        leaving = load(x, behind) if i >= half_width else zero
        entering = load(x, ahead) if i + half_width < n else zero
        plain -= leaving
        with_cos = fma(-load(cos, behind), leaving, with_cos)
        with_sin = fma(-load(sin, behind), leaving, with_sin)
        wave = fma(load(cos, i), with_cos, load(sin, i) * with_sin)
        row = fma(
            band.constant, plain, fma(band.amplitude, wave, (band.constant - band.amplitude) / 2 * (leaving + entering))
        )
        store(out, i, fma(factor, row, load(out, i)))
        plain += entering
        with_cos = fma(load(cos, ahead), entering, with_cos)
        with_sin = fma(load(sin, ahead), entering, with_sin)


@dataclass(frozen=True)
class BandSum:
    """The function ‖Ax − b‖² of the test problem phillips, computed from the first column of its Toeplitz A."""

    column: Array
    rhs: Array

    def source(self, scale: float) -> BandSource:
        s, kappa, theta = _phillips_band(len(self.rhs))
        angles = theta * np.arange(len(self.rhs), dtype=np.float64)
        return BandSource(s, kappa, np.cos(angles), np.sin(angles), self.rhs.copy(), scale, angles)

    def subgradient(self, points: Array, samples: Indices | None, scale: float) -> LaneValues:
        return LaneValues(sum_of_sources([self.source(scale)], points))

    def value(self, points: Array) -> LaneValues:
        kernel = np.concatenate([self.column[:0:-1], self.column])
        return LaneValues(np.array([np.sum((np.convolve(x, kernel, "valid") - self.rhs) ** 2) for x in points]))

    def gram(self, points: Array) -> LaneValues:
        return BandSum(self.column, np.zeros_like(self.rhs)).subgradient(points, None, 0.5)


class NamedProblem(NamedTuple):
    """Says how to generate one of the built-in inverse test problems, such as baart, at any allowed size n."""

    build: Callable[[int], tuple[Array, Array]]  # n → (A, the true x)
    divisor: int  # n must be a multiple of this
    shortcut: Callable[[Array, Array], FullGradientSum]  # (A, b) → a form of ‖Ax − b‖² with a cheap gradient


GENERATORS = {
    "baart": NamedProblem(baart, 2, low_rank_sum),
    "foxgood": NamedProblem(foxgood, 1, low_rank_sum),
    "phillips": NamedProblem(phillips, 4, lambda matrix, rhs: BandSum(matrix[0].copy(), rhs)),
}


def with_noise(rhs: Array, level: float, seed: int) -> Array:
    """Return rhs + e, where e is Gaussian noise with the norm level·‖rhs‖."""
    noise = np.random.default_rng(seed).normal(size=len(rhs))
    return rhs + level * np.linalg.norm(rhs) / np.linalg.norm(noise) * noise
