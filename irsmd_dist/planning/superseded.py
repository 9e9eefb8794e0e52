"""Find the stored problems that a sweep supersedes, because it has an edited version of the user's code in them."""

from collections.abc import Iterator, Mapping

from irsmd_dist.core.notes import Note
from irsmd_dist.planning.cases import Case
from irsmd_dist.planning.versions import unrecorded_note
from irsmd_dist.results.manifest import Manifest, StoredProblem
from irsmd_dist.spec.fingerprint import changes
from irsmd_dist.spec.problems import CONTENT_KEYS


def successors(cases: Mapping[str, Case], stored: Manifest | None, axes: list[str]) -> dict[str, Case]:
    """Return, by the id of each stored problem whose code has been edited, an opened problem with the new code.

    `axes` are the keys of [problem] that the sweep varies.
    """
    if not stored:
        return {}
    axes = [*stored.problem_axes, *axes]
    with_code = [case for case in cases.values() if case.code]
    found = {}
    for problem_id, old in stored.problems.items():
        is_edited = problem_id not in cases and all(case.code != old.code for case in with_code)
        if is_edited and (case := next((case for case in with_code if _names_same_code(case, old, axes)), None)):
            found[problem_id] = case
    return found


def _names_same_code(case: Case, old: StoredProblem, axes: list[str]) -> bool:
    """Return whether two problems agree on each axis that chooses code, or on every axis if `old` records no code."""
    settings, choose_code = case.table.settings(), {*CONTENT_KEYS, "factory", "arguments", *case.table.keys_in_memory()}
    return all(settings.get(key) == old.settings.get(key) for key in axes if key in choose_code or not old.code)


def problem_notes(cases: Mapping[str, Case], stored: Manifest | None, axes: list[str]) -> Iterator[Note]:
    """Yield notes on how the user's code in the opened problems differs from that of the stored results."""
    problems = stored.problems if stored else {}
    if any(case.code and case.id in problems and not problems[case.id].code for case in cases.values()):
        yield unrecorded_note("the functions in your problem")
    for problem_id, case in successors(cases, stored, axes).items():
        if not (old := problems[problem_id]).superseded:
            what = changes(old.code, case.code) if old.code else "their values"
            yield Note(
                f"The functions in your problem have changed since the last sweep in this folder, in: {what}. "
                "The runs of their other versions stay in the folder with their own problem_id, and are not ranked."
            )
