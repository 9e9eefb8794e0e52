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
    """The RB-IRG method: a step along the full subgradient of f + λ_k·h, in one random block of coordinates.

        x⁺_B = Π(x_B − γ_k(g_f(x) + λ_k g_h(x))_B) for the drawn block B, while the other coordinates stay

    The blocks are equal ranges of consecutive coordinates. γ_k, λ_k and the average are IR-SMD's.

    Source: Kaushik and Yousefian. The rule was not checked against the original.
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
        """Convert a state saved in results format 1, whose sums include the last iterate, to the current form."""
        if state["weights"].ndim == 2:
            return state
        weight = (steps + 1.0) ** (-self.settings["a"] * self.settings.r)[..., None]
        weights = np.ascontiguousarray((state["weights"] - weight)[..., 0].T)
        return state | {"sums": state["sums"] - weight * state["x"], "weights": weights}
