"""The method `bi-sg`: Merchav and Sabach's bi-subgradient method."""

from functools import cached_property
from typing import ClassVar

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.sets import Box
from irsmd_dist.methods.base import EXPONENT, Parameter
from irsmd_dist.methods.full_gradient import STEP, FullGradient
from irsmd_dist.problems.base import EXACT, PROXIMAL_H, SMOOTH_F


class BiSg(FullGradient):
    """The bi-subgradient method (Bi-SG): a projected gradient step on f, then a step on h whose size falls towards 0.

        y = Π(x − ∇f(x)·step/L),   x⁺ = a proximal gradient step on h from y, of the size c/(k+1)^α

    Π projects onto the feasible set, L is the Lipschitz constant of ∇f, and `step`, c and α are settings. The answer is
    y. If the step on h uses the gradient of a smooth part of h, whose Lipschitz constant L_h is above 1, then c is
    divided by L_h. An h with neither a gradient nor a proximal map gets a subgradient step.

    Source: Merchav and Sabach, as implemented in the repository XuShi22/PB-APG.
    """

    name = "bi-sg"
    needs = (SMOOTH_F, EXACT)
    answer_key = "y"
    parameters: ClassVar[dict[str, Parameter]] = {
        "c": Parameter(1.0, decay_exponent="alpha"),
        "alpha": Parameter(0.95, EXPONENT),
        "step": STEP,
    }

    def step(self, k: int, state: dict[str, Array]) -> dict[str, Array]:
        p, x = self.columns, state["x"]
        y = self.project(x - p["step"] / self.lipschitz * self.gradient(x))
        size = p["c"] / max(1.0, self.h.gradient_step_smoothness) / (k + 1) ** p["alpha"]
        return {
            "x": self.h.step(y, size, domain=Box()) if self._is_proximal else y - size * self.h.subgradient(y),
            "y": y,
        }

    @cached_property
    def _is_proximal(self) -> bool:
        """Return whether h is smooth or has a proximal map, so that a proximal gradient step on h is possible."""
        return PROXIMAL_H in self.problem.traits()
