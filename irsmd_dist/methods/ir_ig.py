"""The method `ir-ig`: Amini and Yousefian's iteratively regularized incremental subgradient method."""

from typing import ClassVar

import numpy as np

from irsmd_dist.core.arrays import Indices
from irsmd_dist.core.schedule import LaneSchedule
from irsmd_dist.methods.base import STEP_SIZE, WEIGHT_OF_H, Parameter
from irsmd_dist.methods.ir_smd import IrSmd
from irsmd_dist.problems.base import FINITE_SUM


class IrIg(IrSmd):
    """The IR-IG method: IR-SMD's step on one row at a time, going through the rows in cyclic order.

        x⁺ = Π(x − γ_p(g_i(x) + λ_p g_h(x))),   γ_p = γ0/(p+1)^a,   λ_p = λ0/(p+1)^b

    Here g_i is row i's subgradient, and p counts the passes over the data. The average takes in one iterate for each
    pass, with the weight γ_p^r.

    Source: Amini and Yousefian. The rule was not checked against the original.
    """

    name = "ir-ig"
    needs = (FINITE_SUM,)
    reads = ("x0", "mirror")
    own_batch = 1
    # The defaults are smaller than IR-SMD's, because the whole first pass is taken at the step size γ0.
    parameters: ClassVar[dict[str, Parameter]] = IrSmd.parameters | {
        "gamma0": Parameter(0.1, decay_exponent="a", role=STEP_SIZE),
        "lambda0": Parameter(0.01, decay_exponent="b", role=WEIGHT_OF_H),
    }

    def sample_indices(self, name: str, start: int, stop: int) -> Indices:
        if name == "h":
            return super().sample_indices(name, start, stop)
        return (np.arange(start, stop) % self.problem.samples)[:, None]

    def schedules(self, k: Indices) -> list[LaneSchedule]:
        passes, within = np.divmod(k, self.problem.samples)
        gamma, lam, *weights = super().schedules(passes)
        return [gamma, lam, *(weight._replace(table=weight.table * (within == 0)) for weight in weights)]
