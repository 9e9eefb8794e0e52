"""Solodov's explicit descent: a projected gradient step on f + λ_k h, with Armijo's backtracking."""

from typing import ClassVar

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.methods.base import EXPONENT, WEIGHT_OF_H, Parameter
from irsmd_dist.methods.full_gradient import STEP, FullGradient
from irsmd_dist.problems.base import EXACT, SMOOTH_F, SMOOTH_H

SUFFICIENT = 0.1  # the share of the decrease that the gradient promises, which a step must deliver


class Solodov(FullGradient):
    """λ_k = λ0/(k+1)^b. The step starts at `step`/L_k, with L_k = L + λ_k L_h, and is halved until it is accepted."""

    name = "solodov"
    needs = (SMOOTH_F, SMOOTH_H, EXACT)
    parameters: ClassVar[dict[str, Parameter]] = {
        "lambda0": Parameter(1.0, fades_with="b", role=WEIGHT_OF_H),
        "b": Parameter(0.75, EXPONENT),
        "step": STEP._replace(default=4.0),
    }

    def start(self, x0: Array) -> dict[str, Array]:
        return {"x": x0, "passes": np.zeros(self.lanes)}

    def step(self, k: int, state: dict[str, Array]) -> dict[str, Array]:
        x, h = state["x"], self.h
        lam = self.columns["lambda0"] / (k + 1) ** self.columns["b"]
        slope = self.gradient(x) + lam * h.subgradient(x)
        before = self.oracle.value(x) + lam[:, 0] * h.value(x)
        multiple, passes = self.settings["step"].copy(), state["passes"] + 1
        while True:
            z = self.project(x - multiple[:, None] / (self.lipschitz + lam * h.smoothness) * slope)
            # The descent lemma vouches for a step up to 1/L_k. Testing it would only let rounding refuse it.
            doubtful = multiple > 1
            if doubtful.any():
                after = self.oracle.value(z) + lam[:, 0] * h.value(z)
                doubtful &= after > before + SUFFICIENT * np.sum(slope * (z - x), axis=1)
            if not doubtful.any():
                return {"x": z, "passes": passes + (multiple > 1)}
            multiple[doubtful] /= 2
            passes = passes + doubtful

    def rows_read(self, steps: int) -> Array:
        """One pass gives f and its gradient at x, and each trial step takes another."""
        return self.state["passes"].astype(np.int64) * self.problem.rows  # type: ignore[return-value]
