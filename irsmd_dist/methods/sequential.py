"""Sequential regularization: an outer loop lowers λ, and an inner one solves f + λh from the last solution."""

import bisect
from functools import cached_property
from typing import ClassVar

import numpy as np

from irsmd_dist.core.arrays import Indices
from irsmd_dist.core.schedule import Curves, PowerLaw
from irsmd_dist.core.tiles import to_tiles
from irsmd_dist.methods.base import COUNT, EXPONENT, FRACTION, STEP_SIZE, WEIGHT_OF_H, Parameter
from irsmd_dist.methods.descent import Descent


class Sequential(Descent):
    """Stage s has λ = λ0·shrink^s and takes inner·2^s steps. Its solution is the mean of its iterates.

    γ_k = γ0/(k+1)^a goes on falling across the stages, or each one's first steps would undo the last one's work.
    """

    name = "sequential"
    parameters: ClassVar[dict[str, Parameter]] = {
        "a": Parameter(0.5, EXPONENT),
        "gamma0": Parameter(1.0, fades_with="a", role=STEP_SIZE),
        "lambda0": Parameter(0.1, role=WEIGHT_OF_H),
        "shrink": Parameter(0.5, FRACTION),
        "inner": Parameter(1000.0, COUNT, lockstep=True),
    }

    @cached_property
    def _starts(self) -> list[int]:
        return [int(self.settings["inner"][0]) * (2**stage - 1) for stage in range(64)]

    def _stage(self, k: int) -> int:
        return bisect.bisect_right(self._starts, k) - 1

    def curves(self, k: Indices) -> list[Curves]:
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
