"""Compute the ids of problems, points, runs, packs and searches. This file says what goes into each one.

An id is a hash of everything that decides a result, and of nothing else. A results folder recognises its finished
runs by their ids, so an id that a release has computed must keep its value for ever. Each function below therefore
takes its ingredients by name, and fixes the order in which they are hashed. To add an ingredient, leave it out of the
hash while it has the value that reproduces the earlier behaviour. tests/planning/test_ids.py holds released ids.

These are left out of every id, because they change no result beyond rounding:
- where an input file lies and what it is called, since its content is hashed instead;
- the keys of [run] that say how to compute or store: the engine, shards, cores, pack width, checkpoints and so on;
- the keys of [problem] in `NEUTRAL_KEYS`, which concern the reference and the report;
- whether a grid or a search asked for a point, and whether a and b were given directly or through delta.

The ids see only some of the user's own code. planning/versions.py gives other ids to edits that they miss.

Three ingredients are computed elsewhere, by the code that has their content at hand:
- the fingerprint of a data set or an SMPS program, by its reader in data/, from the bytes that it reads;
- the values of the user's functions at three trial points, by `trial_answers` in planning/trial_points.py;
- the digest of the source of the user's own method, by `source_digest` in spec/source_digest.py.
"""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from irsmd_dist.core.arrays import Array
from irsmd_dist.methods.base import Method, Value
from irsmd_dist.problems.norms import SumOfNorms
from irsmd_dist.spec.hashing import short_hash
from irsmd_dist.spec.problems import CONTENT_KEYS, INPUT_KEYS, NEUTRAL_KEYS, ProblemTable
from irsmd_dist.spec.values import placeholder, to_json

# The weights of the mirror map "whitened" follow from the data, which the problem's id covers already.
# Hashing them too would make ids depend on the rounding of an eigenvalue solver.
WHITENING_DIGEST = ""


# Problems


def problem_id(table: ProblemTable, fingerprint: Mapping[str, str]) -> str:
    """Return a problem's id, from its settings, the content of its inputs, and its factory's name.

    `table` is the [problem] table as it was written, and `fingerprint` is the opened problem's. Of the fingerprint,
    only the digests of inputs, of h and of the loss count. The values of a PythonProblem's or TwoStageProblem's
    functions do not. The results folder compares those itself.
    """
    contents = {key: digest for key, digest in fingerprint.items() if key in (*INPUT_KEYS, *CONTENT_KEYS)}
    settings = {key: value for key, value in _deciding_settings(table).items() if key not in contents}
    return short_hash(settings, contents, table.factory_name())


def distinguishing_problem_id(
    shared_id: str, table: ProblemTable, factory_path: str | None, object_numbers: dict[int, int]
) -> str:
    """Return an id for a problem whose usual id, `shared_id`, is the same as that of a different problem.

    The new id also hashes what the usual one ignores: the objects in memory, such as functions, among the problem's
    settings in `table`, and `factory_path`, the path from the sweep file to the user's function that builds the
    problem. An object whose content cannot be hashed gets a serial number in `object_numbers`, a dict that all problems
    of a sweep share and that is filled in here.
    """
    deciding = _deciding_settings(table)
    contents = [_hashable_content(value, object_numbers) for key, value in table if key in deciding]
    return short_hash(shared_id, factory_path, contents)


def version_id(first_id: str, code: Mapping[str, str]) -> str:
    """Return the id of a problem, or the digest of a method, whose first id belongs to other code of the user's.

    `code` is the fingerprint of this version's code.
    """
    return short_hash(first_id, code)


