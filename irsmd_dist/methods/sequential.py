"""The method `sequential`: sequential regularization, with an outer loop over λ."""

import bisect
from functools import cached_property
from typing import ClassVar

import numpy as np

from irsmd_dist.core.arrays import Indices
from irsmd_dist.core.schedule import LaneSchedule, PowerLaw
from irsmd_dist.core.tiles import to_tiles
from irsmd_dist.methods.base import COUNT, EXPONENT, FRACTION, STEP_SIZE, WEIGHT_OF_H, Parameter
from irsmd_dist.methods.descent import CompiledDescent


class Sequential(CompiledDescent):
    """Sequential regularization: minimise f + λh in stages, each with a smaller λ and starting from the last answer.

    Stage s has λ = λ0·shrink^s, and takes inner·2^s stochastic mirror descent steps. Its answer is the mean of its
    iterates. The step size γ_k = γ0/(k+1)^a goes on falling across the stages, or each stage's first steps would undo
    the work of the stage before. λ0, `shrink`, `inner`, γ0 and a are settings.

    Source: a textbook scheme. The stages are this project's choice.
    """

    name = "sequential"
    parameters: ClassVar[dict[str, Parameter]] = {
        "a": Parameter(0.5, EXPONENT),
        "gamma0": Parameter(1.0, decay_exponent="a", role=STEP_SIZE),
        "lambda0": Parameter(0.1, role=WEIGHT_OF_H),
        "shrink": Parameter(0.5, FRACTION),
        "inner": Parameter(1000.0, COUNT, lockstep=True),
    }

    @cached_property
    def _starts(self) -> list[int]:
        """Return the step number at which each stage, a stretch of steps with one weight of h, begins."""
        return [int(self.settings["inner"][0]) * (2**stage - 1) for stage in range(64)]

    def _stage(self, k: int) -> int:
        """Return the number of the stage that step k is in. A stage is a stretch of steps with the same weight of h."""
        return bisect.bisect_right(self._starts, k) - 1

    def schedules(self, k: Indices) -> list[LaneSchedule]:
        settings, constant = self.settings, np.zeros(self.lanes)
        lam = settings["lambda0"] * settings["shrink"] ** self._stage(int(k[0]))
        laws = PowerLaw(settings["gamma0"], settings["a"]), PowerLaw(lam, constant), PowerLaw(1.0, constant)
        return [law.at(k) for law in laws]

    def advance(self, start: int, stop: int) -> None:
        while start < stop:
            stage = self._stage(start)
            if stage and start == self._starts[stage]:
                self.x[:] = to_tiles(self.solutions(start)[0], self.width)
                self.sums[:], self.weights[:] = 0, 0
            end = min(stop, self._starts[stage + 1])
            super().advance(start, end)
            start = end
