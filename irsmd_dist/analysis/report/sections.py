"""Which figures a problem gets, in which order and with which captions."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from irsmd_dist.analysis import plot_data
from irsmd_dist.analysis.curves import compare_methods, slopes
from irsmd_dist.analysis.formatting import counted, measure_label, number, percent, setting_text
from irsmd_dist.analysis.importance import axis_importance
from irsmd_dist.analysis.ranking import Ranking
from irsmd_dist.analysis.report import figures, tables
from irsmd_dist.analysis.report.convergence import gap_panels
from irsmd_dist.analysis.report.search_rounds import round_panels
from irsmd_dist.analysis.report.style import Figure, literal
from irsmd_dist.analysis.settings_text import point_texts
from irsmd_dist.results.manifest import StoredProblem, StoredReference
from irsmd_dist.results.measures import MEASURES, RANKING_MEASURES

_LEADERS = 5
# The measures that get convergence curves of their own, after the gaps.
_SECOND_MEASURES = [
    each.name for each in RANKING_MEASURES.values() if each.in_traces and each.name not in ("h", "optimality_gap")
]


@dataclass(frozen=True)
class ReportSection:
    """One titled part of the report, with its caption and its figures or table."""

    title: str
    caption: str
    figures: list[Figure] = field(default_factory=list)
    columns: int = 1
    table: tables.TableColumns | None = None


def sections(
    ranking: Ranking, curves: pd.DataFrame, solution: pd.DataFrame | None, stored: StoredProblem
) -> list[ReportSection]:
    """Build the HTML report's sections for one problem, leaving out those that would have nothing to show.

    `curves` has the mean convergence curve of each choice of settings, `solution` is the x that the best one found, and
    `stored` is what `sweep.json` records about the problem.
    """
    fitted = slopes(curves)
    caption = "Means over the paths that ended ok. Click a heading to sort."
    table = ReportSection("All points", caption, table=tables.point_table(ranking, fitted))
    if ranking.with_results.empty:
        return [table]
    solved = _solution(ranking, solution, stored)
    if ranking.is_searched:
        # Its points lie scattered, on no grid along which they could be compared.
        closing = [*_search_rounds(ranking), *_methods(ranking, curves), *_convergence(ranking, curves, fitted)]
        return [*closing, *_pareto(ranking, stored.reference), solved, table]
    shares = axis_importance(ranking, ranking.best["method"])
    return [
        *_methods(ranking, curves),
        *_convergence(ranking, curves, fitted),
        *_one_at_a_time(ranking, curves, list(shares["axis"])),
        *_heat_maps(ranking, list(shares["axis"])),
        *_pareto(ranking, stored.reference),
        *_importance(ranking, shares),
        solved,
        table,
    ]


def _of_method(ranking: Ranking) -> str:
    """Return words such as " of ir-smd" that name the best method in a caption, or "" if only one method was run."""
    return f" of {ranking.best['method']}" if "method" in ranking.axes else ""


def _search_rounds(ranking: Ranking) -> Iterator[ReportSection]:
    trials = plot_data.searched_points(ranking)
    keys = [key for key in ranking.axes_of(ranking.best["method"]) if key != "max_iterations"]
    caption = (
        f"Each dot is a point{_of_method(ranking)} that was tried, and the line joins the best of each round. "
        "Early rounds try a wide range with short runs, and later ones try longer runs near the best so far."
    )
    if len(trials):
        numeric = [key for key in keys if pd.api.types.is_numeric_dtype(trials[key])]
        yield ReportSection("How the search closed in", caption, round_panels(ranking, trials, numeric), 2)


def _methods(ranking: Ranking, curves: pd.DataFrame) -> Iterator[ReportSection]:
    if "method" not in ranking.axes:
        return
    methods = compare_methods(ranking, curves)
    names = dict(methods.loc[methods["paths"] > 0, ["point_id", "method"]].to_numpy())
    yield ReportSection(
        "Methods",
        "Each method at its best point. Rows read are a fair cost for both cheap and full steps. "
        "The last two columns give the cost after which a method stayed within the tolerance. "
        "Seconds are a run's share of its pack's time.",
        [gap_panels(ranking, curves, names, ["rows_read", "seconds"], 580)],
        table=tables.method_table(ranking, methods),
    )


def _convergence(ranking: Ranking, curves: pd.DataFrame, fitted: pd.Series) -> Iterator[ReportSection]:
    chosen = ranking.best
    leaders = ranking.of_best_method[ranking.of_best_method["paths"] > 0].head(_LEADERS)
    names = dict(zip(leaders["point_id"], point_texts(ranking, leaders), strict=True))
    caption = "The only point." if len(names) == 1 else f"The {len(names)} best points{_of_method(ranking)}."
    if leaders["paths"].max() > 1:
        caption += " A line is the mean over paths, and its band their range."
    if ranking.optimality == "optimality_gap":
        caption += " The optimality gap dips wherever h crosses h*."
    if pd.notna(slope := fitted.get(chosen["point_id"])):
        caption += f" From step N/100 to the last step N, the best point's feasibility gap has slope {slope:.2f}"
        rate = chosen["proven_rate"]
        caption += "; no proven rate applies." if pd.isna(rate) else f"; the proven bound has slope {number(-rate)}."
    figure = gap_panels(ranking, curves, names, ["iteration", "seconds"], 560, proven=True)
    yield ReportSection("Convergence", caption, [figure])
    own = curves[curves["point_id"].isin(names)]
    if measures := [name for name in _SECOND_MEASURES if name != ranking.optimality and own[name].notna().any()]:
        figure = gap_panels(ranking, curves, names, ["iteration"], 70 + 210 * len(measures), measures=measures)
        caption = " ".join(["The same points.", *(MEASURES[name].description for name in measures)])
        yield ReportSection(" and ".join(map(measure_label, measures)).capitalize(), caption, [figure])


def _one_at_a_time(ranking: Ranking, curves: pd.DataFrame, axes: list[str]) -> Iterator[ReportSection]:
    if len(axes) == 1 and len(ranking.of_best_method) <= _LEADERS:
        return  # the convergence plot has just these curves
    panels, lost = [], []
    for axis in axes:
        points = plot_data.along_axis(ranking, axis)
        values = pd.Series([setting_text(axis, value) for value in points[axis]], points["point_id"])
        ended = (points["paths"] > 0).to_numpy()
        if not ended.all():
            lost.append(f"{axis} = {', '.join(values[~ended])}")
        if ended.sum() > 1:
            panels.append(gap_panels(ranking, curves, values[ended].to_dict(), ["iteration"], 460))
            panels[-1]["layout"]["legend"]["title"] = {"text": f"<b>{literal(axis)}</b>", "side": "top"}
    caption = f"Each panel changes one setting{_of_method(ranking)} from the best point, which is the thick line."
    if lost:
        caption += f" No run ended ok with {'; '.join(lost)}."
    if panels:
        yield ReportSection("One parameter at a time", caption, panels, 2 if len(panels) in (1, 2, 4) else 3)


def _heat_maps(ranking: Ranking, axes: list[str]) -> Iterator[ReportSection]:
    pairs = plot_data.axis_pairs(axes)
    maps = [
        figures.heat_map(ranking, plot_data.best_cells(ranking, x, y), x, y, measure)
        for x, y in pairs
        for measure in (ranking.feasibility, ranking.optimality)
    ]
    caption = (
        f"A cell shows the best point{_of_method(ranking)} with those two values. Darker is better, brackets "
        "mean outside the tolerance, × means diverged, and the frame marks the best point of all."
    )
    if ("a", "b") in pairs and ranking.best["method"] == "ir-smd":
        caption += " Theorem 1 needs a > ½ and a + b < 1: inside the dashed lines."
    if maps:
        yield ReportSection("Pairs of axes", caption, maps, 2)


def _pareto(ranking: Ranking, reference: StoredReference) -> Iterator[ReportSection]:
    front, behind = plot_data.pareto_points(ranking)
    caption = f"The front holds the {counted(len(front), 'point')} that no other beats in both f and h."
    if (front["h"] < front["h_star"]).any():
        caption += " A point can have h below h* only because its f is above f*."
    if reference.lines:
        caption += (
            " The green line is proven to lie under the true frontier, and a point's height above it is its excess."
        )
    if hidden := len(ranking.with_results) - len(front) - len(behind):
        caption += f" To keep it readable, the plot leaves out {hidden:,} of the other points."
    if len(front) + len(behind) > 1:
        yield ReportSection("Pareto front", caption, [figures.pareto(ranking, front, behind, reference)])


def _importance(ranking: Ranking, shares: pd.DataFrame) -> Iterator[ReportSection]:
    caption = (
        f"How much of the spread among the points{_of_method(ranking)}, on a log scale, each axis explains "
        "alone. What is short of 100% comes from axes acting together, and from noise."
    )
    if len(shares) > 1:
        yield ReportSection("Importance of the axes", caption, [figures.importance(ranking, shares)])


def _solution(ranking: Ranking, solution: pd.DataFrame | None, stored: StoredProblem) -> ReportSection:
    title, kind, shape = "Solution", stored.settings.get("kind"), [size for size in stored.shape or () if size > 1]
    if solution is None:
        return ReportSection(title, "The best point's solution was not stored. Sweep that point alone to get it.")
    run = ranking.runs[ranking.runs["run_id"] == solution.attrs["run_id"]].iloc[0]
    source = f"From path {run['path']} of the best point." if len(ranking.runs) > len(ranking.points) else ""
    if "x_star" in solution and kind != "inverse" and len(shape) != 2:
        source += " The black marks are x*."
    if "true_x" in solution and (size := np.linalg.norm(solution["true_x"])):
        error = percent(float(np.linalg.norm(solution["x"] - solution["true_x"]) / size))
        source += f" This solution is {error} away from the true x."
    if len(shape) == 2:
        known = {"true_x": "true x"} if "true_x" in solution else {"x_star": "x*"}
        shown = solution.filter(["x", *known]).rename(columns={"x": "solution"} | known)
        ends = shown.min(axis=None), shown.max(axis=None)
        return ReportSection(
            title, source, [figures.picture(name, shown[name].to_numpy().reshape(shape), ends) for name in shown], 2
        )
    if kind == "inverse":
        return ReportSection(title, source, [figures.profile(solution)])
    if run["first_stage"] is not None and len(run["first_stage"]):
        stage = solution.head(len(run["first_stage"])).assign(x=run["first_stage"])
        shown = stage if len(stage) <= plot_data.MOST_FEATURES else plot_data.largest_entries(stage)
        which = "The" if shown is stage else f"The {len(shown)} largest of the"
        return ReportSection(title, f"{which} first-stage decisions. {source}", [figures.bars(shown)])
    shown = plot_data.largest_entries(solution)
    which = "All" if len(shown) == len(solution) else f"The {len(shown)} largest of its"
    return ReportSection(title, f"{which} {len(solution):,} entries. {source}", [figures.bars(shown)])
