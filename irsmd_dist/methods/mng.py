"""The method `mng`: Beck and Sabach's minimal norm gradient method."""

from collections.abc import Callable

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.methods.full_gradient import FullGradient, divide_or_zero, dot
from irsmd_dist.problems.base import EXACT, SMOOTH_F, SMOOTH_H, STRONG_H

_DIGITS, _MOST_ROUNDS = 12, 2000  # the inner minimisation of h: its target accuracy, and its limit on iterations


class Mng(FullGradient):
    """The minimal norm gradient method: each step minimises h over two half-spaces, to find f's minimiser of least h.

        T = Π(x − ∇f(x)/L),   G = L(x − T)
        x⁺ = argmin of h(z) subject to  ⟨G, x − z⟩ ≥ 3‖G‖²/(4L)  and  ⟨∇h(x), z − x⟩ ≥ 0

    Π projects onto the feasible set, and L is the Lipschitz constant of ∇f. Both half-spaces contain all of f's
    minimisers. The first x is h's unconstrained minimiser, and the answer is T.

    Source: Beck and Sabach, as implemented in the repository Raymond30/CG-BiO.
    """

    name = "mng"
    needs = (SMOOTH_F, SMOOTH_H, STRONG_H, EXACT)
    reads = ()
    answer_key = "t"

    def start(self, x0: Array) -> dict[str, Array]:
        return {"x": self._minimise_h(np.zeros_like(x0), lambda z: z), "t": x0}

    def step(self, k: int, state: dict[str, Array]) -> dict[str, Array]:
        x = state["x"]
        t = self.project(x - self.gradient(x) / self.lipschitz)
        d, slope = 0.75 * (t - x), self.h.subgradient(x)
        return {"x": self._minimise_h(x, lambda z: x + _project_on_half_spaces(z - x, d, slope)), "t": t}

    def _minimise_h(self, z: Array, project: Callable[[Array], Array]) -> Array:
        """Minimise h over the set onto which `project` projects, by accelerated projected gradient steps from z.

        If h is a squared norm, the first step is exact.
        """
        root = (self.h.smoothness / self.problem.modulus) ** 0.5
        momentum, ahead = (root - 1) / (root + 1), z
        for _ in range(1 if root == 1 else min(_MOST_ROUNDS, int(_DIGITS * np.log(10) * root))):
            z, before = project(ahead - self.h.subgradient(ahead) / self.h.smoothness), z
            ahead = z + momentum * (z - before)
        return z


def _project_on_half_spaces(v: Array, d: Array, g: Array) -> Array:
    """Project each row of v onto {u: ⟨d, u − d⟩ ≥ 0 and ⟨g, u⟩ ≥ 0}, with the same row of d and of g."""
    on_first = v + d * np.maximum(divide_or_zero(dot(d, d - v), dot(d, d)), 0)
    along_second = v - g * divide_or_zero(dot(g, v), dot(g, g))
    across = d - g * divide_or_zero(dot(g, d), dot(g, g))
    on_second = along_second + across * np.maximum(divide_or_zero(dot(d, d - along_second), dot(across, across)), 0)
    return np.where(dot(g, on_first) >= 0, on_first, on_second)
