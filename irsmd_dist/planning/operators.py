"""Build inverse problems whose matrix is a linear operator, known only by its products with vectors."""

from dataclasses import replace
from typing import Any

import numpy as np

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.errors import InputError
from irsmd_dist.core.sampling import SamplePath
from irsmd_dist.core.sets import Box
from irsmd_dist.core.spectrum import largest_eigenvalue
from irsmd_dist.planning import ids
from irsmd_dist.planning.inputs import Inputs
from irsmd_dist.planning.trial_points import with_trial_fingerprint
from irsmd_dist.problems.base import Problem
from irsmd_dist.problems.functions import SEEDS, FunctionProblem, FunctionSum
from irsmd_dist.spec.own_code import reporting_user_errors
from irsmd_dist.spec.problems import InverseProblem
from irsmd_dist.spec.values import at


def is_operator(matrix: Any) -> bool:
    """Return whether `matrix` is a linear operator, such as SciPy's LinearOperator, and not an array or a file."""
    return hasattr(matrix, "matvec") and hasattr(matrix, "shape")


def operator_problem(table: InverseProblem, inputs: Inputs, **common: Any) -> Problem:
    """Build the problem with f(x) = ‖Ax − b‖², where A is a linear operator, known only by its products.

    A and b come from the user's settings in `table`, and `inputs` opens any files. `common` has further keyword
    arguments for the `Problem`, such as its regulariser.
    """
    operator = table.matrix
    m, n = map(int, operator.shape)
    with at("[problem] rhs"):
        rhs = inputs.vector(table.rhs, m)
    with at("[problem] matrix"):
        _check_transpose(operator, m, n)
        with reporting_user_errors():
            norm = largest_eigenvalue(lambda x: operator.rmatvec(operator.matvec(x)), n, 1e-3)

    def misfit(x: Array) -> float:
        """Return ‖Ax − b‖²."""
        return float(np.sum((operator.matvec(x) - rhs) ** 2))

    def gradient(x: Array) -> Array:
        """Return the gradient of ‖Ax − b‖²."""
        return 2 * operator.rmatvec(operator.matvec(x) - rhs)

    common |= {"is_exact": True, "equations": m, "curvature": 2.0, "matrix_norm": norm or 1.0, "fingerprint": {}}
    functions = FunctionSum("f", misfit, None, gradient)
    # The trial points are not projected onto the problem's set, so that the operator's digest does not depend on it.
    unconstrained = FunctionProblem(name="operator", n=n, domain=Box(), samples=SEEDS, functions=functions, **common)
    problem = with_trial_fingerprint(unconstrained)
    return replace(problem, domain=table.domain(n), fingerprint={"matrix": ids.operator_digest(problem.fingerprint)})


def _check_transpose(operator: Any, m: int, n: int) -> None:
    """Raise InputError unless the operator is real and `rmatvec` is the transpose of `matvec`, on random vectors."""
    x, u = np.split(SamplePath(0, 0).uniform("method", 0, 1, n + m)[0] - 0.5, [n])
    with reporting_user_errors():
        forward, backward = operator.matvec(x), operator.rmatvec(u)
    if np.iscomplexobj(forward) or np.iscomplexobj(backward):
        raise InputError("gives complex numbers. After an FFT, take the real part.")
    if not abs(u @ forward - x @ backward) <= 1e-5 * np.linalg.norm(forward) * np.linalg.norm(u) / m**0.5:
        raise InputError(
            f"has an rmatvec that is no transpose: ⟨u, Ax⟩ = {u @ forward:.6g}, but ⟨Aᵀu, x⟩ = {x @ backward:.6g}. "
            "These must be equal: make rmatvec(u) return Aᵀu, for the A that matvec applies."
        )
