"""RSSA (Yousefian, Nedić and Shanbhag): IR-SMD's step, with f smoothed by a random shift that dies away."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import ndtri

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.jit import method
from irsmd_dist.core.simd import Lanes, fma, load, store
from irsmd_dist.core.tiles import aligned_zeros, to_tiles
from irsmd_dist.methods.base import EXPONENT, WEIGHT_OF_H, Parameter, Settings
from irsmd_dist.methods.ir_smd import IrSmd
from irsmd_dist.problems.base import SMOOTH_H, STRONG_H, Problem
from irsmd_dist.problems.oracle import Oracle

_SHIFTS_AT_ONCE = 1 << 20


class Shifted(NamedTuple):
    """Another source, asked at x + radius·direction."""

    inner: Any
    directions: Array  # (steps, n)
    radii: Array  # tiles of (steps,)
    point: Array

    @method
    def add_subgradient(self, step: int, x: Array, g: Array, factor: Lanes) -> bool:
        for j in range(len(x)):
            store(self.point, j, fma(load(self.radii, step), self.directions[step, j], load(x, j)))
        return self.inner.add_subgradient(step, self.point, g, factor)

    def for_tile(self, tile: int, x: Array) -> "Shifted":
        return Shifted(self.inner.for_tile(tile, x), self.directions, self.radii[tile], aligned_zeros(x.shape))


class Rssa(IrSmd):
    """g_F is taken at x_k + z_k, with z_k uniform in the ball of radius ε0/(k+1)^c."""

    name = "rssa"
    needs = (SMOOTH_H, STRONG_H)
    reads = ("x0", "batch")
    takes_delta = False
    parameters: ClassVar[dict[str, Parameter]] = IrSmd.parameters | {
        "a": Parameter(0.5, EXPONENT),
        "b": Parameter(1 / 6, EXPONENT),
        "c": Parameter(1 / 6, EXPONENT),
        "lambda0": Parameter(0.01, fades_with="b", role=WEIGHT_OF_H),
        "epsilon0": Parameter(0.1, fades_with="c"),
    }

    def __init__(self, oracle: Oracle, settings: Settings) -> None:
        super().__init__(oracle, settings)
        self.block = max(1, min(self.block, _SHIFTS_AT_ONCE // self.problem.n))

    def is_sparse(self) -> bool:
        return False  # the shift moves each coordinate

    def _shifts(self, first: int, last: int) -> tuple[Array, Array]:
        """Points of the unit ball as (steps, n), and the radii as (lanes, steps)."""
        n = self.problem.n
        uniform = self.oracle.path.uniform("method", first, last, n + 1)
        normal = ndtri(np.maximum(uniform[:, :n], 2.0**-54))
        directions = normal * (uniform[:, n] ** (1 / n) / np.linalg.norm(normal, axis=1))[:, None]
        epsilon0, c = self.settings["epsilon0"][:, None], self.settings["c"][:, None]
        return directions, epsilon0 * np.arange(first + 1.0, last + 1) ** -c

    def probe(self, k: int) -> Array:
        directions, radii = self._shifts(k, k + 1)
        return super().probe(k) + radii * directions

    def in_kernel(self, f: Any, first: int, last: int) -> Shifted:
        directions, radii = self._shifts(first, last)
        return Shifted(f, directions, to_tiles(radii, self.width), directions)

    @classmethod
    def draws(cls, batch: int | None) -> bool:
        return True

    @classmethod
    def seconds_a_step(cls, problem: Problem, batch: int | None) -> float:
        return 3e-9 * problem.n + super().seconds_a_step(problem, batch)
