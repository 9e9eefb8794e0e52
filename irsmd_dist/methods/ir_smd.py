"""IR-SMD: Algorithm 1 of Amini and Yousefian."""

from typing import ClassVar

from irsmd_dist.core.arrays import Indices
from irsmd_dist.core.mirrors import Geometry
from irsmd_dist.core.schedule import Curves, PowerLaw
from irsmd_dist.core.theorems import Guarantee, guarantee
from irsmd_dist.methods.base import EXPONENT, STEP_SIZE, WEIGHT_OF_H, WEIGHTING, Parameter
from irsmd_dist.methods.descent import Descent
from irsmd_dist.problems.base import Problem


class IrSmd(Descent):
    """γ_k = γ0/(k+1)^a,  λ_k = λ0/(k+1)^b,  x̄_N = Σ γ_k^r x_k / Σ γ_k^r."""

    takes_delta = averages = True
    parameters: ClassVar[dict[str, Parameter]] = {
        "a": Parameter(0.55, EXPONENT, start=0.5),
        "b": Parameter(0.4, EXPONENT, start=0.15),
        "r": Parameter(-1.0, WEIGHTING, start=-16.0),
        "gamma0": Parameter(1.0, fades_with="a", role=STEP_SIZE),
        "lambda0": Parameter(0.1, fades_with="b", role=WEIGHT_OF_H),
    }

    def curves(self, k: Indices) -> list[Curves]:
        settings = self.settings
        gamma = PowerLaw(settings["gamma0"], settings["a"]).at(k)
        # γ0^r cancels in the average, and could overflow.
        return [gamma, self.regularization(k), *(PowerLaw(1.0, settings["a"] * r).at(k) for r in settings.r)]

    def regularization(self, k: Indices) -> Curves:
        return PowerLaw(self.settings["lambda0"], self.settings["b"]).at(k)


class ProvenIrSmd(IrSmd):
    """Algorithm 1 itself. The theorems speak of this class, and of none that changes a rule."""

    name = "ir-smd"

    @classmethod
    def guarantee(cls, parameters: dict[str, float], problem: Problem, geometry: Geometry) -> Guarantee:
        return guarantee(**parameters, mu_h=problem.modulus, l_omega=geometry.smoothness())
