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
    """Return a solution vector x from a sweep's saved results, as a table with a row for each variable.

    `id` is that of a run or of a choice of settings, or "reference" for the exact solution. Without it, x comes from
    the best settings for `problem`: best by the result named `by`, such as the regulariser "h", among those whose loss
    f is within `tolerance` of its least value.
    """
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
    """Return the runs that the user means by an id, which may be shortened to its first letters `start`.

    The id of a run gives that run, and the id of a choice of settings gives all its runs. Raises InputError if no id or
    several ids match.
    """
    runs = results.runs
    ids = {name for column in ("run_id", "point_id") for name in runs[column] if name.startswith(start)}
    if start not in ids and len(ids) != 1:
        what = f"{len(ids):,} ids start" if ids else "no run or point has an id that starts"
        raise InputError(
            f'{results.folder}: {what} with "{start}". Give the whole id, as in the column point_id of the exported '
            "summary."
        )
    whole = start if start in ids else ids.pop()
    return runs[(runs["run_id"] == whole) | (runs["point_id"] == whole)]


def _runs_of_best_point(
    results: StoredSweep, problem: str | None, tolerance: float | None, by: str | None
) -> pd.DataFrame:
    return results.runs[results.runs["point_id"] == only_ranking(results, tolerance, problem, by).best["point_id"]]


def _only_problem(results: StoredSweep, label: str | None) -> str:
    """Return the id of the problem whose name is `label`. For None, the results must have just one problem."""
    ids = {problem.label: key for key, problem in results.manifest.problems.items()}
    if label is None and len(ids) != 1:
        raise InputError(f"{results.folder}: has {len(ids)} problems. Name the problem, one of {quoted(ids)}.")
    if label is not None and label not in ids:
        raise InputError(f'{results.folder}: has no problem "{label}". {suggest(str(label), ids)}')
    return ids[label or next(iter(ids))]


def reference_solution(results: StoredSweep, problem_id: str) -> pd.DataFrame:
    """Return a problem's exact solution x* as a table with a row for each variable.

    If x* may not be unique, the table's `attrs["note"]` holds a warning.
    """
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
    """Read one solution x for each choice of settings among `runs`, from the first of its runs whose x was stored.

    The result maps the id of the settings to a table with a row for each variable.
    """
    rows = runs.merge(read_rows(results, "solutions", runs["run_id"]), on="run_id")
    first = rows.sort_values(["seed", "path"]).drop_duplicates("point_id")
    return {
        row["point_id"]: _solution_table(row, stored_problem(results, row["problem_id"]))
        for row in first.to_dict("records")
    }


def _default_names(problem: StoredProblem, size: int) -> list[str]:
    """Make up names for the `size` entries of x, such as "x[0]", for a problem whose data has no column names.

    For data from a LIBSVM file the names are "feature 1" and so on, numbered as in that file.
    """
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
