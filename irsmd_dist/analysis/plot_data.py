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
BEST_COLOUR = "#d55e00"
_HEADROOM = 1e3  # the factor by which a curve may rise above all starts and ends before it is cut off


@dataclass(frozen=True)
class AxisScale:
    """Whether a plot's axis is logarithmic, and where exact zeros are drawn on it."""

    log: bool
    floor: float | None = None  # where exact zeros are drawn on a log axis, if there are any
    decades: float = 0.0  # how many the values span

    def positions(self, values: pd.Series) -> pd.Series:
        """Return where values are drawn on the axis: as they are, except that zeros are raised to `floor`."""
        return values.clip(lower=self.floor)


def scale_for(values: pd.Series, mark: float = 0.0) -> AxisScale:
    """Choose a logarithmic axis for these values, or a linear one if any is negative or none is positive.

    `mark` is a further value that is drawn, such as the tolerance. Zeros are placed below it.
    """
    positive = values[values > 0]
    if positive.empty or (values < 0).any():
        return AxisScale(log=False)
    least, most = min(positive.min(), mark if mark > 0 else np.inf), max(positive.max(), mark)
    floor = least / 10 if (values == 0).any() else None
    return AxisScale(True, floor, np.log10(most) - np.log10(floor or least))


def along_axis(ranking: Ranking, axis: str, centre: pd.Series | None = None) -> pd.DataFrame:
    """Return a point, by default the best, and its nearest neighbours that differ from it on this axis alone."""
    points, chosen = ranking.of_best_method, ranking.best if centre is None else centre
    for other in ranking.axes_of(chosen["method"]):
        if other != axis:
            points = points[points[other].isna() if pd.isna(chosen[other]) else points[other] == chosen[other]]
    points = points.drop_duplicates(axis).sort_values(axis)
    first = int(points["rank"].argmin()) - MOST_CURVES // 2
    return points.iloc[max(min(first, len(points) - MOST_CURVES), 0) :].head(MOST_CURVES)


def fullest_line(ranking: Ranking, axis: str) -> pd.DataFrame:
    """Choose the points whose curves show the effect of one axis, with the other settings held fixed.

    They are the neighbours of the best among the points that have the most neighbours. In a full grid, that is the
    best point of all.
    """
    points, others = ranking.of_best_method, [name for name in ranking.axes_of(ranking.best["method"]) if name != axis]
    if ranking.is_searched:  # its points have no neighbours
        return points.drop_duplicates(axis).head(MOST_CURVES).sort_values(axis)
    neighbours = points.groupby(["method", *others], dropna=False)["rank"].transform("size")
    return along_axis(ranking, axis, points.loc[neighbours.idxmax()])


def upper_limit(curves: pd.DataFrame, measure: str, scale: AxisScale) -> float | None:
    """Return the value at which to cut off a plot, so that a brief spike does not flatten the curves, or None."""
    top = _HEADROOM * curves.groupby("point_id")[measure].agg(["first", "last"]).max(axis=None)
    return float(top) if scale.log and 0 < top < curves[f"{measure}_high"].max() else None


def pareto_scales(ranking: Ranking, points: pd.DataFrame) -> tuple[AxisScale, AxisScale]:
    """Choose the scales of the Pareto plot's two axes, feasibility and h.

    h is linear unless it spans decades, because a log axis would give most room to the useless points with h near 0.
    """
    is_narrow = points["h"].max() < 30 * ranking.best["h"]
    h_scale = AxisScale(log=False) if is_narrow else scale_for(points["h"])
    return scale_for(points[ranking.feasibility], ranking.threshold), h_scale


def proven_line(curve: pd.DataFrame, rate: float) -> pd.DataFrame | None:
    """Return the two ends of the lowest line that has the theorem's slope and lies above the curve.

    The line is fitted because the theorem's own constant is unknown. The result is None where no rate is proven.
    """
    constant = (curve["feasibility_gap"] * curve["iteration"] ** rate).max()
    if pd.isna(rate) or len(curve) < 2 or not constant > 0:
        return None
    steps = curve["iteration"].iloc[[0, -1]]
    return pd.DataFrame({"iteration": steps, "feasibility_gap": constant * steps**-rate})


def axis_pairs(by_importance: list[str]) -> list[tuple[str, str]]:
    """Choose the pairs of axes to draw as heat maps: (gamma0, lambda0) and (a, b), then the most important."""
    coupled = [pair for pair in (("gamma0", "lambda0"), ("a", "b")) if set(pair) <= set(by_importance)]
    pairs = sorted(combinations(by_importance, 2), key=lambda pair: by_importance.index(pair[1]))
    return (coupled + [pair for pair in pairs if set(pair) not in map(set, coupled)])[:MOST_PAIRS]


def best_cells(ranking: Ranking, x: str, y: str) -> pd.DataFrame:
    """Return the best point for each pair of values on two axes, with its `column` and `row` in a heat map."""
    cells = ranking.of_best_method.drop_duplicates([x, y])
    column, row = (cells.groupby(axis, dropna=False).ngroup() for axis in (x, y))
    return cells.assign(column=column, row=row)


def pareto_points(ranking: Ranking) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the points of the Pareto plot: the front, and a sample of those that lie not too far behind it."""
    front, points = pareto_front(ranking.points), ranking.points
    h, f = front["h"], front[ranking.feasibility]
    near = (points["h"] <= h.max() + max(h.max() - h.min(), h.abs().min())) & (
        points[ranking.feasibility] <= f.max() + 1e3 * max(abs(f.max()), ranking.tolerance)
    )
    behind = points[near & never_diverged(points) & ~points["point_id"].isin(front["point_id"])]
    return front, behind.iloc[np.linspace(0, len(behind) - 1, min(MOST_DOTS, len(behind))).round().astype(int)]


def largest_entries(solution: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of a solution table in which x or x* is largest in absolute value, the largest first."""
    sizes = solution.filter(["x", "x_star"]).abs().max(axis=1)
    return solution.loc[sizes.nlargest(MOST_FEATURES).index]


def frontier_line(
    reference: StoredReference, shown: pd.Series, mark: float, measure: str, log: bool
) -> pd.DataFrame | None:
    """Sample the proven lower bound on h as a curve across a plot, or return None if there is no such bound.

    `shown` has the plotted values of `measure`, which is f or its gap, and `mark` is the tolerance's position.
    """
    shown = pd.concat([shown, pd.Series([mark or np.nan])])
    if not reference.lines or shown.min() >= shown.max():
        return None
    places = (np.geomspace if log else np.linspace)(shown.min(), shown.max(), 200)
    return pd.DataFrame({measure: places, "h": reference.least_h(places + (measure != "f") * (reference.f or 0.0))})


def searched_points(ranking: Ranking) -> pd.DataFrame:
    """Return the points of the best method that a search tried, each with the `round` that first tried it."""
    rounds = ranking.runs.groupby("point_id")["round"].min()
    points = ranking.of_best_method[never_diverged(ranking.of_best_method)]
    return points.assign(round=points["point_id"].map(rounds)).dropna(subset="round")
