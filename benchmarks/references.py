"""`irsmd_dist.reference` against liblinear, ReHLine and HiGHS, and the frontier on data too large to be solved.

python -m benchmarks.references race [--rival NAME] FILE...
python -m benchmarks.references frontier [--seconds 600]
"""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any

import click
import numpy as np
from rehline import plqERM_ElasticNet
from sklearn.svm import LinearSVC
from threadpoolctl import threadpool_limits

import irsmd_dist
from benchmarks import datasets
from benchmarks.contenders import MU, tables
from benchmarks.datasets import Data
from benchmarks.whole_problem import WholeProblem
from irsmd_dist.core.cores import usable_cores
from irsmd_dist.core.sets import Box
from irsmd_dist.planning.plan import Plan
from irsmd_dist.problems.shards import LocalShards
from irsmd_dist.references.budget import Budget
from irsmd_dist.references.find import find_reference
from irsmd_dist.spec.sweep_file import read_sweep

_TURNS, _ENOUGH_SECONDS = 9, 12
_WEIGHT = 1e4  # on the summed loss, for the rivals. It is large enough for their solution to be x*.
_SAME = 1e-5  # a rival gets the loosest tolerance that takes it this near to x*

Rival = Callable[[Data, float], np.ndarray]  # returns x, for data and a tolerance


def _liblinear(data: Data, tolerance: float) -> np.ndarray:
    model = LinearSVC(loss="hinge", C=_WEIGHT, fit_intercept=False, tol=tolerance, max_iter=10**6, random_state=0)
    return model.fit(data.matrix, data.labels).coef_[0]


def _rehline(data: Data, tolerance: float) -> np.ndarray:
    share = 1 / (1 + MU)  # ReHLine's two weights in h add up to 1
    model = plqERM_ElasticNet({"name": "svm"}, C=_WEIGHT * share, l1_ratio=share, tol=tolerance, max_iter=10**6)
    return model.fit(data.matrix, data.labels).coef_


def _highs_and_clarabel(data: Data, tolerance: float) -> np.ndarray:
    return WholeProblem(data.matrix, data.labels, "hinge", MU, 1.0, Box()).solve().x


# Each rival with the h that it is given: mu_h and l1.
_RIVALS: dict[str, tuple[Rival, float, float]] = {
    "liblinear": (_liblinear, 1.0, 0.0),
    "ReHLine": (_rehline, MU, 1.0),
    "HiGHS": (_highs_and_clarabel, MU, 1.0),
}


def _cpu_seconds(solve: Callable[[], Any]) -> float:
    began = time.process_time()
    solve()
    return time.process_time() - began


def _race(data: Data, name: str) -> str:
    """Return a table row with the median CPU times of alternating turns, for the hinge loss on all of Rⁿ."""
    rival, mu, l1 = _RIVALS[name]

    def ours() -> irsmd_dist.Reference:
        return irsmd_dist.reference(irsmd_dist.LinearProblem(data=data.matrix, labels=data.labels, mu_h=mu, l1=l1), 600)

    found = ours()  # this turn may compile
    for tolerance in [1e-4] if name == "HiGHS" else [1e-4, 1e-5, 1e-6, 1e-7]:
        if (distance := np.linalg.norm(rival(data, tolerance) - found.x) / np.linalg.norm(found.x)) < _SAME:
            break
    times: list[tuple[float, float]] = []
    while len(times) < _TURNS and np.sum(times) < _ENOUGH_SECONDS:
        times.append((_cpu_seconds(ours), _cpu_seconds(partial(rival, data, tolerance))))
    (our_time, their_time), ratio = np.median(times, axis=0), median(theirs / own for own, theirs in times)
    return f"| {data.name} | {our_time:.3g} s | {name} | {their_time:.3g} s | {ratio:.3g} | {distance:.0e} |"


@click.group()
def main() -> None:
    pass


@main.command()
@click.argument("files", nargs=-1, type=click.Path(exists=True, path_type=Path))
@click.option("--rival", "rivals", multiple=True, type=click.Choice(list(_RIVALS)), default=list(_RIVALS))
def race(files: tuple[Path, ...], rivals: tuple[str, ...]) -> None:
    """Time `reference` beside other solvers, on one core. HiGHS finds f*, and Clarabel then finds h*."""
    print("| data | `reference` | rival | its time | its time / ours | its distance |\n|---|--:|---|--:|--:|--:|")
    with threadpool_limits(1):
        for name, file in product(rivals, files):
            data = datasets.load(file.name, file)
            data.matrix.indices, data.matrix.indptr = (
                each.astype(np.int32) for each in (data.matrix.indices, data.matrix.indptr)
            )
            print(_race(data, name), flush=True)


@main.command()
@click.option("--seconds", default=600.0, show_default=True)
@click.option("--rcv1", type=click.Path(exists=True, path_type=Path), help="A real file, in place of generated data.")
def frontier(seconds: float, rcv1: Path | None) -> None:
    """The true frontier lies between the lines and the chords through the points reached."""
    data = datasets.load("rcv1", rcv1)
    (problem,) = Plan(read_sweep(tables(data, {}))).problems.values()
    shards = LocalShards(problem, 2)
    tracemalloc.start()
    began = time.perf_counter()
    found = find_reference(problem, shards, Budget.of(seconds, usable_cores()))
    print(f"{data.name}, {time.perf_counter() - began:.0f} s: {found}")
    print(f"Most memory in arrays, beyond the rows: {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
    f = np.geomspace(found.f_star_lower + 1e-3, found.f_star_upper + 0.1, 1000)
    over = np.interp(f, *np.transpose(found.points), left=np.inf)
    under = np.max([height - slope * f for height, slope in found.lines], axis=0)
    print(f"For feasibility gaps from 1e-3 to 0.1, excess is too high by at most {np.max(1 - under / over):.2%} of h.")


if __name__ == "__main__":
    main()