def factory_fingerprint(written: ProblemTable, full_table: ProblemTable) -> dict[str, str]:
    """Return hashes of the settings that a factory (the user's function that builds a problem) has chosen.

    These are the settings in `full_table` that the user did not give in `written`. The problem's id covers only the
    written ones, so the hashes are stored with the results, for a later sweep to notice a change. Functions, data, h
    and the loss are left out here, because they have hashes of their own.
    """
    left_out = {*written.given(), *CONTENT_KEYS, *full_table.keys_in_memory()}
    chosen = {key: value for key, value in _deciding_settings(full_table).items() if key not in left_out}
    # The first digest, as results folders store it, omits texts with a "<", such as the class "<=50K".
    omitted = {key: chosen.pop(key) for key in list(chosen) if "<" in str(chosen[key])}
    fingerprint = {"a setting that the factory makes": short_hash(chosen)}
    if omitted:
        fingerprint["a text setting that the factory makes"] = short_hash(omitted)
    return fingerprint


def _deciding_settings(table: ProblemTable) -> dict[str, Any]:
    """Return those of a problem's settings, `table`, that can change a result, to be hashed into the problem's id.

    They include its kind, such as "linear". The names of input files are left out. So is a setting at its default, so
    that adding a new setting to the package changes no existing id.
    """
    fields, left_out = type(table).model_fields, (*INPUT_KEYS, *NEUTRAL_KEYS)
    return {
        key: value
        for key, value in table.settings().items()
        if key == "kind" or (key not in left_out and value != to_json(fields[key].default))
    }


def _hashable_content(value: Any, object_numbers: dict[int, int]) -> Any:
    """Convert a setting's value to JSON for hashing, such that different objects in memory give different JSON.

    A NumPy array is represented by a hash of its bytes. Any other object that JSON cannot hold, such as a function,
    gets a serial number, in the order in which the sweep first meets it. `object_numbers` remembers the numbers given
    so far.
    """
    if isinstance(value, Mapping):
        return {str(key): _hashable_content(item, object_numbers) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_hashable_content(item, object_numbers) for item in value]
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return [value.shape, value.dtype.str, hashlib.sha256(value.tobytes()).hexdigest()]
    as_json = to_json(value)
    if as_json == placeholder(value):
        return [as_json, object_numbers.setdefault(id(value), len(object_numbers))]
    return as_json


# Digests of a problem's or a point's parts. A validation h has the fingerprint of its data set as its digest.


def vector_digest(values: Array) -> str:
    """Return a hash of a vector's numbers, such as those of a starting vector x0, of weights or of the true x."""
    return short_hash(values.astype(float).tolist())


def operator_digest(trial_answers: Mapping[str, str]) -> str:
    """Return a hash that identifies a linear operator A and its right-hand side b.

    `trial_answers` has the values of ‖Ax − b‖² and of its gradient at a few fixed test vectors x.
    """
    return short_hash(trial_answers)


def quadratic_h_digest(matrix: Any) -> str:
    """Return a hash of the symmetric matrix Q of h(x) = ½xᵀQx."""
    return _matrix_digest(matrix)


def norms_h_digest(norms: SumOfNorms) -> str:
    """Return a hash of an h that is a weighted sum of norms: total variation, group norms or a weighted ℓ1 norm."""
    return _matrix_digest(norms.rows.matrix, norms.rows.targets, norms.starts, norms.weights)


def own_h_digest(trial_answers: Mapping[str, str], *, smoothness: float | None, modulus: float, has_prox: bool) -> str:
    """Return a hash that identifies a regulariser h that the user wrote.

    It covers `trial_answers`, which are h's values and subgradients at a few fixed test vectors x, and what the user
    declares of h: the Lipschitz constant of its gradient (`smoothness`), its strong convexity (`modulus`), and whether
    it has a proximal map.
    """
    return short_hash(trial_answers, {"smoothness": smoothness, "modulus": modulus}, has_prox)


def own_loss_digest(trial_answers: Sequence[str], *, classifies: bool, smoothness: float | None) -> str:
    """Return a hash that identifies a loss that the user wrote.

    It covers `trial_answers`, which are the loss's values and derivatives at a few fixed arguments, and what the user
    declares of the loss: whether it is for classification, and the Lipschitz constant of its derivative (`smoothness`).
    """
    vanishes_at_infinity = False  # an own loss cannot declare this, but released digests include it
    return short_hash(trial_answers, [classifies, smoothness, vanishes_at_infinity])


