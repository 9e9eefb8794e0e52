"""The method `ar-ip-seg`: an iteratively penalised stochastic extragradient method."""

from functools import partial
from typing import Any, ClassVar

import numpy as np

from irsmd_dist.core.arrays import Array, Indices
from irsmd_dist.core.jit import inline, kernel
from irsmd_dist.core.schedule import LaneSchedule, PowerLaw
from irsmd_dist.core.simd import fma, load, store
from irsmd_dist.methods.base import EXPONENT, STEP_SIZE, WEIGHTING, Parameter
from irsmd_dist.methods.descent import CompiledDescent, FunctionKernel, StepKernel
from irsmd_dist.methods.kernels.dense import GAMMA, LAMBDA, WEIGHTS


class ArIpSeg(CompiledDescent):
    """The aR-IP-SeG method: stochastic extragradient steps on h + ρf, with a penalty ρ that grows.

        y = Π(x − γ(g_h(x) + ρ g_f(x))),   x⁺ = Π(x − γ(g_h(y) + ρ g_f(y))),   γ = γ0/(k+1)^a,   ρ = ρ0(k+1)^b

    Each half of the step draws fresh samples. The answer is the mean of the y, with the weights (γρ)^r.

    Source: Jalilzadeh, Yousefian and Ebrahimi. This is the one-block case of their block-coordinate method. The
    schedules are from IR-SCG's paper, and the rest was not checked against the original.
    """

    name = "ar-ip-seg"
    reads = ("x0", "batch")
    averages = True
    one_query_per_step = False
    draws_per_step = 2
    extra_vectors = 2  # y and the subgradient
    parameters: ClassVar[dict[str, Parameter]] = {
        "a": Parameter(0.75, EXPONENT),
        "b": Parameter(0.25, EXPONENT),
        "r": Parameter(0.5, WEIGHTING, start=-16.0),
        "gamma0": Parameter(0.1, decay_exponent="a", role=STEP_SIZE),
        "rho0": Parameter(10.0),
    }

    def schedules(self, k: Indices) -> list[LaneSchedule]:
        """Return the schedules at the steps k in IR-SMD's form: the step γρ, h's weight 1/ρ, and the weights (γρ)^r."""
        p = self.settings
        size, weight = PowerLaw(p["gamma0"] * p["rho0"], p["a"] - p["b"]), PowerLaw(1 / p["rho0"], p["b"])
        return [law.at(k) for law in (size, weight, *(PowerLaw(1.0, (p["a"] - p["b"]) * r) for r in p.r))]

    def closing_schedules(self, steps: int) -> list[LaneSchedule]:
        """Return schedules of zeros, so that the last iterate x gets no weight: this method averages only the y."""
        return [schedule._replace(table=np.zeros_like(schedule.table)) for schedule in super().closing_schedules(steps)]

    def choose_kernel(self) -> tuple[int, int, StepKernel]:
        return *self.usual_layout(), FunctionKernel(partial(_steps, self.problem.penalty, self.problem.domain))

    def rows_read(self, steps: int) -> Array:
        return 2 * super().rows_read(steps)


@inline
def _half_step(
    net: Any, domain: Any, f: Any, h: Any, draw: int, rates: Array, at: Array, x: Array, g: Array, to: Array
) -> None:
    """Take half of an extragradient step: write to `to` the projected step from x along the subgradient at `at`."""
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
    """Take one extragradient step for each row of `rates`, and add each midpoint y to the weighted sums."""
    y, g = sums[-2], sums[-1]
    for t in range(len(rates)):
        _half_step(net, domain, f, h, 2 * t, rates[t], x, x, g, y)
        _half_step(net, domain, f, h, 2 * t + 1, rates[t], y, x, g, x)
        for slot in range(len(sums) - 2):
            for j in range(len(x)):
                store(sums[slot], j, fma(load(rates[t], WEIGHTS + slot), load(y, j), load(sums[slot], j)))
