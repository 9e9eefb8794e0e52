"""Check whether IR-SMD's parameters and mirror map meet the conditions of Amini and Yousefian's Theorems 1 and 2."""

import math
from typing import NamedTuple


class Guarantee(NamedTuple):
    """Which convergence theorems cover a choice of parameters of iterative regularized stochastic mirror descent.

    In Amini and Yousefian's paper, Theorem 1 says that the averaged iterate tends to the exact solution, and Theorem 2
    bounds how fast the loss f falls. `proven_rate` is the p in the bound O(N^−p) on f's error after N steps.
    """

    theorem1: bool = False  # x̄_N → x*, almost surely and in mean
    theorem2: bool = False  # and E f(x̄_N) − f* = O(N^−(½−δ))
    proven_rate: float | None = None  # the exponent that the proof of Theorem 2 gives


def exponents_of(delta: float) -> tuple[float, float]:
    """Return the decay exponents a = ½ + δ/2 and b = ½ − δ for which Amini and Yousefian's Theorem 2 proves a rate.

    δ is `delta`. At step k, the step size is proportional to 1/(k+1)^a, and the regulariser's weight to 1/(k+1)^b. Both
    exponents are rounded to 15 decimals, so that they equal the numbers that a user would type.
    """
    return round(0.5 + delta / 2, 15), round(0.5 - delta, 15)


def guarantee(a: float, b: float, r: float, gamma0: float, lambda0: float, mu_h: float, l_omega: float) -> Guarantee:
    """Return which of Amini and Yousefian's two convergence theorems cover these parameters, and the proven rate.

    The method is stochastic mirror descent on f + λ_k·h, with the step size γ_k = gamma0/(k+1)^a and λ_k =
    lambda0/(k+1)^b. It averages its iterates with the weights γ_k^r. `mu_h` is h's modulus of strong convexity, and
    `l_omega` is the Lipschitz constant of the mirror map's gradient.
    """
    # The margins of 1e-12 keep rounding from deciding a case that lies exactly on a condition's boundary.
    common = r < 1 and mu_h > 0 and math.isfinite(l_omega) and 0 < gamma0 * lambda0 * mu_h <= l_omega * (1 + 1e-12)
    first = common and a > b > 0 and a > 0.5 and a + b < 1 - 1e-12 and a * r <= 1
    second = common and 0 < b < 0.5 and math.isclose(a, exponents_of(0.5 - b)[0], abs_tol=1e-12, rel_tol=0)
    return Guarantee(first, second, min(1 - a, b) if first or second else None)
