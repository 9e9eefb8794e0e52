"""The tables that `irsmd export` prints, as CSV, and the JSON of `irsmd best`."""

import math
from typing import Any

import numpy as np
import pandas as pd

from irsmd_dist.analysis.points import setting_columns
from irsmd_dist.analysis.results import Results
from irsmd_dist.analysis.selection import rankings, read_methods
from irsmd_dist.analysis.stored import read_rows
from irsmd_dist.analysis.truth import truth_errors
from irsmd_dist.analysis.verdict import verdict
from irsmd_dist.results.measures import RANKING_MEASURES
from irsmd_dist.results.schema import RUNS

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _guard_formula(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would otherwise run as a formula."""
    if not isinstance(value, str) or not value.lstrip(" ").startswith(_FORMULA_STARTS):
        return value
    try:
        float(value)  # the label "-1" is harmless
    except ValueError:
        return f"'{value}"
    return value


def to_csv(table: pd.DataFrame, header: bool = True) -> str:
    """Write a table as CSV text that is safe to open in a spreadsheet."""
    if isinstance(table.columns, pd.MultiIndex):
        table = table.set_axis([" ".join(map(str, pair)).strip() for pair in table.columns], axis=1)
    texts = {name: table[name].map(_guard_formula) for name in table.select_dtypes(exclude=["number", "bool"])}
    return table.assign(**texts).to_csv(index=False, header=header, lineterminator="\n")


def exported_table(
    results: Results, what: str, tolerance: float | None, problem: str | None, by: str | None
) -> pd.DataFrame:
    """Return the table of results that `irsmd export` prints, for all problems or for the one named `problem`.

    If `what` is "summary", it has a row for each choice of settings. If it is "traces", it has a row for each measured
    step of each run, with the run's settings and their rank. Settings are ranked by the result named `by`, such as the
    regulariser "h", among those whose loss f is within `tolerance` of its least value.
    """
    points = results.summary(tolerance, by) if problem is None else rankings(results, tolerance, problem, by)[0].points
    if what == "summary":
        return points
    settings = points[["point_id", "problem", *setting_columns(results.manifest), "rank"]]
    if len(settings):
        settings = settings.dropna(axis=1, how="all")
    runs = settings.merge(results.runs[["point_id", "run_id", "seed", "path"]].sort_values(["seed", "path"]))
    return runs.merge(read_rows(results, "traces", runs["run_id"]).sort_values("iteration"))


def main_columns(results: Results, table: pd.DataFrame) -> list[str]:
    """Choose which columns of a table of results to print by default.

    They are the settings that vary between its rows, followed by the main results, such as the loss f and the
    regulariser h, unless their columns are empty.
    """
    keys = [name for name in ("problem", *setting_columns(results.manifest), "path", "iteration") if name in table]
    # The excess needs a caption to be understood, so it is shown only when it is asked for.
    ranked = [measure.name for measure in RANKING_MEASURES.values() if measure.name != "excess"]
    measures = dict.fromkeys(["f", "h", "feasibility_gap", "optimality_gap", "distance", "test_accuracy", *ranked])
    varied = [name for name in keys if table[name].nunique(dropna=False) > 1]
    return varied + [name for name in measures if name in table and table[name].notna().any()]


def _record(point: pd.Series) -> dict[str, Any]:
    """Convert a row of a table of results to a dict for JSON, with None for NaN or infinity and an int for a count."""
    record = {}
    for name, value in point.items():
        value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
        if isinstance(value, float) and not math.isfinite(value):
            value = None
        elif isinstance(value, float) and value.is_integer() and name in RUNS.names:
            value = int(value) if RUNS.field(name).type == "int64" else value
        record[str(name)] = value
    return record


def best_records(
    results: Results, tolerance: float | None, problem: str | None, by: str | None = None
) -> list[dict[str, Any]]:
    """Describe each problem's best settings as a dict, which the command `irsmd best --json` prints.

    A dict has the settings, their results, sentences on how good they are, and a comparison of the methods if there are
    several. `problem` limits this to one problem. Settings are ranked by the result named `by`, such as the regulariser
    "h", among those whose loss f is within `tolerance` of its least value.
    """
    records = []
    for ranking in rankings(results, tolerance, problem, by):
        if ranking.with_results.empty:
            continue
        truth = truth_errors(results, ranking)
        extensions = [] if truth and truth.exact_misleads else ranking.grid_extensions()
        record = _record(ranking.best) | {
            "tolerance": ranking.tolerance,
            "tied_with_runner_up": ranking.tied_with_runner_up(),
            "try_next": {each.axis: [each.low, each.high] for each in extensions},
            "verdict": verdict(ranking, results).as_sentences(),
        }
        if "method" in ranking.axes:
            record["methods"] = [_record(point) for _, point in read_methods(results, ranking).iterrows()]
        records.append(record)
    return records
