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
    """A source of subgradients that evaluates another source at the shifted point x + radius·direction."""

    inner: Any
    directions: Array  # a point of the unit ball for each step, as (steps, n)
    radii: Array  # the radius for each step and lane, laid out in tiles
    point: Array  # scratch space for the shifted point

    @method
    def add_subgradient(self, step: int, x: Array, g: Array, factor: Lanes) -> bool:
        """Add `factor` times this step's subgradient at the shifted x to g, and return whether g may have changed."""
        for j in range(len(x)):
            store(self.point, j, fma(load(self.radii, step), self.directions[step, j], load(x, j)))
        return self.inner.add_subgradient(step, self.point, g, factor)

    def for_tile(self, tile: int, x: Array) -> "ShiftedSource":
        """Return this source of subgradients restricted to one tile, which is a SIMD group of trajectories."""
        return ShiftedSource(self.inner.for_tile(tile, x), self.directions, self.radii[tile], aligned_zeros(x.shape))


class Rssa(IrSmd):
    """The RSSA method: IR-SMD's step, with f smoothed by taking its subgradient at a randomly shifted point.

        x_{k+1} = Π(x_k − γ_k(g_F(x_k + z_k) + λ_k g_H(x_k))),   z_k uniform in the ball of radius ε0/(k+1)^c

    γ_k, λ_k and the average are IR-SMD's.

    Source: Yousefian, Nedić and Shanbhag. This is their averaged variant, with a free r. The rule was not checked
    against the original.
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
        """Return the random shifts of the steps first ≤ k < last, as points of the unit ball and the radii to scale by.

        The points are (steps, n), and the radii are (lanes, steps).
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
