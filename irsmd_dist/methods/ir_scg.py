"""The method `ir-scg`: the iteratively regularized stochastic conditional gradient method."""

from functools import partial
from typing import Any, ClassVar

import numpy as np

from irsmd_dist.core.arrays import Array, Indices
from irsmd_dist.core.jit import kernel
from irsmd_dist.core.schedule import LaneSchedule, PowerLaw
from irsmd_dist.core.simd import fma, load, store
from irsmd_dist.methods.base import FRACTION, WEIGHT_OF_H, LaneSettings, Parameter
from irsmd_dist.methods.descent import CompiledDescent, FunctionKernel, StepKernel
from irsmd_dist.methods.kernels.dense import GAMMA, LAMBDA, WEIGHTS
from irsmd_dist.problems.base import BOUNDED, SMOOTH_F, SMOOTH_H
from irsmd_dist.problems.oracle import Oracle


class IrScg(CompiledDescent):
    """The iteratively regularized stochastic conditional gradient method (IR-SCG): Frank–Wolfe steps on f + σ_t·h.

        d = ∇(x_t; ξ_t) + (1 − α)(d − ∇(x_{t−1}; ξ_t)), for each of f and h,   α = 2/(t+2),   σ_t = λ0/(t+1)^b
        v = argmin over the feasible set of ⟨d_f + σ_t d_h, v⟩,   x⁺ = x + α(v − x)

    ∇(x; ξ_t) is the gradient at x on the samples ξ_t of step t, so d_f and d_h are variance-reduced estimates of ∇f and
    ∇h (the STORM estimator). λ0 and b are settings. The answer is a mean with the weight i(i+1)(σ_{i−1} − σ_i) on x_i,
    and t(t+1)σ_t more on the last iterate x_t.

    Source: the paper of Giang-Tran, Shafiee and Ho-Nguyen.
    """

    name = "ir-scg"
    needs = (SMOOTH_F, SMOOTH_H, BOUNDED)
    reads = ("x0", "batch")
    one_query_per_step = False
    extra_vectors = 4  # d_f, d_h, x_{t−1} and v
    parameters: ClassVar[dict[str, Parameter]] = {
        "lambda0": Parameter(10.0, decay_exponent="b", role=WEIGHT_OF_H),
        "b": Parameter(0.25, FRACTION),
    }

    def __init__(self, oracle: Oracle, settings: LaneSettings) -> None:
        super().__init__(oracle, settings)
        # x_{−1} has the weight 0, but it is set to x_0 because the user's functions may refuse a point outside the set.
        self.sums[:, 3] = self.x

    def schedules(self, k: Indices, is_closing: bool = False) -> list[LaneSchedule]:
        """Return three sequences for Frank–Wolfe on f + σ·h: the step size, σ, and the iterate's averaging weight.

        They are taken at the step numbers k. With `is_closing`, the averaging weight is the larger one that a run's
        last iterate gets.
        """
        sigma = PowerLaw(self.settings["lambda0"], self.settings["b"])
        now, before = sigma.at(k), sigma.at(np.maximum(k - 1, 0))
        weights = now._replace(table=k * (k + 1.0) * (before.table - (0.0 if is_closing else now.table)))
        return [PowerLaw(2.0, np.ones(self.lanes)).at(k + 1), now, weights]

    def closing_schedules(self, steps: int) -> list[LaneSchedule]:
        return self.schedules(np.array([steps]), is_closing=True)

    def choose_kernel(self) -> tuple[int, int, StepKernel]:
        return *self.usual_layout(), FunctionKernel(partial(_steps, self.problem.penalty, self.problem.domain))

    def rows_read(self, steps: int) -> Array:
        return 2 * super().rows_read(steps)


@kernel
def _steps(net: Any, domain: Any, f: Any, h: Any, rates: Array, x: Array, sums: Array) -> None:
    """Take stochastic Frank–Wolfe steps on f + σ·h over the set `domain`, and update x and `sums` in place.

    `rates` has a row for each step: its size, σ, and x's weight in the average of the iterates. `f` and `h` supply
    sampled gradients, and `net` is the elastic net part of h. `sums` holds the iterates' weighted sum, the running
    estimates of ∇f and ∇h, the previous iterate, and a scratch vector.
    """
    total, d_f, d_h, before, v = sums[0], sums[1], sums[2], sums[3], sums[4]
    for t in range(len(rates)):
        alpha, sigma, weight = load(rates[t], GAMMA), load(rates[t], LAMBDA), load(rates[t], WEIGHTS)
        for j in range(len(x)):
            store(d_f, j, (1.0 - alpha) * load(d_f, j))
            store(d_h, j, (1.0 - alpha) * load(d_h, j))
        f.add_subgradient(t, x, d_f, 1.0)
        f.add_subgradient(t, before, d_f, alpha - 1.0)
        h.add_subgradient(t, x, d_h, 1.0)
        h.add_subgradient(t, before, d_h, alpha - 1.0)
        for j in range(len(x)):
            store(v, j, -fma(sigma, load(d_h, j) + net.slope(load(x, j)), load(d_f, j)))
        domain.support(v)
        for j in range(len(x)):
            store(total, j, fma(weight, load(x, j), load(total, j)))
            store(before, j, load(x, j))
            store(x, j, fma(alpha, load(v, j) - load(x, j), load(x, j)))
