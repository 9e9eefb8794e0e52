"""The importance of a grid's axes: how much of the variance in the results each one explains."""

import numpy as np
import pandas as pd

from irsmd_dist.analysis.ranking import Ranking
from irsmd_dist.results.ranking import never_diverged


def _log_outcome(points: pd.DataFrame, measure: str) -> pd.Series:
    """Return log10 of a measure for each point, with 0 a decade below all others and a divergence one above.

    A measure with negative values, or with no positive one, is left on a linear scale.
    """
    values = points[measure].where(never_diverged(points) & np.isfinite(points[measure]))
    if (values < 0).any() or not (values > 0).any():
        return values.fillna(values.max() + (values.max() - values.min() or 1))
    decades = np.log10(values.clip(lower=values[values > 0].min() / 10))
    return decades.fillna(decades.max() + 1)


def _share_explained(outcome: pd.Series, levels: pd.Series) -> float:
    """Return the share of the outcome's variance that lies between the groups of equal `levels`."""
    if outcome.nunique() < 2:
        return np.nan
    return float(outcome.groupby(levels, dropna=False).transform("mean").var() / outcome.var())


def axis_importance(ranking: Ranking, method: str) -> pd.DataFrame:
    """Compute each axis' main effect for one method: the share of the variance that the axis alone explains."""
    points = ranking.points[(ranking.points["method"] == method) & ranking.points["share_diverged"].notna()]
    outcomes = _log_outcome(points, ranking.feasibility), _log_outcome(points, ranking.optimality)
    rows = [
        (ranking.problem, method, axis, *(_share_explained(outcome, points[axis]) for outcome in outcomes))
        for axis in ranking.axes_of(method)
    ]
    table = pd.DataFrame(rows, columns=["problem", "method", "axis", "feasibility", "optimality"])
    weight = table[["feasibility", "optimality"]].sum(axis=1)
    return table.loc[weight.sort_values(ascending=False, kind="stable").index].reset_index(drop=True)
