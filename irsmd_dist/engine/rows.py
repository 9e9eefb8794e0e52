"""Converting a finished pack of runs into rows of the tables `runs`, `traces` and `solutions`."""

import numpy as np
import pyarrow as pa

from irsmd_dist.core.arrays import Array
from irsmd_dist.core.status import Status
from irsmd_dist.engine.driver import COSTS, Outcome
from irsmd_dist.planning.cases import NamedVector
from irsmd_dist.planning.packs import Pack
from irsmd_dist.planning.points import Point
from irsmd_dist.results.schema import RUNS, SOLUTIONS, TRACES
from irsmd_dist.results.store import PackRows

Row = dict[str, object]  # one row of the table `runs`, by column name


def _settings(point: Point) -> Row:
    """Return the columns that describe a run's settings in the results, by name, with their values for `point`.

    `point` is one choice of method and settings. The columns give the problem, the method and the method's parameters.
    """
    lockstep, reads = point.lockstep, point.lockstep.method.reads
    mirror = lockstep.mirror + (f": {lockstep.weights.name}" if lockstep.weights and lockstep.weights.name else "")
    return {
        "point_id": point.id,
        "problem_id": lockstep.problem_id,
        "method": lockstep.method.name,
        "method_digest": lockstep.method.digest,
        **point.parameters,
        "delta": point.delta,
        "round": point.round,
        "x0": None if isinstance(point.x0, NamedVector) else point.x0,
        "x0_file": point.x0.name if isinstance(point.x0, NamedVector) else None,
        "mirror": mirror if "mirror" in reads else None,
        "batch": lockstep.batch,
        "max_iterations": lockstep.iterations,
        "max_seconds": lockstep.seconds,
        **point.guarantee._asdict(),
    }


def _runs(pack: Pack, results: list[Row]) -> pa.Table:
    """Build a table with a row of settings and results for each run of a pack (runs computed together).

    `results` has a dict for each run, by column name.
    """
    given = pack.points[0].parameters.items()
    own = [
        pa.field(key, pa.string() if isinstance(value, str) else pa.float64())
        for key, value in given
        if key not in RUNS.names
    ]
    rows = [
        {"run_id": run_id, "seed": pack.seed, "path": pack.path} | _settings(point) | result
        for run_id, point, result in zip(pack.run_ids, pack.points, results, strict=True)
    ]
    return pa.Table.from_pylist(rows, pa.schema([*RUNS, *own]))


def failed_rows(pack: Pack, message: str) -> PackRows:
    """Return table rows that record every run of a pack (runs computed together) as failed, with this message."""
    result: Row = {"status": Status.FAILED, "message": message, "iterations": 0}
    return PackRows(_runs(pack, [result] * len(pack.run_ids)), TRACES.empty_table(), SOLUTIONS.empty_table())


def outcome_rows(pack: Pack, outcome: Outcome, solutions_file: str | None = None) -> PackRows:
    """Convert `outcome`, the results of a pack (runs computed together), into rows of the three results tables.

    `runs` has a row for each run, `traces` the history of its f and h, and `solutions` its final x. `solutions_file`
    names the file to which the worker has written the vectors x itself, if it has. Columns that need the optimal
    values, such as |f − f*|, are filled in later, when the rows are stored.
    """
    trace, ok = outcome.trace, np.array(outcome.status) == Status.OK
    measured = ~np.isnan(trace["f"])
    measures = [name for name in trace if name not in COSTS]
    results = []
    for run, end in enumerate(np.minimum(measured.sum(axis=0), len(measured) - 1)):
        result: Row = {"status": outcome.status[run], "message": outcome.message[run]}
        result |= {"iterations": trace["iteration"][end, run], "rows_read": trace["rows_read"][end, run]}
        result |= {"seconds": trace["seconds"][end, run], "f_scale": outcome.columns["f_scale"][run]}
        if ok[run]:
            result |= {name: trace[name][end, run] for name in measures if not np.isnan(trace[name][end, run])}
            result |= {name: column[run] for name, column in outcome.columns.items()}
        results.append(result)

    ids = np.array(pack.run_ids)
    runs, checkpoints = np.nonzero(measured.T)
    traces = {"run_id": ids[runs]} | {name: values[checkpoints, runs] for name, values in trace.items()}
    traces |= {name: pa.array(traces[name], from_pandas=True) for name in measures}
    traces |= {name: pa.nulls(len(runs)) for name in TRACES.names if name not in traces}
    return PackRows(_runs(pack, results), pa.table(traces, TRACES), solution_rows(pack, outcome), solutions_file)


def solution_rows(pack: Pack, outcome: Outcome) -> pa.Table:
    """Return a table of the final vectors x of a pack (runs computed together), taken from its results `outcome`.

    It has a row for each run that ended ok and whose x is kept.
    """
    kept = (np.array(outcome.status) == Status.OK)[outcome.solved]
    columns = [np.array(pack.run_ids)[outcome.solved[kept]], _lists(outcome.x, kept), _lists(outcome.x_last, kept)]
    return pa.table(columns, schema=SOLUTIONS)


def _lists(vectors: Array | None, kept: np.ndarray) -> pa.Array:
    """Convert the rows of `vectors` that the mask `kept` selects to an Arrow column of lists. None gives nulls."""
    if vectors is None:
        return pa.nulls(int(kept.sum()), SOLUTIONS.field("x").type)
    vectors = vectors if kept.all() else vectors[kept]
    return pa.ListArray.from_arrays(np.arange(len(vectors) + 1, dtype=np.int32) * vectors.shape[1], vectors.ravel())
