"""Gives each problem its reference (f*, h* and x*): from the user, from the results folder, or by solving."""

import time
from collections.abc import Callable
from dataclasses import fields

from irsmd_dist.core.cores import usable_cores
from irsmd_dist.core.notes import Note
from irsmd_dist.engine.executor import Executor
from irsmd_dist.engine.interrupts import Interrupts
from irsmd_dist.engine.listener import Listener
from irsmd_dist.engine.recheck import contradictions, needs_recheck, valid_lines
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
    """Record in `store`, the sweep's results, what is known of each problem's optimal f* and h* without a solver.

    That is what the user gave, or what an earlier sweep found. Return the ids of the problems that still need a solver.
    """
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
    """Compute the exact solution of each problem whose id is in `unsolved`, store it, and tell the user f* and h*.

    The solvers run in this process, on its machine's cores. They read the data through the pool of workers that
    `executor()` returns.
    """
    found, stored_at = {}, time.monotonic()
    for key in unsolved:
        case, stored, shards = plan.cases[key], store.manifest.problems[key], executor().shards(key)
        seconds = case.full_table.reference_seconds
        listener.note(Note(f"Solving for the reference of {stored.label}, within {seconds:g} s."))
        budget = Budget.of(seconds, min(executor().cores, usable_cores()), interrupts.signalled)
        is_recheck = needs_recheck(stored.reference, seconds)
        reference = find_reference(case.problem, shards, budget)
        interrupts.check()
        record = _as_stored(reference, seconds, cut_short=budget.is_over() or reference.is_hurried)
        if is_recheck:
            record = _rechecked(store, key, record, reference, listener)
        else:
            if reference.x is not None:
                store.set_solution(key, reference.x)
            record = _merged(stored.reference, record)
        found[key] = _with_given_values(record, case)
        if key == unsolved[-1] or time.monotonic() - stored_at > _STORE_SECONDS:
            store.set_references(found)
            stored_at = time.monotonic()
    for stored in (store.manifest.problems[key] for key in plan.cases):
        if stored.reference.h is None or len(plan.cases) <= _MOST_ANNOUNCED:
            listener.note(Note(_announcement(stored)))


def _rechecked(
    store: ResultStore, problem_id: str, record: StoredReference, found: Reference, listener: Listener
) -> StoredReference:
    """Check what an earlier release stored for a problem by a new solve, and return the record to keep.

    `record` is `found` in its stored form. If the old values were wrong, the stored runs are corrected at once.
    """
    problem = store.manifest.problems[problem_id]
    old = problem.reference
    wrong = contradictions(old, store.distance_origin(problem_id) if old.unique else None, found)
    was_proven = old.has_x or (old.source == "solver" and old.h is not None)
    is_confirmed = not wrong and found.h is not None and found.unique >= old.unique
    subject = f"{problem.label}: the exact solution that an earlier release stored"
    if was_proven and is_confirmed and old.source != "given" and found.unique == old.unique:
        return old.model_copy(update={"check": "done", "lines": valid_lines(old, found) or record.lines})
    if was_proven and not wrong and not is_confirmed and record.cut_short:
        text = f"{subject} could not be checked in this time, and may be wrong. Raise reference_seconds to check it."
        listener.note(Note(text, is_warning=True))
        return old.model_copy(update={"check": "out of time", "seconds": record.seconds, "cut_short": True})
    if old.source == "given" and found.h is None:
        record = record.model_copy(update=old.model_dump(include={"source", "f", "h", "note"}))
    if wrong or (was_proven and not is_confirmed):
        finding = (
            f"was wrong: {', and '.join(wrong)}." if wrong else f"cannot be proven, so it is withdrawn. {found.note}"
        )
        effect = (
            "The gaps and distances of the stored runs are corrected. "
            "Distances at earlier checkpoints of a run cannot be computed again, and are left empty."
        )
        listener.note(Note(f"{subject} {finding} {effect}", is_warning=True))
        store.states.keep_only(set())  # unfinished runs hold old distances too, so they start again
        store.correct_reference(problem_id, record, found.x)
    elif found.x is not None:
        store.set_solution(problem_id, found.x)
    return record


def _with_given_values(record: StoredReference, case: Case) -> StoredReference:
    """Return a record with the f* and h* that the user has given with the problem, if there are any."""
    asked = case.full_table.reference
    if isinstance(asked, str):
        return record
    seconds = record.seconds if record.check == "out of time" else None
    return record.model_copy(update={"source": "given", **asked, "note": "Given with the problem.", "seconds": seconds})


def _announcement(problem: StoredProblem) -> str:
    """Return the message that tells the user a problem's optimal values f* and h*, or why they are unknown."""
    reference = problem.reference
    if reference.source == "none":
        return f"{problem.label}: f* and h* are unknown, so the gap columns stay empty. {reference.note}"
    text = f"{problem.label}: {reference.values_text(8)} ({reference.source})."
    is_incomplete = reference.source in ("bounds", "solver") and not reference.unique
    return f"{text} {reference.note}" if is_incomplete else text


def _known_reference(case: Case, stored: StoredReference) -> StoredReference | None:
    """Return the record of a problem's optimal values f* and h* if no solver has to run, and otherwise None.

    `case` is the loaded problem with its settings, which may give the values or ask for none. `stored` is what the
    results folder has recorded of them so far.
    """
    asked = case.full_table.reference
    if asked == "none":
        return StoredReference(note='The sweep has reference = "none", so no exact solution was sought.')
    if not case.problem.calls_python and needs_recheck(stored, case.full_table.reference_seconds):
        return None
    if asked != "auto":
        return _with_given_values(stored, case)
    if case.problem.calls_python:
        return _merged(stored, StoredReference(note=NO_SOLVER))
    if stored.seconds is None or (stored.cut_short and stored.seconds < case.full_table.reference_seconds):
        return None
    return stored


def _as_stored(reference: Reference, seconds: float, cut_short: bool) -> StoredReference:
    """Convert what a solver found of a problem's exact solution to the record kept in sweep.json, which omits x*.

    `seconds` is the time limit that the solver had, and `cut_short` says that this was too little.
    """
    values = {
        field.name: getattr(reference, field.name)
        for field in fields(reference)
        if field.name not in ("x", "points", "is_hurried")
    }
    return StoredReference(**values, has_x=reference.x is not None, seconds=seconds, cut_short=cut_short, check="done")


def _merged(old: StoredReference, new: StoredReference) -> StoredReference:
    """Combine an old record of a problem's optimal values f* and h* with the result of a new attempt to find them.

    If the new attempt found h*, its record is returned. Otherwise old values that the user gave or a solver proved are
    kept. Where only lower and upper bounds on f* and h* are known, the tighter of the old and the new one is taken.
    """
    if new.h is not None:
        return new
    kept = new.model_dump(include={"seconds", "cut_short", "check"}) | {"lines": sorted({*old.lines, *new.lines})}
    if old.source == "given" or (old.h is not None and old.h_star_lower is not None):
        return old.model_copy(update=kept)
    if new.source == "bounds":
        for name, tighter in zip(BOUNDS, (max, min, max, min), strict=True):
            known = [bound for bound in (getattr(old, name), getattr(new, name)) if bound is not None]
            kept[name] = tighter(known, default=None)
    return new.model_copy(update=kept | {"f": old.f if new.f is None and old.source == "bounds" else new.f})
