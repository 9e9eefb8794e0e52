"""Rows as earlier releases stored them, brought up to date as they are read."""

import pyarrow as pa
import pyarrow.compute as pc

from irsmd_dist.results.measures import STORED_MEASURES
from irsmd_dist.results.schema import BOUNDS, SCHEMAS

_LATER_MEASURES = [name for name in STORED_MEASURES if name not in ("f", "h")]

# The columns that a file of an earlier release may lack, by table. They read as null.
ADDED = {
    "runs": (*_LATER_MEASURES, *BOUNDS, "round", "method_digest"),
    "traces": tuple(name for name in _LATER_MEASURES if STORED_MEASURES[name].in_traces),
}


def upgraded(table: str, rows: pa.Table, columns: list[str] | None = None) -> pa.Table:
    """Convert `rows` that an older release may have written to the current format of the results table `table`.

    Columns that they lack are added as nulls, and outdated values are corrected. `columns` limits the added columns to
    those that the caller wants.
    """
    for name in ADDED.get(table, ()):
        if name not in rows.column_names and (columns is None or name in columns):
            rows = rows.append_column(name, pa.nulls(len(rows), SCHEMAS[table].field(name).type))
    if table == "runs" and {"method", "batch"} <= set(rows.column_names):
        # Format 1 may have a null here, which means the full gradient.
        batch = pc.if_else(pc.equal(rows["method"], "ir-ig"), 1, rows["batch"])
        rows = rows.set_column(rows.column_names.index("batch"), "batch", batch)
    return rows
