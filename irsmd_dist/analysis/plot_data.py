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
        """Return where to draw values on a plot's axis. On a log axis, zeros move up to a small positive `floor`."""
        return values.clip(lower=self.floor)


def scale_for(values: pd.Series, mark: float = 0.0) -> AxisScale:
    """Choose a logarithmic axis for these values, or a linear one if any is negative or none is positive.

    `mark` is a further value that the axis must show, such as the height of a guide line. On a log axis, zeros are
    drawn below it and below all positive values.
    """
    positive = values[values > 0]
    if positive.empty or (values < 0).any():
        return AxisScale(log=False)
    least, most = min(positive.min(), mark if mark > 0 else np.inf), max(positive.max(), mark)
    floor = least / 10 if (values == 0).any() else None
    return AxisScale(True, floor, np.log10(most) - np.log10(floor or least))


def along_axis(ranking: Ranking, axis: str, centre: pd.Series | None = None) -> pd.DataFrame:
    """Return the rows of results that differ from the row `centre` only in the setting named `axis`.

    Each row is one choice of settings, and `centre`, which is included, is by default the best. The rows are sorted by
    that setting, and at most eight around the best of them are kept, so that a plot can show its effect.
    """
    points, chosen = ranking.of_best_method, ranking.best if centre is None else centre
    for other in ranking.axes_of(chosen["method"]):
        if other != axis:
            points = points[points[other].isna() if pd.isna(chosen[other]) else points[other] == chosen[other]]
    points = points.drop_duplicates(axis).sort_values(axis)
    first = int(points["rank"].argmin()) - MOST_CURVES // 2
    return points.iloc[max(min(first, len(points) - MOST_CURVES), 0) :].head(MOST_CURVES)


def fullest_line(ranking: Ranking, axis: str) -> pd.DataFrame:
    """Choose rows of results that differ only in the setting named `axis`, for a plot of that setting's effect.

    The other settings are fixed at the combination with which the most values of `axis` were tried. If several tie, as
    in a full grid, the best one is taken. Automatic tuning varies all settings at once, so for its results the best row
    for each value of `axis` is returned instead.
    """
    points, others = ranking.of_best_method, [name for name in ranking.axes_of(ranking.best["method"]) if name != axis]
    if ranking.is_searched:  # its points have no neighbours
        return points.drop_duplicates(axis).head(MOST_CURVES).sort_values(axis)
    neighbours = points.groupby(["method", *others], dropna=False)["rank"].transform("size")
    return along_axis(ranking, axis, points.loc[neighbours.idxmax()])


def upper_limit(curves: pd.DataFrame, measure: str, scale: AxisScale) -> float | None:
    """Return the height at which to cut off a log plot so that a brief spike does not flatten its curves, or None.

    `measure` is the column of `curves` that is plotted. A spike is a rise to over 1000 times the largest value with
    which any curve starts or ends.
    """
    top = _HEADROOM * curves.groupby("point_id")[measure].agg(["first", "last"]).max(axis=None)
    return float(top) if scale.log and 0 < top < curves[f"{measure}_high"].max() else None


def pareto_scales(ranking: Ranking, points: pd.DataFrame) -> tuple[AxisScale, AxisScale]:
    """Choose linear or log axes for a scatter plot of the regulariser h against the error in the loss, |f − f*|.

    `points` are the rows of results to plot, and the scale for |f − f*| is returned first. h is linear unless it spans
    orders of magnitude, because a log axis would give most room to the useless results with h near 0.
    """
    is_narrow = points["h"].max() < 30 * ranking.best["h"]
    h_scale = AxisScale(log=False) if is_narrow else scale_for(points["h"])
    return scale_for(points[ranking.feasibility], ranking.threshold), h_scale


def proven_line(curve: pd.DataFrame, rate: float) -> pd.DataFrame | None:
    """Return the two ends of a line that shows a proven convergence rate on a log-log plot against the step k.

    The line is C·k^(−rate). The theorem's own constant is unknown, so C is the least that keeps the line above `curve`,
    the measured error in the loss, |f − f*|. The result is None if `rate` is NaN, which means that no rate is proven.
    """
    constant = (curve["feasibility_gap"] * curve["iteration"] ** rate).max()
    if pd.isna(rate) or len(curve) < 2 or not constant > 0:
        return None
    steps = curve["iteration"].iloc[[0, -1]]
    return pd.DataFrame({"iteration": steps, "feasibility_gap": constant * steps**-rate})


