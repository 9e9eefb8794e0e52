"""aR-IP-SeG (Jalilzadeh, Yousefian and Ebrahimi): the stochastic extragradient method, penalised iteratively."""

from functools import partial
from typing import Any, ClassVar

import numpy as np

from irsmd_dist.core.arrays import Array, Indices
from irsmd_dist.core.jit import inline, kernel
from irsmd_dist.core.schedule import Curves, PowerLaw
from irsmd_dist.core.simd import fma, load, store
from irsmd_dist.methods.base import EXPONENT, STEP_SIZE, WEIGHTING, Parameter
from irsmd_dist.methods.descent import Descent, Kernel, Plain
from irsmd_dist.methods.kernels.dense import GAMMA, LAMBDA, WEIGHTS


class ArIpSeg(Descent):
    """y = Π(x − γ(g_h(x) + ρ g_f(x))),  x⁺ = Π(x − γ(g_h(y) + ρ g_f(y))), with fresh samples each time.

    γ = γ0/(t+1)^a and ρ = ρ0(t+1)^b. The answer is the mean of y, with the weights (γρ)^r.
    """

    name = "ar-ip-seg"
    reads = ("x0", "batch")
    averages = True
    asks_once = False
    draws_a_step = 2
    memory = 2  # y and the subgradient
    parameters: ClassVar[dict[str, Parameter]] = {
        "a": Parameter(0.75, EXPONENT),
        "b": Parameter(0.25, EXPONENT),
        "r": Parameter(0.5, WEIGHTING, start=-16.0),
        "gamma0": Parameter(0.1, fades_with="a", role=STEP_SIZE),
        "rho0": Parameter(10.0),
    }

    def curves(self, k: Indices) -> list[Curves]:
        """As IR-SMD's: the step γρ, and the weight 1/ρ on h."""
        p = self.settings
        size, weight = PowerLaw(p["gamma0"] * p["rho0"], p["a"] - p["b"]), PowerLaw(1 / p["rho0"], p["b"])
        return [law.at(k) for law in (size, weight, *(PowerLaw(1.0, (p["a"] - p["b"]) * r) for r in p.r))]

    def closing_curves(self, steps: int) -> list[Curves]:
        return [curve._replace(table=np.zeros_like(curve.table)) for curve in super().closing_curves(steps)]

    def choose_kernel(self) -> tuple[int, int, Kernel]:
        return *self.usual_layout(), Plain(partial(_steps, self.problem.penalty, self.problem.domain))

    def rows_read(self, steps: int) -> Array:
        return 2 * super().rows_read(steps)


@inline
def _half(
    net: Any, domain: Any, f: Any, h: Any, draw: int, rates: Array, at: Array, x: Array, g: Array, to: Array
) -> None:
    size, weight = load(rates, GAMMA), load(rates, LAMBDA)
    for j in range(len(x)):
        store(g, j, weight * net.slope(load(at, j)))
    f.add_subgradient(draw, at, g, 1.0)
    h.add_subgradient(draw, at, g, weight)
    for j in range(len(x)):
        store(to, j, domain.clip(j, fma(-size, load(g, j), load(x, j))))
    domain.project(to)


@kernel
def _steps(net: Any, domain: Any, f: Any, h: Any, rates: Array, x: Array, sums: Array) -> None:
    y, g = sums[-2], sums[-1]
    for t in range(len(rates)):
        _half(net, domain, f, h, 2 * t, rates[t], x, x, g, y)
        _half(net, domain, f, h, 2 * t + 1, rates[t], y, x, g, x)
        for slot in range(len(sums) - 2):
            for j in range(len(x)):
                store(sums[slot], j, fma(load(rates[t], WEIGHTS + slot), load(y, j), load(sums[slot], j)))
