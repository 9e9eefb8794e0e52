"""A nonlinear two-stage program: build two plants now, and run them once the demand ξ is known.

Each cost function returns its value and a subgradient. Each constraint function returns its values and their Jacobian.
"""

import numpy as np

import irsmd_dist

# The cost coefficients of building each plant, and of running it.
BUILD, RUN = np.array([1.0, 0.5]), np.array([0.4, 1.0])


def make() -> irsmd_dist.TwoStageProblem:
    """Build the two-stage program, in which z holds the plants' capacities and y their outputs."""
    return irsmd_dist.TwoStageProblem(
        first=2,
        second=2,
        scenarios=[0.6, 1.0, 1.3],
        probabilities=[0.3, 0.5, 0.2],
        c=lambda z: (BUILD @ z**2, 2 * BUILD * z),
        q=lambda y, demand: (RUN @ np.exp(y), RUN * np.exp(y)),
        # Each plant makes at most its capacity, and together they meet the demand.
        t=lambda z: (np.append(-z, 0), np.vstack([-np.eye(2), [0, 0]])),
        w=lambda y, demand: (np.append(y, demand - y.sum()), np.vstack([np.eye(2), [-1, -1]])),
        # The site limits the capacities.
        u=lambda z: ([z @ z - 0.9], [2 * z]),
        set={"box": [0, 2]},
    )
