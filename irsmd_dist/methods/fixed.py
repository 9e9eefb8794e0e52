"""The method `fixed`: Tikhonov regularization with a constant weight λ."""

from typing import ClassVar

import numpy as np

from irsmd_dist.core.arrays import Indices
from irsmd_dist.core.schedule import LaneSchedule, PowerLaw
from irsmd_dist.methods.base import WEIGHT_OF_H, Parameter
from irsmd_dist.methods.smd import Smd


class Fixed(Smd):
    """Stochastic mirror descent on f + λ0·h with a constant weight λ0, which is Tikhonov regularization.

    The step sizes fall, and the answer is a weighted mean of the iterates, both as in the method `ir-smd`.

    Source: a textbook scheme. For a polyhedral f and a small enough λ0, minimising f + λ0·h gives exactly the least h
    among the minimisers of f (Friedlander and Tseng).
    """

    name = "fixed"
    parameters: ClassVar[dict[str, Parameter]] = Smd.parameters | {"lambda0": Parameter(1e-3, role=WEIGHT_OF_H)}

    def regularization(self, k: Indices) -> LaneSchedule:
        return PowerLaw(self.settings["lambda0"], np.zeros(self.lanes)).at(k)
