"""The method `big-sam`: Sabach and Shtern's bilevel gradient sequential averaging method."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.sets import Box
from irsmd_dist.methods.base import POSITIVE, WEIGHT_OF_H, Parameter
from irsmd_dist.methods.full_gradient import STEP, FullGradient
from irsmd_dist.problems.base import EXACT, PROXIMAL_H, SMOOTH_F, SMOOTH_H, STRONG_H


class BigSam(FullGradient):
    """The bilevel gradient sequential averaging method (BiG-SAM), which averages a gradient step on f and one on h.

        y = Π(x − ∇f(x)·step/L),   z = x − s∇h(x),   x⁺ = αz + (1 − α)y,   α = min(α0/k, 1) from k = 1

    Π projects onto the feasible set, and `step`, α0 and `smoothing` are settings. The answer is y, and s is the largest
    step allowed, 2/(L_h + μ_h). L and L_h are the Lipschitz constants of ∇f and ∇h, and h is μ_h-strongly convex.

    For a nonsmooth h, z is a proximal step of the size `smoothing`·s, and α0 is divided by `smoothing`. The method then
    chooses among f's minimisers by h's Moreau envelope. With a step of the full size s, an ℓ1 term in h would have no
    effect on that choice.

    Source: Sabach and Shtern, as implemented in the repository XuShi22/PB-APG. `smoothing` is this project's addition.
    """

    name = "big-sam"
    needs = (SMOOTH_F, PROXIMAL_H, STRONG_H, EXACT)
    answer_key = "y"
    parameters: ClassVar[dict[str, Parameter]] = {
        "alpha0": Parameter(2.0, role=WEIGHT_OF_H),
        "step": STEP,
        "smoothing": Parameter(0.02, POSITIVE._replace(searched=(1e-6, 1.0), spread=1.0), added_after_release=True),
    }

    def step(self, k: int, state: dict[str, Array]) -> dict[str, Array]:
        p, x, s = self.columns, state["x"], 2 / (self.h.smoothness + self.problem.modulus)
        y = self.project(x - p["step"] / self.lipschitz * self.gradient(x))
        if self._is_smooth:
            z, alpha = x - s * self.h.subgradient(x), np.minimum(p["alpha0"] / (k + 1), 1)
        else:
            # α0 counts in full steps, so that it means the same for any smoothing.
            z = self.h.step(x, s * p["smoothing"], domain=Box())
            alpha = np.minimum(p["alpha0"] / p["smoothing"] / (k + 1), 1)
        return {"x": alpha * z + (1 - alpha) * y, "y": y}

    @cached_property
    def _is_smooth(self) -> bool:
        """Return whether h has a Lipschitz gradient."""
        return SMOOTH_H in self.problem.traits()
