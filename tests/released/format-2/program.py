"""A user's program, written against release 94f3b02. It uses each public name that was added since 7028c05.

`answers.json` is what `python tests/released/format-2/program.py` printed on that release. Neither file may change.
Prose is not pinned, and neither is a time. Each function in QUESTIONS works in the folder that `prepare` has filled.
"""

import io
import json
import shutil
import signal
import sys
import tempfile
import tomllib
import warnings
import zipfile
from contextlib import chdir, redirect_stderr, redirect_stdout
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import pandas as pd
import polars as pl
import scipy.io
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import irsmd_dist

HERE = Path(__file__).resolve().parent
BAKERY = HERE.parents[2] / "sweeps/examples/bakery"
RNG = np.random.default_rng(11)
A = RNG.normal(size=(24, 4)).round(2)
B = np.sign(A @ [1, -2, 0, 0.5] + RNG.normal(size=24))
TRUE_X = np.array([1.0, 0, 0, 2])
Y = (A @ TRUE_X + 0.1 * RNG.normal(size=24)).round(3)
KINDS = np.array(["ash", "elm", "oak"])[A[:, :3].argmax(axis=1)]
FRAME = pd.DataFrame(A, columns=list("pqrs")).assign(label=B)
BOX = {"box": [-5, 5]}
THREADS = {"engine": "threads", "cpus": 1, "checkpoints": 3}
HINGE = {"data": A, "labels": B, "set": BOX}
SQUARES = {"data": A, "labels": Y, "loss": "squared", "set": BOX}

SWEEP = """
[problem]
data = "rows.csv"
test = "rows.csv"
set = { box = [-5, 5] }
shape = [2, 2]
[grid]
gamma0 = [0.3, 1]
lambda0 = [0.01, 0.1]
[run]
iterations = 300
paths = 2
checkpoints = 3
engine = "threads"
"""
METHODS = {
    "ar-ip-seg": {"a": 0.7, "b": 0.2, "r": 0.4, "gamma0": 0.05, "rho0": 5},
    "ir-scg": {"lambda0": 2, "b": 0.3},
    "a-irg": {"a": 0.6, "b": 0.3, "r": 0.2, "gamma0": 0.05, "lambda0": 0.2},
    "fc-bio": {"stride": 0.2, "epsilon": 0.01, "rounds": 2},
    "bundle": {"gamma0": 0.1, "lambda0": 0.5, "b": 0.9, "cuts": 4},
    "bi-sg": {"c": 0.5, "alpha": 0.9, "step": 0.8},
    "dbgd": {"step": 0.1, "alpha": 0.5, "beta": 2, "floor": 0.01},
    "cg-bio": {"epsilon": 0.001, "offset": 6},
    "agm-bio": {"step": 0.05},
}
OUTER = {
    "quadratic": {"quadratic": "Q.mtx"},
    "validation": {"validation": A[:8], "labels": Y[:8]},
    "tv": {"tv": [2, 2]},
    "groups of a size": {"groups": 2},
    "listed groups": {"groups": [[0, 1, 2], [2, 3]]},
    "weighted l1": {"weighted_l1": [1, 2, 3, 4], "centre": 0.5},
    "own class": "own.py:Shifted",
    "own dict": {"value": lambda x: x @ x, "subgradient": lambda x: 2 * x, "smoothness": 2, "strong_convexity": 2},
}
SOURCES = {
    "arff": "rows.arff",
    "sheet": "rows.xlsx:Rows",
    "zip": "rows.zip:rows.csv",
    "npz": "rows.npz",
    "matlab": "rows.mat",
    "matlab 7.3": "hdf.mat",
    "records": "records.npy",
    "glob": "parts/**/*.csv",
    "partitions": "parts",
    "polars": pl.DataFrame(FRAME.to_dict("list")),
    "dict": FRAME.to_dict("list"),
}


