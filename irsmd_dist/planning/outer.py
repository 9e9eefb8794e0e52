"""Turn the key `h` of [problem] into a term of the outer objective h, which is the regulariser."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigvalsh

from irsmd_dist.core.arrays import Indices
from irsmd_dist.core.errors import InputError
from irsmd_dist.core.spectrum import largest_eigenvalue
from irsmd_dist.data.dataset import Dataset
from irsmd_dist.data.sources import SourceKeys
from irsmd_dist.planning import ids
from irsmd_dist.planning.inputs import Inputs
from irsmd_dist.planning.own_objects import declared_constant, required_functions
from irsmd_dist.planning.rehearsed_calls import calls_of_h
from irsmd_dist.planning.trial_points import trial_answers
from irsmd_dist.problems.base import Problem
from irsmd_dist.problems.functions import FunctionSum, OwnTerm
from irsmd_dist.problems.linear import RowLossProblem, stack_blocks
from irsmd_dist.problems.losses import LossKind, Squared
from irsmd_dist.problems.norms import SumOfNorms, group_norms, total_variation, weighted_l1
from irsmd_dist.problems.partial_sums import RowSum, plain_rows
from irsmd_dist.problems.terms import MeanLoss, QuadraticForm, Term
from irsmd_dist.spec.values import at, to_whole

_LARGEST_DENSE_Q = 3000  # up to this many columns, all eigenvalues of a quadratic form are computed

OpenRows = Callable[
    [SourceKeys, Any, Any], Dataset
]  # opens further rows, given their role, their source and their labels


def read_term(h: Any, problem: Problem, loss: LossKind, open_rows: OpenRows, inputs: Inputs) -> tuple[Term, str]:
    """Build the regulariser that `h`, a setting of the user's, describes, and return it with a hash of its content.

    The hash goes into the problem's id, and `inputs` opens any files. If the regulariser is the loss on validation
    data, `loss` is that loss and `open_rows` opens that data.
    """
    with at("[problem] h"):
        if not isinstance(h, Mapping) or "value" in h:
            own = inputs.own_object(h)
            inputs.code_of("h", h, calls_of_h(own, problem.n))  # before the trial points can fill a cache
            return _own_term(own, problem)
        if "validation" in h:
            data = open_rows(SourceKeys("validation", "labels"), h["validation"], h.get("labels"))
            return _validation_loss(data, loss, problem), data.fingerprint
        if "quadratic" in h:
            with at("quadratic"):
                term = _quadratic_form(inputs.array(h["quadratic"]), problem.n)
            return term, ids.quadratic_h_digest(term.rows.matrix)
        norms = _sum_of_norms(h, problem.n, inputs)
        return norms, ids.norms_h_digest(norms)


def _own_term(own: Any, problem: Problem) -> tuple[Term, str]:
    """Wrap `own`, a regulariser that the user wrote, for use in a problem, and return it with an identifying hash.

    Its functions for the value and the subgradient are first called at a few test vectors x, to check that they work.
    """
    value, subgradient = required_functions(own, "value", "subgradient")
    smoothness = declared_constant(own, "smoothness")
    modulus = declared_constant(own, "strong_convexity") or 0.0
    prox = required_functions(own, "prox")[0] if getattr(own, "prox", None) else None
    term = OwnTerm(
        functions=FunctionSum("h", value, None, subgradient),
        proximal=prox,
        has_prox=bool(prox),
        smoothness=smoothness,
        modulus=modulus,
    )
    answers, errors = trial_answers(problem, {"h": term.functions})
    if errors and not answers.keys() >= {"h at trial point 1", "h's subgradient at trial point 1"}:
        raise InputError(f"failed: {errors[0]}")
    return term, ids.own_h_digest(answers, smoothness=smoothness, modulus=modulus, has_prox=term.has_prox)


def _validation_loss(data: Dataset, loss: LossKind, problem: Problem) -> Term:
    """Build the h that is the mean loss on validation rows, with its smoothness and strong convexity where known."""
    n = problem.n
    if data.columns != n:
        raise InputError(
            f"validation has {data.columns:,} columns, but x has {n:,}. "
            "The validation data must have the same features as the training data."
        )
    rows = RowSum(loss.loss, *stack_blocks(list(data.read(0, data.rows)), n))
    if isinstance(problem, RowLossProblem):
        rows = problem.relabelled(rows)
    smoothness = loss.curvature
    if smoothness:
        smoothness = smoothness * largest_eigenvalue(lambda x: rows.gram(x[None]).values[0], n) / data.rows
    modulus = 0.0
    if isinstance(loss.loss, Squared) and n <= min(data.rows, _LARGEST_DENSE_Q):
        modulus = _quadratic_form(2 / data.rows * (rows.matrix.T @ rows.matrix), n).modulus
    entries = data.nonzeros / data.rows
    return MeanLoss(rows=rows, samples=data.rows, smoothness=smoothness, modulus=modulus, entries=entries)


def _quadratic_form(matrix: Any, n: int) -> QuadraticForm:
    """Build h(x) = ½xᵀQx from the matrix Q, and raise InputError if Q is not n × n and positive semidefinite."""
    if matrix.shape != (n, n):
        raise InputError(
            f"has the shape {matrix.shape}, but x has {n:,} coordinates. "
            f"The matrix Q of h(x) = ½xᵀQx must be {n} × {n}."
        )
    matrix = sp.csr_array((matrix + matrix.T) / 2)  # the symmetric part gives the same xᵀQx
    if n <= _LARGEST_DENSE_Q:
        least, largest = eigvalsh(matrix.toarray())[[0, -1]]
        is_convex = least >= -1e-10 * largest
    else:
        # Lanczos' method finds the least eigenvalue too slowly to trust, so Gershgorin's circles bound it.
        largest = largest_eigenvalue(matrix.dot, n, 1e-4)
        least = np.min(2 * matrix.diagonal() - abs(matrix).sum(axis=1))
        is_convex = largest >= 0 and largest_eigenvalue(lambda x: largest * x - matrix @ x, n, 1e-4) <= 1.001 * largest
    if not is_convex:
        raise InputError(
            "has a negative eigenvalue, so h is not convex. The matrix Q of h(x) = ½xᵀQx must be positive semidefinite."
        )
    modulus = float(least) if least > 1e-10 * largest else 0.0
    return QuadraticForm(rows=plain_rows(matrix), smoothness=float(largest), modulus=modulus, entries=matrix.nnz)


def _sum_of_norms(h: Mapping[str, Any], n: int, inputs: Inputs) -> SumOfNorms:
    """Build the total variation, sum of group norms or weighted ℓ1 norm that the user's setting `h` asks for.

    `h` is a dict such as {"tv": [8, 8]}, for the total variation of x as a picture of 8 × 8 pixels. n is the length of
    x, and `inputs` opens any files.
    """
    if "tv" in h:
        if math.prod(h["tv"]) != n or n < 2:
            raise InputError(
                f"tv = {h['tv']} must have as many cells as x has coordinates, {n:,}, and at least 2. For total "
                "variation, tv gives the sides of x as a signal or a picture, so they must multiply to the length of "
                "x: for 64 coordinates, tv = [64] or tv = [8, 8]."
            )
        return total_variation(h["tv"])
    if "groups" in h:
        with at("groups"):
            return group_norms(_read_groups(h["groups"], n, inputs), n)
    with at("weighted_l1"):
        weights = inputs.vector(h["weighted_l1"], n)
        if weights.min() < 0:
            raise InputError("has a negative weight, so h is not convex.")
    with at("centre"):
        return weighted_l1(weights, inputs.vector(h.get("centre", 0.0), n))


def _read_groups(given: Any, n: int, inputs: Inputs) -> list[Indices]:
    """Return the indices of the coordinates in each group of a group lasso, for an x of length n.

    `given` takes one of three forms: a number, which cuts x into consecutive groups of that size; a list that has a
    list of indices for each group; or a vector, or a file of one, with a group label for each coordinate.
    """
    if isinstance(given, int | float | np.number):
        size = to_whole(given, 1, n)
        return np.split(np.arange(n), range(size, n, size))
    if isinstance(given, list | tuple | np.ndarray) and len(given) and all(np.ndim(each) == 1 for each in given):
        if not all(map(len, given)):
            raise InputError("has a group with no coordinate. Remove the empty list from the groups.")
        with at("has a coordinate that"):
            return [np.array([to_whole(index, 0, n - 1) for index in group]) for group in given]
    labels = inputs.vector(given, n)
    _, sizes = np.unique(labels, return_counts=True)
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(sizes)[:-1])
