"""Finding a stored solution, and laying it out as a table with a row for each variable."""

from typing import Any

import pandas as pd

from irsmd_dist.analysis.selection import only_ranking
from irsmd_dist.analysis.stored import StoredSweep, read_rows, stored_problem
from irsmd_dist.core.errors import InputError, quoted, suggest
from irsmd_dist.core.status import Status
from irsmd_dist.results.manifest import StoredProblem
from irsmd_dist.results.solutions import read_solution

REFERENCE = "reference"  # the id that stands for x*


def find_solution(
    results: StoredSweep, id: str | None, problem: str | None, tolerance: float | None, by: str | None
) -> pd.DataFrame:
    """Return the solution of the run or point with this id, or else of the best point. See `Results.solution`."""
    if id == REFERENCE:
        return reference_solution(results, _only_problem(results, problem))
    runs = _runs_with_id(results, str(id)) if id is not None else _runs_of_best_point(results, problem, tolerance, by)
    if not (runs["status"] == Status.OK).any():
        raise InputError(f'{results.folder}: "{id}" has no solution, since it {runs["status"].iloc[0]}.')
    for table in read_solutions(results, runs).values():
        return table
    raise InputError(
        f"{results.folder}: the solution of point {runs['point_id'].iloc[0]} is not stored: the sweep exceeded "
        "run.solutions_gb, or a file was deleted. Sweep that point alone, or choose another by its id."
    )


def _runs_with_id(results: StoredSweep, start: str) -> pd.DataFrame:
    """Return the run, or all runs of the point, whose id is `start` or begins with it."""
    runs = results.runs
    ids = {name for column in ("run_id", "point_id") for name in runs[column] if name.startswith(start)}
    if start not in ids and len(ids) != 1:
        what = f"{len(ids):,} ids start" if ids else "no run or point has an id that starts"
        raise InputError(f'{results.folder}: {what} with "{start}".')
    whole = start if start in ids else ids.pop()
    return runs[(runs["run_id"] == whole) | (runs["point_id"] == whole)]


def _runs_of_best_point(
    results: StoredSweep, problem: str | None, tolerance: float | None, by: str | None
) -> pd.DataFrame:
    return results.runs[results.runs["point_id"] == only_ranking(results, tolerance, problem, by).best["point_id"]]


def _only_problem(results: StoredSweep, label: str | None) -> str:
    """Return the id of the problem with this label, or without a label of the folder's only problem."""
    ids = {problem.label: key for key, problem in results.manifest.problems.items()}
    if label is None and len(ids) != 1:
        raise InputError(f"{results.folder}: has {len(ids)} problems. Name the problem, one of {quoted(ids)}.")
    if label is not None and label not in ids:
        raise InputError(f'{results.folder}: has no problem "{label}". {suggest(str(label), ids)}')
    return ids[label or next(iter(ids))]


def reference_solution(results: StoredSweep, problem_id: str) -> pd.DataFrame:
    """Return a problem's x* as a solution table. `attrs["note"]` warns if x* may not be unique."""
    problem = stored_problem(results, problem_id)
    if not problem.reference.has_x:
        cure = "Run its sweep again to find it." if results.manifest.format_version == 1 else problem.reference.note
        raise InputError(f'{results.folder}: x* of "{problem.label}" is not known. {cure}')
    row = {
        "run_id": REFERENCE,
        "problem_id": problem_id,
        "x": read_solution(results.folder, problem_id),
        "x_last": None,
    }
    table = _solution_table(row, problem)
    table.attrs |= {} if problem.reference.unique else {"note": problem.reference.note}
    return table


def read_solutions(results: StoredSweep, runs: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Read one solution table for each point of these runs, by point id, from its first stored path."""
    rows = runs.merge(read_rows(results, "solutions", runs["run_id"]), on="run_id")
    first = rows.sort_values(["seed", "path"]).drop_duplicates("point_id")
    return {
        row["point_id"]: _solution_table(row, stored_problem(results, row["problem_id"]))
        for row in first.to_dict("records")
    }


def _default_names(problem: StoredProblem, size: int) -> list[str]:
    """Name the variables of a problem that has no feature names. A LIBSVM feature keeps its index in the file."""
    encoding = problem.encoding or {}
    base = encoding.get("index_base")
    names = [f"x[{index}]" if base is None else f"feature {index + base}" for index in range(size)]
    return [*names[:-1], "(intercept)"] if encoding.get("intercept") else names


def _solution_table(row: dict[str, Any], problem: StoredProblem) -> pd.DataFrame:
    names = problem.feature_names or _default_names(problem, len(row["x"]))
    columns = {"feature": names, "x": row["x"], "x_last": row["x_last"], "true_x": problem.true_solution}
    table = pd.DataFrame({name: values for name, values in columns.items() if values is not None})
    table.attrs = {"run_id": row["run_id"], "problem_id": row["problem_id"]}
    return table
