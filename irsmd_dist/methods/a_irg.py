"""The method `a-irg`: Kaushik and Yousefian's averaged iteratively regularized gradient method."""

from typing import ClassVar

from irsmd_dist.methods.base import EXPONENT, Parameter
from irsmd_dist.methods.ir_smd import IrSmd
from irsmd_dist.problems.base import EXACT


class AIrg(IrSmd):
    """The averaged iteratively regularized gradient method (a-IRG): projected subgradient steps on f + λ_k·h.

        x⁺ = Π(x − γ_k(g_f(x) + λ_k g_h(x))),   γ_k = γ0/(k+1)^a,   λ_k = λ0/(k+1)^b

    Π projects onto the feasible set, and g_f and g_h are full subgradients of f and h. The answer is the mean of the
    iterates, each weighted by its step size γ_k to the power r. γ0, λ0, a, b and r are settings. This is the method
    `ir-smd` without its random sampling.

    Source: Kaushik and Yousefian, as implemented in the repository Raymond30/CG-BiO.
    """

    name = "a-irg"
    needs = (EXACT,)
    reads = ("x0",)
    takes_delta = False
    parameters: ClassVar[dict[str, Parameter]] = IrSmd.parameters | {
        "a": Parameter(0.5, EXPONENT),
        "b": Parameter(0.25, EXPONENT),
        "r": IrSmd.parameters["r"]._replace(default=0.5),
    }
