"""Chooses one copy of each run, where several Parquet files of a table hold the same run.

That happens when a folder is copied twice to the same place, before and after its files were merged, and when two
sweeps write to one folder because its lock has failed.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from irsmd_dist.core.status import Status

# The columns that `one_copy_of_each` needs, by table.
DECIDING_COLUMNS = {
    "runs": ["run_id", "status", "iterations", "distance"],
    "traces": ["run_id", "iteration"],
    "solutions": ["run_id"],
}
_WORST_FIRST = [Status.FAILED, Status.DIVERGED]  # any other status is better than these


def one_copy_of_each(table: str, parts: Sequence[pa.Table]) -> pa.Table:
    """Join the rows of a table's files, and keep one copy of each run.

    A run that ended `ok` is preferred to one that did not, then the copy that took the most steps, and then the last.
    """
    rows = _joined(parts)
    # A copy is one row, except in `traces`, where it is all the rows that the run has in one file.
    copy_count = sum(len(part["run_id"].unique()) for part in parts) if table == "traces" else len(rows)
    if copy_count == len(rows["run_id"].unique()):
        return rows
    run = rows["run_id"].combine_chunks().dictionary_encode().indices.to_numpy()
    copy = np.repeat(np.arange(len(parts)), [len(part) for part in parts]) if table == "traces" else np.arange(len(run))
    order = np.lexsort([copy, *_merits(table, rows), run])
    best_row = order[np.append(np.diff(run[order]) != 0, True)]  # by run
    return rows.filter(copy == copy[best_row][run])


def _merits(table: str, rows: pa.Table) -> list[np.ndarray]:
    """Return the numbers by which copies are compared, the least important first. More is better."""
    if table == "solutions":
        return []
    if table == "traces":
        return [rows["iteration"].to_numpy()]
    status = pc.index_in(rows["status"], pa.array(_WORST_FIRST, pa.string())).fill_null(len(_WORST_FIRST))
    return [column.to_numpy() for column in (rows["distance"].is_valid(), rows["iterations"].fill_null(0), status)]


def _joined(parts: Sequence[pa.Table]) -> pa.Table:
    """Put tables one below the other. A column whose types cannot be reconciled becomes text."""
    try:
        return pa.concat_tables(parts, promote_options="permissive")
    except pa.ArrowTypeError:
        types: dict[str, set[pa.DataType]] = {}
        for field in (field for part in parts for field in part.schema):
            types.setdefault(field.name, set()).add(field.type)
        mixed = {name for name, found in types.items() if len(found) > 1 and found & {pa.string(), pa.bool_()}}
        schemas = [[each.with_type(pa.string()) if each.name in mixed else each for each in p.schema] for p in parts]
        as_text = [part.cast(pa.schema(fields)) for part, fields in zip(parts, schemas, strict=True)]
        return pa.concat_tables(as_text, promote_options="permissive")
