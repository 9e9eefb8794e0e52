"""The method `solodov`: Solodov's explicit descent method for smooth bilevel problems."""

from typing import ClassVar

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.methods.base import EXPONENT, WEIGHT_OF_H, Parameter
from irsmd_dist.methods.full_gradient import STEP, FullGradient
from irsmd_dist.problems.base import EXACT, SMOOTH_F, SMOOTH_H

SUFFICIENT = 0.1  # Armijo's constant: the share of the gradient's predicted decrease that a step must achieve


class Solodov(FullGradient):
    """Solodov's explicit descent: projected gradient steps on f + λ_k·h, with Armijo's backtracking line search.

        x⁺ = Π(x − α(∇f(x) + λ_k∇h(x))),   λ_k = λ0/(k+1)^b

    Π projects onto the feasible set, and λ0, b and `step` are settings. The step size α starts at step/(L + λ_k·L_h),
    where L and L_h are the Lipschitz constants of ∇f and ∇h. It is halved until f + λ_k·h falls enough.

    Source: Solodov, as other authors describe and implement the method.
    """

    name = "solodov"
    needs = (SMOOTH_F, SMOOTH_H, EXACT)
    parameters: ClassVar[dict[str, Parameter]] = {
        "lambda0": Parameter(1.0, decay_exponent="b", role=WEIGHT_OF_H),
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
            # By the descent lemma, a step of at most 1/L_k is always acceptable. A test could only fail by rounding.
            unaccepted = multiple > 1
            if unaccepted.any():
                after = self.oracle.value(z) + lam[:, 0] * h.value(z)
                unaccepted &= after > before + SUFFICIENT * np.sum(slope * (z - x), axis=1)
            if not unaccepted.any():
                return {"x": z, "passes": passes + (multiple > 1)}
            multiple[unaccepted] /= 2
            passes = passes + unaccepted

    def rows_read(self, steps: int) -> Array:
        """Return how many rows of the data each run has read so far, including those for its line searches.

        One pass over the data gives f and its gradient at x, and each step size that is tested takes another pass.
        """
        return self.state["passes"].astype(np.int64) * self.problem.rows  # type: ignore[return-value]
