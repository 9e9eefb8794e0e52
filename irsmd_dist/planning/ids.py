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
    """Return an id that tells a problem apart from others that have the same `problem_id`.

    This id also covers the factory's path, relative to the sweep file, and the table's objects in memory.
    `object_numbers` is shared by all problems of a sweep, and is filled in here: see `_hashable_content`.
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
    """Return digests of the settings that a factory chose, by which a results folder notices a change in them.

    They are no part of the problem's id, which covers only the keys that were written in the table. Functions, data,
    h and the loss are left out here, because they have digests of their own.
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
    """Return the problem's kind and those of its settings that decide a result, apart from the names of inputs.

    A setting at its default is left out, so that adding a key to a problem type changes no existing id.
    """
    fields, left_out = type(table).model_fields, (*INPUT_KEYS, *NEUTRAL_KEYS)
    return {
        key: value
        for key, value in table.settings().items()
        if key == "kind" or (key not in left_out and value != to_json(fields[key].default))
    }


def _hashable_content(value: Any, object_numbers: dict[int, int]) -> Any:
    """Convert a setting to JSON that tells different objects in memory apart.

    A NumPy array is represented by a hash of its bytes. Any other object, such as a function, has no content that can
    be hashed. It is numbered instead, in the order in which the sweep first meets it.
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
    """Return a hash of a vector's numbers, for x0, the weights of a diagonal mirror map, or `true_x`."""
    return short_hash(values.astype(float).tolist())


def operator_digest(trial_answers: Mapping[str, str]) -> str:
    """Return a hash that identifies a linear operator A and its b, by ‖Ax − b‖² and its gradient at trial points."""
    return short_hash(trial_answers)


def quadratic_h_digest(matrix: Any) -> str:
    """Return a hash of the symmetric matrix Q of h(x) = ½xᵀQx."""
    return _matrix_digest(matrix)


def norms_h_digest(norms: SumOfNorms) -> str:
    """Return a hash of an h that is a weighted sum of norms: total variation, group norms or a weighted ℓ1 norm."""
    return _matrix_digest(norms.rows.matrix, norms.rows.targets, norms.starts, norms.weights)


def own_h_digest(trial_answers: Mapping[str, str], *, smoothness: float | None, modulus: float, has_prox: bool) -> str:
    """Return a hash of the user's own h, from its values at the trial points and the properties that it declares."""
    return short_hash(trial_answers, {"smoothness": smoothness, "modulus": modulus}, has_prox)


def own_loss_digest(trial_answers: Sequence[str], *, classifies: bool, smoothness: float | None) -> str:
    """Return a hash of the user's own loss, from its values at trial arguments and the properties that it declares."""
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
    """Return the id of a point, which is one method with one choice of its settings on one problem.

    `x0` is a constant, a vector's digest, or None for a method that chooses its own start. `weights_digest` is None
    where the mirror map takes no weights or takes the problem's, and `batch` is None for the full gradient.
    A parameter that was added after its method's release is left out while it has its default.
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
    """Return the id of a run, which is a point on one sample path."""
    return short_hash(point_id, seed, path)


def pack_id(run_ids: Sequence[str]) -> str:
    """Return the id under which a pack saves its state. The runs' order counts, as it does in the state."""
    return short_hash(run_ids)


# Searches


def search_specification_id(
    start_point_ids: Sequence[str], limits: Iterable[Sequence[Any]], longest: int | None, theorem1: bool
) -> str:
    """Return the id of what a search explores: where it starts, and within which limits.

    `start_point_ids` has one starting point for each mirror map, and so covers the problem, the method and the fixed
    settings. `limits` has (key, low, high) for each tuned parameter. `longest` is the most steps of one run, if the
    user limits them, and `theorem1` says whether only points that meet Theorem 1 may be tried.
    """
    return short_hash(list(start_point_ids), [[key, low, high] for key, low, high in limits], longest, theorem1)


def search_id(specification_id: str, goal: str, tolerance: float | None, seed: int, paths: int, by_clock: bool) -> str:
    """Return the id under which a results folder keeps a search's rounds.

    `by_clock` says whether the budget is in seconds and not in steps. The budget's size and the search's width are
    left out, so that a search goes on from its stored rounds when they change.
    """
    return short_hash(specification_id, goal, tolerance, seed, paths, by_clock)
