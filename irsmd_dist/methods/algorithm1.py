"""IR-SMD in plain Python: Algorithm 1 of Amini and Yousefian, line by line. The kernels are tested against it."""

from collections.abc import Callable

from irsmd_dist.core.arrays import Array


def ir_smd(
    g_F: Callable[[Array, int], Array],
    g_H: Callable[[Array, int], Array],
    prox: Callable[[Array, Array], Array],
    x0: Array,
    N: int,
    *,
    gamma0: float,
    lambda0: float,
    a: float,
    b: float,
    r: float,
) -> Array:
    """Run N steps of iterative regularized stochastic mirror descent from x0, and return the iterates' weighted mean.

    That mean tends to the point with the least h among the minimisers of f. Step k is a step on f + λ_k·h of the size
    γ_k = gamma0/(k+1)^a, with λ_k = lambda0/(k+1)^b, and x_k has the weight γ_k^r in the mean. The numbers in the
    comments are those of the equations in Amini and Yousefian's paper.

    g_F(x, k) and g_H(x, k) are subgradients of f and h at x, on step k's independent samples. prox(x, y) is the
    feasible z that minimises ⟨y, z⟩ + D(x, z), for a Bregman distance D. In the Euclidean case it is the projection of
    x − y.
    """
    gamma, lambda_ = gamma0, lambda0
    x, x_bar, S = x0, x0, gamma0**r
    for k in range(N):
        x = prox(x, gamma * (g_F(x, k) + lambda_ * g_H(x, k)))  # (19)
        gamma, lambda_ = gamma0 / (k + 2) ** a, lambda0 / (k + 2) ** b  # γ_{k+1} and λ_{k+1}
        x_bar = (S * x_bar + gamma**r * x) / (S + gamma**r)  # (21)
        S += gamma**r  # (20)
    return x_bar
