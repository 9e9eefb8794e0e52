"""The method `dual-diagonal`: Garrigos, Rosasco and Villa's dual diagonal descent, for least squares."""

from typing import ClassVar

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.methods.base import EXPONENT, WEIGHT_OF_H, Parameter
from irsmd_dist.methods.full_gradient import STEP, FullGradient
from irsmd_dist.problems.base import ELASTIC_NET, LEAST_SQUARES, STRONG_H


class DualDiagonal(FullGradient):
    """Dual diagonal descent: gradient steps on the dual of regularized least squares, while λ falls towards 0.

        x = Π(soft(−Aᵀu, l1)/μ_h),   u⁺ = u + τ(Ax − b − λ_k u),   τ = step/(‖A‖²/μ_h + λ0),   λ_k = λ0/(k+1)^β

    The loss is a multiple of ‖Ax − b‖², and λ_k is the weight of the regulariser (μ_h/2)‖x‖² + l1·‖x‖₁. Π projects onto
    the feasible set, soft is soft thresholding, and `step`, λ0 and β are settings. The dual variable u has an entry for
    each row of A, which is too much for one process to hold. It enters only as v = Aᵀu, so v is kept in its place.

    Source: Garrigos, Rosasco and Villa, as implemented for l1 = 0 in the repository
    pylat/adaptive-bilevel-optimization, except for a shift of λ's index by one.
    """

    name = "dual-diagonal"
    needs = (LEAST_SQUARES, ELASTIC_NET, STRONG_H)
    reads = ()
    parameters: ClassVar[dict[str, Parameter]] = {
        "lambda0": Parameter(1.0, decay_exponent="beta", role=WEIGHT_OF_H),
        "beta": Parameter(2.0, EXPONENT),
        "step": STEP,
    }

    def start(self, x0: Array) -> dict[str, Array]:
        return self._with_primal(np.zeros_like(x0))

    def _with_primal(self, v: Array) -> dict[str, Array]:
        """Recover the primal iterate x of a dual method for least squares from v, and return {"v": v, "x": x}.

        v is Aᵀu, where A is the data matrix and u the dual variable.
        """
        net = self.problem.penalty
        return {"v": v, "x": net._replace(mu=0.0).prox(self.problem.domain, -v / net.mu, 1 / net.mu)}

    def step(self, k: int, state: dict[str, Array]) -> dict[str, Array]:
        p, v, norm = self.columns, state["v"], self.oracle.matrix_norm
        tau = p["step"] / (norm / self.problem.penalty.mu + p["lambda0"])
        misfit = self.gradient(state["x"]) * (norm / self.lipschitz)  # Aᵀ(Ax − b)
        return self._with_primal(v + tau * (misfit - p["lambda0"] / (k + 1) ** p["beta"] * v))
