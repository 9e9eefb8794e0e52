"""Results folders with planted answers."""

import itertools
import math

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from irsmd_dist.analysis.results import load
from irsmd_dist.results.manifest import Manifest, StoredProblem, StoredReference
from irsmd_dist.results.schema import RUNS, SCHEMAS, TABLES

H_STAR = 10.0
DEFAULTS = {
    "problem": "toy",
    "method": "ir-smd",
    "a": 0.55,
    "b": 0.4,
    "r": 0.5,
    "gamma0": 1.0,
    "lambda0": 0.1,
    "x0": 0.0,
    "batch": 1,
    "seed": 0,
    "f_scale": 1.0,
    "theorem1": True,
    "theorem2": False,
    "iterations": 10_000,
    "seconds": 2.0,
}


def point(feasibility, optimality, *, slope=-0.5, x=(1.0, 0.0, -2.0), **settings):
    """The runs of a point. A gap is a number or a list by path, which may hold "diverged" or "failed"."""
    feasibility, optimality = np.broadcast_arrays(np.array(feasibility, object, ndmin=1), np.array(optimality))
    name = ",".join(f"{key}={value}" for key, value in settings.items()) or "default"
    runs = []
    for path, (f, gap) in enumerate(zip(feasibility, optimality, strict=True)):
        run = {**DEFAULTS, "point_id": name, "run_id": f"{name}/{path}", "path": path, **settings}
        run.setdefault("rows_read", run["iterations"])
        if isinstance(f, str):
            runs.append({"status": f, "message": f"It {f}.", **run})
        else:
            figures = {"f": f, "h": H_STAR + gap, "feasibility_gap": f, "optimality_gap": abs(gap)}
            runs.append({"status": "ok", **figures, "slope": slope, "x": x and list(x), **run})
    return runs


def _trace(run):
    """Gaps that fall as a power of the steps, to the run's final values."""
    end = run["iterations"]
    steps = [k for k in (round(10 ** (i / 4)) for i in range(40)) if k < end] + [end]
    if run["status"] != "ok":
        yield {
            "run_id": run["run_id"],
            "iteration": 1,
            "rows_read": 1,
            "seconds": 0.0,
            "f": 1e200,
            "h": 1e200,
        }
        return
    for step in steps:
        part = step / end
        f, gap = run["f"] * part ** run["slope"], (run["h"] - H_STAR) * part**-0.3
        costs = {
            "iteration": step,
            "rows_read": round(run["rows_read"] * part),
            "seconds": run["seconds"] * part,
        }
        gaps = {"feasibility_gap": f, "optimality_gap": abs(gap)}
        known = {name: value for name, value in gaps.items() if run[name] is not None}
        yield {"run_id": run["run_id"], **costs, "f": f, "h": H_STAR + gap, **known}


def write(folder, points, *, reference="fh", planned=None, parameters=(), **problem):
    """Write the points' runs as a results folder, and load it. `reference` lists the known optima."""
    runs = [dict(run, problem_id=f"id-{run['problem']}") for runs in points for run in runs]
    for run in runs:
        run["reference"] = "solver" if reference else "none"
        run.update({"f_star": 0.0} if "f" in reference else {"feasibility_gap": None})
        run.update({"h_star": H_STAR} if "h" in reference else {"optimality_gap": None})
    stored = {
        "settings": {"kind": "linear", "loss": "hinge"},
        "fingerprint": {"data": "0" * 64},
        "n": next((len(run["x"]) for run in runs if run.get("x")), 3),
        "reference": StoredReference(source="solver", f=0, h=H_STAR)
        if reference
        else StoredReference(note="The solver ran out of time."),
        **problem,
    }
    manifest = Manifest(
        created="2026-01-01T00:00:00+00:00",
        versions={"irsmd-dist": "0.1.0"},
        sweep={"run": {"paths": 3}},
        planned_runs=planned or len(runs),
        parameters=list(parameters),
        problems={
            f"id-{label}": StoredProblem(name=label, label=label, **stored)
            for label in {run["problem"] for run in runs}
        },
    )
    rows = {
        "runs": runs,
        "traces": [row for run in runs for row in _trace(run)],
        "solutions": [run for run in runs if run.get("x")],
    }
    schemas = {**SCHEMAS, "runs": pa.schema([*RUNS, *(pa.field(name, pa.float64()) for name in parameters)])}
    for table in TABLES:
        (folder / table).mkdir(parents=True)
        if rows[table]:
            pq.write_table(pa.Table.from_pylist(rows[table], schemas[table]), folder / table / "part-0.parquet")
    (folder / "sweep.json").write_text(manifest.model_dump_json())
    return load(folder)


def bowl(paths=3, fixed=None, **axes):
    """A grid that is best at gamma0 = 1 and lambda0 = 0.1, and diverges from gamma0 = 1000 on."""
    random = np.random.default_rng(0)
    for values in itertools.product(*axes.values()):
        settings = dict(zip(axes, values, strict=True))
        at = {**DEFAULTS, **settings}
        error = math.log10(at["gamma0"]) ** 2 + 0.3 * math.log10(at["lambda0"] / 0.1) ** 2 + abs(at["a"] - 0.6)
        noise = np.exp(0.05 * random.standard_normal((2, paths)))
        feasibility = 3e-3 * at["lambda0"] / at["gamma0"] ** 0.5 * (1.4 - at["b"]) * noise[0]
        outcome = ["diverged"] * paths if at["gamma0"] >= 1000 else list(feasibility)
        yield point(outcome, (0.05 + error) * (1.5 + at["r"] / 10) * noise[1], **settings, **(fixed or {}))
