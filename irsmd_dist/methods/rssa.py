"""The method `rssa`: Yousefian, Nedić and Shanbhag's regularized smoothed stochastic approximation."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import ndtri

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.jit import method
from irsmd_dist.core.simd import Lanes, fma, load, store
from irsmd_dist.core.tiles import aligned_zeros, to_tiles
from irsmd_dist.methods.base import EXPONENT, WEIGHT_OF_H, LaneSettings, Parameter
from irsmd_dist.methods.ir_smd import IrSmd
from irsmd_dist.problems.base import SMOOTH_H, STRONG_H, Problem
from irsmd_dist.problems.oracle import Oracle

_SHIFTS_AT_ONCE = 1 << 20  # the most random numbers that the shifts of one block of steps may hold


class ShiftedSource(NamedTuple):
    """A wrapper that makes `inner`, which computes subgradients, take them at x + radius·direction instead of at x.

    The shift is random and differs from step to step, which smooths the function.
    """

    inner: Any
    directions: Array  # a point of the unit ball for each step, as (steps, n)
    radii: Array  # the radius for each step and lane, laid out in tiles
    point: Array  # scratch space for the shifted point

    @method
    def add_subgradient(self, step: int, x: Array, g: Array, factor: Lanes) -> bool:
        """Add `factor` times the subgradient at a randomly shifted x to g, and return whether g may have changed.

        `step` is the step's number, which decides the shift and the samples. A `Lanes` value is one float, or a SIMD
        vector with one float for each of several runs.
        """
        for j in range(len(x)):
            store(self.point, j, fma(load(self.radii, step), self.directions[step, j], load(x, j)))
        return self.inner.add_subgradient(step, self.point, g, factor)

    def for_tile(self, tile: int, x: Array) -> "ShiftedSource":
        """Return a copy of this object that computes subgradients for just one group of runs, whose iterates are x.

        `tile` is the index of the group. Its runs are computed at once with SIMD instructions.
        """
        return ShiftedSource(self.inner.for_tile(tile, x), self.directions, self.radii[tile], aligned_zeros(x.shape))


class Rssa(IrSmd):
    """Regularized smoothed stochastic approximation (RSSA): steps on f + λ_k·h, with f smoothed by random shifts of x.

        x_{k+1} = Π(x_k − γ_k(g_F(x_k + z_k) + λ_k g_H(x_k))),   z_k uniform in the ball of radius ε0/(k+1)^c

    g_F and g_H are sampled subgradients of f and h, Π projects onto the feasible set, and ε0 and c are settings. As in
    the method `ir-smd`, the step size γ_k and the weight λ_k fall like powers of k, and the answer is the mean of the
    iterates, each weighted by γ_k to the power r.

    Source: Yousefian, Nedić and Shanbhag. This is their averaged variant, with r left as a setting. The update rule was
    not checked against the original paper.
    """

    name = "rssa"
    needs = (SMOOTH_H, STRONG_H)
    reads = ("x0", "batch")
    takes_delta = False
    parameters: ClassVar[dict[str, Parameter]] = IrSmd.parameters | {
        "a": Parameter(0.5, EXPONENT),
        "b": Parameter(1 / 6, EXPONENT),
        "c": Parameter(1 / 6, EXPONENT),
        "lambda0": Parameter(0.01, decay_exponent="b", role=WEIGHT_OF_H),
        "epsilon0": Parameter(0.1, decay_exponent="c"),
    }

    def __init__(self, oracle: Oracle, settings: LaneSettings) -> None:
        super().__init__(oracle, settings)
        self.block = max(1, min(self.block, _SHIFTS_AT_ONCE // self.problem.n))

    def is_sparse(self) -> bool:
        return False  # the random shift moves every coordinate, so no sparse kernel applies

    def _shifts(self, first: int, last: int) -> tuple[Array, Array]:
        """Return the random shifts of x with which the steps first ≤ k < last smooth f, as two arrays to multiply.

        The first has a vector in the unit ball for each step, as (steps, n). The second has the radii that scale those
        vectors, as (runs, steps).
        """
        n = self.problem.n
        uniform = self.oracle.path.uniform("method", first, last, n + 1)
        normal = ndtri(np.maximum(uniform[:, :n], 2.0**-54))
        directions = normal * (uniform[:, n] ** (1 / n) / np.linalg.norm(normal, axis=1))[:, None]
        epsilon0, c = self.settings["epsilon0"][:, None], self.settings["c"][:, None]
        return directions, epsilon0 * np.arange(first + 1.0, last + 1) ** -c

    def query_points(self, k: int) -> Array:
        directions, radii = self._shifts(k, k + 1)
        return super().query_points(k) + radii * directions

    def wrap_source(self, f: Any, first: int, last: int) -> ShiftedSource:
        directions, radii = self._shifts(first, last)
        return ShiftedSource(f, directions, to_tiles(radii, self.width), directions)

    @classmethod
    def draws(cls, batch: int | None) -> bool:
        return True

    @classmethod
    def seconds_per_step(cls, problem: Problem, batch: int | None) -> float:
        return 3e-9 * problem.n + super().seconds_per_step(problem, batch)