def _matrix_digest(matrix: Any, *vectors: Any) -> str:
    """Return a SHA-256 hash of a matrix, dense or sparse, and of some vectors."""
    matrix = sp.csr_array(matrix).sorted_indices()
    parts = matrix.indptr, matrix.indices, matrix.data, *vectors
    return hashlib.sha256(b"".join(np.asarray(part, np.float64).tobytes() for part in parts)).hexdigest()


# Points, runs and packs


def point_id(
    *,
    problem_id: str,
    method: type[Method],
    parameters: Mapping[str, Value],
    x0: float | str | None,
    mirror: str,
    weights_digest: str | None,
    batch: int | None,
    iterations: int,
    seconds: float | None,
) -> str:
    """Return the id of one method with one choice of its settings on one problem, as a hash of the arguments.

    `x0` is the starting vector: a constant, the hash of a vector, or None for a method that chooses its own. `mirror`
    names the mirror map, which sets the geometry of a step. `weights_digest` is the hash of that map's weights, or None
    if it has none or takes the problem's defaults. `batch` is the number of samples in a step, or None for the full
    gradient. `iterations` and `seconds` limit a run's length.

    A parameter that was added after its method's release is left out while it has its default, so that older ids stay
    the same.
    """
    declared = method.parameters
    hashed = {
        key: parameters[key]
        for key, each in declared.items()
        if not (each.added_after_release and parameters[key] == each.default)
    }
    shared_by_lanes = [value for key, value in hashed.items() if declared[key].lockstep]
    # A bundled method is known by its name, and the user's own also by its source.
    which_method = [method.name, method.digest] if method.digest else method.name
    return short_hash(
        [problem_id, which_method, mirror, weights_digest, batch, iterations, seconds, shared_by_lanes, x0], hashed
    )


def run_id(point_id: str, seed: int, path: int) -> str:
    """Return the id of a run: one choice of method and settings (`point_id`) on one sequence of random samples.

    `path` is the number of that sequence among those that `seed` generates.
    """
    return short_hash(point_id, seed, path)


def pack_id(run_ids: Sequence[str]) -> str:
    """Return the id under which a pack (runs that one core advances together) saves its progress.

    The order of the runs changes the id, because the saved arrays are in that order.
    """
    return short_hash(run_ids)


# Searches


def search_specification_id(
    start_point_ids: Sequence[str], limits: Iterable[Sequence[Any]], longest: int | None, theorem1: bool
) -> str:
    """Return an id for the range of settings that the automatic tuning of one method on one problem may explore.

    `start_point_ids` has the id of the first settings to try with each mirror map (geometry of the step), and so covers
    the problem, the method and the settings that are not tuned. `limits` has (name, low, high) for each tuned
    parameter. `longest` is the most steps of one run, if the user limits them. `theorem1` says whether only settings
    with a proof of convergence may be tried, which is Theorem 1 of Amini and Yousefian's paper.
    """
    return short_hash(list(start_point_ids), [[key, low, high] for key, low, high in limits], longest, theorem1)


def search_id(specification_id: str, goal: str, tolerance: float | None, seed: int, paths: int, by_clock: bool) -> str:
    """Return the id under which the progress of a search (automatic tuning of a method) is stored.

    `specification_id` identifies the settings that it may explore, `goal` is the measure that it minimises, and
    `tolerance` is how far f may be above its minimum. `paths` is the number of sequences of random samples. `by_clock`
    says whether the budget is in seconds and not in steps. The budget's size and the number of settings tried at once
    are left out, so that a search goes on from where it stopped when they change.
    """
    return short_hash(specification_id, goal, tolerance, seed, paths, by_clock)
