"""The method `dbgd`: Gong and Liu's dynamic barrier gradient descent."""

from typing import ClassVar

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.methods.base import ANY, Parameter
from irsmd_dist.methods.full_gradient import STEP, FullGradient, divide_or_zero, dot
from irsmd_dist.problems.base import EXACT, SMOOTH_F, SMOOTH_H


class Dbgd(FullGradient):
    """Dynamic barrier gradient descent: gradient steps on h, with just enough of ∇f added to make f fall too.

        x⁺ = Π(x − γ(∇h + w∇f)),   w = max(0, (φ − ⟨∇h, ∇f⟩)/‖∇f‖²),   φ = min(α(f − floor), β‖∇f‖²)

    Π projects onto the feasible set. The step size is γ = step/(L + L_h), where L and L_h are the Lipschitz constants
    of ∇f and ∇h. `step`, α, β and `floor`, a lower bound on the minimum of f, are settings.

    Source: Gong and Liu, as implemented in the repository Raymond30/CG-BiO.
    """

    name = "dbgd"
    needs = (SMOOTH_F, SMOOTH_H, EXACT)
    parameters: ClassVar[dict[str, Parameter]] = {
        "step": STEP._replace(default=0.05, rule=STEP.rule._replace(searched=(1e-6, 1000), spread=1.5)),
        "alpha": Parameter(1.0),
        "beta": Parameter(1.0),
        "floor": Parameter(0.0, ANY, lockstep=True),
    }

    def step(self, k: int, state: dict[str, Array]) -> dict[str, Array]:
        p, x = self.columns, state["x"]
        inner, outer = self.gradient(x), self.h.subgradient(x)
        barrier = np.minimum(p["alpha"] * (self.oracle.value(x)[:, None] - p["floor"]), p["beta"] * dot(inner, inner))
        weight = np.maximum(divide_or_zero(barrier - dot(outer, inner), dot(inner, inner)), 0)
        return {"x": self.project(x - p["step"] / (self.lipschitz + self.h.smoothness) * (outer + weight * inner))}