def axis_pairs(by_importance: list[str]) -> list[tuple[str, str]]:
    """Choose up to four pairs of settings to draw as heat maps, from their names in order of importance.

    Two pairs that act together come first: the initial step size and regularisation weight (gamma0, lambda0), and the
    exponents (a, b) with which these decay. Pairs of the most important settings follow.
    """
    coupled = [pair for pair in (("gamma0", "lambda0"), ("a", "b")) if set(pair) <= set(by_importance)]
    pairs = sorted(combinations(by_importance, 2), key=lambda pair: by_importance.index(pair[1]))
    return (coupled + [pair for pair in pairs if set(pair) not in map(set, coupled)])[:MOST_PAIRS]


def best_cells(ranking: Ranking, x: str, y: str) -> pd.DataFrame:
    """Return the data for a heat map of the best method's results over the two settings named `x` and `y`.

    For each pair of their values, it has the results of the best choice of settings with that pair, and the `column`
    and `row` of their cell in the map.
    """
    cells = ranking.of_best_method.drop_duplicates([x, y])
    column, row = (cells.groupby(axis, dropna=False).ngroup() for axis in (x, y))
    return cells.assign(column=column, row=row)


def pareto_points(ranking: Ranking) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Choose the rows of results to show in a scatter plot of the regulariser h against the loss f.

    The first table is the Pareto front: the choices of settings that no other beats in both f and h. The second is a
    sample of the others that lie not too far behind it.
    """
    front, points = pareto_front(ranking.points), ranking.points
    h, f = front["h"], front[ranking.feasibility]
    near = (points["h"] <= h.max() + max(h.max() - h.min(), h.abs().min())) & (
        points[ranking.feasibility] <= f.max() + 1e3 * max(abs(f.max()), ranking.tolerance)
    )
    behind = points[near & never_diverged(points) & ~points["point_id"].isin(front["point_id"])]
    return front, behind.iloc[np.linspace(0, len(behind) - 1, min(MOST_DOTS, len(behind))).round().astype(int)]


def largest_entries(solution: pd.DataFrame) -> pd.DataFrame:
    """Return the 25 variables of a solution that are largest in absolute value, the largest first.

    `solution` has a row for each variable, with its value `x`. If it also has the exact solution `x_star`, the larger
    of the two counts.
    """
    sizes = solution.filter(["x", "x_star"]).abs().max(axis=1)
    return solution.loc[sizes.nlargest(MOST_FEATURES).index]


def frontier_line(
    reference: StoredReference, shown: pd.Series, mark: float, measure: str, log: bool
) -> pd.DataFrame | None:
    """Return points on a curve to plot: a proven lower bound on the regulariser h of any x with a given loss f.

    The bound is stored in `reference`, with what else is known of the exact solution, and the result is None if there
    is none. `measure` names the horizontal quantity, which is f itself for "f", and otherwise f minus its least value.
    The curve covers the horizontal values `shown` and `mark`, in steps that are even on a log scale if `log` is set.
    """
    shown = pd.concat([shown, pd.Series([mark or np.nan])])
    if not reference.lines or shown.min() >= shown.max():
        return None
    places = (np.geomspace if log else np.linspace)(shown.min(), shown.max(), 200)
    return pd.DataFrame({measure: places, "h": reference.least_h(places + (measure != "f") * (reference.f or 0.0))})


def searched_points(ranking: Ranking) -> pd.DataFrame:
    """Return a row for each choice of settings that automatic tuning tried for the best method, unless it diverged.

    The tuning tries settings in successive batches, and the column `round` numbers the batch that first tried each.
    """
    rounds = ranking.runs.groupby("point_id")["round"].min()
    points = ranking.of_best_method[never_diverged(ranking.of_best_method)]
    return points.assign(round=points["point_id"].map(rounds)).dropna(subset="round")
