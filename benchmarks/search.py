"""Measures how close `[search]` comes to the solution, with nothing set for the data.

python -m benchmarks.search DATA PART...

DATA is a folder with the files named below. The parts are distance, h, hard, two-stage and table2.
A search by steps runs on one core, and a search by the clock on all cores.
"""

import itertools
import multiprocessing
import tempfile
import time
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

import irsmd_dist
from benchmarks.table2 import NAMES, SIZES, published
from irsmd_dist.cli.starter import Starter
from irsmd_dist.core.cores import usable_cores

Tables = dict[str, Any]  # a sweep file's tables, by name

BOX = {"box": [-10, 10]}
TOLERANCE = 1e-3
_PROX = {"method": "ir-smd-prox"}


def hinge_problems(data: Path) -> dict[str, Tables]:
    """Return the tables [problem] and [grid] for five hinge-loss problems, by name."""
    problems: dict[str, Tables] = {
        "heart_scale": {"data": data / "heart_scale"},
        "digits": {"data": "sklearn:digits", "classes": [3, 8], "scale": 16},
        "agaricus": {"data": data / "agaricus.txt.train"},
        "sms_spam": {"data": data / "sms_spam.svm"},
        "rcv1_small": {"data": data / "rcv1_small.train.svm"},
    }
    return {
        name: {"problem": problem | {"set": BOX}, "grid": _PROX if name in ("sms_spam", "rcv1_small") else {}}
        for name, problem in problems.items()
    }


class SearchJob(NamedTuple):
    """One search to run, and how to describe its result."""

    name: str
    tables: Tables
    describe: Callable[[Tables, Any], str]  # given the tables and the best point


def swept(tables: Tables, seed: int) -> tuple[Any, float]:
    """Run a sweep in a temporary folder, and return its best point and the seconds that it took."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        cpus = usable_cores() if "seconds" in tables.get("search", {}) else 1
        results = irsmd_dist.sweep(tables | {"run": {"engine": "threads", "cpus": cpus, "seed": seed}}, folder)
        best = results.best().iloc[0].copy()
        best["spent"] = sum(each.spent for search in results.manifest.searches.values() for each in search.rounds)
        best["least_h"] = next(iter(results.manifest.problems.values())).reference.least_h
        return best, time.perf_counter() - began


def _distance(_: Tables, best: Any) -> str:
    """Describe the best point by its distance from x*."""
    return f"distance {best['distance']:.2%}"


def _over_the_frontier(tables: Tables, best: Any) -> str:
    """Describe how far the best point's h is above the least h that the tolerance allows.

    The search had no reference, so one is found here. Its lower bound lies up to 0.3% under the true frontier.
    """
    known, _ = swept({"problem": tables["problem"] | {"reference": "auto"}, "grid": {"iterations": 1}}, 0)
    (least,) = known["least_h"](np.array([known["f_star"] + TOLERANCE]))
    return f"h {best['h'] / least - 1:+.2%} over the least allowed, f - f* {best['f'] - known['f_star']:.2e}"


def _excess(tables: Tables, best: Any) -> str:
    """Describe the best point by its feasibility gap and its excess, and say how much of the budget was spent."""
    gap = best["feasibility_gap"] / best["f_scale"]
    spent = f"{best['spent'] / (tables['search'].get('seconds') or tables['search']['steps']):.0%} of its budget"
    return f"{best['mirror']}, gap {gap:.2e} of f(0), excess {best['excess'] / best['h']:.2%} of h, in {spent}"


def _decision(_: Tables, best: Any) -> str:
    """Describe how much more the best point's decision costs than the optimal one."""
    return f"decision cost {(best['decision_cost'] - best['h_star']) / abs(best['h_star']):+.3%}, {best['mirror']}"


def _cell(tables: Tables, best: Any) -> str:
    """Describe the best point's two gaps as multiples of those in the paper's Table 2."""
    f_gap, h_gap = published(tables["problem"]["name"], tables["problem"]["n"], tables["grid"]["x0"])
    return f"f {best['feasibility_gap'] / f_gap:.2g} and h {best['optimality_gap'] / h_gap:.2g} of the published gaps"


