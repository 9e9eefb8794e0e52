"""The method `fixed`: Tikhonov regularization with a constant weight λ."""

from typing import ClassVar

import numpy as np

from irsmd_dist.core.arrays import Indices
from irsmd_dist.core.schedule import LaneSchedule, PowerLaw
from irsmd_dist.methods.base import WEIGHT_OF_H, Parameter
from irsmd_dist.methods.smd import Smd


class Fixed(Smd):
    """Stochastic mirror descent on f + λ0·h with a constant weight λ0, which is Tikhonov regularization.

    The step and the average are IR-SMD's, with λ_k = λ0.

    Source: a textbook scheme. For a polyhedral f it is exact once λ0 is below a threshold (Friedlander and Tseng).
    """

    name = "fixed"
    parameters: ClassVar[dict[str, Parameter]] = Smd.parameters | {"lambda0": Parameter(1e-3, role=WEIGHT_OF_H)}

    def regularization(self, k: Indices) -> LaneSchedule:
        return PowerLaw(self.settings["lambda0"], np.zeros(self.lanes)).at(k)
