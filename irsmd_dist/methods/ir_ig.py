"""IR-IG (Amini and Yousefian): the incremental subgradient method, regularized iteratively."""

from typing import ClassVar

import numpy as np

from irsmd_dist.core.arrays import Indices
from irsmd_dist.core.schedule import Curves
from irsmd_dist.methods.base import STEP_SIZE, WEIGHT_OF_H, Parameter
from irsmd_dist.methods.ir_smd import IrSmd
from irsmd_dist.problems.base import FINITE_SUM


class IrIg(IrSmd):
    """A step takes one row, in cyclic order. γ and λ change, and the average is updated, once a pass."""

    name = "ir-ig"
    needs = (FINITE_SUM,)
    reads = ("x0", "mirror")
    own_batch = 1
    # A whole pass is taken at γ0.
    parameters: ClassVar[dict[str, Parameter]] = IrSmd.parameters | {
        "gamma0": Parameter(0.1, fades_with="a", role=STEP_SIZE),
        "lambda0": Parameter(0.01, fades_with="b", role=WEIGHT_OF_H),
    }

    def order(self, name: str, start: int, stop: int) -> Indices:
        if name == "h":
            return super().order(name, start, stop)
        return (np.arange(start, stop) % self.problem.samples)[:, None]

    def curves(self, k: Indices) -> list[Curves]:
        passes, within = np.divmod(k, self.problem.samples)
        gamma, lam, *weights = super().curves(passes)
        return [gamma, lam, *(weight._replace(table=weight.table * (within == 0)) for weight in weights)]
