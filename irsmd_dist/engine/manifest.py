"""Checking that a sweep may write to a results folder, and building the folder's new `sweep.json`."""

import platform
from collections.abc import Mapping, Set
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

from irsmd_dist.core.errors import InputError
from irsmd_dist.core.status import Status
from irsmd_dist.core.version import __version__
from irsmd_dist.data.columns.encoding import Encoding
from irsmd_dist.data.options import EACH, DataOptions
from irsmd_dist.methods.base import Parameter
from irsmd_dist.planning.plan import Plan
from irsmd_dist.planning.superseded import successors
from irsmd_dist.results.derived import as_text
from irsmd_dist.results.manifest import ELSEWHERE, Limits, Manifest, StoredProblem, StoredReference
from irsmd_dist.results.places import Place
from irsmd_dist.results.schema import RUNS
from irsmd_dist.results.solutions import solution_path
from irsmd_dist.results.tables import read_table
from irsmd_dist.spec.fingerprint import changes
from irsmd_dist.spec.problems import CONTENT_KEYS, IN_MEMORY, INPUT_KEYS, KINDS, NEUTRAL_KEYS
from irsmd_dist.spec.values import format_setting, to_json

_LIBRARIES = ("ray", "numpy", "scipy", "numba", "pyarrow", "clarabel")


def revised_manifest(folder: Place, plan: Plan, stored: Manifest | None) -> Manifest:
    """Return what a results folder's description, `sweep.json`, should hold once the planned sweep is added.

    `stored` is what that file holds now, or None for a new folder, and is not changed. Raise InputError if the new
    results must not be mixed with the stored ones, as when the data has changed.
    """
    stored = stored.model_copy(deep=True) if stored else None
    axes = list(dict.fromkeys([*(stored.problem_axes if stored else ()), *plan.problem_axes]))
    problems = dict(stored.problems) if stored else {}
    if stored and stored.format_version == 1:
        # Format 1 stored no bounds, x* or lines with its references, so they count as not yet solved.
        for problem in problems.values():
            problem.reference.seconds = None
    edited = successors(plan.cases, stored, plan.problem_axes)
    mended = _unfinished(folder, edited.keys())
    for problem_id in edited:
        problems[problem_id] = problems[problem_id].model_copy(update={"superseded": True})
    for case in plan.cases.values():
        names, encoding, true_solution, shape = case.problem.details()
        problem = StoredProblem(
            name=case.problem.name,
            label="",
            settings=case.table.settings(),
            fingerprint=case.fingerprint(),
            n=case.problem.n,
            notes=[str(note) for note in case.notes],
            encoding=encoding.model_dump(mode="json") if encoding else None,
            feature_names=names,
            true_solution=None if true_solution is None else true_solution.tolist(),
            shape=list(shape) if shape else None,
            noisy=case.is_noisy,
            code=case.code,
            first_id=case.first_id if case.code else None,
        )
        if case.is_one_of_each:
            problem.among = _label(problem.model_copy(update={"settings": problem.settings | {"classes": EACH}}), axes)
        for problem_id, old in stored.problems.items() if stored else ():
            # An edit that changes the functions' answers at the trial points is refused, unless it mends a fault.
            is_replaced = edited.get(problem_id) is case and not old.superseded and old.first_id == case.first_id
            may_differ = problem_id != case.id and (old.superseded or problem_id in mended)
            same_id = problem_id == case.id or (is_replaced and not axes and not may_differ)
            _check_same_problem(folder, problem, _without_answers(old) if may_differ else old, same_id, axes)
            _check_same_reading(folder, problem, old)
        if case.id in problems:
            _check_same_code(folder, problems[case.id].code, case.code)
            problem.reference = problems[case.id].reference
            if problem.reference.has_x and not solution_path(folder, case.id).exists():
                problem.reference = StoredReference()
            problem.fingerprint = problems[case.id].fingerprint | problem.fingerprint
        problems[case.id] = problem
    labels = {key: _label(problem, axes) for key, problem in problems.items()}
    labels |= {key: f"{labels[key]} (old code {key[:6]})" for key, problem in problems.items() if problem.superseded}
    for problem_id, label in labels.items():
        unique = list(labels.values()).count(label) == 1
        problems[problem_id] = problems[problem_id].model_copy(
            update={"label": label if unique else f"{label} {problem_id[:6]}"}
        )
    are_texts = _parameter_columns(folder, plan, stored)
    own_methods = {name: dict(sources) for name, sources in stored.own_methods.items()} if stored else {}
    method_code, current_methods = stored.method_code if stored else {}, {}
    for method in plan.sweep.own_methods:
        digest = method.digest or ""
        own_methods.setdefault(method.name, {})[digest] = method.written
        _check_same_code(folder, method_code.setdefault(method.name, {}).setdefault(digest, method.code), method.code)
        current_methods[method.name] = [
            each.digest or "" for each in plan.sweep.own_methods if each.name == method.name
        ]
    return Manifest(
        created=stored.created if stored else datetime.now(UTC).isoformat(timespec="seconds"),
        versions={"python": platform.python_version(), "irsmd-dist": __version__}
        | {name: version(name) for name in _LIBRARIES},
        sweep=plan.sweep.resolved,
        planned_runs=max(len(plan.runs), stored.planned_runs if stored else 0),
        all_solutions=plan.keeps_all_solutions and (stored is None or stored.has_all_solutions()),
        problem_axes=axes,
        parameters=list(are_texts),
        text_parameters=[key for key, is_text in are_texts.items() if is_text],
        limits=(stored.limits if stored else {}) | _limits(plan),
        own_methods=own_methods,
        method_code=method_code,
        current_methods=(stored.current_methods if stored else {}) | current_methods,
        latest_problems=list(plan.cases),
        problems=problems,
        searches=stored.searches if stored else {},
        searching=plan.sweep.search is not None,
    )


