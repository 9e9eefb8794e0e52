"""A results folder, opened for analysis."""

import html
import math
import numbers
import os
import re
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from irsmd_dist.analysis.curves import best_of_methods, compare_methods, mean_curves, slopes
from irsmd_dist.analysis.importance import axis_importance
from irsmd_dist.analysis.output import PagePath
from irsmd_dist.analysis.points import pareto_front, summarise
from irsmd_dist.analysis.ranking import Ranking, rank
from irsmd_dist.core.errors import InputError, quoted, suggest
from irsmd_dist.core.status import Status
from irsmd_dist.results.manifest import MANIFEST, StoredProblem, read_manifest
from irsmd_dist.results.measures import RANKING_MEASURES
from irsmd_dist.results.places import Place, Uri, as_place
from irsmd_dist.results.solutions import read_solution
from irsmd_dist.results.tables import read_table

if TYPE_CHECKING:
    from irsmd_dist.analysis.plots.paper import PaperFigure

REFERENCE = "reference"  # the id of x*


class Results:
    """The runs that a sweep had finished when it was loaded, and what follows from them.

    `runs` has one row a run, `manifest` is `sweep.json`, and `folder` is the path. Each table is a pandas DataFrame.
    """

    def __init__(self, folder: str | os.PathLike[str] | Uri) -> None:
        place = as_place(folder, "The results folder")
        self.folder = place.absolute()
        read_manifest(place)  # a foreign folder is named as such, before any table is missed
        runs = read_table(place, "runs").to_pandas()
        # Read after the runs, so that it knows each of their problems even while a sweep adds more.
        self.manifest = read_manifest(place)
        self.runs: pd.DataFrame = runs.assign(
            **{name: float("nan") for name in self.manifest.parameters if name not in runs}
        )

    def __repr__(self) -> str:
        return f"<Results of {len(self.runs):,} runs in {self.folder}>"

    def _repr_html_(self) -> str:
        best = self.best()[["problem", "method", "f", "h", "feasibility_gap", "distance", "excess"]].dropna(axis=1)
        table = best.to_html(index=False, max_rows=12, float_format="{:.4g}".format, classes="tex2jax_ignore")
        return f"<p>{html.escape(repr(self)[1:-1])}, with the best point of each problem:</p>{table}"

    @cached_property
    def traces(self) -> pd.DataFrame:
        """One row a checkpoint."""
        return read_rows(self, "traces", self.runs["run_id"])

    @cached_property
    def solutions(self) -> pd.DataFrame:
        """One row a stored solution."""
        return read_rows(self, "solutions", self.runs["run_id"])

    def summary(self, tolerance: float | None = None, by: str | None = None) -> pd.DataFrame:
        """One row a point, each problem's best first: means over paths, 95% half-widths in `*_ci`."""
        tables = [ranking.points for ranking in rankings(self, tolerance, by=by)]
        if not tables:
            return summarise(self.runs, self.manifest).assign(within_tolerance=False, rank=0)
        return pd.concat(tables, ignore_index=True)

    def best(self, tolerance: float | None = None, by: str | None = None) -> pd.DataFrame:
        """The chosen point of each problem that has an `ok` run."""
        points = self.summary(tolerance, by)
        return points[(points["rank"] == 1) & (points["paths"] > 0)].reset_index(drop=True)

    def pareto(self) -> pd.DataFrame:
        """The points that no other point of their problem beats in both mean f and mean h."""
        fronts = [pareto_front(ranking.points) for ranking in rankings(self)]
        return pd.concat(fronts, ignore_index=True) if fronts else self.summary()

    def rates(self) -> pd.DataFrame:
        """The summary, with the fitted log-log `slope` of the feasibility gap and the `proven_slope`."""
        points = self.summary()
        fitted = slopes(mean_curves(self.traces, self.runs))
        return points.assign(slope=points["point_id"].map(fitted), proven_slope=-points["proven_rate"])

    def importance(self) -> pd.DataFrame:
        """By problem, method and axis: the share of the variance of each log gap that the axis explains."""
        tables = [
            axis_importance(ranking, method)
            for ranking in rankings(self)
            for method in ranking.points["method"].unique()
        ]
        tables = [table for table in tables if len(table)]
        if not tables:
            return pd.DataFrame(columns=["problem", "method", "axis", "feasibility", "optimality"])
        return pd.concat(tables, ignore_index=True)

    def solution(
        self,
        id: str | None = None,
        *,
        problem: str | None = None,
        tolerance: float | None = None,
        by: str | None = None,
    ) -> pd.DataFrame:
        """A solution, one row a variable: `feature`, `x`, and where they exist `x_last` and `true_x`.

        `id` is a run's or a point's id, or its start. The default is the best point, of `problem` if there
        are several. A point gives the first of its paths that was stored; `attrs["run_id"]` says which.
        The id "reference" gives x* itself.
        """
        if id == REFERENCE:
            return reference_solution(self, _only_problem(self, problem))
        runs = _identified(self, str(id)) if id is not None else _chosen_runs(self, problem, tolerance, by)
        if not (runs["status"] == Status.OK).any():
            raise InputError(f'{self.folder}: "{id}" has no solution, since it {runs["status"].iloc[0]}.')
        for table in read_solutions(self, runs).values():
            return table
        raise InputError(
            f"{self.folder}: the solution of point {runs['point_id'].iloc[0]} is not stored: the sweep passed "
            "the size limit for solutions, or a file was deleted. Sweep that point alone, or choose another by its id."
        )

    def plot(
        self,
        kind: str = "convergence",
        *,
        x: str | None = None,
        y: str | Sequence[str] | None = None,
        lines: str | Sequence[str] | None = None,
        colour: str | None = None,
        width: float | None = None,
        problem: str | None = None,
        tolerance: float | None = None,
        by: str | None = None,
    ) -> "PaperFigure":
        """A Matplotlib figure for a paper: "convergence", "frontier" or "heatmap". The options are `irsmd plot`'s."""
        from irsmd_dist.analysis.plots.choose import plot

        return plot(self, only_ranking(self, tolerance, problem, by), kind, width, x=x, y=y, lines=lines, colour=colour)

    def report(
        self, out: str | os.PathLike[str] | Uri | None = None, *, tolerance: float | None = None, by: str | None = None
    ) -> Place:
        """Writes the report, by default as `report.html` in the folder, and returns its path. A notebook shows it."""
        from irsmd_dist.analysis.report.page import write_report

        path = self.folder / "report.html" if out is None else as_place(out, "out")
        write_report(self, path, tolerance, by)
        return path if isinstance(path, Uri) else PagePath(path)


