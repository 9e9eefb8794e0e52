"""A problem given by your own functions: among the minimisers of E|ξ·(x − target)|, minimise the elastic net.

ξ is Gaussian within a subspace, so the minimisers of f are a whole affine set.
"""

import numpy as np

import irsmd_dist


def make(n: int = 12, rank: int = 5) -> irsmd_dist.PythonProblem:
    """Build the problem for an x of length n, with ξ in a random subspace of dimension `rank`."""
    basis = np.random.default_rng(0).normal(size=(rank, n)) / np.sqrt(n)
    target = np.eye(n)[0] - 2 * np.eye(n)[3]

    def f(x: np.ndarray) -> float:
        return np.sqrt(2 / np.pi) * np.linalg.norm(basis @ (x - target))

    def f_subgradient(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        xi = rng.normal(size=rank) @ basis
        return np.sign(xi @ (x - target)) * xi

    return irsmd_dist.PythonProblem(n=n, f=f, f_subgradient=f_subgradient)