def _unfinished(folder: Place, problem_ids: Set[str]) -> set[str]:
    """Return those of the given problems that have a run that did not end ok, or no run at all."""
    if not problem_ids:
        return set()
    runs = read_table(folder, "runs", ["run_id", "problem_id", "status"]).to_pandas()
    all_ok = (runs["status"] == Status.OK).groupby(runs["problem_id"]).all()
    return {problem_id for problem_id in problem_ids if not all_ok.get(problem_id, False)}


def _without_answers(problem: StoredProblem) -> StoredProblem:
    """Return a stored problem with blank digests for its h, loss and operator, which mending a crash may change."""
    keys = [*CONTENT_KEYS, "matrix"] if "matrix" in problem.code else CONTENT_KEYS
    return problem.model_copy(
        update={"fingerprint": problem.fingerprint | {key: "" for key in keys if key in problem.fingerprint}}
    )


def _check_same_code(folder: Place, recorded: Mapping[str, str], planned: Mapping[str, str]) -> None:
    """Raise InputError if an id that the plan chose has meanwhile been given to other code of the user's."""
    if recorded and recorded != planned:
        raise InputError(
            f"{folder}: holds results of another version of your code, which differs in: {changes(recorded, planned)}. "
            "If another sweep has just written them, start this one again."
        )


def _limits(plan: Plan) -> dict[str, dict[str, Limits]]:
    """Return, by method and parameter, the range within which advice to the user may suggest values to try next.

    It covers each method that the planned sweep uses.
    """
    methods = (method for grid in plan.sweep.grids for method in grid.methods)
    return {method.name: {key: _limits_of(each) for key, each in method.parameters.items()} for method in methods}


def _limits_of(parameter: Parameter) -> Limits:
    """Return the range within which advice to the user may suggest values for a method's parameter.

    On a side where the parameter's allowed values are bounded, the range ends at the last value that automatic tuning
    would try. On any other side it is practically unlimited.
    """
    if isinstance(parameter.default, bool):
        return Limits(0, 1, whole=True)
    rule, widest = parameter.rule, Limits()
    least, most = (far if rule.holds(far) else near for far, near in zip(widest[:2], rule.searched, strict=True))
    return Limits(least, most, rule.whole)


def _parameter_columns(folder: Place, plan: Plan, stored: Manifest | None) -> dict[str, bool]:
    """Return the methods' parameters that need a column of their own in the results, beyond the standard columns.

    The dict maps each name to whether its values are text. It covers the planned sweep, and the earlier sweeps into the
    results `folder`, which `stored` (that folder's `sweep.json`) describes.
    """
    found = {key: key in stored.text_parameters for key in stored.parameters} if stored else {}
    for method in (method for grid in plan.sweep.grids for method in grid.methods):
        for key, parameter in method.parameters.items():
            is_text = isinstance(parameter.default, str)
            if key not in RUNS.names and found.setdefault(key, is_text) != is_text:
                raise InputError(
                    f'{folder}: the column "{key}" cannot hold both text and numbers. Rename that parameter. Two '
                    "methods, or two versions of yours, have a parameter of this name: text in one, and a number in "
                    "the other."
                )
    return found


