"""Tikhonov regularization with one λ. For a polyhedral f it is exact below a threshold (Friedlander and Tseng)."""

from typing import ClassVar

import numpy as np

from irsmd_dist.core.arrays import Indices
from irsmd_dist.core.schedule import Curves, PowerLaw
from irsmd_dist.methods.base import WEIGHT_OF_H, Parameter
from irsmd_dist.methods.smd import Smd


class Fixed(Smd):
    """λ_k = λ0."""

    name = "fixed"
    parameters: ClassVar[dict[str, Parameter]] = Smd.parameters | {"lambda0": Parameter(1e-3, role=WEIGHT_OF_H)}

    def regularization(self, k: Indices) -> Curves:
        return PowerLaw(self.settings["lambda0"], np.zeros(self.lanes)).at(k)
