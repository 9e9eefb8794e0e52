"""`Results` and `load`: the public interface for analysing a results folder."""

import html
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from irsmd_dist.analysis.curves import mean_curves, slopes
from irsmd_dist.analysis.importance import axis_importance
from irsmd_dist.analysis.output import PagePath
from irsmd_dist.analysis.points import pareto_front, summarise
from irsmd_dist.analysis.selection import only_ranking, rankings
from irsmd_dist.analysis.solutions import find_solution
from irsmd_dist.analysis.stored import StoredSweep
from irsmd_dist.results.places import Place, Uri, as_place

if TYPE_CHECKING:
    from irsmd_dist.analysis.plots.paper import PaperFigure


class Results(StoredSweep):
    """The finished runs of a sweep, with methods that rank, plot and report them.

    `irsmd_dist.sweep` and `irsmd_dist.load` return one. Each table is a pandas DataFrame. The examples of the methods
    use the `results` that is made here.

    Attributes:
        runs: A row for each run.
        traces: A row for each checkpoint of each run.
        solutions: A row for each run whose x was stored.
        manifest: The content of `sweep.json`.
        folder: The path or URI of the results folder.

    Example:
        >>> import irsmd_dist
        >>> problem = irsmd_dist.LinearProblem(data=[[1.0], [-1.0]], labels=[1, -1])
        >>> results = irsmd_dist.sweep({"problem": problem, "grid": {"gamma0": [0.001, 1]}}, "out")
        >>> len(results.runs)
        2
    """

    def __repr__(self) -> str:
        return f"<Results of {len(self.runs):,} runs in {self.folder}>"

    def _repr_html_(self) -> str:
        best = self.best()[["problem", "method", "f", "h", "feasibility_gap", "distance", "excess"]].dropna(axis=1)
        table = best.to_html(index=False, max_rows=12, float_format="{:.4g}".format, classes="tex2jax_ignore")
        return f"<p>{html.escape(repr(self)[1:-1])}, with the best point of each problem:</p>{table}"

    def summary(self, tolerance: float | None = None, by: str | None = None) -> pd.DataFrame:
        """Return a row for each point, with its settings and its means over paths, each problem's best first.

        The columns that end in `_ci` are half-widths of 95% confidence intervals.

        Args:
            tolerance: The largest feasibility gap that counts as feasible. By default a search's own, or else
                0.001 times `f_scale`.
            by: The measure that ranks the points, as for `--by`. By default a search's goal, or "gap".

        Example:
            >>> results.summary()[["rank", "gamma0"]].values.tolist()
            [[1.0, 1.0], [2.0, 0.001]]
        """
        tables = [ranking.points for ranking in rankings(self, tolerance, by=by)]
        if not tables:
            return summarise(self.runs, self.manifest).assign(within_tolerance=False, rank=0)
        return pd.concat(tables, ignore_index=True)

    def best(self, tolerance: float | None = None, by: str | None = None) -> pd.DataFrame:
        """Return the summary's row of the best point of each problem that has a run that ended `ok`.

        Args:
            tolerance: As for `summary`.
            by: As for `summary`.

        Example:
            >>> results.best(by="distance")["gamma0"].item()
            1.0
        """
        points = self.summary(tolerance, by)
        return points[(points["rank"] == 1) & (points["paths"] > 0)].reset_index(drop=True)

    def pareto(self) -> pd.DataFrame:
        """Return the summary's rows of the points that no other of their problem beats in both mean f and mean h.

        Example:
            >>> results.pareto()["gamma0"].tolist()  # by rising f
            [1.0, 0.001]
        """
        fronts = [pareto_front(ranking.points) for ranking in rankings(self)]
        return pd.concat(fronts, ignore_index=True) if fronts else self.summary()

    def rates(self) -> pd.DataFrame:
        """Return the summary with each point's convergence rate, as measured and as proven.

        `slope` is fitted to log feasibility gap against log steps, and `proven_slope` is what the theorems promise.

        Example:
            >>> results.rates().columns[-2:].tolist()
            ['slope', 'proven_slope']
        """
        points = self.summary()
        fitted = slopes(mean_curves(self.traces, self.runs))
        return points.assign(slope=points["point_id"].map(fitted), proven_slope=-points["proven_rate"])

    def importance(self) -> pd.DataFrame:
        """Return how much of the variance in the log gaps each axis explains, by problem and method.

        Example:
            >>> results.importance()["axis"].tolist()
            ['gamma0']
        """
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
        """Return one solution x as a table with a row for each variable.

        Args:
            id: A run's or a point's id, or the start of one. "reference" gives the exact solution x*. The default is
                the best point. A point gives its first stored path, whose id is in the table's `attrs["run_id"]`.
            problem: The problem's label, if the folder has several.
            tolerance: As for `summary`.
            by: As for `summary`.

        Returns:
            The columns `feature` and `x`, and also `x_last` and `true_x` where those exist.

        Example:
            >>> results.solution("reference")["x"].round(3).tolist()
            [1.0]
        """
        return find_solution(self, id, problem, tolerance, by)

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
        """Draw a Matplotlib figure for a paper, as `irsmd plot` does.

        Args:
            kind: "convergence", "frontier" or "heatmap".
            x: "steps", "rows" or "seconds". For a heat map, an axis of the grid.
            y: The measures to draw, each in a panel. For a heat map, an axis of the grid.
            lines: "method", or the axes whose values each get a curve.
            colour: The measure that a heat map shows.
            width: The width in inches, by default 3.4 for each column of panels.
            problem: The problem's label, if the folder has several.
            tolerance: As for `summary`.
            by: As for `summary`.

        Example:
            >>> results.plot(y="distance", lines="gamma0").savefig("distance.pdf")
        """
        from irsmd_dist.analysis.plots.choose import plot  # here, because Matplotlib is slow to import

        return plot(self, only_ranking(self, tolerance, problem, by), kind, width, x=x, y=y, lines=lines, colour=colour)

    def report(
        self, out: str | os.PathLike[str] | Uri | None = None, *, tolerance: float | None = None, by: str | None = None
    ) -> Place:
        """Write the HTML report and return its path, which a notebook displays as the page itself.

        Args:
            out: Where to write it. The default is `report.html` in the results folder.
            tolerance: As for `summary`.
            by: As for `summary`.

        Example:
            >>> results.report().name
            'report.html'
        """
        from irsmd_dist.analysis.report.page import write_report  # here, because Plotly is slow to import

        path = self.folder / "report.html" if out is None else as_place(out, "out")
        write_report(self, path, tolerance, by)
        return path if isinstance(path, Uri) else PagePath(path)


def load(folder: str | os.PathLike[str] | Uri) -> Results:
    """Open a results folder for analysis, whether its sweep has finished or is still running.

    Args:
        folder: The folder's path, or a URI such as "s3://bucket/name".

    Example:
        >>> import irsmd_dist
        >>> problem = irsmd_dist.LinearProblem(data=[[1.0], [-1.0]], labels=[1, -1])
        >>> results = irsmd_dist.sweep({"problem": problem, "grid": {"gamma0": [0.001, 1]}}, "out")
        >>> irsmd_dist.load("out")
        <Results of 2 runs in ...out>
    """
    return Results(folder)
