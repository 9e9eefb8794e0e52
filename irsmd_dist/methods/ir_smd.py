"""The method `ir-smd`: iterative regularized stochastic mirror descent, Algorithm 1 of Amini and Yousefian."""

from typing import ClassVar

from irsmd_dist.core.arrays import Indices
from irsmd_dist.core.mirrors import Geometry
from irsmd_dist.core.schedule import LaneSchedule, PowerLaw
from irsmd_dist.core.theorems import Guarantee, guarantee
from irsmd_dist.methods.base import EXPONENT, STEP_SIZE, WEIGHT_OF_H, WEIGHTING, Parameter
from irsmd_dist.methods.descent import CompiledDescent
from irsmd_dist.problems.base import Problem


class IrSmd(CompiledDescent):
    """Iterative regularized stochastic mirror descent (IR-SMD), as the base class that its variants change.

    It seeks the least h among the minimisers of f over the set X, by steps on f + λ_k·h with a falling weight λ_k:

        x_{k+1} = argmin over z ∈ X of  γ_k⟨g_F + λ_k g_H, z⟩ + D(x_k, z)
        γ_k = γ0/(k+1)^a,   λ_k = λ0/(k+1)^b,   x̄_N = Σ γ_k^r x_k / Σ γ_k^r

    g_F and g_H are sampled subgradients of f and h at x_k, and D is the mirror map's Bregman distance. γ0, λ0 and the
    exponents a, b and r are settings. The answer after N steps is the weighted mean x̄_N.

    Source: Amini and Yousefian, "An iterative regularized mirror descent method for ill-posed nondifferentiable
    stochastic optimization", Algorithm 1.
    """

    takes_delta = averages = True
    parameters: ClassVar[dict[str, Parameter]] = {
        "a": Parameter(0.55, EXPONENT, start=0.5),
        "b": Parameter(0.4, EXPONENT, start=0.15),
        "r": Parameter(-1.0, WEIGHTING, start=-16.0),
        "gamma0": Parameter(1.0, decay_exponent="a", role=STEP_SIZE),
        "lambda0": Parameter(0.1, decay_exponent="b", role=WEIGHT_OF_H),
    }

    def schedules(self, k: Indices) -> list[LaneSchedule]:
        settings = self.settings
        gamma = PowerLaw(settings["gamma0"], settings["a"]).at(k)
        # The weights leave out the factor γ0^r, which cancels in the average and could overflow.
        return [gamma, self.regularization(k), *(PowerLaw(1.0, settings["a"] * r).at(k) for r in settings.r)]

    def regularization(self, k: Indices) -> LaneSchedule:
        """Return λ_k, the weight of the regulariser h against the loss f, at the step numbers k for each run."""
        return PowerLaw(self.settings["lambda0"], self.settings["b"]).at(k)


class ProvenIrSmd(IrSmd):
    """The method `ir-smd`: iterative regularized stochastic mirror descent, just as Amini and Yousefian state it.

    It is their Algorithm 1, and the only method that their convergence theorems cover. It is a class of its own so that
    the variants, which subclass `IrSmd`, do not inherit that guarantee.
    """

    name = "ir-smd"

    @classmethod
    def guarantee(cls, parameters: dict[str, float], problem: Problem, geometry: Geometry) -> Guarantee:
        return guarantee(**parameters, mu_h=problem.modulus, l_omega=geometry.smoothness())
