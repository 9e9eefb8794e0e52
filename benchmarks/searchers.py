"""Compares `[search]` with Optuna's TPE with pruning and with random search, each on one core.

python -m benchmarks.searchers DATA [--steps 1e8]

The rivals drive the same kernels, a trial at a time. They are told the length of our longest run, and their best
checkpoint counts. Each gets our steps and our time. TPE goes on for three times that time, or until it matches us.
"""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
import optuna

import irsmd_dist
from benchmarks.search import Tables, hinge_problems
from irsmd_dist.engine.driver import Driver
from irsmd_dist.planning.packs import make_packs
from irsmd_dist.planning.plan import Plan
from irsmd_dist.problems.shards import LocalShards
from irsmd_dist.search import search_specifications
from irsmd_dist.spec.sweep_file import read_sweep

_CHECKPOINTS = (1 / 81, 1 / 27, 1 / 9, 1 / 3, 1)  # the shares of a trial's steps after which it can be pruned
_PATIENCE = 3  # TPE goes on for at most this many times our time


class BestSoFar(NamedTuple):
    """The least distance from x* that a searcher has found, and the steps and seconds that it has spent."""

    steps: float
    seconds: float
    distance: float


def _ours(tables: Tables, steps: float, seed: int) -> tuple[BestSoFar, int]:
    """Run our search, and return its result and the length of its best run.

    The time leaves out a first sweep of ten steps, which finds the reference and compiles the kernels.
    """
    with tempfile.TemporaryDirectory() as folder:
        run = {"run": {"engine": "threads", "cpus": 1, "seed": seed}}
        irsmd_dist.sweep(tables | run | {"grid": tables["grid"] | {"iterations": 10}}, folder)
        began = time.perf_counter()
        best = irsmd_dist.sweep(tables | run | {"search": {"steps": steps}}, folder).best().iloc[0]
        return BestSoFar(steps, time.perf_counter() - began, best["distance"]), int(best["iterations"])


def _trials(study: optuna.Study, tables: Tables, length: int, seed: int) -> Iterator[BestSoFar]:
    """Run the trials that Optuna suggests, without end, and yield the best result so far at each checkpoint."""
    x_star = irsmd_dist.reference(irsmd_dist.LinearProblem(**tables["problem"])).x
    plan = Plan(read_sweep(tables | {"search": {"steps": length}}))
    ((problem,), (specification,)) = plan.problems.values(), search_specifications(plan).values()
    shards, steps, least, began = LocalShards(problem), 0, np.inf, time.perf_counter()
    while True:
        trial = study.ask()
        values = {
            "gamma0": trial.suggest_float("gamma0", 1e-2, 1e4, log=True),
            "lambda0": trial.suggest_float("lambda0", 1e-5, 10, log=True),
            "a": trial.suggest_float("a", 0.3, 0.8),
            "b": trial.suggest_float("b", 0, 0.5),
            "r": -trial.suggest_float("minus_r", 1, 32, log=True),
        }
        run = specification.maker.point(values | {"iterations": length}).run(seed, 0)
        (pack,) = make_packs([run], plan.problems)
        method, done = Driver(pack, problem, shards, "auto", 1).method, 0
        for checkpoint, share in enumerate(_CHECKPOINTS):
            stop = max(done + 1, int(share * length))
            method.advance(done, stop)
            steps, done = steps + stop - done, stop
            distance = float(np.linalg.norm(method.solutions(done)[0, 0] - x_star) / np.linalg.norm(x_star))
            least = min(least, distance)
            yield BestSoFar(steps, time.perf_counter() - began, least)
            trial.report(distance, 3**checkpoint)
            if share == 1:
                study.tell(trial, distance)
            elif trial.should_prune():
                study.tell(trial, state=optuna.trial.TrialState.PRUNED)
                break


def _against(ours: BestSoFar, trials: Iterator[BestSoFar], patience: float) -> str:
    """Return three cells: a rival's distance after our steps, after our time, and its time to match our distance."""
    by_steps = by_time = matched = np.inf
    for mark in trials:
        by_steps = mark.distance if mark.steps <= ours.steps else by_steps
        by_time = mark.distance if mark.seconds <= ours.seconds else by_time
        ratio = mark.seconds / ours.seconds
        matched = min(matched, ratio) if mark.distance <= ours.distance else matched
        if mark.steps > ours.steps and ratio > (1 if matched < np.inf else patience):
            break
    return f"{by_steps:.1%} | {by_time:.1%} | " + (f"{matched:.1f}" if matched < np.inf else f"over {ratio:.1f}")


@click.command()
@click.argument("data", type=click.Path(exists=True, path_type=Path))
@click.option("--steps", default=1e8, show_default=True)
@click.option("--seed", "seeds", multiple=True, default=(0, 1, 2), show_default=True)
@click.option("--only", default="", help="Only the problems whose names hold this text.")
def main(data: Path, steps: float, seeds: tuple[int, ...], only: str) -> None:
    """Print a table that compares our search with TPE and random search on the data sets in DATA."""
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    print("| data | seed | ours | time | TPE: equal steps | equal time | time to match | random: the same three | | |")
    for name, tables in hinge_problems(data.resolve()).items():
        for seed in seeds if only in name else ():
            ours, length = _ours(tables, steps, seed)
            rivals = (
                (
                    optuna.samplers.TPESampler(seed=seed),
                    optuna.pruners.SuccessiveHalvingPruner(min_resource=1, reduction_factor=3),
                ),
                (optuna.samplers.RandomSampler(seed=seed), optuna.pruners.NopPruner()),
            )
            studies = (optuna.create_study(sampler=sampler, pruner=pruner) for sampler, pruner in rivals)
            cells = " | ".join(
                _against(ours, _trials(study, tables, length, seed), patience)
                for study, patience in zip(studies, (_PATIENCE, 1), strict=True)
            )
            print(f"| {name} | {seed} | {ours.distance:.1%} | {ours.seconds:.0f} s | {cells} |", flush=True)


if __name__ == "__main__":
    main()
