"""This package on one core, and the baselines that it is timed against."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from sklearn.linear_model import SGDClassifier

from benchmarks.datasets import Data
from irsmd_dist.core.sampling import SamplePath
from irsmd_dist.engine.driver import Outcome
from irsmd_dist.engine.loop import Engine
from irsmd_dist.engine.threads import ThreadExecutor
from irsmd_dist.planning.packs import Pack
from irsmd_dist.planning.plan import Plan
from irsmd_dist.results.memory import MemoryStore
from irsmd_dist.search import GridSearch
from irsmd_dist.spec.sweep_file import read_sweep

MU, BOX = 0.1, 10.0


class Timing(NamedTuple):
    """The seconds that one step of one run took, with the f and h that the run ended at."""

    seconds: float
    f: float
    h: float


def reached(data: Data, x: np.ndarray) -> tuple[float, float]:
    """Return f, the mean hinge loss, and h, the elastic net, at the point x."""
    return float(np.maximum(0, 1 - data.labels * (data.matrix @ x)).mean()), float(MU / 2 * x @ x + np.abs(x).sum())


def tables(data: Data, grid: dict[str, Any], **run: Any) -> dict[str, Any]:
    """Return the tables of a sweep of the benchmarks' hinge-loss problem on the given data."""
    problem = {"data": data.matrix, "labels": data.labels, "mu_h": MU, "set": {"box": [-BOX, BOX]}}
    return {"problem": problem | {"reference": "none"}, "grid": grid, "run": run}


class Product:
    """This package's engine on one core, as a contender: calling it runs a grid and returns a `Timing`.

    The time is the drivers' whole stepping time: sampling, schedules, finding rows, and the kernels. f and h are those
    of the run with the least f.
    """

    def __init__(self, data: Data, grid: dict[str, Any], steps: int, **run: Any) -> None:
        self.plan = Plan(read_sweep(tables(data, grid, iterations=steps, **{"checkpoints": 1} | run)))
        self.executor, self.steps = ThreadExecutor(self.plan.problems, cores=1), steps

    def outcomes(self) -> Iterator[tuple[Pack, Outcome]]:
        """Run the grid, yielding each pack with its results."""
        return Engine(self.plan, lambda: self.executor, MemoryStore()).run(GridSearch(self.plan.runs))

    def __call__(self) -> Timing:
        seconds, lanes, ends = 0.0, 0, []
        for pack, outcome in self.outcomes():
            seconds, lanes = seconds + outcome.trace["seconds"][-1].sum(), lanes + len(pack.lanes)
            ends += zip(outcome.trace["f"][-1], outcome.trace["h"][-1], strict=True)
        return Timing(seconds / lanes / self.steps, *min(ends))


def numpy_loop(
    data: Data, steps: int, x0: float, a: float, b: float, r: float, gamma0: float, lambda0: float
) -> Timing:
    """Time Algorithm 1 as a careful researcher would write it in NumPy: in place, and with the same samples."""
    pointers, columns, values = data.matrix.indptr.tolist(), data.matrix.indices.astype(np.intp), data.matrix.data
    labels, n = data.labels.tolist(), data.matrix.shape[1]
    x, total, work, weights = np.full(n, float(x0)), np.full(n, float(x0)), np.empty(n), 1.0
    began = time.perf_counter()
    for k, i in enumerate(SamplePath(0, 0).draw("f", 0, steps, 1, len(labels))[:, 0].tolist()):
        gamma, weight = gamma0 / (k + 1) ** a, (k + 2) ** (-a * r)
        t = gamma * lambda0 / (k + 1) ** b
        at, row = columns[pointers[i] : pointers[i + 1]], values[pointers[i] : pointers[i + 1]]
        violated = labels[i] * row.dot(x[at]) < 1
        np.sign(x, out=work)
        work *= t
        x *= 1 - MU * t
        x -= work
        if violated:
            x[at] += gamma * labels[i] * row
        x.clip(-BOX, BOX, out=x)
        total += np.multiply(x, weight, out=work)
        weights += weight
    return Timing((time.perf_counter() - began) / steps, *reached(data, total / weights))


def scikit_learn(data: Data, epochs: int, alpha: float, eta0: float) -> Timing:
    """Time scikit-learn's SGDClassifier on the same problem. Its penalty is alpha·h."""
    model = SGDClassifier(
        penalty="elasticnet",
        alpha=alpha * (1 + MU),
        l1_ratio=1 / (1 + MU),
        fit_intercept=False,
        average=True,
        learning_rate="invscaling",
        eta0=eta0,
        power_t=0.55,
        max_iter=epochs,
        tol=None,
        random_state=0,
    )
    matrix = sp.csr_matrix(data.matrix)
    began = time.perf_counter()
    model.fit(matrix, data.labels)
    return Timing((time.perf_counter() - began) / epochs / len(data.labels), *reached(data, model.coef_[0]))


class VowpalWabbit:
    """Vowpal Wabbit as a contender: calling it trains a model and returns a `Timing`.

    It runs plain SGD with truncated l1 and no average, in single precision, and reads its own binary cache.
    """

    def __init__(self, data: Data, epochs: int, alpha: float, eta0: float) -> None:
        import vowpalwabbit

        self._data, self._epochs, self._workspace = data, epochs, vowpalwabbit.Workspace
        self._folder = tempfile.TemporaryDirectory()
        text, matrix = Path(self._folder.name, "rows.vw"), data.matrix
        with text.open("w") as file:
            for i in np.random.default_rng(0).permutation(len(data.labels)):
                span = slice(matrix.indptr[i], matrix.indptr[i + 1])
                cells = " ".join(f"{j}:{v:g}" for j, v in zip(matrix.indices[span], matrix.data[span], strict=True))
                file.write(f"{data.labels[i]:g} | {cells}\n")
        self._options = (
            f"-d {text} -c --passes {epochs} --holdout_off --quiet --sgd --noconstant --loss_function hinge "
            f"-b {matrix.shape[1].bit_length()} -l {eta0} --power_t 0.55 --l1 {alpha} --l2 {alpha * MU} -f {text}.model"
        )
        self()  # writes the cache

    def __call__(self) -> Timing:
        began = time.perf_counter()
        model = self._workspace(self._options)
        seconds = time.perf_counter() - began
        x = np.array([model.get_weight(j) for j in range(self._data.matrix.shape[1])])
        model.finish()
        return Timing(seconds / self._epochs / len(self._data.labels), *reached(self._data, x))