def _label(problem: StoredProblem, axes: list[str]) -> str:
    """Return a problem's readable label: its name, then "setting=value" for each setting that the sweep varies.

    `axes` names those settings.
    """
    values = {key: problem.settings.get(key) for key in axes if key not in ("name", "data", "matrix", "smps")}
    return " ".join([problem.name, *(f"{key}={as_text(value)}" for key, value in values.items() if value is not None)])


def _check_same_problem(folder: Place, new: StoredProblem, old: StoredProblem, same_id: bool, axes: list[str]) -> None:
    """Raise InputError if the problem `new` differs unexpectedly from `old`, whose results `folder` already holds.

    This keeps results for different problems from being mixed by mistake. The two may differ in the settings and input
    files that the sweep varies on purpose, which `axes` names. `same_id` says that they have the same id, and must then
    agree in all their inputs.
    """
    settings = new.settings
    # A key that did not exist when the folder was written counts as having had its default.
    defaults = {key: to_json(field.default) for key, field in KINDS[old.settings["kind"]].model_fields.items()}
    for key, value in settings.items():
        before = old.settings.get(key, defaults.get(key, value))
        if key in INPUT_KEYS:
            # A file may move. Only its content matters, and that is compared below.
            differs = (before is None) != (value is None) or (
                key == "factory" and _file_name(before) != _file_name(value)
            )
        else:
            differs = (
                before != value
                and key not in NEUTRAL_KEYS
                and not (key in CONTENT_KEYS and key in new.fingerprint.keys() & old.fingerprint)
            )
        if differs and key not in axes:
            as_axis = "" if key == "kind" else f" Or sweep both, with problem.{key} as an axis of [grid]."
            raise InputError(
                f"{folder}: holds results for {key} = {format_setting(before)}, "
                f"but this sweep has {format_setting(value)}. "
                f"{ELSEWHERE}{as_axis}"
            )
    # Data in memory has no name. So on an axis, changed data cannot be told from another of the axis' values.
    inputs = [(settings.get(key), old.settings.get(key)) for key in axes if key in INPUT_KEYS]
    other_input = "arguments" in axes or any(now != before or now == IN_MEMORY for now, before in inputs)
    same_axis_values = all(settings.get(key) == old.settings.get(key) and key not in CONTENT_KEYS for key in axes)
    for key, digest in new.fingerprint.items():
        comparable = same_id or (not other_input and (key in INPUT_KEYS or (key in CONTENT_KEYS and same_axis_values)))
        if comparable and old.fingerprint.get(key, digest) not in (digest, ""):
            what = f"{key} = {format_setting(settings[key])}" if key in INPUT_KEYS and settings.get(key) else key
            raise InputError(
                f"{folder}: {what} has changed since the results in this folder were computed, "
                f"or this release reads it differently, and old and new results must not mix. {ELSEWHERE}"
            )


def _check_same_reading(folder: Place, new: StoredProblem, old: StoredProblem) -> None:
    """Raise InputError if a data file is parsed differently now than it was for the results stored in `folder`.

    `new` and `old` are the records of the problem now and then. A problem's id is a hash of the file's bytes but not of
    how they are read, so the id cannot show such a change.
    """
    key = "data" if "data" in new.fingerprint else "matrix"
    same_keys = all(old.settings.get(name) == new.settings.get(name) for name in ("loss", *DataOptions.model_fields))
    same_file = key in new.fingerprint and new.fingerprint[key] == old.fingerprint.get(key)
    if not (same_keys and same_file and new.encoding and old.encoding):
        return
    if not Encoding.model_validate(new.encoding).reads_like(Encoding.model_validate(old.encoding)):
        raise InputError(
            f"{folder}: its results rest on an earlier release's reading of {new.name}, and this one reads it "
            f"differently. They still open and predict, but old and new results must not mix. {ELSEWHERE}"
        )


def _file_name(name: str | None) -> str:
    """Return the last part of a path, or an empty string for None."""
    return Path(name or "").name
