"""The method `ir-ig`: Amini and Yousefian's iteratively regularized incremental subgradient method."""

from typing import ClassVar

import numpy as np

from irsmd_dist.core.arrays import Indices
from irsmd_dist.core.schedule import LaneSchedule
from irsmd_dist.methods.base import STEP_SIZE, WEIGHT_OF_H, Parameter
from irsmd_dist.methods.ir_smd import IrSmd
from irsmd_dist.problems.base import FINITE_SUM


class IrIg(IrSmd):
    """The iteratively regularized incremental subgradient method (IR-IG), which steps on each data row in turn.

        x⁺ = Π(x − γ_p(g_i(x) + λ_p g_h(x))),   γ_p = γ0/(p+1)^a,   λ_p = λ0/(p+1)^b

    g_i is a subgradient of row i's loss, and g_h one of the regulariser h. Π projects onto the feasible set, and p
    counts the passes over the data. The answer is a mean of one iterate from each pass, weighted by γ_p to the power r.
    γ0, λ0, a, b and r are settings. This is the method `ir-smd` with the rows in cyclic order.

    Source: Amini and Yousefian. The update rule was not checked against the original paper.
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
