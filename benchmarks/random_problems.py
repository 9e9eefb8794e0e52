"""A seeded generator of small, awkward problems, with every built-in loss, set and h.

Entries are multiples of 2⁻¹⁶ and scales are powers of 2, so repeated and collinear rows and columns are exactly so.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from irsmd_dist import InverseProblem, LinearProblem

CLASSIFYING = ("hinge", "logistic", "squared-hinge")
LOSSES = (*CLASSIFYING, "squared", "absolute", "huber", "inverse")
SETS = ("all", "box", "wide box", "uneven box", "orthant", "ball", "simplex", "l1_ball")
TERMS = ("net", "net", "ridge", "l1", "weighted_l1", "quadratic", "validation", "tv", "groups")
FLAWS = (
    "none",
    "repeated rows",
    "contradictory rows",
    "empty rows",
    "collinear rows",
    "repeated columns",
    "empty columns",
    "collinear columns",
    "whole numbers",
)
SCALINGS = ("none", "none", "none", "none", "entries", "entries and set", "columns", "rows")
_SHAPES = ((2, 1), (9, 1), (3, 4), (4, 8), (6, 6), (12, 2), (16, 4), (24, 6))


@dataclass(frozen=True)
class RandomProblem:
    """One generated problem, as plain arrays. `shape` and `h` are the values of the keys `set` and `h`."""

    name: str
    matrix: np.ndarray
    targets: np.ndarray
    loss: str  # "inverse" stands for the summed squared loss of an inverse problem
    shape: dict[str, Any] | None
    h: dict[str, Any] | None
    mu: float
    l1: float
    is_sparse: bool
    is_well_scaled: bool

    def table(self) -> LinearProblem | InverseProblem:
        """Return the problem as the package takes it."""
        data = sp.csr_array(self.matrix) if self.is_sparse else self.matrix
        keys: dict[str, Any] = {"set": self.shape, "h": self.h, "mu_h": self.mu, "l1": self.l1}
        if self.loss == "inverse":
            return InverseProblem(matrix=data, rhs=self.targets, **keys)
        return LinearProblem(data=data, labels=self.targets, loss=self.loss, **keys)

    def with_rows(self, rows: np.ndarray) -> "RandomProblem":
        """Return the problem on these rows, which may repeat."""
        return replace(self, matrix=self.matrix[rows], targets=self.targets[rows])

    def in_other_units(self, factor: float, order: np.ndarray) -> "RandomProblem":
        """Return the problem whose solution is this one's x*[order] / factor, with the same f* and h*.

        The total variation and groups take only the identity as their order, and have h* multiplied by 1 / factor.
        """
        shape, h, of_h = self.shape, dict(self.h or {}), 1.0
        if shape and "box" in shape:
            bounds = (np.broadcast_to(bound, len(order))[order] / factor for bound in shape["box"])
            shape = {"box": [bound.tolist() for bound in bounds]}
        elif shape:
            shape = {name: size / factor for name, size in shape.items()}
        if "weighted_l1" in h:
            h = {"weighted_l1": h["weighted_l1"][order] * factor, "centre": h["centre"][order] / factor}
        elif "quadratic" in h:
            h["quadratic"] = h["quadratic"][np.ix_(order, order)] * factor**2
        elif "validation" in h:
            h["validation"] = h["validation"][:, order] * factor
        elif h:
            of_h = 1 / factor
        mu, l1 = self.mu * factor**2 * of_h, self.l1 * factor * of_h
        return replace(self, matrix=self.matrix[:, order] * factor, shape=shape, h=h or None, mu=mu, l1=l1)


def random_problem(seed: int) -> RandomProblem:
    """Return the problem with this number."""
    rng = np.random.default_rng([22, seed])
    loss, kind, term, flaw, scaling = (str(rng.choice(each)) for each in (LOSSES, SETS, TERMS, FLAWS, SCALINGS))
    m, n = _SHAPES[rng.integers(len(_SHAPES))]
    matrix = _flawed_columns(rng, _normal(rng, m, n) * (rng.random((m, n)) < rng.choice([0.6, 1, 1])), flaw)
    n = matrix.shape[1]
    truth = _normal(rng, n)
    matrix, targets = _flawed_rows(rng, matrix, _targets(rng, matrix, truth, loss), flaw, loss)
    term = "net" if term == "tv" and n < 2 else term
    problem = RandomProblem(
        f"{seed}: {loss}, {kind}, {term}, {flaw}, scaling {scaling}, {len(matrix)} × {n}",
        matrix,
        targets,
        loss,
        _set(rng, kind, n),
        *_h(rng, term, truth, loss),
        is_sparse=bool(rng.integers(2)),
        is_well_scaled=scaling == "none",
    )
    scales = 2.0 ** rng.integers(-20, 21, size=len(matrix) + n)
    if scaling == "entries":
        return replace(problem, matrix=matrix * scales[0])
    if scaling == "entries and set":
        return problem.in_other_units(scales[0], np.arange(n))
    if scaling == "columns":
        return replace(problem, matrix=matrix * scales[:n])
    if scaling == "rows":
        scaled_targets = targets if loss in CLASSIFYING else targets * scales[n:]
        return replace(problem, matrix=matrix * scales[n:, None], targets=scaled_targets)
    return problem


def _normal(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return np.round(rng.normal(size=shape) * 2**16) / 2**16


def _targets(rng: np.random.Generator, matrix: np.ndarray, truth: np.ndarray, loss: str) -> np.ndarray:
    """Return targets that the true x fits exactly, or with noise. Labels are of both classes."""
    scores = matrix @ truth + rng.choice([0, 1, 2]) * _normal(rng, len(matrix))
    if loss not in CLASSIFYING:
        return scores
    labels = np.where(scores > 0, 1.0, -1.0)
    if np.all(labels == labels[0]):
        labels[0] *= -1
    return labels


def _flawed_columns(rng: np.random.Generator, matrix: np.ndarray, flaw: str) -> np.ndarray:
    first, last = matrix[:, 0], matrix[:, -1]
    extra = {"repeated columns": first, "empty columns": 0 * first, "collinear columns": 0.5 * first - 2 * last}
    if flaw in extra:
        matrix = np.insert(matrix, rng.integers(matrix.shape[1] + 1), extra[flaw], axis=1)
    matrix = np.round(matrix) if flaw == "whole numbers" else matrix
    if not matrix.any():
        matrix[0, 0] = 1.0
    return matrix


def _flawed_rows(
    rng: np.random.Generator, matrix: np.ndarray, targets: np.ndarray, flaw: str, loss: str
) -> tuple[np.ndarray, np.ndarray]:
    count = rng.integers(1, 3)
    rows, own = matrix[:count], targets[:count]
    extra = {
        "repeated rows": (rows, own),
        "contradictory rows": (rows, -own if loss in CLASSIFYING else own + 1),
        "empty rows": (0 * rows, own),
        "collinear rows": (2 * rows - 0.5 * matrix[-1], own),
    }
    if flaw not in extra:
        return matrix, targets
    return np.vstack([matrix, extra[flaw][0]]), np.append(targets, extra[flaw][1])


def _set(rng: np.random.Generator, kind: str, n: int) -> dict[str, Any] | None:
    lower = _normal(rng, n)
    return {
        "all": None,
        "box": {"box": [-1.0, 1.0]},
        "wide box": {"box": [-10.0, 10.0]},
        "uneven box": {"box": [lower.tolist(), (lower + rng.choice([0.5, 3.0], n)).tolist()]},
        "orthant": {"box": [0.0, np.inf]},
    }.get(kind, {kind: float(rng.choice([0.5, 3, 50]))})


def _h(rng: np.random.Generator, term: str, truth: np.ndarray, loss: str) -> tuple[dict[str, Any] | None, float, float]:
    """Return the key `h`, and the weights mu_h and l1 of the elastic net."""
    n = len(truth)
    nets = {"net": (0.1, 1.0), "ridge": (1.0, 0.0), "l1": (0.0, 1.0)}
    if term in nets:
        return None, *nets[term]
    root, held_out = _normal(rng, int(rng.choice([1, n + 2])), n), _normal(rng, int(rng.choice([2, 2 * n + 2])), n)
    tables = {
        "weighted_l1": {"weighted_l1": rng.choice([0, 0.5, 1, 3], n), "centre": rng.integers(2) * _normal(rng, n)},
        "quadratic": {"quadratic": root.T @ root},
        "validation": {"validation": held_out, "labels": _targets(rng, held_out, truth, loss)},
        "tv": {"tv": [n] if n % 2 or n == 2 else [2, n // 2]},
        "groups": {"groups": min(n, int(rng.integers(2, 4)))},
    }
    mu, l1 = [(0.1, 0.0), (0.5, 0.25), (0.0, 0.0)][rng.integers(3)]
    return tables[term], mu, l1
