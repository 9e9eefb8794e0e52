"""Matrix operations of the reference solvers, for dense and sparse matrices alike."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpotrf, dpotrs

from irsmd_dist.core.arrays import Array, Matrix

_SMALL = 30_000  # entries. Up to here the overhead of a sparse operation exceeds the work of a dense one.
_RIDGES = (1e-14, 1e-13, 1e-11, 1e-8)  # shares of the diagonal, added in turn until a factorisation succeeds


def dense(matrix: Matrix) -> Array:
    """Return a matrix as a NumPy array, without a copy if it is one already."""
    return matrix.toarray() if sp.issparse(matrix) else matrix


def compact(matrix: Matrix) -> Matrix:
    """Return a sparse matrix as a dense one if it is small or mostly full, and otherwise unchanged."""
    return dense(matrix) if matrix.shape[0] * matrix.shape[1] <= max(_SMALL, 3 * matrix.size) else matrix


def scaled_rows(matrix: Matrix, weights: Array) -> Matrix:
    """Return the rows that have a positive weight, each multiplied by the square root of its weight."""
    used = np.flatnonzero(weights > 0)
    rows = matrix[used]
    if sp.issparse(rows):
        rows.data *= np.repeat(np.sqrt(weights[used]), np.diff(rows.indptr))
    else:
        rows *= np.sqrt(weights[used])[:, None]
    return rows


def gram(matrix: Matrix, weights: Array) -> Matrix:
    """Return Aᵀ·diag(weights)·A for the matrix A and non-negative weights."""
    rows = scaled_rows(matrix, weights)
    return rows.T @ rows


def dense_gram(rows: Matrix) -> Array:
    """Return BᵀB as an array. Sparse rows are made dense, in blocks, where BLAS then beats the sparse product."""
    count, width = rows.shape
    if not sp.issparse(rows) or rows.size < 0.06 * count * width or not count * width:
        return dense(rows.T @ rows)
    rows, total, height = rows.tocsr(), np.zeros((width, width)), max(256, 2**20 // width)
    for first in range(0, count, height):
        block = rows[first : first + height].toarray()
        total += block.T @ block
    return total


def cholesky_solver(matrix: Array) -> Callable[[Array], Array]:
    """Factorise a positive semidefinite matrix with a positive diagonal, and return a function that solves with it."""
    if not len(matrix):
        return lambda vector: vector
    for ridge in _RIDGES:
        shifted = matrix.copy()
        shifted.flat[:: len(matrix) + 1] *= 1 + ridge
        # The transpose is the same matrix in Fortran's order, which LAPACK takes without another copy.
        factor, failure = dpotrf(shifted.T, lower=True, overwrite_a=True, clean=False)
        if not failure:
            return lambda vector: dpotrs(factor, vector, lower=True)[0]
    raise np.linalg.LinAlgError
