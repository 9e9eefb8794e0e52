"""Which figures a problem gets, in which order and with which captions."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from irsmd_dist.analysis import views
from irsmd_dist.analysis.curves import compare_methods, slopes
from irsmd_dist.analysis.importance import axis_importance
from irsmd_dist.analysis.ranking import Ranking
from irsmd_dist.analysis.report import figures, tables
from irsmd_dist.analysis.report.closing_in import round_panels
from irsmd_dist.analysis.report.lines import gap_panels
from irsmd_dist.analysis.report.style import Figure, literal
from irsmd_dist.analysis.verdict import point_texts
from irsmd_dist.analysis.words import count, number, setting_text
from irsmd_dist.results.manifest import StoredProblem, StoredReference

_LEADERS = 5
_SURE = {
    "distance": "The distance is ‖x − x*‖/‖x*‖, with the true x for x* where the data is noisy.",
    "excess": "The excess is the most by which h could be lowered at no cost in f.",
}


@dataclass(frozen=True)
class Section:
    title: str
    caption: str
    figures: list[Figure] = field(default_factory=list)
    columns: int = 1
    table: tables.Table | None = None


def sections(
    ranking: Ranking, curves: pd.DataFrame, solution: pd.DataFrame | None, stored: StoredProblem
) -> list[Section]:
    """What applies to this problem. `curves` are its points' mean traces, `solution` the chosen one's."""
    fitted = slopes(curves)
    caption = "Means over the paths that ended ok. Click a heading to sort."
    table = Section("All points", caption, table=tables.point_table(ranking, fitted))
    if ranking.usable.empty:
        return [table]
    solved = _solution(ranking, solution, stored)
    if ranking.is_searched:
        # Its points lie scattered, on no grid along which they could be compared.
        closing = [*_closing_in(ranking), *_methods(ranking, curves), *_convergence(ranking, curves, fitted)]
        return [*closing, *_pareto(ranking, stored.reference), solved, table]
    shares = axis_importance(ranking, ranking.chosen["method"])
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


def _scope(ranking: Ranking) -> str:
    return f" of {ranking.chosen['method']}" if "method" in ranking.axes else ""


def _closing_in(ranking: Ranking) -> Iterator[Section]:
    trials = views.trials(ranking)
    keys = [key for key in ranking.axes_of(ranking.chosen["method"]) if key != "max_iterations"]
    caption = (
        f"Each dot is a trial{_scope(ranking)}, and the line joins each round's best. The short rounds range widely; "
        "the long ones search near what those found."
    )
    if len(trials):
        numeric = [key for key in keys if pd.api.types.is_numeric_dtype(trials[key])]
        yield Section("How the search closed in", caption, round_panels(ranking, trials, numeric), 2)


def _methods(ranking: Ranking, curves: pd.DataFrame) -> Iterator[Section]:
    if "method" not in ranking.axes:
        return
    methods = compare_methods(ranking, curves)
    names = dict(methods.loc[methods["paths"] > 0, ["point_id", "method"]].to_numpy())
    yield Section(
        "Methods",
        "Each method at its best point. Counting rows is fair to both a one-row step and a full gradient. "
        "The last two columns give the cost after which a method stayed within the tolerance. "
        "Seconds are a run's share of its pack's time.",
        [gap_panels(ranking, curves, names, ["rows_read", "seconds"], 580)],
        table=tables.method_table(ranking, methods),
    )


def _convergence(ranking: Ranking, curves: pd.DataFrame, fitted: pd.Series) -> Iterator[Section]:
    chosen = ranking.chosen
    leaders = ranking.siblings[ranking.siblings["paths"] > 0].head(_LEADERS)
    names = dict(zip(leaders["point_id"], point_texts(ranking, leaders), strict=True))
    caption = "The only point." if len(names) == 1 else f"The {len(names)} best points{_scope(ranking)}."
    if leaders["paths"].max() > 1:
        caption += " A line is the mean over paths, and its band their range."
    if ranking.optimality == "optimality_gap":
        caption += " The optimality gap dips wherever h crosses h*."
    if pd.notna(slope := fitted.get(chosen["point_id"])):
        caption += f" Over the last two decades of steps, the best point's feasibility gap has slope {slope:.2f}"
        rate = chosen["proven_rate"]
        caption += "; no proven rate applies." if pd.isna(rate) else f"; the proven bound has {number(-rate)}."
    figure = gap_panels(ranking, curves, names, ["iteration", "seconds"], 560, proven=True)
    yield Section("Convergence", caption, [figure])
    own = curves[curves["point_id"].isin(names)]
    if measures := [name for name in _SURE if name != ranking.optimality and own[name].notna().any()]:
        figure = gap_panels(ranking, curves, names, ["iteration"], 70 + 210 * len(measures), measures=measures)
        caption = " ".join(["The same points.", *(_SURE[name] for name in measures)])
        yield Section(" and ".join(measures).capitalize(), caption, [figure])


def _one_at_a_time(ranking: Ranking, curves: pd.DataFrame, axes: list[str]) -> Iterator[Section]:
    if len(axes) == 1 and len(ranking.siblings) <= _LEADERS:
        return  # the convergence plot has just these curves
    panels, lost = [], []
    for axis in axes:
        points = views.along(ranking, axis)
        values = pd.Series([setting_text(axis, value) for value in points[axis]], points["point_id"])
        ended = (points["paths"] > 0).to_numpy()
        if not ended.all():
            lost.append(f"{axis} = {', '.join(values[~ended])}")
        if ended.sum() > 1:
            panels.append(gap_panels(ranking, curves, values[ended].to_dict(), ["iteration"], 460))
            panels[-1]["layout"]["legend"]["title"] = {"text": f"<b>{literal(axis)}</b>", "side": "top"}
    caption = f"Each panel changes one setting{_scope(ranking)} from the best point, which is the thick line."
    if lost:
        caption += f" No run ended ok with {'; '.join(lost)}."
    if panels:
        yield Section("One parameter at a time", caption, panels, 2 if len(panels) in (1, 2, 4) else 3)


def _heat_maps(ranking: Ranking, axes: list[str]) -> Iterator[Section]:
    pairs = views.axis_pairs(axes)
    maps = [
        figures.heat_map(ranking, views.best_cells(ranking, x, y), x, y, measure)
        for x, y in pairs
        for measure in (ranking.feasibility, ranking.optimality)
    ]
    caption = (
        f"A cell shows the best point{_scope(ranking)} with those two values. Darker is better, brackets "
        "mean outside the tolerance, × means diverged, and the frame marks the best point of all."
    )
    if ("a", "b") in pairs and ranking.chosen["method"] == "ir-smd":
        caption += " Theorem 1 needs a > ½ and a + b < 1: inside the dashed lines."
    if maps:
        yield Section("Pairs of axes", caption, maps, 2)


def _pareto(ranking: Ranking, reference: StoredReference) -> Iterator[Section]:
    front, behind = views.cloud(ranking)
    caption = f"The front holds the {count(len(front), 'point')} that no other beats in both f and h."
    if (front["h"] < front["h_star"]).any():
        caption += " An h below h* is paid for in feasibility."
    if reference.lines:
        caption += (
            " The green line is proven to lie under the true frontier, and a point's height above it is its excess."
        )
    if hidden := len(ranking.usable) - len(front) - len(behind):
        caption += f" To keep it readable, the plot leaves out {hidden:,} of the other points."
    if len(front) + len(behind) > 1:
        yield Section("Pareto front", caption, [figures.pareto(ranking, front, behind, reference)])


def _importance(ranking: Ranking, shares: pd.DataFrame) -> Iterator[Section]:
    caption = (
        f"How much of the spread among the points{_scope(ranking)}, on a log scale, each axis explains "
        "alone. What is short of 100% comes from axes acting together, and from noise."
    )
    if len(shares) > 1:
        yield Section("Importance of the axes", caption, [figures.importance(ranking, shares)])


def _solution(ranking: Ranking, solution: pd.DataFrame | None, stored: StoredProblem) -> Section:
    title, kind, shape = "Solution", stored.settings.get("kind"), [size for size in stored.shape or () if size > 1]
    if solution is None:
        return Section(title, "The best point's solution was not stored. Sweep that point alone to get it.")
    run = ranking.runs[ranking.runs["run_id"] == solution.attrs["run_id"]].iloc[0]
    source = f"From path {run['path']} of the best point." if len(ranking.runs) > len(ranking.points) else ""
    if "x_star" in solution and kind != "inverse" and len(shape) != 2:
        source += " The black marks are x*."
    if "true_x" in solution and (size := np.linalg.norm(solution["true_x"])):
        error = number(100 * np.linalg.norm(solution["x"] - solution["true_x"]) / size, 2)
        source += f" Its distance from the true x is {error}% of that vector's length."
    if len(shape) == 2:
        known = {"true_x": "true x"} if "true_x" in solution else {"x_star": "x*"}
        shown = solution.filter(["x", *known]).rename(columns={"x": "solution"} | known)
        ends = shown.min(axis=None), shown.max(axis=None)
        return Section(
            title, source, [figures.picture(name, shown[name].to_numpy().reshape(shape), ends) for name in shown], 2
        )
    if kind == "inverse":
        return Section(title, source, [figures.profile(solution)])
    if run["first_stage"] is not None and len(run["first_stage"]):
        stage = solution.head(len(run["first_stage"])).assign(x=run["first_stage"])
        shown = stage if len(stage) <= views.MOST_FEATURES else views.largest(stage)
        which = "The" if shown is stage else f"The {len(shown)} largest of the"
        return Section(title, f"{which} first-stage decisions. {source}", [figures.bars(shown)])
    shown = views.largest(solution)
    which = "All" if len(shown) == len(solution) else f"The {len(shown)} largest of its"
    return Section(title, f"{which} {len(solution):,} entries. {source}", [figures.bars(shown)])
