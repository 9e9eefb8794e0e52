"""The method `fc-bio`: functionally constrained bilevel optimisation."""

from typing import ClassVar

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.methods.base import COUNT, Parameter
from irsmd_dist.methods.full_gradient import FullGradient, divide_or_zero, dot
from irsmd_dist.problems.base import BOUNDED, EXACT


class FcBio(FullGradient):
    """Functionally constrained bilevel optimisation (FC-BiO): bisection on t, the least h among the minimisers of f.

    A run's projected subgradient steps are shared among `rounds` + 2 rounds. Each round minimises one function,
    starting from the mean iterate of the round before. In a round of K steps, each step has the length `stride`·D/√K,
    where D is the diameter of the feasible set. `rounds`, `stride` and the accuracy ε are settings.

    - The first round minimises h, which gives the lower end of the interval for t.
    - The second minimises f. There f is an estimate f̂ of its minimum (`state["least"]`), and h is the upper end.
    - Each later round minimises max(h − t, f − f̂) at the interval's middle t. If that stays above ε/2, t becomes the
      lower end. Otherwise t becomes the upper end, and the round's mean iterate becomes the answer.

    Source: Zhang, Chen, Xu and Zhang, as implemented in the repository kimyeongjong/Bilevel-Optimization. The step's
    length is this project's choice.
    """

    name = "fc-bio"
    needs = (BOUNDED, EXACT)
    plans_ahead = True
    answer_key = "answer"
    parameters: ClassVar[dict[str, Parameter]] = {
        "stride": Parameter(0.1),
        "epsilon": Parameter(1e-3),
        "rounds": Parameter(10.0, COUNT, lockstep=True),
    }

    def start(self, x0: Array) -> dict[str, Array]:
        ends = dict.fromkeys(("low", "high", "least"), np.zeros((self.lanes, 1)))
        return {"x": x0, "answer": x0, "mean": x0} | ends

    def step(self, k: int, state: dict[str, Array]) -> dict[str, Array]:
        length = max(1, self.settings.iterations // (int(self.settings["rounds"][0]) + 2))
        round_number, within = divmod(k, length)
        x, middle = state["x"], (state["low"] + state["high"]) / 2
        slope = self.h.subgradient(x) if round_number == 0 else self.gradient(x)
        if round_number > 1:
            f, h = self._f_and_h(x)
            slope = np.where(h - middle > f - state["least"], self.h.subgradient(x), slope)
        stride = self.columns["stride"] * self.problem.domain.diameter(self.problem.n) / length**0.5
        x = self.project(x - divide_or_zero(stride, np.sqrt(dot(slope, slope))) * slope)
        mean = state["mean"] + (x - state["mean"]) / (within + 1)
        if within + 1 < length:
            return state | {"x": x, "mean": mean}
        f, h = self._f_and_h(mean)
        state = state | {"x": mean, "mean": mean}
        if round_number < 2:
            return state | ({"low": h} if round_number == 0 else {"least": f, "high": h, "answer": mean})
        met = np.maximum(h - middle, f - state["least"]) <= self.columns["epsilon"] / 2
        ends = {"low": np.where(met, state["low"], middle), "high": np.where(met, middle, state["high"])}
        return state | ends | {"answer": np.where(met, mean, state["answer"])}

    def _f_and_h(self, x: Array) -> tuple[Array, Array]:
        """Return the values of f and of h at each row of x, as two columns."""
        return self.oracle.value(x)[:, None], self.h.value(x)[:, None]
