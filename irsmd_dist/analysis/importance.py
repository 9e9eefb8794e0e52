"""The importance of a grid's axes: how much of the variance in the results each one explains."""

import numpy as np
import pandas as pd

from irsmd_dist.analysis.ranking import Ranking
from irsmd_dist.results.ranking import never_diverged


def _log_outcome(points: pd.DataFrame, measure: str) -> pd.Series:
    """Return log10 of the column `measure` in a table of results, made finite so that its variance can be taken.

    A value of 0 is put a factor of 10 below all others, and a row whose runs diverged a factor of 10 above. A column
    with negative values, or with no positive one, is left on a linear scale.
    """
    values = points[measure].where(never_diverged(points) & np.isfinite(points[measure]))
    if (values < 0).any() or not (values > 0).any():
        return values.fillna(values.max() + (values.max() - values.min() or 1))
    decades = np.log10(values.clip(lower=values[values > 0].min() / 10))
    return decades.fillna(decades.max() + 1)


def _share_explained(outcome: pd.Series, levels: pd.Series) -> float:
    """Return the share of the variance of `outcome` that is explained by grouping its entries by their `levels`.

    That is the variance of the group means divided by the total variance, as in a one-way ANOVA.
    """
    if outcome.nunique() < 2:
        return np.nan
    return float(outcome.groupby(levels, dropna=False).transform("mean").var() / outcome.var())


def axis_importance(ranking: Ranking, method: str) -> pd.DataFrame:
    """Measure how much each varied setting of a method matters: the share of the results' variance that it explains.

    The returned table has a row for each setting, taken by itself, the most important first. Its column `feasibility`
    is the share for |f − f*|, the error in the loss. Its column `optimality` is the share for the result by which
    settings are ranked, by default |h − h*|, the error in the regulariser. Variances are taken on a log scale where
    possible.
    """
    points = ranking.points[(ranking.points["method"] == method) & ranking.points["share_diverged"].notna()]
    outcomes = _log_outcome(points, ranking.feasibility), _log_outcome(points, ranking.optimality)
    rows = [
        (ranking.problem, method, axis, *(_share_explained(outcome, points[axis]) for outcome in outcomes))
        for axis in ranking.axes_of(method)
    ]
    table = pd.DataFrame(rows, columns=["problem", "method", "axis", "feasibility", "optimality"])
    weight = table[["feasibility", "optimality"]].sum(axis=1)
    return table.loc[weight.sort_values(ascending=False, kind="stable").index].reset_index(drop=True)