def _as_init_reads(file: str | Path, budget: dict[str, float]) -> Tables:
    """Return the tables that `irsmd init` writes for a data file, with a search for the least h."""
    return tomllib.loads(Starter(str(file), None, None, {}).text()) | {"search": budget | {"goal": "h"}}


def _jobs(data: Path, part: str) -> list[SearchJob]:
    """Return the searches that make up one part of the benchmark."""
    if part == "distance":
        return [
            SearchJob(name, tables | {"search": {"steps": 1.5e9}}, _distance)
            for name, tables in hinge_problems(data).items()
        ]
    if part == "h":
        search = {"search": {"steps": 5e8, "goal": "h"}}
        blind = {
            name: each | {"problem": each["problem"] | {"reference": "none"}}
            for name, each in hinge_problems(data).items()
        }
        blind["rcv1_small"]["search"] = search["search"] | {"steps": 2e8}  # its steps take five times as long
        return [SearchJob(name, search | tables, _over_the_frontier) for name, tables in blind.items()]
    if part == "hard":
        budgets = {
            data / "ionosphere.csv": {"steps": 4e8},
            data / "winequality-red-decimal-comma.csv": {"steps": 2e8},
            data / "news20_comp_sci.svm.gz": {"seconds": 300},
            "sklearn:breast_cancer": {"steps": 3e8},
        }
        return [SearchJob(Path(file).name, _as_init_reads(file, budget), _excess) for file, budget in budgets.items()]
    if part == "two-stage":
        names = ("newsvendor625", "baa99", "farmer", "lands", "pgp2")
        problems = {name: {"kind": "two-stage", "smps": data / "smps" / name} for name in names}
        return [
            SearchJob(name, {"problem": each, "search": {"steps": 2e9}}, _decision) for name, each in problems.items()
        ]
    return [_table_2_cell(name, n, x0) for name in NAMES for n in SIZES for x0 in (-10, 0, 10)]


def _table_2_cell(name: str, n: int, x0: int) -> SearchJob:
    """Return the search for one cell of the paper's Table 2, with the published feasibility gap as its tolerance."""
    search = {"steps": 3e9 / max(n, 100), "goal": "gap", "tolerance": published(name, n, x0)[0]}
    problem = {"kind": "inverse", "name": name, "n": n, "set": BOX}
    return SearchJob(f"{name} n={n} x0={x0}", {"problem": problem, "grid": {"x0": x0}, "search": search}, _cell)


def _line(work: tuple[str, SearchJob, int]) -> str:
    """Run one search, given as (part, job, seed), and return its line of the printed table."""
    part, job, seed = work
    best, seconds = swept(job.tables, seed)
    return f"| {part} | {job.name} | {seed} | {job.describe(job.tables, best)} | {seconds:.0f} s |"


@click.command()
@click.argument("data", type=click.Path(exists=True, path_type=Path))
@click.argument("parts", nargs=-1, type=click.Choice(["distance", "h", "hard", "two-stage", "table2"]))
@click.option("--seed", "seeds", multiple=True, default=(0, 1, 2), show_default=True)
@click.option("--only", default="", help="Only the problems whose names hold this text.")
@click.option("--steps", type=float, help="Another budget for those searches that go by steps.")
def main(data: Path, parts: tuple[str, ...], seeds: tuple[int, ...], only: str, steps: float | None) -> None:
    """Run the searches of each PART on the files in DATA, and print a line for each search and seed."""
    jobs = [(part, job) for part in parts for job in _jobs(data.resolve(), part) if only in job.name]
    for _, job in jobs:
        if steps and "steps" in job.tables["search"]:
            job.tables["search"]["steps"] = steps
    work = [(part, job, seed) for seed in seeds for part, job in jobs]
    by_steps = [each for each in work if "steps" in each[1].tables["search"]]
    by_the_clock = [each for each in work if "seconds" in each[1].tables["search"]]
    with multiprocessing.get_context("spawn").Pool(usable_cores()) as pool:
        for line in itertools.chain(pool.imap_unordered(_line, by_steps), map(_line, by_the_clock)):
            print(line, flush=True)


if __name__ == "__main__":
    main()
