"""The columns of the tables in a results folder."""

import pyarrow as pa

from irsmd_dist.results.measures import STORED_MEASURES

FORMAT_VERSION = 2
TABLES = ("runs", "traces", "solutions")

BOUNDS = ("f_star_lower", "f_star_upper", "h_star_lower", "h_star_upper")  # the columns that enclose f* and h*

_TEXT, _REAL, _WHOLE, _FLAG = pa.string(), pa.float64(), pa.int64(), pa.bool_()
_VECTOR = pa.list_(_REAL)


def _measures(*names: str) -> dict[str, pa.DataType]:
    return {name: _WHOLE if STORED_MEASURES[name].style == "count" else _REAL for name in names}


# Released columns keep their places, so some measures are named one by one. All further measures follow at the end.
# A sweep adds `problem_KEY` for each problem axis, and a column for each further parameter of its methods.
RUNS = pa.schema(
    {
        "run_id": _TEXT,
        "point_id": _TEXT,
        "problem": _TEXT,
        "problem_id": _TEXT,
        "method": _TEXT,
        "a": _REAL,
        "b": _REAL,
        "delta": _REAL,
        "r": _REAL,
        "gamma0": _REAL,
        "lambda0": _REAL,
        "x0": _REAL,
        "x0_file": _TEXT,
        "mirror": _TEXT,
        "batch": _WHOLE,
        "max_iterations": _WHOLE,
        "max_seconds": _REAL,
        "seed": _WHOLE,
        "path": _WHOLE,
        "status": _TEXT,
        "message": _TEXT,
        "iterations": _WHOLE,
        "rows_read": _WHOLE,
        "seconds": _REAL,
        **_measures("f", "h", "nonzeros"),
        "f_star": _REAL,
        "h_star": _REAL,
        "reference": _TEXT,
        **_measures("feasibility_gap", "optimality_gap"),
        "f_scale": _REAL,
        "theorem1": _FLAG,
        "theorem2": _FLAG,
        "proven_rate": _REAL,
        **_measures("test_loss", "test_accuracy", "expected_cost", "violation"),
        "first_stage": _VECTOR,
        **_measures("distance", "excess"),
        **dict.fromkeys(BOUNDS, _REAL),
        "round": _WHOLE,
        **_measures("decision_cost"),
        "method_digest": _TEXT,
        **_measures(*STORED_MEASURES),
    }
)

TRACES = pa.schema(
    {
        "run_id": _TEXT,
        "iteration": _WHOLE,
        "rows_read": _WHOLE,
        "seconds": _REAL,
        **_measures("f", "h"),
        **_measures(*(name for name, measure in STORED_MEASURES.items() if measure.in_traces)),
    }
)

SOLUTIONS = pa.schema({"run_id": _TEXT, "x": _VECTOR, "x_last": _VECTOR})

REFERENCES = pa.schema({"problem_id": _TEXT, "x": _VECTOR})

SCHEMAS = {"runs": RUNS, "traces": TRACES, "solutions": SOLUTIONS, "references": REFERENCES}

# With `problem_id` and the manifest's `parameters`, these columns tell one point from another.
POINT_COLUMNS = (
    "method",
    "a",
    "b",
    "r",
    "gamma0",
    "lambda0",
    "x0",
    "x0_file",
    "mirror",
    "batch",
    "max_iterations",
    "max_seconds",
)
