"""Putting a sweep together in this process: its plan, its store, its executor and its search."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import cache, partial

from irsmd_dist.core.collector import collector_paused
from irsmd_dist.core.errors import printable
from irsmd_dist.engine.driver import Target
from irsmd_dist.engine.executor import Executor
from irsmd_dist.engine.interrupts import Interrupts
from irsmd_dist.engine.listener import Listener
from irsmd_dist.engine.loop import Engine
from irsmd_dist.engine.manifest import revised_manifest
from irsmd_dist.engine.references import find_references, settle_references
from irsmd_dist.engine.threads import ThreadExecutor
from irsmd_dist.planning.packs import make_packs
from irsmd_dist.planning.plan import Plan
from irsmd_dist.planning.points import Run
from irsmd_dist.results.folder import FolderStore
from irsmd_dist.results.manifest import Manifest, stored_manifest
from irsmd_dist.results.places import Place
from irsmd_dist.results.solutions import distance_origin
from irsmd_dist.results.workspace import Workspace
from irsmd_dist.runtime import is_joined
from irsmd_dist.runtime.address import is_private
from irsmd_dist.runtime.private import is_dedicated
from irsmd_dist.search import GridSearch, Tuner, search_specifications
from irsmd_dist.spec.sweep_file import Sweep

_RAY_START_SECONDS = 5.0
_SECONDS_A_NONZERO = 5e-8  # to read it
_KEYS_OF_RAY = {"shards", "serve", "nodes"}
_NAMED = 3  # problems before a note


class NeedsOwnProcess(Exception):
    """The sweep is to start a private Ray, and this process is not dedicated to that."""


def plan_for(described: Sweep, folder: Place, listener: Listener) -> Plan:
    """The folder is checked first, since reading the data may take long."""
    stored = stored_manifest(folder)
    Workspace(folder).check_available()
    plan = Plan(described, stored.problems if stored else ())
    search_specifications(plan)  # refuses a search that cannot be run, before anything is written
    for note in _notes(plan, revised_manifest(folder, plan, stored)):
        listener.note(note)
    return plan


def _notes(plan: Plan, manifest: Manifest) -> Iterator[str]:
    concerned: dict[str, list[str]] = {}
    for case in plan.cases.values():
        for note in dict.fromkeys(case.notes):
            concerned.setdefault(note, []).append(printable(manifest.problems[case.id].label))
    for note, labels in concerned.items():
        if len(plan.cases) == 1:
            yield note
        elif len(labels) == len(plan.cases):
            yield f"Each problem: {note}"
        else:
            more = f" and {len(labels) - _NAMED:,} more" * (len(labels) > _NAMED)
            yield f"{', '.join(labels[:_NAMED])}{more}: {note}"
    for grid in plan.sweep.grids:
        for key in grid.unread():
            names = " or ".join(method.name for method in grid.methods)
            yield f"{grid.place} {key} is ignored, since {names} does not read it."
    for name in {method.name for method in plan.sweep.own_methods if len(manifest.own_methods[method.name]) > 1}:
        yield f'"{name}" has several versions in this folder. All are ranked, and method_digest tells them apart.'
    if not plan.keeps_all_solutions:
        yield "The solutions would pass run.solutions_gb, so only each pack's best are stored."


def run_here(plan: Plan, folder: Place, address: str | None, listener: Listener) -> set[str]:
    """Computes what the folder lacks, and returns the ids of all the sweep's runs."""
    interrupts, revise = Interrupts(), partial(revised_manifest, folder, plan)
    with interrupts.deferred(), FolderStore(folder, revise, plan.keeps_all_solutions) as store, ExitStack() as exits:
        missing = [run for run in plan.runs if run.id not in store.done]
        if stored := len(plan.runs) - len(missing):
            listener.note(f"{stored:,} of {len(plan.runs):,} runs are in {folder} already.")
        unsolved = settle_references(plan, store)
        needed = {*unsolved, *(run.point.lockstep.problem_id for run in missing)}
        problems = {key: problem for key, problem in plan.problems.items() if key in needed or plan.sweep.search}

        @cache
        def executor() -> Executor:
            if not needs_ray(plan, missing, address):
                return exits.enter_context(ThreadExecutor(problems, plan.sweep.run.cpus, plan.sweep.run.shards))
            if is_private(address) and (is_joined() or not is_dedicated()):
                raise NeedsOwnProcess
            with collector_paused():
                from irsmd_dist.runtime.executor import ray_executor
            return exits.enter_context(ray_executor(problems, plan, address, listener, interrupts))

        if problems:
            find_references(plan, store, unsolved, executor, listener, interrupts)
        known = {key: store.manifest.problems[key] for key in plan.cases}
        labels = {key: problem.label for key, problem in known.items()}
        targets = {
            key: Target(p.reference.f, p.reference.h, distance_origin(folder, key, p)) for key, p in known.items()
        }
        tuner = (
            Tuner(plan, store.manifest, store.write_manifest, lambda: executor().cores) if plan.sweep.search else None
        )
        for _ in Engine(plan, executor, store, labels, targets, listener, interrupts).run(
            tuner or GridSearch(plan.runs)
        ):
            pass
        store.compact()
    return tuner.run_ids if tuner else plan.run_ids


def needs_ray(plan: Plan, runs: list[Run], address: str | None) -> bool:
    """What `run.engine` means for these runs, or for the plan's search."""
    run, search, problems = plan.sweep.run, plan.sweep.search, plan.problems
    if run.engine != "auto":
        return run.engine == "ray"
    calls_python = plan.sweep.own_methods or any(problem.calls_python for problem in problems.values())
    if address or is_joined() or _KEYS_OF_RAY & run.model_fields_set or calls_python:
        return True
    nonzeros = {problem.sums_key() or key: problem.samples * problem.row_nonzeros for key, problem in problems.items()}
    stepping = sum(pack.cost(problems[pack.lockstep.problem_id]) for pack in make_packs(runs, problems))
    if search:
        searches = search_specifications(plan).values()
        stepping = sum(search.seconds or (search.steps or 0) * each.seconds_a_step() for each in searches)
    return stepping + _SECONDS_A_NONZERO * sum(nonzeros.values()) > _RAY_START_SECONDS
