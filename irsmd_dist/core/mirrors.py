"""Mirror maps ω, each paired with a set X to give mirror descent's prox step  argmin_{z∈X} γ⟨g, z⟩ + D(x, z).

D is the Bregman distance of ω. A kernel takes a prox step by calling `move` on each coordinate, and then `finish` on
the whole vector.
"""

from typing import Any, NamedTuple

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.errors import InputError
from irsmd_dist.core.jit import method
from irsmd_dist.core.sets import Box, Set, Simplex, is_whole_space
from irsmd_dist.core.simd import Lanes, at_least, exp, fma, full_like, load, log, store

# A coordinate that underflowed to 0 could never grow again.
_SMALLEST_SHARE = 1e-300


class QuadraticMap(NamedTuple):
    """The diagonal quadratic mirror map ω(x) = ½ Σ d_j·x_j² on a set. With all d_j = 1 it is the Euclidean map."""

    domain: Any
    inverse_weights: Any = 1.0  # 1/d_j: an array, or one number for all coordinates

    @method
    def move(self, j: int, x: Lanes, g: Lanes, penalty: Any, gamma: Lanes, lam: Lanes) -> Lanes:
        """Return coordinate j of the iterate after a step of size gamma/d_j on f + lam·h, clipped to its bounds.

        x and g are entry j of the iterate and of f's subgradient, and `penalty` is the regulariser h. d_j is the weight
        in this mirror map, ½ Σ d_j·x_j². A `Lanes` value is one float, or a SIMD vector with one float for each of
        several runs.
        """
        return self.domain.clip(j, penalty.step(x, g, gamma * load(self.inverse_weights, j), lam))

    @method
    def finish(self, x: Array) -> None:
        """Project x onto the feasible set in place, which ends a mirror descent step once each coordinate has moved."""
        self.domain.project(x)

    def smoothness(self) -> float:
        """Return the Lipschitz constant of the gradient of ω(x) = ½ Σ d_j·x_j², which is the largest d_j."""
        return float(1 / np.min(self.inverse_weights))


class EntropyMap(NamedTuple):
    """The entropy mirror map ω(x) = Σ x_j log x_j, for mirror descent on the simplex.

    A step of size γ with the subgradient g multiplies each x_j by e^(−γ·g_j), and then rescales x onto the simplex.
    """

    domain: Simplex

    @method
    def move(self, j: int, x: Lanes, g: Lanes, penalty: Any, gamma: Lanes, lam: Lanes) -> Lanes:
        """Return log x − gamma·(g + lam·g_h): one coordinate's logarithm after an entropic mirror step on f + lam·h.

        x, g and g_h are entry j of the iterate, of f's subgradient, and of the subgradient of the regulariser h, which
        is `penalty`. Once all coordinates are done, `finish` turns the logarithms into a point of the simplex. A
        `Lanes` value is one float, or a SIMD vector with one float for each of several runs.
        """
        return fma(-gamma, fma(lam, penalty.slope(x), g), log(x))

    @method
    def finish(self, x: Array) -> None:
        """Complete a mirror descent step: turn x, which holds logarithms, into a point of the simplex.

        This is a softmax, computed in place.
        """
        top, total = load(x, 0), full_like(x, 0.0)
        for j in range(len(x)):
            top = at_least(top, load(x, j))
        for j in range(len(x)):
            store(x, j, exp(load(x, j) - top))
            total += load(x, j)
        for j in range(len(x)):
            store(x, j, at_least(load(x, j) / total, _SMALLEST_SHARE) * self.domain.total)

    def smoothness(self) -> float:
        """Return infinity, because the entropy's gradient has no Lipschitz constant."""
        return np.inf


