"""The data of each plot, apart from its drawing. The report and the figures for papers share it."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from irsmd_dist.analysis.points import pareto_front
from irsmd_dist.analysis.ranking import Ranking
from irsmd_dist.results.manifest import StoredReference
from irsmd_dist.results.ranking import never_diverged

MOST_CURVES = 8
MOST_PAIRS = 4
MOST_DOTS = 2000
MOST_FEATURES = 25
COST_NAMES = {"iteration": "steps", "rows_read": "rows read", "seconds": "seconds"}
# Okabe and Ito's colours, which colour-blind readers can tell apart, and some more for many methods.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7a5195", "#8c6d31")
CHOSEN = "#d55e00"
_HEADROOM = 1e3  # above the highest start or end of a curve


@dataclass(frozen=True)
class Scale:
    """How to draw values that usually span decades, but may be 0, or negative where there is no reference."""

    log: bool
    floor: float | None = None  # where exact zeros are drawn on a log axis, if there are any
    decades: float = 0.0  # how many the values span

    def place(self, values: pd.Series) -> pd.Series:
        return values.clip(lower=self.floor)


def scale_for(values: pd.Series, mark: float = 0.0) -> Scale:
    """A positive `mark`, such as the tolerance, is drawn too, and zeros must lie below it."""
    positive = values[values > 0]
    if positive.empty or (values < 0).any():
        return Scale(log=False)
    least, most = min(positive.min(), mark if mark > 0 else np.inf), max(positive.max(), mark)
    floor = least / 10 if (values == 0).any() else None
    return Scale(True, floor, np.log10(most) - np.log10(floor or least))


def along(ranking: Ranking, axis: str, centre: pd.Series | None = None) -> pd.DataFrame:
    """A point, by default the chosen one, and the nearest that differ from it on this axis alone, in order."""
    points, chosen = ranking.siblings, ranking.chosen if centre is None else centre
    for other in ranking.axes_of(chosen["method"]):
        if other != axis:
            points = points[points[other].isna() if pd.isna(chosen[other]) else points[other] == chosen[other]]
    points = points.drop_duplicates(axis).sort_values(axis)
    first = int(points["rank"].argmin()) - MOST_CURVES // 2
    return points.iloc[max(min(first, len(points) - MOST_CURVES), 0) :].head(MOST_CURVES)


def longest_line(ranking: Ranking, axis: str) -> pd.DataFrame:
    """`along` the best of the points with the most neighbours on this axis: in a full grid, the chosen one."""
    points, others = ranking.siblings, [name for name in ranking.axes_of(ranking.chosen["method"]) if name != axis]
    if ranking.is_searched:  # its points have no neighbours
        return points.drop_duplicates(axis).head(MOST_CURVES).sort_values(axis)
    neighbours = points.groupby(["method", *others], dropna=False)["rank"].transform("size")
    return along(ranking, axis, points.loc[neighbours.idxmax()])


def ceiling(curves: pd.DataFrame, measure: str, scale: Scale) -> float | None:
    """Where to cut off a passing surge, which would flatten the rest of the plot."""
    top = _HEADROOM * curves.groupby("point_id")[measure].agg(["first", "last"]).max(axis=None)
    return float(top) if scale.log and 0 < top < curves[f"{measure}_high"].max() else None


def cloud_scales(ranking: Ranking, points: pd.DataFrame) -> tuple[Scale, Scale]:
    """Of feasibility and of h. Unless h spans decades, a log axis would favour the points with h near 0."""
    is_narrow = points["h"].max() < 30 * ranking.chosen["h"]
    return scale_for(points[ranking.feasibility], ranking.threshold), Scale(False) if is_narrow else scale_for(
        points["h"]
    )


def proven_line(curve: pd.DataFrame, rate: float) -> pd.DataFrame | None:
    """The lowest line of the proven slope that bounds the curve. The theorem's own constant is unknown."""
    constant = (curve["feasibility_gap"] * curve["iteration"] ** rate).max()
    if pd.isna(rate) or len(curve) < 2 or not constant > 0:
        return None
    steps = curve["iteration"].iloc[[0, -1]]
    return pd.DataFrame({"iteration": steps, "feasibility_gap": constant * steps**-rate})


def axis_pairs(by_importance: list[str]) -> list[tuple[str, str]]:
    """The pairs worth a heat map: the two that the theory couples, then those of the weightiest axes."""
    coupled = [pair for pair in (("gamma0", "lambda0"), ("a", "b")) if set(pair) <= set(by_importance)]
    pairs = sorted(combinations(by_importance, 2), key=lambda pair: by_importance.index(pair[1]))
    return (coupled + [pair for pair in pairs if set(pair) not in map(set, coupled)])[:MOST_PAIRS]


def best_cells(ranking: Ranking, x: str, y: str) -> pd.DataFrame:
    """For each pair of values, the best point that has them, with its `column` and `row` in the map."""
    cells = ranking.siblings.drop_duplicates([x, y])
    column, row = (cells.groupby(axis, dropna=False).ngroup() for axis in (x, y))
    return cells.assign(column=column, row=row)


def cloud(ranking: Ranking) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The Pareto front, and points behind it: not so far as to squeeze it, and thinned if there are many."""
    front, points = pareto_front(ranking.points), ranking.points
    h, f = front["h"], front[ranking.feasibility]
    near = (points["h"] <= h.max() + max(h.max() - h.min(), h.abs().min())) & (
        points[ranking.feasibility] <= f.max() + 1e3 * max(abs(f.max()), ranking.tolerance)
    )
    behind = points[near & never_diverged(points) & ~points["point_id"].isin(front["point_id"])]
    return front, behind.iloc[np.linspace(0, len(behind) - 1, min(MOST_DOTS, len(behind))).round().astype(int)]


def largest(solution: pd.DataFrame) -> pd.DataFrame:
    """The solution's largest entries, or those of x*, by falling size."""
    sizes = solution.filter(["x", "x_star"]).abs().max(axis=1)
    return solution.loc[sizes.nlargest(MOST_FEATURES).index]


def frontier(reference: StoredReference, shown: pd.Series, mark: float, measure: str, log: bool) -> pd.DataFrame | None:
    """The proven least h, across the values of f or of its gap that a plot shows, and its tolerance."""
    shown = pd.concat([shown, pd.Series([mark or np.nan])])
    if not reference.lines or shown.min() >= shown.max():
        return None
    places = (np.geomspace if log else np.linspace)(shown.min(), shown.max(), 200)
    return pd.DataFrame({measure: places, "h": reference.least_h(places + (measure != "f") * (reference.f or 0.0))})


def trials(ranking: Ranking) -> pd.DataFrame:
    """The chosen method's points that a search tried, best first, each with the round in which it first did."""
    rounds = ranking.runs.groupby("point_id")["round"].min()
    points = ranking.siblings[never_diverged(ranking.siblings)]
    return points.assign(round=points["point_id"].map(rounds)).dropna(subset="round")