def irsmd(*arguments, status=0):
    """Run the installed command in this process, and return its standard output."""
    main = entry_points(group="console_scripts")["irsmd"].load()
    out, errors = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    handler = signal.getsignal(signal.SIGTERM)
    with mock.patch.object(sys, "argv", ["irsmd", *map(str, arguments)]), redirect_stdout(out), redirect_stderr(errors):
        try:
            code = main()
        except SystemExit as ended:
            code = ended.code
        finally:
            signal.signal(signal.SIGTERM, handler)
    assert (code or 0) == status, errors.buffer.getvalue().decode()
    return out.buffer.getvalue().decode()


def table(frame, only=None):
    """Return a table's size, its column names and its first rows, without times and prose."""
    keys = [key for key in ("run_id", "iteration") if key in frame]
    steady = frame.sort_values(keys) if keys else frame
    names = only or [name for name in frame if "seconds" not in name and name != "message"]
    columns = json.loads(steady[names].head(6).to_json(orient="columns", double_precision=15))
    return {"rows": len(frame), "columns": sorted(frame)} | {k: list(v.values()) for k, v in columns.items()}


def csv(*arguments):
    return table(pd.read_csv(io.StringIO(irsmd(*arguments))))


def prepare():
    """Write the input files, and the results folder "out", in the current folder."""
    shutil.copy(HERE / "stored/own.py", "own.py")
    FRAME.to_csv("rows.csv", index=False)
    FRAME.assign(label=KINDS).to_csv("kinds.csv", index=False)
    FRAME.to_excel("rows.xlsx", sheet_name="Rows", index=False)
    attributes = "".join(f"@attribute {name} numeric\n" for name in FRAME)
    Path("rows.arff").write_text(f"@relation rows\n{attributes}@data\n{FRAME.to_csv(index=False, header=False)}")
    with zipfile.ZipFile("rows.zip", "w") as archive:
        archive.write("rows.csv")
        archive.write("kinds.csv")
    for year in (1, 2):
        Path(f"parts/year={year}").mkdir(parents=True)
        FRAME[12 * year - 12 : 12 * year].to_csv(f"parts/year={year}/part.csv", index=False)
    np.savez("rows.npz", X=A, y=B)
    np.save("records.npy", np.rec.fromarrays(FRAME.to_numpy().T, names=list(FRAME)))
    scipy.io.savemat("rows.mat", {"X": A, "y": B})
    scipy.io.savemat("system.mat", {"A": A, "b": Y})
    scipy.io.mmwrite("Q.mtx", sp.coo_array(np.diag([1.0, 2, 3, 4])))
    with h5py.File(stream := io.BytesIO(), "w", userblock_size=512) as file:
        for name, value in {"X": A.T, "y": B[None]}.items():
            file.create_dataset(name, data=value).attrs["MATLAB_class"] = np.bytes_("double")
    Path("hdf.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + stream.getvalue()[128:])
    Path("s.toml").write_text(SWEEP)
    irsmd("sweep", "s.toml", "--out", "out")


def solved(problem, **settings):
    """Make one short run. A dict stands for the keys of a LinearProblem."""
    problem = irsmd_dist.LinearProblem(**problem) if isinstance(problem, dict) else problem
    run = irsmd_dist.solve(problem, **{"iterations": 12, "checkpoints": 2} | settings)
    assert isinstance(run, irsmd_dist.Solution)
    fields = {name: getattr(run, name) for name in ("x", "f", "h", "status", "iterations", "theorem1", "theorem2")}
    return fields | {"trace": table(run.trace), "extras": run.extras}


def swept(out, problem, grid, **run):
    return irsmd_dist.sweep({"problem": problem, "grid": grid, "run": THREADS | run}, out)


def inverse_problems():
    operator = irsmd_dist.InverseProblem(matrix=aslinearoperator(A), rhs=Y, true_x=TRUE_X, shape=[2, 2])
    return [solved(problem, gamma0=0.01) for problem in (operator, irsmd_dist.InverseProblem(matrix="system.mat"))]


def declared_oracles():
    problem = irsmd_dist.PythonProblem(
        n=2,
        f=lambda x: (x.sum() - 2) ** 2,
        f_subgradient=lambda x, rng: 2 * (x.sum() - 2) + rng.normal(size=2),
        f_gradient=lambda x: np.full(2, 2 * (x.sum() - 2)),
        lipschitz=4,
        h=lambda x: x @ x,
        h_subgradient=lambda x, rng: 2 * x,
        h_lipschitz=2,
        h_prox=lambda x, t: x / (1 + 2 * t),
        mu_h=2,
    )
    return [solved(problem, method=method) for method in ("ir-apg", "dbgd")]


def method_in_memory():
    def halving(problem, x, *, steps=3):
        for _ in range(steps):
            x = x - 0.5 * problem.f_gradient(x) / problem.lipschitz
            yield x

    return solved(SQUARES, method=halving, steps=5)


def reference(problem):
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # that x* may not be unique
        found = irsmd_dist.reference(problem, seconds=600)
    assert isinstance(found, irsmd_dist.Reference)
    assert all(hasattr(found, name) for name in ("tolerance", "lines", "points", "note"))
    names = ("source", "f", "h", "f_star_lower", "f_star_upper", "h_star_lower", "h_star_upper")
    return {name: getattr(found, name) for name in names} | (
        {"x": found.x, "unique": found.unique} if found.unique else {}
    )


def solved_with_reference():
    found = irsmd_dist.reference(irsmd_dist.LinearProblem(**HINGE))
    return [solved(HINGE, reference=found), solved(HINGE | {"test": A, "test_labels": B}, reference={"f": 0.1, "h": 3})]


def warning():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solved({"data": FRAME.rename(columns={"label": "sort"}), "set": BOX})
    return any(issubclass(each.category, irsmd_dist.InputWarning) for each in caught)


def fitted(name, y, **arguments):
    model = getattr(irsmd_dist, name)(**arguments).fit(A, y)
    found = {"coef": model.coef_, "intercept": model.intercept_, "predict": model.predict(A[:6])}
    if name == "IrSmdClassifier":
        found |= {"classes": model.classes_, "scores": model.decision_function(A[:2])}
    if not arguments.get("exact"):
        found["settings"] = table(model.settings_, ["point_id", "gamma0", "lambda0"])
    return found


def defaults():
    return [model().get_params() for model in (irsmd_dist.IrSmdClassifier, irsmd_dist.IrSmdRegressor)]


def results():
    found = irsmd_dist.load("out")
    assert isinstance(found, irsmd_dist.Results)
    orders = ("gap", "distance", "h")
    return {
        **{name: table(getattr(found, name)) for name in ("runs", "traces")},
        **{f"summary by {by}": table(found.summary(tolerance=0.1, by=by), ["point_id", "rank"]) for by in orders},
        "best": table(found.best(by="distance")),
        "by excess": len(found.best(tolerance=1, by="excess")),
        "solution": table(found.solution(by="h", tolerance=0.1)),
        "x_star": table(found.solution("reference")),
        "report": Path(found.report("mine.html", tolerance=0.1, by="h")).name,
        "default report": Path(found.report()).name,
    }


def plots():
    found = irsmd_dist.load("out")
    options = {"problem": "rows.csv", "tolerance": 0.1, "by": "h"}
    figure = found.plot("convergence", x="rows", y="distance,test_error", lines="gamma0", width=5, **options)
    figure.savefig("mine.svg")
    found.plot(kind="heatmap", x="gamma0", y="lambda0", colour="excess")
    measures = "feasibility_gap,optimality_gap,excess,f,h,test_loss,test_accuracy"
    found.plot(x="seconds", y=measures)
    irsmd("plot", "out", "--out", "a.pdf", "--x", "steps", "--y", "h", "--lines", "lambda0", "--width", "4")
    irsmd("plot", "out", "--out", "b.png", "--kind", "frontier", *(f"--{k}={v}" for k, v in options.items()))
    for flag in ("--colour", "--color"):
        irsmd("plot", "out", "--out", "c.svg", "--kind", "heatmap", "--x", "gamma0", "--y", "lambda0", flag, "distance")
    irsmd("plot", "out", "--out", "d.pdf", "--kind", "pie", status=2)
    starts = {"a.pdf": b"%PDF", "b.png": b"PNG", "c.svg": b"<svg"}
    return {
        "width": figure.get_figwidth(),
        "files": [mark in Path(name).read_bytes()[:500] for name, mark in starts.items()],
    }


def exports():
    chosen = ["--columns", "gamma0,h", "--where", "rank=1", "--by", "distance", "--digits", "4"]
    return {
        "traces": csv("export", "out", "traces", "--format", "csv"),
        "across": irsmd(
            "export", "out", "summary", "--rows", "gamma0", "--across", "lambda0", "--columns", "paths"
        ).splitlines()[-2:],
        "chosen": csv("export", "out", "summary", *chosen),
        "markdown": irsmd("export", "out", "summary", "--format", "markdown", *chosen).splitlines()[-1].split(),
        "latex": irsmd("export", "out", "summary", "--format", "latex", *chosen).count("{tabular}"),
        "x_star": csv("export", "out", "solution", "--id", "reference"),
    }


def commands():
    (best,) = json.loads(irsmd("best", "out", "--json", "--by", "distance"))
    irsmd("best", "out", "--by", "excess")
    irsmd("best", "out", "--by", "decision_cost", status=2)
    irsmd("report", "out", "--by", "h")
    irsmd("sweep", "s.toml", "--dry-run", "--set", "run.engine=ray")
    irsmd("sweep", "s.toml", "--dry-run", "--set", "run.engine=auto")
    uri = Path("at-uri").resolve().as_uri()
    irsmd("sweep", "s.toml", "--out", uri, "--set", "problem.reference=none")
    irsmd("status", uri)
    return {
        "best": {key: best[key] for key in ("point_id", "f", "h", "distance", "excess")} | {"columns": sorted(best)},
        "predict": csv("predict", "out", "rows.csv", "--by", "distance"),
        "predict by x_star": csv("predict", "out", "rows.csv", "--id", "reference"),
        "uri": table(irsmd_dist.load(uri).runs, ["run_id", "f", "h"]),
    }


def starters():
    def started(*arguments):
        tables = tomllib.loads(irsmd("init", *arguments))
        return {"problem": tables["problem"] | {"data": None}, "is a search": "search" in tables}

    losses = [started("rows.csv", "--loss", loss) for loss in ("squared-hinge", "absolute", "huber")]
    return [started("rows.csv", "--grid"), started("kinds.csv", "--classes", "each"), *losses]


def each_class():
    problem = {"data": "kinds.csv", "classes": "each", "set": BOX, "reference": "none"}
    found = swept("each", problem, {"gamma0": 1}, iterations=200)
    return {"runs": table(found.runs), "predict": csv("predict", "each", "kinds.csv")}


def own_method():
    grid = {"method": "own.py:averaged", "step": [0.1, 1], "every": 2, "damped": False, "report": "last"}
    return table(swept("own", HINGE | {"reference": "none"}, grid, iterations=20).runs)


def decisions():
    problem = irsmd_dist.TwoStageProblem(smps=BAKERY)
    found = swept("bakery", problem, {"mirror": "scenarios", "gamma0": [0.1, 1]}, iterations=500)
    names = ["point_id", "f", "h", "decision_cost"]
    return [table(found.runs, names), table(found.best(by="decision_cost"), names)]


def searched(out, grid, search, reference="none"):
    problem = HINGE | {"reference": reference}
    return irsmd_dist.sweep({"problem": problem, "grid": grid, "search": search, "run": THREADS}, out)


def search_by_steps():
    search = {"steps": 50_000, "goal": "h", "tolerance": 0.05, "tune": ["gamma0", "lambda0", "delta"], "width": 4}
    found = searched("steps", {"gamma0": {"from": 0.1, "to": 10}}, search | {"theorem1": True})
    runs = found.runs.sort_values("run_id")
    return {"ids": list(runs["run_id"]), "rounds": list(runs["round"]), "best": table(found.best())}


def other_searches():
    """Their runs follow from the clock or from the reference, so only their ending well is pinned."""
    searches = [{"seconds": 0.2}, *({"steps": 2000, "goal": goal} for goal in ("distance", "gap", "excess"))]
    return [len(searched(f"search-{k}", {}, each | {"width": 4}, "auto").best()) for k, each in enumerate(searches)]


OWN_LOSS = {"value": lambda z, b: (z - b) ** 4, "derivative": lambda z, b: 4 * (z - b) ** 3}
TUNED = {"steps": 20_000, "tolerance": 0.05, "method": "ir-smd", "n_jobs": 1, "random_state": 3}
PLAIN = (inverse_problems, declared_oracles, method_in_memory, solved_with_reference, warning, defaults, results)
SWEEPS = (plots, exports, commands, starters, each_class, own_method, decisions, search_by_steps, other_searches)
QUESTIONS = {
    **{f"method {name}": partial(solved, SQUARES | {"l1": 0}, method=name, **own) for name, own in METHODS.items()},
    **{f"h {name}": partial(solved, SQUARES | {"h": h}, gamma0=0.05) for name, h in OUTER.items()},
    **{f"data {name}": partial(solved, {"data": data, "set": BOX}) for name, data in SOURCES.items()},
    "data variable": partial(solved, {"data": "rows.mat:X", "labels": "rows.mat:y", "set": BOX}),
    "smoothing": partial(solved, SQUARES, method="big-sam", smoothing=0.05),
    "own prox": partial(solved, SQUARES | {"h": "own.py:Shifted", "l1": 0.5}, method="ir-apg"),
    "loss squared-hinge": partial(solved, HINGE | {"loss": "squared-hinge"}, gamma0=0.1),
    "loss absolute": partial(solved, SQUARES | {"loss": "absolute"}),
    "loss huber": partial(solved, SQUARES | {"loss": "huber", "huber_delta": 0.5}),
    "loss own class": partial(solved, HINGE | {"loss": "own.py:Margin"}, gamma0=0.1),
    "loss own dict": partial(solved, SQUARES | {"loss": OWN_LOSS}, gamma0=0.001),
    "l1 ball": partial(solved, HINGE | {"set": {"l1_ball": 1}}),
    "whitened": partial(solved, HINGE | {"set": None}, mirror="whitened"),
    "problem view": partial(solved, SQUARES, method="own.py:every_member", seed=2),
    "reference linear": lambda: reference(irsmd_dist.LinearProblem(**HINGE)),
    "reference smps": lambda: reference(irsmd_dist.TwoStageProblem(smps=BAKERY)),
    "classifier": partial(fitted, "IrSmdClassifier", KINDS, loss="hinge", mu_h=0.2, l1=0.5, **TUNED),
    "regressor": partial(fitted, "IrSmdRegressor", Y, loss="squared", fit_intercept=False, **TUNED),
    "reference classifier": partial(fitted, "IrSmdClassifier", B, exact=True),
    "reference regressor": partial(fitted, "IrSmdRegressor", Y, exact=True),
    **{function.__name__.replace("_", " "): function for function in (*PLAIN, *SWEEPS)},
}


def answer(name):
    """Return the answer to one question, as a line of JSON."""
    return json.dumps(QUESTIONS[name](), default=lambda value: value.tolist())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        prepare()
        print("{\n" + ",\n".join(f"{json.dumps(name)}: {answer(name)}" for name in QUESTIONS) + "\n}")
