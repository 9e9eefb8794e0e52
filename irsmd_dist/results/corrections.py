"""Changes to stored rows after a problem's exact solution x* has turned out to be wrong."""

from collections.abc import Set

import pyarrow as pa
import pyarrow.compute as pc


def without_distances(rows: pa.Table, run_ids: Set[str]) -> pa.Table:
    """Return rows of the table `runs` or `traces` with a null distance from x* for the given runs."""
    is_affected = pc.is_in(rows["run_id"], pa.array(list(run_ids), pa.string()))
    return _with_distances(rows, pc.if_else(is_affected, pa.scalar(None, pa.float64()), rows["distance"]))


def with_final_distances(traces: pa.Table, runs: pa.Table) -> pa.Table:
    """Copy each given run's distance from x* to its last checkpoint in `traces`, which has the run's own f and h.

    The vectors x of earlier checkpoints are not stored, so their distances cannot be computed again.
    """
    own = runs.take(pc.index_in(traces["run_id"], runs["run_id"].combine_chunks()))
    is_last = pc.and_(pc.equal(traces["f"], own["f"]), pc.equal(traces["h"], own["h"])).fill_null(False)
    return _with_distances(traces, pc.if_else(is_last, own["distance"], traces["distance"]))


def _with_distances(rows: pa.Table, distances: pa.ChunkedArray) -> pa.Table:
    return rows.set_column(rows.schema.get_field_index("distance"), rows.schema.field("distance"), distances)
