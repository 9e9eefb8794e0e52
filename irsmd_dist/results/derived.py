"""The columns that follow from the manifest: a problem's label, its axes, its reference, the gaps and the excess.

They are computed again for old rows whenever the manifest changes, so all parts of a table always agree.
"""

import json
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from irsmd_dist.core.arrays import Array, Indices
from irsmd_dist.results.manifest import Manifest, StoredReference
from irsmd_dist.results.measures import MEASURES, Measure
from irsmd_dist.results.schema import BOUNDS, RUNS, TRACES


def as_text(value: Any) -> str:
    """Convert the value of a problem's setting to text, for use in the problem's label or in a table of results."""
    if isinstance(value, float):
        return f"{value:.12g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _axis_values(values: list[Any]) -> pa.Array:
    """Make a table column of the values that one setting takes: of their own type if they share one, else of text."""
    kinds = {type(value) for value in values if value is not None}
    if kinds and any(kinds <= allowed for allowed in ({int, float}, {bool}, {str})):
        return pa.array(values)
    return pa.array([None if value is None else as_text(value) for value in values], pa.string())


def _from_references(
    measure: Measure, f: Array, h: Array, problems: Indices, references: list[StoredReference]
) -> Array:
    """Compute a measure such as |f − f*| for each pair of a loss f[i] and a regulariser's value h[i].

    `references` has what is known of each problem's optimal values f* and h*, and `problems[i]` is the index in that
    list of pair i's problem. The result is NaN where that index is −1, or too little is known.
    """
    assert measure.from_reference
    values = np.full(len(f), np.nan)
    with np.errstate(all="ignore"):
        for problem in np.unique(problems[problems >= 0]):
            own = problems == problem
            if (found := measure.from_reference(f[own], h[own], references[problem])) is not None:
                values[own] = found
    return values


def _with_columns(rows: pa.Table, problem_ids: Any, manifest: Manifest, by_problem: dict[str, Any]) -> dict[str, Any]:
    """Return the columns of `rows`, a table of results, by name, adding some that depend on each row's problem.

    These are the optimal values f* and h*, lower and upper bounds on them, and measures such as |f − f*|. `problem_ids`
    gives each row's problem, and `manifest`, the contents of `sweep.json`, has the problems' optimal values.
    `by_problem` holds more columns to add, each with one value for each problem in `manifest`.
    """
    references = [problem.reference for problem in manifest.problems.values()]
    which = pc.index_in(problem_ids, pa.array(list(manifest.problems), pa.string()))
    for name, field in {"f_star": "f", "h_star": "h", **{name: name for name in BOUNDS}}.items():
        by_problem[name] = pa.array([getattr(reference, field) for reference in references], pa.float64())
    columns = {name: values.take(which) for name, values in by_problem.items()}
    f, h, numbers = (column.to_numpy(zero_copy_only=False) for column in (rows["f"], rows["h"], which.fill_null(-1)))
    measures = {
        name: pa.array(_from_references(measure, f, h, numbers, references), from_pandas=True)
        for name, measure in MEASURES.items()
        if measure.from_reference
    }
    old, new = dict(zip(rows.column_names, rows.columns, strict=True)), columns | measures
    if which.null_count:
        # These rows are another sweep's, whose problem or run this one does not know. They keep their values.
        for name in old.keys() & new.keys():
            is_same_type = old[name].type == new[name].type
            new[name] = pc.if_else(which.is_null(), old[name], new[name]) if is_same_type else old[name]
    return old | new


def derive_runs(rows: pa.Table, manifest: Manifest, distances: dict[str, float] | None = None) -> pa.Table:
    """Return `rows`, a table with a row per run, with the columns that depend on each run's problem filled in.

    These are the problem's label, its settings that the sweep varies, its optimal values f* and h* with bounds on them
    and how they were found, and measures such as |f − f*|. They are taken from `manifest`, the contents of
    `sweep.json`. `distances` gives, by run id, the relative distance from the exact solution x* of runs that ended
    before x* was known.
    """
    problems = list(manifest.problems.values())
    by_problem = {
        "problem": pa.array([problem.label for problem in problems], pa.string()),
        "reference": pa.array([problem.reference.source for problem in problems], pa.string()),
    }
    for key in manifest.problem_axes:
        by_problem[f"problem_{key}"] = _axis_values([problem.settings.get(key) for problem in problems])
    columns = _with_columns(rows, rows["problem_id"], manifest, by_problem)
    if distances:
        late = pa.array([distances.get(run_id) for run_id in rows["run_id"].to_pylist()], pa.float64())
        columns["distance"] = pc.coalesce(rows["distance"], late)
    names = [*RUNS.names, *manifest.parameters, *(f"problem_{key}" for key in manifest.problem_axes)]
    names += [name for name in rows.column_names if name not in names]  # another sweep's parameters
    kinds = dict.fromkeys(manifest.text_parameters, pa.string())
    return pa.table({name: columns.get(name, pa.nulls(len(rows), kinds.get(name, pa.float64()))) for name in names})


def derive_traces(rows: pa.Table, runs: pa.Table, manifest: Manifest) -> pa.Table:
    """Return `rows`, the history of runs' f and h, with measures such as |f − f*| and |h − h*| filled in.

    The table `runs` gives each run's problem, and `manifest`, the contents of `sweep.json`, has its optimal values.
    """
    which = pc.index_in(rows["run_id"], runs["run_id"].combine_chunks())
    columns = _with_columns(rows, runs["problem_id"].take(which), manifest, {})
    return pa.table({name: columns[name] for name in TRACES.names})