class WhitenedMap(NamedTuple):
    """The mirror map ω(x) = ½ xᵀHx on Rⁿ, for a positive definite matrix H that acts as a preconditioner.

    With it, a mirror descent step of size γ with the subgradient g goes to x − γH⁻¹g.
    """

    domain: Box
    inverse: Array  # H⁻¹
    direction: Array  # scratch space for γg, which `with_buffer` supplies

    @method
    def move(self, j: int, x: Lanes, g: Lanes, penalty: Any, gamma: Lanes, lam: Lanes) -> Lanes:
        """Store entry j of the step gamma·(g + lam·g_h) on f + lam·h for later, and return x unchanged.

        x, g and g_h are entry j of the iterate, of f's subgradient, and of the subgradient of the regulariser h, which
        is `penalty`. The step has yet to be multiplied by a preconditioning matrix, which mixes all coordinates, so
        `finish` moves the iterate once all entries are stored. A `Lanes` value is one float, or a SIMD vector with one
        float for each of several runs.
        """
        store(self.direction, j, gamma * fma(lam, penalty.slope(x), g))
        return x

    @method
    def finish(self, x: Array) -> None:
        """Take a preconditioned subgradient step in place: x becomes x − H⁻¹d.

        H is the fixed positive definite matrix of this mirror map, ½ xᵀHx. d is the step size times the subgradient,
        which the method `move` has stored beforehand, one entry at a time.
        """
        n = len(x)
        for i in range(0, n, 4):
            # Four rows at once share each load. Past the end, the last row is simply taken again.
            i1, i2, i3 = min(i + 1, n - 1), min(i + 2, n - 1), min(i + 3, n - 1)
            r0, r1, r2, r3 = self.inverse[i], self.inverse[i1], self.inverse[i2], self.inverse[i3]
            s0 = s1 = s2 = s3 = full_like(x, 0.0)
            for j in range(n):
                d = load(self.direction, j)
                s0, s1 = fma(load(r0, j), d, s0), fma(load(r1, j), d, s1)
                s2, s3 = fma(load(r2, j), d, s2), fma(load(r3, j), d, s3)
            x0, x1, x2, x3 = load(x, i) - s0, load(x, i1) - s1, load(x, i2) - s2, load(x, i3) - s3
            store(x, i, x0)
            store(x, i1, x1)
            store(x, i2, x2)
            store(x, i3, x3)

    def smoothness(self) -> float:
        """Return the Lipschitz constant of the gradient of ω(x) = ½ xᵀHx, which is H's largest eigenvalue."""
        return float(1 / np.linalg.eigvalsh(self.inverse)[0])

    def with_buffer(self, buffer: Array) -> "WhitenedMap":
        """Return a copy of this mirror map that uses `buffer`, an array shaped like x, as its scratch space."""
        return self._replace(direction=buffer)


Geometry = QuadraticMap | EntropyMap | WhitenedMap

# For each mirror map, the sets on which its prox step has a closed form: as types, and in words.
_SUPPORTED_SETS: dict[str, tuple[tuple[type, ...], str]] = {
    "euclidean": ((object,), "any set"),
    "diagonal": ((Box,), "R^n or a box"),
    "entropy": ((Simplex,), "the simplex"),
    "whitened": ((Box,), "R^n"),
    "scenarios": ((Box,), "a two-stage program's box"),
}
MIRRORS = tuple(_SUPPORTED_SETS)


def geometry(mirror: str, domain: Set, weights: Array | None = None) -> Geometry:
    """Return the mirror map named `mirror` on the set `domain`, or raise InputError if the two do not go together.

    `weights` are the d_j of a diagonal map ω = ½ Σ d_j·x_j², or the matrix H⁻¹ of the "whitened" map ω = ½ xᵀHx.
    """
    if not isinstance(domain, _SUPPORTED_SETS[mirror][0]) or (mirror == "whitened" and not is_whole_space(domain)):
        pairs = "; ".join(f'"{name}" on {where}' for name, (_, where) in _SUPPORTED_SETS.items())
        raise InputError(
            f'the mirror map "{mirror}" cannot be used on this problem\'s set, where its step has no closed form. '
            f"Change the mirror or the set to one of these pairs: {pairs}."
        )
    if mirror == "entropy":
        assert isinstance(domain, Simplex)
        return EntropyMap(domain)
    if mirror == "whitened":
        assert weights is not None
        return WhitenedMap(Box(), weights, np.zeros(0))
    return QuadraticMap(domain, 1.0 if weights is None else 1 / weights)
