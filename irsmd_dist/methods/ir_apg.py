"""The method `ir-apg`: the iteratively regularized accelerated proximal gradient method."""

from typing import ClassVar

from irsmd_dist.core.arrays import Array
from irsmd_dist.methods.base import EXPONENT, WEIGHT_OF_H, Parameter
from irsmd_dist.methods.full_gradient import STEP, FullGradient
from irsmd_dist.problems.base import EXACT, PROXIMAL_H, SMOOTH_F


class IrApg(FullGradient):
    """The accelerated proximal gradient method (FISTA) on f + λ_k·h, with a weight λ_k that falls towards 0.

        y = x_k + (k − 1)/(k + 2)·(x_k − x_{k−1}),   x_{k+1} = prox of γλ_k·h at y − γ∇f(y),   λ_k = λ0/(k+2)^β

    The step size is γ = step/L, where L is the Lipschitz constant of ∇f. `step`, λ0 and β are settings. A smooth term
    of h that has no proximal map joins f's gradient instead, and adds λ_k times its Lipschitz constant to L.

    Source: the repository echnen/fast-bilevel-methods, except for a shift of the momentum's index by one. The method is
    also known as FBi-PG.
    """

    name = "ir-apg"
    needs = (SMOOTH_F, PROXIMAL_H, EXACT)
    parameters: ClassVar[dict[str, Parameter]] = {
        "lambda0": Parameter(1.0, decay_exponent="beta", role=WEIGHT_OF_H),
        "beta": Parameter(1.3, EXPONENT),
        "step": STEP,
    }

    def start(self, x0: Array) -> dict[str, Array]:
        return {"x": x0, "before": x0}

    def step(self, k: int, state: dict[str, Array]) -> dict[str, Array]:
        p, x = self.columns, state["x"]
        y = x + (k - 1) / (k + 2) * (x - state["before"])
        lam = p["lambda0"] / (k + 2) ** p["beta"]
        gamma = p["step"] / (self.lipschitz + lam * self.h.gradient_step_smoothness)
        return {"x": self.h.step(y - gamma * self.gradient(y), gamma * lam, at=y), "before": x}
