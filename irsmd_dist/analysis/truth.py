"""Errors against the true x, for an inverse problem whose exact solution x* is known as well.

Noisy data makes x* fit the noise, so it can be much further from the true x than a run that stopped early. The gaps and
`distance` measure nearness to x*, and so say little about such a problem's answer.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from irsmd_dist.analysis.ranking import Ranking
from irsmd_dist.analysis.stored import StoredSweep
from irsmd_dist.results.measures import relative_distances
from irsmd_dist.results.ranking import never_diverged
from irsmd_dist.results.solutions import distances_from, read_solution, solution_path


class TruthErrors(NamedTuple):
    """Relative distances from the true x, the x from which the data was made. NaN means that one is not known."""

    of_best: float  # the best point's, as a mean over its sample paths
    of_exact: float  # that of the exact solution x*
    nearest: pd.DataFrame  # the summary's row of the point nearest to the true x, unless that is the best point
    of_nearest: float

    @property
    def exact_misleads(self) -> bool:
        """Whether some point is nearer to the true x than x* is, so that coming closer to x* is no gain."""
        return bool(np.fmin(self.of_best, self.of_nearest) < self.of_exact)


def truth_errors(results: StoredSweep, ranking: Ranking) -> TruthErrors | None:
    """Measure a problem's stored solutions against its true x. Return None unless it has both a true x and an x*."""
    problem_id = ranking.best["problem_id"]
    problem = results.manifest.problems.get(problem_id)
    if not (problem and problem.noisy and problem.true_solution and problem.reference.has_x):
        return None
    true_x, runs, points = np.array(problem.true_solution), ranking.runs, ranking.points
    of_runs = runs["run_id"].map(distances_from(results.folder, dict.fromkeys(runs["run_id"], true_x)))
    errors = points["point_id"].map(of_runs.astype(float).groupby(runs["point_id"]).mean())
    of_exact = np.nan
    if solution_path(results.folder, problem_id).exists():
        (of_exact,) = relative_distances(read_solution(results.folder, problem_id)[None], true_x)
    nearer = errors[never_diverged(points) & errors.notna() & ~(errors >= errors.iloc[0])].nsmallest(1)
    return TruthErrors(errors.iloc[0], of_exact, points.loc[nearer.index], nearer.min())
