"""The rankings of a results folder: of all its problems, or of the one that the user names."""

import math
import numbers
import re

import pandas as pd

from irsmd_dist.analysis.current import current_runs
from irsmd_dist.analysis.curves import best_of_methods, compare_methods, mean_curves
from irsmd_dist.analysis.points import summarise
from irsmd_dist.analysis.ranking import Ranking, rank
from irsmd_dist.analysis.stored import StoredSweep, read_rows, stored_problem
from irsmd_dist.core.errors import InputError, quoted, suggest
from irsmd_dist.results.measures import MEASURES, RANKING_MEASURES


def _natural_sort_key(label: str) -> list[str | float]:
    """Make a key that sorts the numbers within labels by value, so that n=20 comes before n=100."""
    return [float(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+(?:\.\d+)?)", label))]


def rankings(
    results: StoredSweep, tolerance: float | None = None, problem: str | None = None, by: str | None = None
) -> list[Ranking]:
    """Sort the choices of settings from best to worst for each problem, or only for the one named `problem`.

    They are ranked by the result named `by`, such as the regulariser "h", among those whose loss f is within
    `tolerance` of its least value. If the settings came from automatic tuning, `by` and `tolerance` default to what the
    tuning used.
    """
    if tolerance is not None and not (isinstance(tolerance, numbers.Real) and 0 <= float(tolerance) < math.inf):
        raise InputError(f"The tolerance must be a finite number, 0 or more, not {tolerance!r}.")
    if by is not None and by not in RANKING_MEASURES:
        raise InputError(f'The points cannot be ordered by "{by}". {suggest(str(by), RANKING_MEASURES)}')
    runs = current_runs(results.runs, results.manifest, keep_old_problems=problem is not None)
    if problem is not None:
        labels = sorted(runs["problem"].unique(), key=_natural_sort_key)
        if problem not in labels:
            hint = suggest(str(problem), labels) if labels else "No run has finished yet."
            raise InputError(f'{results.folder}: has no runs of a problem "{problem}". {hint}')
        runs = runs[runs["problem"] == problem]
    by_problem = runs.groupby("problem_id")
    found = []
    for problem_id, points in summarise(runs, results.manifest).groupby("problem_id"):
        search = results.manifest.search_of(problem_id)
        limit = search.tolerance if search and tolerance is None else tolerance
        order = by or (search.goal if search else "gap")
        found.append(rank(points, by_problem.get_group(problem_id), results.manifest, limit, order))
    for ranking in found:
        if len(ranking.with_results) and ranking.with_results[ranking.optimality].isna().all():
            raise missing_measure(results, ranking, ranking.optimality)
    return sorted(found, key=lambda ranking: _natural_sort_key(ranking.problem))


def missing_measure(results: StoredSweep, ranking: Ranking, name: str) -> InputError:
    """Return the error for a user who asks for a result, such as "distance", that the runs did not measure.

    `name` names that result, and the message says what is needed to measure it.
    """
    requires = MEASURES[name].requires
    parts = [f'{results.folder}: the runs of "{ranking.problem}" have no {name}.']
    parts.append(f"That measure needs {requires}." if requires else "They were made before that measure existed.")
    if "reference" in requires:
        parts.append(stored_problem(results, ranking.best["problem_id"]).reference.note)
        parts.append('To look for one, repeat the sweep with reference = "auto". No run is computed again.')
    return InputError(" ".join(filter(None, parts)))


def only_ranking(results: StoredSweep, tolerance: float | None, problem: str | None, by: str | None) -> Ranking:
    """Sort the choices of settings from best to worst, for a command that works on a single problem.

    They are ranked by the result named `by`, such as the regulariser "h", among those whose loss f is within
    `tolerance` of its least value. Raises InputError if the results have several problems and `problem` names none, or
    if no run succeeded.
    """
    found = rankings(results, tolerance, problem, by)
    if len(found) > 1:
        labels = quoted(ranking.problem for ranking in found)
        raise InputError(f"{results.folder}: has {len(found)} problems. Name the problem, one of {labels}.")
    if not found or found[0].with_results.empty:
        raise InputError(f"{results.folder}: has no solution, since no run has ended ok.")
    return found[0]


def read_methods(results: StoredSweep, ranking: Ranking) -> pd.DataFrame:
    """Return a table that compares the methods on one problem, each with its best settings, results and costs.

    Only the convergence curves of those settings are read from the results folder.
    """
    runs = ranking.runs[ranking.runs["point_id"].isin(best_of_methods(ranking)["point_id"])]
    return compare_methods(ranking, mean_curves(read_rows(results, "traces", runs["run_id"]), runs))
