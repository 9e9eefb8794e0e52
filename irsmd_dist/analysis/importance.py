"""How much of the outcome each axis explains."""

import numpy as np
import pandas as pd

from irsmd_dist.analysis.ranking import Ranking
from irsmd_dist.results.ranking import never_diverged


def _outcome(points: pd.DataFrame, measure: str) -> pd.Series:
    """The measure in decades. A 0 lies one decade below all else, and a divergence one above."""
    values = points[measure].where(never_diverged(points) & np.isfinite(points[measure]))
    if (values < 0).any() or not (values > 0).any():
        return values.fillna(values.max() + (values.max() - values.min() or 1))
    decades = np.log10(values.clip(lower=values[values > 0].min() / 10))
    return decades.fillna(decades.max() + 1)


def _explained(outcome: pd.Series, levels: pd.Series) -> float:
    if outcome.nunique() < 2:
        return np.nan
    return float(outcome.groupby(levels, dropna=False).transform("mean").var() / outcome.var())


def axis_importance(ranking: Ranking, method: str) -> pd.DataFrame:
    """For each axis of a method, its main effect: the share of the variance that its values alone explain."""
    points = ranking.points[(ranking.points["method"] == method) & ranking.points["share_diverged"].notna()]
    outcomes = _outcome(points, ranking.feasibility), _outcome(points, ranking.optimality)
    rows = [
        (ranking.problem, method, axis, *(_explained(outcome, points[axis]) for outcome in outcomes))
        for axis in ranking.axes_of(method)
    ]
    table = pd.DataFrame(rows, columns=["problem", "method", "axis", "feasibility", "optimality"])
    weight = table[["feasibility", "optimality"]].sum(axis=1)
    return table.loc[weight.sort_values(ascending=False, kind="stable").index].reset_index(drop=True)
