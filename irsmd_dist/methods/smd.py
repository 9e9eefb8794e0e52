"""The method `smd`: stochastic mirror descent on f alone."""

from typing import ClassVar

import numpy as np

from irsmd_dist.core.arrays import Indices
from irsmd_dist.core.schedule import LaneSchedule, PowerLaw
from irsmd_dist.methods.base import Parameter
from irsmd_dist.methods.ir_smd import IrSmd


class Smd(IrSmd):
    """Plain stochastic mirror descent on the loss f alone, a baseline that shows what ignoring the regulariser h does.

    The step sizes fall, and the answer is a weighted mean of the iterates, both as in the method `ir-smd`.

    Source: a textbook scheme.
    """

    name = "smd"
    takes_delta = False
    parameters: ClassVar[dict[str, Parameter]] = {
        "a": IrSmd.parameters["a"]._replace(default=0.5),
        "r": IrSmd.parameters["r"],
        "gamma0": IrSmd.parameters["gamma0"],
    }

    def regularization(self, k: Indices) -> LaneSchedule:
        return PowerLaw(0.0, np.zeros(self.lanes)).at(k)
