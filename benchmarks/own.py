"""What the user's own functions cost here, against the same functions in a plain loop or the built-in ones."""

import runpy
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np

import irsmd_dist
from benchmarks.contenders import BOX, MU, Product, Timing, reached
from benchmarks.datasets import Data
from benchmarks.one_core import POINT, race

_STEPS = 30_000
_METHOD = runpy.run_path(str(Path(__file__).parents[1] / "sweeps/examples/mine.py"))["subgradient"]


def _oracle(matrix: np.ndarray, labels: np.ndarray) -> Callable[..., np.ndarray]:
    """Return a Python function that gives the hinge loss's subgradient at a random row."""

    def subgradient(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        i = rng.integers(0, len(labels))
        return -labels[i] * matrix[i] if labels[i] * (matrix[i] @ x) < 1 else np.zeros(len(x))

    return subgradient


def _solved(problem: Any, steps: int, **settings: Any) -> Timing:
    """Time one run of `irsmd_dist.solve`."""
    run = irsmd_dist.solve(problem, iterations=steps, checkpoints=1, **settings)
    return Timing(run.seconds / steps, run.f, run.h)


def _algorithm_1(data: Data, oracle: Any, a: float, b: float, r: float, gamma0: float, lambda0: float) -> Timing:
    """Time Algorithm 1 as a plain Python loop around a subgradient function."""
    x, rng, began = np.zeros(data.matrix.shape[1]), np.random.default_rng(0), time.perf_counter()
    total, weights = x.copy(), 1.0
    for k in range(1, _STEPS + 1):
        g = oracle(x, rng) + lambda0 / k**b * (MU * x + np.sign(x))
        x, weight = (x - gamma0 / k**a * g).clip(-BOX, BOX), (k + 1) ** (-a * r)
        total += weight * x
        weights += weight
    return Timing((time.perf_counter() - began) / _STEPS, *reached(data, total / weights))


def _generator(data: Data, oracle: Any) -> Timing:
    """Time the example of a user's method in a plain loop, without this package."""
    problem = SimpleNamespace(
        f_subgradient=partial(oracle, rng=np.random.default_rng(0)),
        h_subgradient=lambda x: MU * x + np.sign(x),
        project=lambda x: x.clip(-BOX, BOX),
    )
    began = time.perf_counter()
    x = next(islice(_METHOD(problem, np.zeros(data.matrix.shape[1])), _STEPS - 1, None))
    return Timing((time.perf_counter() - began) / _STEPS, *reached(data, x))


def measure(data: Data, repeats: int) -> Iterator[tuple[str, str]]:
    """Time users' functions and methods against plain loops, yielding each description and its figure."""
    matrix, box = data.matrix.toarray(), {"set": {"box": [-BOX, BOX]}, "mu_h": MU}
    oracle, rows = _oracle(matrix, data.labels), irsmd_dist.LinearProblem(data=matrix, labels=data.labels, **box)
    plain, compiled = (
        irsmd_dist.PythonProblem(n=matrix.shape[1], f=lambda x: reached(data, x)[0], f_subgradient=function, **box)
        for function in (oracle, numba.njit(oracle))
    )
    pairs = {
        "A Python oracle": {
            "plain loop": partial(_algorithm_1, data, oracle, **POINT),
            "ir-smd": partial(_solved, plain, _STEPS, **POINT),
        },
        "A Python method": {
            "plain loop": partial(_generator, data, oracle),
            "here": partial(_solved, rows, _STEPS, method=_METHOD),
        },
        "A Numba oracle": {
            "built-in rows": partial(_solved, rows, 20 * _STEPS, **POINT),
            "ir-smd": partial(_solved, compiled, 20 * _STEPS, **POINT),
        },
        "rb-irg": {
            "1 block": Product(data, {"method": "rb-irg", "blocks": 1}, 1000),
            "100 blocks": Product(data, {"method": "rb-irg", "blocks": 100}, 50_000),
        },
    }
    for title, contenders in pairs.items():
        yield from race(title, contenders, repeats)