def load(folder: str | os.PathLike[str] | Uri) -> Results:
    """Open a results folder by its path or URI, finished or still being written."""
    return Results(folder)


def read_rows(results: Results, table: str, run_ids: Collection[str]) -> pd.DataFrame:
    return read_table(results.folder, table, run_ids=set(run_ids)).to_pandas()


def read_methods(results: Results, ranking: Ranking) -> pd.DataFrame:
    """The comparison of a problem's methods, from the traces of their best points alone."""
    runs = ranking.runs[ranking.runs["point_id"].isin(best_of_methods(ranking)["point_id"])]
    return compare_methods(ranking, mean_curves(read_rows(results, "traces", runs["run_id"]), runs))


def stored_problem(results: Results, problem_id: str) -> StoredProblem:
    if problem_id not in results.manifest.problems:
        raise InputError(f'{results.folder / MANIFEST}: does not describe the runs\' problem "{problem_id}".')
    return results.manifest.problems[problem_id]


def _natural(label: str) -> list[str | float]:
    """A sort key that puts n=20 before n=100."""
    return [float(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+(?:\.\d+)?)", label))]


def rankings(
    results: Results, tolerance: float | None = None, problem: str | None = None, by: str | None = None
) -> list[Ranking]:
    """The ranking of each problem, or of the one with this label."""
    if tolerance is not None and not (isinstance(tolerance, numbers.Real) and 0 <= float(tolerance) < math.inf):
        raise InputError(f"The tolerance must be a finite number, 0 or more, not {tolerance!r}.")
    if by is not None and by not in RANKING_MEASURES:
        raise InputError(f'The points cannot be ordered by "{by}". {suggest(str(by), RANKING_MEASURES)}')
    runs = results.runs
    if problem is not None:
        labels = sorted(runs["problem"].unique(), key=_natural)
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
        if len(ranking.usable) and ranking.usable[ranking.optimality].isna().all():
            note = stored_problem(results, ranking.chosen["problem_id"]).reference.note
            cure = 'A sweep with reference = "auto" finds what can be found, and runs nothing again.'
            raise InputError(
                f'{results.folder}: the runs of "{ranking.problem}" have no {ranking.optimality}. {note} {cure}'
            )
    return sorted(found, key=lambda ranking: _natural(ranking.problem))


def _identified(results: Results, start: str) -> pd.DataFrame:
    """The run, or the point's runs, with this id or start of an id."""
    runs = results.runs
    ids = {name for column in ("run_id", "point_id") for name in runs[column] if name.startswith(start)}
    if start not in ids and len(ids) != 1:
        what = f"{len(ids):,} ids start" if ids else "no run or point has an id that starts"
        raise InputError(f'{results.folder}: {what} with "{start}".')
    whole = start if start in ids else ids.pop()
    return runs[(runs["run_id"] == whole) | (runs["point_id"] == whole)]


def only_ranking(results: Results, tolerance: float | None, problem: str | None, by: str | None) -> Ranking:
    found = rankings(results, tolerance, problem, by)
    if len(found) > 1:
        labels = quoted(ranking.problem for ranking in found)
        raise InputError(f"{results.folder}: has {len(found)} problems. Name the problem, one of {labels}.")
    if not found or found[0].usable.empty:
        raise InputError(f"{results.folder}: has no solution, since no run has ended ok.")
    return found[0]


def _chosen_runs(results: Results, problem: str | None, tolerance: float | None, by: str | None) -> pd.DataFrame:
    return results.runs[results.runs["point_id"] == only_ranking(results, tolerance, problem, by).chosen["point_id"]]


def _only_problem(results: Results, label: str | None) -> str:
    ids = {problem.label: key for key, problem in results.manifest.problems.items()}
    if label is None and len(ids) != 1:
        raise InputError(f"{results.folder}: has {len(ids)} problems. Name the problem, one of {quoted(ids)}.")
    if label is not None and label not in ids:
        raise InputError(f'{results.folder}: has no problem "{label}". {suggest(str(label), ids)}')
    return ids[label or next(iter(ids))]


def reference_solution(results: Results, problem_id: str) -> pd.DataFrame:
    """`attrs["note"]` says so if it may not be the only solution."""
    problem = stored_problem(results, problem_id)
    if not problem.reference.has_x:
        cure = "Run its sweep again to find it." if results.manifest.format_version == 1 else problem.reference.note
        raise InputError(f'{results.folder}: x* of "{problem.label}" is not known. {cure}')
    row = {
        "run_id": REFERENCE,
        "problem_id": problem_id,
        "x": read_solution(results.folder, problem_id),
        "x_last": None,
    }
    table = _solution_table(row, problem)
    table.attrs |= {} if problem.reference.unique else {"note": problem.reference.note}
    return table


def read_solutions(results: Results, runs: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """By point, the first solution stored among these runs."""
    rows = runs.merge(read_rows(results, "solutions", runs["run_id"]), on="run_id")
    first = rows.sort_values(["seed", "path"]).drop_duplicates("point_id")
    return {
        row["point_id"]: _solution_table(row, stored_problem(results, row["problem_id"]))
        for row in first.to_dict("records")
    }


def _unnamed(problem: StoredProblem, size: int) -> list[str]:
    """Names for variables that have none. A LIBSVM feature goes by its index in the user's file."""
    encoding = problem.encoding or {}
    base = encoding.get("index_base")
    names = [f"x[{index}]" if base is None else f"feature {index + base}" for index in range(size)]
    return [*names[:-1], "(intercept)"] if encoding.get("intercept") else names


def _solution_table(row: dict[str, Any], problem: StoredProblem) -> pd.DataFrame:
    names = problem.feature_names or _unnamed(problem, len(row["x"]))
    columns = {"feature": names, "x": row["x"], "x_last": row["x_last"], "true_x": problem.true_solution}
    table = pd.DataFrame({name: values for name, values in columns.items() if values is not None})
    table.attrs = {"run_id": row["run_id"], "problem_id": row["problem_id"]}
    return table
