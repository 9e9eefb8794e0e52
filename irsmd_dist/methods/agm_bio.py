"""AGM-BiO (Cao, Jiang, Yazdandoost Hamedani and Mokhtari): accelerated steps on h, within a cut that f makes."""

from typing import ClassVar

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.methods.base import POSITIVE, STEP_SIZE, Parameter
from irsmd_dist.methods.full_gradient import FullGradient, dot
from irsmd_dist.methods.kernels.cuts import project_on_cut
from irsmd_dist.problems.base import EXACT, SMOOTH_F, SMOOTH_H


class AgmBio(FullGradient):
    """a = step·(k+1)/4L_h, and A sums those before.  y = (Ax + az)/(A + a),  x⁺ = (Ax + az⁺)/(A + a).

    z⁺ projects z − a∇h(y) on the set with f(y) + ⟨∇f(y), u − y⟩ ≤ f_k. f_k is from FISTA on f alone, run alongside.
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
