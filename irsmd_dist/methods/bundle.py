"""The method `bundle`: Solodov's bundle method for nonsmooth bilevel problems."""

from functools import cached_property
from typing import ClassVar

import clarabel
import numpy as np
import scipy.sparse as sp

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.conic import ConicForm, minimise_conic_sum, set_cones
from irsmd_dist.methods.base import COUNT, EXPONENT, STEP_SIZE, WEIGHT_OF_H, Parameter
from irsmd_dist.methods.full_gradient import FullGradient, dot
from irsmd_dist.problems.base import EXACT, Problem

SUFFICIENT = 0.1  # the share of the predicted decrease that a step must achieve to be accepted as serious
_NOISE = 1e-9  # the relative error allowed for in the quadratic program's values


class BundleMethod(FullGradient):
    """The proximal bundle method on f + λh, with separate cutting-plane models of f and of h.

        y = argmin over feasible z of  model_f(z) + λ·model_h(z) + ‖z − x‖²/(2γ0)

    If f + λh falls enough from x to y, the step is called serious, and y is the next x. Otherwise x stays. After j
    serious steps, λ = λ0/(j+1)^b. Each model is the maximum of its latest `cuts` cutting planes and of one more plane,
    a weighted mean of the previous step's planes. γ0, λ0, b and `cuts` are settings.

    Source: Solodov. The update rule was not checked against the original paper.
    """

    name = "bundle"
    needs = (EXACT,)
    parameters: ClassVar[dict[str, Parameter]] = {
        "gamma0": Parameter(1.0, role=STEP_SIZE),
        "lambda0": Parameter(1.0, decay_exponent="b", role=WEIGHT_OF_H),
        "b": Parameter(1.0, EXPONENT),
        "cuts": Parameter(
            8.0, COUNT._replace(words="from 1 to 1000", holds=range(1, 1001).__contains__), lockstep=True
        ),
    }

    def start(self, x0: Array) -> dict[str, Array]:
        levels, cuts = self._cuts_at(x0)
        models = np.repeat(cuts[:, :, None], int(self.settings["cuts"][0]) + 1, axis=2)
        return {"x": x0, "levels": levels, "models": models, "serious": np.zeros(self.lanes)}

    def _cuts_at(self, y: Array) -> tuple[Array, Array]:
        """Return the values of f and h at each row of y, and the cutting planes (linearisations) of f and h there.

        The values have the shape (rows, 2). The planes have the shape (rows, 2, n + 1), and each holds its slope and
        then its height at 0.
        """
        levels = np.column_stack([self.oracle.value(y), self.h.value(y)])
        slopes = np.stack([self.gradient(y), self.h.subgradient(y)], axis=1)
        return levels, np.dstack([slopes, levels - np.einsum("lmj,lj->lm", slopes, y)])

    def step(self, k: int, state: dict[str, Array]) -> dict[str, Array]:
        p, x, models = self.settings, state["x"], state["models"].copy()
        weights = np.column_stack([np.ones(self.lanes), p["lambda0"] / (state["serious"] + 1) ** p["b"]])
        y = self.project(np.array(list(map(self._trial_point, x, models, weights, p["gamma0"]))))
        modelled = (np.einsum("lmcj,lj->lmc", models[..., :-1], y) + models[..., -1]).max(axis=2)
        (levels, cuts), before = self._cuts_at(y), dot(weights, state["levels"])
        predicted = before - dot(weights, modelled) - dot(y - x, y - x) / (2 * self.columns["gamma0"])
        serious = dot(weights, levels) <= before - SUFFICIENT * predicted + _NOISE * np.abs(before)
        models[:, :, k % (models.shape[2] - 1)] = cuts
        centre = {"x": np.where(serious, y, x), "levels": np.where(serious, levels, state["levels"])}
        return centre | {"models": models, "serious": state["serious"] + serious[:, 0]}

    def _trial_point(self, x: Array, models: Array, weights: Array, gamma: float) -> Array:
        """Solve the bundle method's quadratic program for one run, and return the candidate y for the next iterate.

        `models` holds the cutting planes of f and of h, `weights` is (1, λ), and `gamma` is the proximal step size. The
        last plane of f, and that of h, is overwritten with the aggregate: the mean of that function's planes, weighted
        by their dual multipliers.
        """
        if not np.isfinite(models).all():
            return np.full(len(x), np.nan)
        count, inside = models.shape[1], self._set_constraints
        # The unknowns are y − x and each model's rise from x, so that small steps keep their digits.
        heights = models[..., :-1] @ x + models[..., -1]
        pieces = [
            ConicForm(
                sp.csr_array(weight * cuts[:, :-1]),
                -sp.csr_array(np.ones((count, 1))),
                weight * (own.max() - own),
                [clarabel.NonnegativeConeT(count)],
                np.ones(1),
                np.zeros(1),
            )
            for cuts, own, weight in zip(models, heights, weights, strict=True)
        ]
        pieces.append(inside._replace(rhs=inside.rhs - inside.on_z @ x))
        move, multipliers = minimise_conic_sum(sp.eye_array(len(x)) / gamma, pieces)
        for cuts, shares in zip(models, multipliers, strict=False):
            cuts[-1] = shares @ cuts / shares.sum()
        return x + move

    @cached_property
    def _set_constraints(self) -> ConicForm:
        """Return the feasible set as conic constraints, for the quadratic program that each bundle step solves."""
        return set_cones(self.problem.domain, self.problem.n)

    @classmethod
    def seconds_per_step(cls, problem: Problem, batch: int | None) -> float:
        return 2e-3 + 3e-5 * problem.n + super().seconds_per_step(problem, batch)
