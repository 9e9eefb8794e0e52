"""The largest eigenvalue of a symmetric linear operator, from which Lipschitz constants follow."""

from collections.abc import Callable

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.sampling import SamplePath


def largest_eigenvalue(times: Callable[[Array], Array], n: int, tolerance: float = 0.0) -> float:
    """Return the eigenvalue of largest magnitude of the symmetric n × n operator v ↦ times(v).

    This is Lanczos' method from a fixed start, so the result is reproducible. With a tolerance, the result errs on the
    high side.
    """
    from scipy.sparse.linalg import LinearOperator, eigsh

    start = SamplePath(0, 0).uniform("method", 0, 1, n)[0] + 0.5
    if n == 1 or not times(start).any():
        return float(times(start)[0] / start[0])
    operator = LinearOperator((n, n), lambda vector: times(vector.ravel()), dtype=float)
    return float(eigsh(operator, k=1, v0=start, tol=tolerance)[0][0]) * (1 + tolerance)
