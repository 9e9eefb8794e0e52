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
    """An iteratively penalised stochastic extragradient method (aR-IP-SeG): steps on h + ρf, with a ρ that grows.

        y = Π(x − γ(g_h(x) + ρ g_f(x))),   x⁺ = Π(x − γ(g_h(y) + ρ g_f(y))),   γ = γ0/(k+1)^a,   ρ = ρ0(k+1)^b

    Π projects onto the feasible set. g_f and g_h are subgradients of f and h, on fresh samples in each half of step k.
    The answer is the mean of the y, each weighted by γρ to the power r. γ0, ρ0, a, b and r are settings.

    Source: Jalilzadeh, Yousefian and Ebrahimi. This is the one-block case of their block-coordinate method. The
    formulas for γ and ρ are from Giang-Tran, Shafiee and Ho-Nguyen, and the rest was not checked against the original
    paper.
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
        """Return the step size, the weight of h against f, and the iterates' averaging weights at the step numbers k.

        This method takes steps of size γ on h + ρf, for a growing penalty ρ. Those equal steps of size γρ on f + h/ρ.
        So the list holds γρ, 1/ρ, and then γρ to the power r for each value of the setting r, which gives one average
        each.
        """
        p = self.settings
        size, weight = PowerLaw(p["gamma0"] * p["rho0"], p["a"] - p["b"]), PowerLaw(1 / p["rho0"], p["b"])
        return [law.at(k) for law in (size, weight, *(PowerLaw(1.0, (p["a"] - p["b"]) * r) for r in p.r))]

    def closing_schedules(self, steps: int) -> list[LaneSchedule]:
        """Return zeros as the weights of the final x, after `steps` steps, in the average that is the run's answer.

        This extragradient method averages only the look-ahead points in the middle of its steps, and never x itself.
        """
        return [schedule._replace(table=np.zeros_like(schedule.table)) for schedule in super().closing_schedules(steps)]

    def choose_kernel(self) -> tuple[int, int, StepKernel]:
        return *self.usual_layout(), FunctionKernel(partial(_steps, self.problem.penalty, self.problem.domain))

    def rows_read(self, steps: int) -> Array:
        return 2 * super().rows_read(steps)


@inline
def _half_step(
    net: Any, domain: Any, f: Any, h: Any, draw: int, rates: Array, at: Array, x: Array, g: Array, to: Array
) -> None:
    """Take half of an extragradient step: write to `to` the projected step from x along the subgradient at `at`.

    `f` and `h` supply subgradients on the batch of samples number `draw`, and `net` is the elastic net part of h.
    `rates` holds the step size and h's weight, and g is scratch space.
    """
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
    """Take extragradient steps on x in place, and add each step's midpoint y to the weighted sums in `sums`.

    `rates` has a row for each step: its size, h's weight and the averaging weights. `f` and `h` supply sampled
    subgradients, and `net` is the elastic net part of h. The last two vectors of `sums` are scratch space.
    """
    y, g = sums[-2], sums[-1]
    for t in range(len(rates)):
        _half_step(net, domain, f, h, 2 * t, rates[t], x, x, g, y)
        _half_step(net, domain, f, h, 2 * t + 1, rates[t], y, x, g, x)
        for slot in range(len(sums) - 2):
            for j in range(len(x)):
                store(sums[slot], j, fma(load(rates[t], WEIGHTS + slot), load(y, j), load(sums[slot], j)))
