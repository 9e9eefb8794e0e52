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
    """Return the columns of `runs` that describe a point: its problem, its method and the method's parameters."""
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
    """Build a pack's rows of the table `runs` from each run's settings and its dict of results."""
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
    """Return the rows that record every run of a pack as failed, with the given message."""
    result: Row = {"status": Status.FAILED, "message": message, "iterations": 0}
    return PackRows(_runs(pack, [result] * len(pack.run_ids)), TRACES.empty_table(), SOLUTIONS.empty_table())


def outcome_rows(pack: Pack, outcome: Outcome, solutions_file: str | None = None) -> PackRows:
    """Convert a finished pack's results into rows of the tables `runs`, `traces` and `solutions`.

    The columns that follow from the manifest, such as the gaps, are left for the store to fill in.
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
    """Return a pack's rows of the table `solutions`: one for each run that ended ok and whose x is kept."""
    kept = (np.array(outcome.status) == Status.OK)[outcome.solved]
    columns = [np.array(pack.run_ids)[outcome.solved[kept]], _lists(outcome.x, kept), _lists(outcome.x_last, kept)]
    return pa.table(columns, schema=SOLUTIONS)


def _lists(vectors: Array | None, kept: np.ndarray) -> pa.Array:
    """Convert the kept rows of a matrix to an Arrow column of lists, or to a column of nulls if it is None."""
    if vectors is None:
        return pa.nulls(int(kept.sum()), SOLUTIONS.field("x").type)
    vectors = vectors if kept.all() else vectors[kept]
    return pa.ListArray.from_arrays(np.arange(len(vectors) + 1, dtype=np.int32) * vectors.shape[1], vectors.ravel())
