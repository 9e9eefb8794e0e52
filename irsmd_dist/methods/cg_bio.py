"""The method `cg-bio`: a conditional gradient (Frank–Wolfe) method for simple bilevel problems."""

from typing import ClassVar

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.sets import linear_minimiser
from irsmd_dist.methods.base import POSITIVE, Parameter
from irsmd_dist.methods.full_gradient import FullGradient, divide_or_zero, dot
from irsmd_dist.methods.kernels.cuts import minimiser_on_cut
from irsmd_dist.problems.base import BOUNDED, EXACT, SMOOTH_F, SMOOTH_H


class CgBio(FullGradient):
    """The conditional gradient method for bilevel optimisation (CG-BiO), which seeks the least h among f's minimisers.

    Frank–Wolfe steps on f come first, each as long as the Lipschitz constant of ∇f allows, until the duality gap is at
    most ε/2. Call the value of f there f_0. Then come Frank–Wolfe steps j = 0, 1, … on h, over the part of the feasible
    set X where f's linearisation is at most f_0:

        s = argmin of ⟨∇h(x), s⟩ over {s ∈ X: ⟨∇f(x), s − x⟩ ≤ f_0 − f(x)},   x⁺ = x + 2(s − x)/(j + offset)

    ε and `offset` are settings. `state["level"]` holds f_0, or infinity until that is known, and `state["turns"]` holds
    j.

    Source: Jiang, Abolfazli, Mokhtari and Yazdandoost Hamedani, as implemented in the repository Raymond30/CG-BiO. The
    length of the first steps is this project's choice.
    """

    name = "cg-bio"
    needs = (SMOOTH_F, SMOOTH_H, BOUNDED, EXACT)
    parameters: ClassVar[dict[str, Parameter]] = {
        "epsilon": Parameter(1e-4),
        "offset": Parameter(
            12.0, POSITIVE._replace(words="2 or more", holds=lambda v: v >= 2, searched=(2, 1e9), spread=1.5)
        ),
    }

    def start(self, x0: Array) -> dict[str, Array]:
        return {"x": x0, "level": np.full((self.lanes, 1), np.inf), "turns": np.zeros((self.lanes, 1))}

    def step(self, k: int, state: dict[str, Array]) -> dict[str, Array]:
        p, x, level, domain = self.columns, state["x"], state["level"], self.problem.domain
        slope, f = self.gradient(x), self.oracle.value(x)[:, None]
        move = linear_minimiser(domain, slope) - x
        gap = -dot(slope, move)
        move *= np.minimum(divide_or_zero(gap, self.lipschitz * dot(move, move)), 1)
        level = np.where(np.isinf(level) & (gap <= p["epsilon"] / 2), f, level)
        if (begun := np.isfinite(level)).any():
            corner = minimiser_on_cut(domain, self.h.subgradient(x), slope, dot(slope, x) + level - f)
            move = np.where(begun, 2 / (state["turns"] + p["offset"]) * (corner - x), move)
        return {"x": x + move, "level": level, "turns": state["turns"] + begun}
