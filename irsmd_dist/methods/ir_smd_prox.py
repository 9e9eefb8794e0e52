"""The method `ir-smd-prox`: IR-SMD with a proximal step on h."""

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.penalty import ProximalElasticNet
from irsmd_dist.core.tiles import from_tiles
from irsmd_dist.methods.ir_smd import IrSmd
from irsmd_dist.problems.base import ELASTIC_NET, Problem


class IrSmdProx(IrSmd):
    """Stochastic proximal gradient steps on f + λ_k·h with a falling λ_k, whose iterates have exact zeros.

        x_{k+1} = Π(soft(x_k − γ_k g_F, l1·t_k)/(1 + μ_h t_k)),   t_k = γ_k λ_k

    Here h = (μ_h/2)‖x‖² + l1·‖x‖₁, soft is soft thresholding, g_F is a sampled subgradient of f, and Π projects onto
    the feasible set. The step size γ_k, λ_k and the averaging of the iterates are those of the method `ir-smd`, which
    steps along h's subgradient instead.

    Source: this project. Amini and Yousefian's convergence theorems for `ir-smd` do not cover this variant.
    """

    name = "ir-smd-prox"
    needs = (ELASTIC_NET,)
    keeps_last = True
    mirrors = ("euclidean", "diagonal")

    def penalty(self) -> ProximalElasticNet:
        return self.problem.penalty.proximal_on(self.problem.domain)

    def last_iterates(self) -> Array:
        return from_tiles(self.x, self.lanes)

    @classmethod
    def seconds_per_step(cls, problem: Problem, batch: int | None) -> float:
        lazy = 1e-9 * (batch or problem.samples) * (problem.row_nonzeros or problem.n)
        return min(2e-8 + lazy, super().seconds_per_step(problem, batch))
