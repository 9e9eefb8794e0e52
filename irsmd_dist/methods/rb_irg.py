"""The method `rb-irg`: Kaushik and Yousefian's randomized block iteratively regularized gradient method."""

from typing import ClassVar

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.tiles import item_shape
from irsmd_dist.methods.base import COUNT, Parameter
from irsmd_dist.methods.descent import StepKernel, power_of_two
from irsmd_dist.methods.ir_smd import IrSmd
from irsmd_dist.methods.kernels.columns import ColumnBlockKernel, FullGradientBlockKernel
from irsmd_dist.problems.base import EXACT, PRODUCT_SET

_MOVES_PER_REFRESH = 16  # how often each block moves, on average, before the running product Ax is computed afresh


class RbIrg(IrSmd):
    """The randomized block iteratively regularized gradient method (RB-IRG): block-coordinate steps on f + λ_k·h.

        x⁺_B = Π(x_B − γ_k(g_f(x) + λ_k g_h(x))_B) for a random block B, while the other coordinates stay

    The blocks are equal ranges of consecutive coordinates. g_f and g_h are full subgradients of f and h, and Π projects
    onto the feasible set. As in the method `ir-smd`, the step size γ_k and the weight λ_k fall like powers of k, and
    the answer is a weighted mean of the iterates.

    Source: Kaushik and Yousefian. The update rule was not checked against the original paper.
    """

    name = "rb-irg"
    needs = (EXACT, PRODUCT_SET)
    reads = ("x0",)
    parameters: ClassVar[dict[str, Parameter]] = IrSmd.parameters | {"blocks": Parameter(4.0, COUNT, lockstep=True)}

    @classmethod
    def draws(cls, batch: int | None) -> bool:
        return True

    def choose_kernel(self) -> tuple[int, int, StepKernel]:
        oracle, problem, (width, block) = self.oracle, self.problem, self.usual_layout()
        blocks, shape = min(problem.n, int(self.settings["blocks"][0])), (problem.n, *item_shape(width))
        common = problem.penalty, problem.domain, shape, oracle.path, blocks
        if not oracle.in_kernel or oracle.shortcut or problem.term:
            return width, block, FullGradientBlockKernel(*common)
        block = power_of_two(2 * _MOVES_PER_REFRESH * blocks, 1, 1 << 20)
        return (
            width,
            block,
            ColumnBlockKernel(*common, [sums["f"] for sums in oracle.local_sums], problem.sum_scale, block),
        )

    def upgrade_state(self, state: dict[str, Array], steps: int) -> dict[str, Array]:
        """Convert the arrays saved from a run that was interrupted after `steps` steps to the current format.

        In version 1 of the results format, the weighted sums of the iterates include the last iterate, which is taken
        out here.
        """
        if state["weights"].ndim == 2:
            return state
        weight = (steps + 1.0) ** (-self.settings["a"] * self.settings.r)[..., None]
        weights = np.ascontiguousarray((state["weights"] - weight)[..., 0].T)
        return state | {"sums": state["sums"] - weight * state["x"], "weights": weights}
