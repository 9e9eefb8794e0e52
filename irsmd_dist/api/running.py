"""Running a prepared sweep from this process: its store, its executor, its exact solutions and its search."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, ExitStack
from functools import cache

from irsmd_dist.api.preparing import PreparedSweep
from irsmd_dist.core.collector import collector_paused
from irsmd_dist.core.notes import Note
from irsmd_dist.engine.driver import Target
from irsmd_dist.engine.executor import Executor
from irsmd_dist.engine.interrupts import Interrupts
from irsmd_dist.engine.listener import Listener
from irsmd_dist.engine.loop import Engine
from irsmd_dist.engine.references import find_references, settle_references
from irsmd_dist.engine.threads import ThreadExecutor
from irsmd_dist.planning.plan import Plan
from irsmd_dist.problems.base import Problem
from irsmd_dist.results.store import ResultStore
from irsmd_dist.search import GridSearch, Tuner

# Makes an executor that holds the data of the given problems.
OpenExecutor = Callable[[Mapping[str, Problem]], AbstractContextManager[Executor]]


def run_in_threads(prepared: PreparedSweep, listener: Listener) -> set[str]:
    """Compute, in threads of this process, the runs that a sweep's results folder lacks. Return all its run ids."""
    run = prepared.plan.sweep.run
    return _run_in_folder(
        prepared, lambda problems: ThreadExecutor(problems, run.cpus, run.shards), listener, Interrupts()
    )


def run_on_ray(prepared: PreparedSweep, address: str | None, listener: Listener) -> set[str]:
    """Compute, on Ray, the runs that a sweep's results folder lacks, and return the ids of all the sweep's runs.

    Ray is imported, and started or joined at `address`, only if something is left to compute.
    """
    interrupts = Interrupts()

    def open_executor(problems: Mapping[str, Problem]) -> AbstractContextManager[Executor]:
        """Import Ray, and return a context manager for a Ray executor that holds the problems' data."""
        with collector_paused():
            from irsmd_dist.runtime.executor import ray_executor
        return ray_executor(problems, prepared.plan, address, listener, interrupts)

    return _run_in_folder(prepared, open_executor, listener, interrupts)


def _run_in_folder(
    prepared: PreparedSweep, open_executor: OpenExecutor, listener: Listener, interrupts: Interrupts
) -> set[str]:
    """Lock a sweep's results folder, compute the runs that it lacks, and return the ids of all the sweep's runs.

    `open_executor` starts the pool of workers that computes them. `listener` shows messages and progress to the user,
    and `interrupts` reports Ctrl-C.
    """
    plan = prepared.plan
    with interrupts.deferred(), prepared.open_store() as store:
        if stored := len(plan.run_ids & store.done):
            listener.note(Note(f"{stored:,} of {len(plan.runs):,} runs are in {prepared.folder} already."))
        return fill_store(plan, store, open_executor, listener, interrupts)


def fill_store(
    plan: Plan, store: ResultStore, open_executor: OpenExecutor, listener: Listener, interrupts: Interrupts
) -> set[str]:
    """Compute a planned sweep's runs and its problems' exact solutions, skipping those that are stored already.

    `store` is where the results are kept, a folder or memory. The ids of all the sweep's runs are returned.
    `open_executor` starts the pool of workers, and is called only when they are needed, so a finished sweep never
    starts any. `listener` shows messages and progress to the user, and `interrupts` reports Ctrl-C.
    """
    unsolved = settle_references(plan, store)
    needed = {*unsolved, *(run.point.lockstep.problem_id for run in plan.runs if run.id not in store.done)}
    problems = {key: problem for key, problem in plan.problems.items() if key in needed or plan.sweep.search}
    with ExitStack() as exits:

        @cache
        def executor() -> Executor:
            """Return the sweep's executor, opening it at the first call."""
            return exits.enter_context(open_executor(problems))

        if problems:
            find_references(plan, store, unsolved, executor, listener, interrupts)
        known = {key: store.manifest.problems[key] for key in plan.cases}
        labels = {key: problem.label for key, problem in known.items()}
        targets = {
            key: Target(each.reference.f, each.reference.h, store.distance_origin(key)) for key, each in known.items()
        }
        tuner = (
            Tuner(plan, store.manifest, store.write_manifest, lambda: executor().cores) if plan.sweep.search else None
        )
        engine = Engine(plan, executor, store, labels, targets, listener, interrupts)
        for _ in engine.run(tuner or GridSearch(plan.runs)):
            pass
        store.compact()
    return tuner.run_ids if tuner else plan.run_ids
