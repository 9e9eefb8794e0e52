"""Gives each problem its reference (f*, h* and x*): from the user, from the results folder, or by solving."""

import time
from collections.abc import Callable
from dataclasses import fields

from irsmd_dist.core.cores import usable_cores
from irsmd_dist.core.notes import Note
from irsmd_dist.engine.executor import Executor
from irsmd_dist.engine.interrupts import Interrupts
from irsmd_dist.engine.listener import Listener
from irsmd_dist.planning.cases import Case
from irsmd_dist.planning.plan import Plan
from irsmd_dist.references.budget import Budget
from irsmd_dist.references.find import NO_SOLVER, find_reference
from irsmd_dist.references.reference import Reference
from irsmd_dist.results.manifest import StoredProblem, StoredReference
from irsmd_dist.results.schema import BOUNDS
from irsmd_dist.results.store import ResultStore

_MOST_ANNOUNCED = 3  # with more problems than this, only the references that lack h* get a note
_STORE_SECONDS = 10  # the time between saves. A save rewrites every stored row, which is too slow for each problem.


def settle_references(plan: Plan, store: ResultStore) -> list[str]:
    """Store the references that are known without solving, and return the ids of the problems still to be solved."""
    problems = store.manifest.problems
    settled = {key: _known_reference(case, problems[key].reference) for key, case in plan.cases.items()}
    store.set_references({key: reference for key, reference in settled.items() if reference})
    return [key for key, reference in settled.items() if not reference]


def find_references(
    plan: Plan,
    store: ResultStore,
    unsolved: list[str],
    executor: Callable[[], Executor],
    listener: Listener,
    interrupts: Interrupts,
) -> None:
    """Solve for the references of the `unsolved` problems, store them, and tell the user the values.

    The solvers run in this process, on its machine's cores, and read the rows through the executor's shards.
    """
    found, stored_at = {}, time.monotonic()
    for key in unsolved:
        case, stored, shards = plan.cases[key], store.manifest.problems[key], executor().shards(key)
        seconds = case.full_table.reference_seconds
        listener.note(Note(f"Solving for the reference of {stored.label}, within {seconds:g} s."))
        budget = Budget.of(seconds, min(executor().cores, usable_cores()), interrupts.signalled)
        reference = find_reference(case.problem, shards, budget)
        interrupts.check()
        if reference.x is not None:
            store.set_solution(key, reference.x)
        found[key] = _merged(
            stored.reference, _as_stored(reference, seconds, cut_short=budget.is_over() or reference.is_hurried)
        )
        if key == unsolved[-1] or time.monotonic() - stored_at > _STORE_SECONDS:
            store.set_references(found)
            stored_at = time.monotonic()
    for stored in (store.manifest.problems[key] for key in plan.cases):
        if stored.reference.h is None or len(plan.cases) <= _MOST_ANNOUNCED:
            listener.note(Note(_announcement(stored)))


def _announcement(problem: StoredProblem) -> str:
    """Return the note that gives a problem's f* and h*, or says why they are unknown."""
    reference = problem.reference
    if reference.source == "none":
        return f"{problem.label}: f* and h* are unknown, so the gap columns stay empty. {reference.note}"
    text = f"{problem.label}: {reference.values_text(8)} ({reference.source})."
    is_incomplete = reference.source in ("bounds", "solver") and not reference.unique
    return f"{text} {reference.note}" if is_incomplete else text


def _known_reference(case: Case, stored: StoredReference) -> StoredReference | None:
    """Return the reference to use for a problem without running a solver, or None if a solver has to run."""
    asked = case.full_table.reference
    if asked == "none":
        return StoredReference(note='This problem was last swept with reference = "none".')
    if asked != "auto":
        return stored.model_copy(
            update={"source": "given", **asked, "note": "Given with the problem.", "seconds": None}
        )
    if case.problem.calls_python:
        return _merged(stored, StoredReference(note=NO_SOLVER))
    if stored.seconds is None or (stored.cut_short and stored.seconds < case.full_table.reference_seconds):
        return None
    return stored


def _as_stored(reference: Reference, seconds: float, cut_short: bool) -> StoredReference:
    """Convert a solver's reference to the record kept in sweep.json, which notes the time limit and omits x*."""
    values = {
        field.name: getattr(reference, field.name)
        for field in fields(reference)
        if field.name not in ("x", "points", "is_hurried")
    }
    return StoredReference(**values, has_x=reference.x is not None, seconds=seconds, cut_short=cut_short)


def _merged(old: StoredReference, new: StoredReference) -> StoredReference:
    """Combine a stored reference with a new attempt, keeping given or proven values and the tighter of each bound."""
    if new.h is not None:
        return new
    kept = new.model_dump(include={"seconds", "cut_short"}) | {"lines": sorted({*old.lines, *new.lines})}
    if old.source == "given" or (old.h is not None and old.h_star_lower is not None):
        return old.model_copy(update=kept)
    if new.source == "bounds":
        for name, tighter in zip(BOUNDS, (max, min, max, min), strict=True):
            known = [bound for bound in (getattr(old, name), getattr(new, name)) if bound is not None]
            kept[name] = tighter(known, default=None)
    return new.model_copy(update=kept | {"f": old.f if new.f is None and old.source == "bounds" else new.f})
