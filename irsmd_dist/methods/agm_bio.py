"""The method `agm-bio`: an accelerated gradient method for simple bilevel problems."""

from typing import ClassVar

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.methods.base import POSITIVE, STEP_SIZE, Parameter
from irsmd_dist.methods.full_gradient import FullGradient, dot
from irsmd_dist.methods.kernels.cuts import project_on_cut
from irsmd_dist.problems.base import EXACT, SMOOTH_F, SMOOTH_H


class AgmBio(FullGradient):
    """The accelerated gradient method for bilevel optimisation (AGM-BiO), which seeks the least h among f's minimisers.

    It takes accelerated steps on h, within a half-space that contains those minimisers. Step k updates two vectors x
    and z in the feasible set X:

        a = step·(k+1)/(4L_h),   A = the sum of the earlier a,   y = (Ax + az)/(A + a)
        z⁺ = the projection of z − a∇h(y) onto {u ∈ X: f(y) + ⟨∇f(y), u − y⟩ ≤ f_k}
        x⁺ = (Ax + az⁺)/(A + a)

    `step` is a setting, and L_h is the Lipschitz constant of ∇h. f_k is the value that a separate accelerated gradient
    run (FISTA) on f alone has reached. That run's last two iterates are `state["alone"]` and `state["before"]`.

    Source: Cao, Jiang, Yazdandoost Hamedani and Mokhtari, as other authors describe and implement the method. That they
    choose f_k in this way is unconfirmed.
    """

    name = "agm-bio"
    needs = (SMOOTH_F, SMOOTH_H, EXACT)
    parameters: ClassVar[dict[str, Parameter]] = {
        "step": Parameter(0.01, POSITIVE._replace(searched=(1e-12, 1.0)), role=STEP_SIZE)
    }

    def start(self, x0: Array) -> dict[str, Array]:
        return dict.fromkeys(("x", "z", "alone", "before"), x0)

    def step(self, k: int, state: dict[str, Array]) -> dict[str, Array]:
        x, z, share = state["x"], state["z"], 2 / (k + 2)  # a/(A + a)
        y, ahead = x + share * (z - x), state["alone"] + (k - 1) / (k + 2) * (state["alone"] - state["before"])
        slope, slope_alone = np.split(self.gradient(np.vstack([y, ahead])), 2)
        alone = self.project(ahead - slope_alone / self.lipschitz)
        f, level = np.split(self.oracle.value(np.vstack([y, alone]))[:, None], 2)
        size = self.columns["step"] * (k + 1) / (4 * (self.h.smoothness or 1.0))
        z = project_on_cut(self.problem.domain, z - size * self.h.subgradient(y), slope, dot(slope, y) + level - f)
        return {"x": x + share * (z - x), "z": z, "alone": alone, "before": state["alone"]}

    def rows_read(self, steps: int) -> Array:
        return 2 * super().rows_read(steps)
