"""Choose the matrix and the labels among the named arrays of a MATLAB or .npz file."""

import math
from collections.abc import Mapping
from typing import Any

from irsmd_dist.core.errors import InputError
from irsmd_dist.core.notes import Note
from irsmd_dist.data.columns.cells import format_list, format_value
from irsmd_dist.data.files.file import File, choose_member

_FEATURES = ("x", "a", "data", "features", "fea", "matrix", "arr_0")
_LABELS = ("y", "b", "target", "targets", "label", "labels", "gnd", "rhs", "arr_1")


def _is_vector(array: Any) -> bool:
    """Return whether an array has at most one dimension longer than 1."""
    return math.prod(array.shape) == max(array.shape, default=1)


def _has_label_name(name: str) -> bool:
    """Return whether a variable has a conventional name for labels, such as y."""
    return name.rpartition(".")[2].lower() in _LABELS


def _prefer_names(names: list[str], usual: tuple[str, ...]) -> list[str]:
    """Return the `names` that are among the conventional names `usual`, or all of them if none is."""
    return [name for name in names if name.rpartition(".")[2].lower() in usual] or names


def choose_vector(file: File, arrays: Mapping[str, Any], prefer_label_names: bool) -> str:
    """Return which of the `arrays` in a MATLAB or .npz file to read as a vector.

    It is the one that the user named, as in "data.mat:y", or else the only vector. With `prefer_label_names`, a usual
    name for labels, such as y or b, decides among several vectors.
    """
    vectors = [name for name, array in arrays.items() if _is_vector(array) and array.shape and max(array.shape) > 1]
    names = _prefer_names(vectors, _LABELS) if prefer_label_names else vectors
    return choose_member(file, list(arrays) if file.member or not names else names, "variable")


def choose_matrix_and_labels(
    file: File, arrays: Mapping[str, Any], labelled: bool, notes: list[Note]
) -> tuple[str, str | None]:
    """Choose which of the `arrays` in a MATLAB or .npz file are the feature matrix and the labels, and name both.

    The labels' name is None if there are none, or if `labelled` is False. It is also None if the user picks the matrix,
    as in "data.mat:A", since the labels in the file may then belong to another matrix of the same size. If the choice
    is a guess, a sentence that says so is appended to `notes` for the user.
    """
    if file.member or len(arrays) < 2:
        return choose_member(file, list(arrays), "variable"), None
    two_dimensional = [name for name, array in arrays.items() if len(array.shape) == 2 and array.dtype.kind not in "OU"]
    candidates = [name for name in two_dimensional if not _is_vector(arrays[name])] or two_dimensional
    unlike_labels = [name for name in candidates if not _has_label_name(name)] if labelled else []
    matrix = choose_member(file, _prefer_names(unlike_labels or candidates, _FEATURES), "matrix")
    others = [name for name in arrays if name != matrix]
    vectors = [name for name in others if _is_vector(arrays[name])]
    fitting = [name for name in vectors if max(arrays[name].shape, default=0) == arrays[matrix].shape[0]]
    named = [name for name in others if _has_label_name(name)]
    named_vectors = [name for name in named if name in vectors]
    labels = (named_vectors or named or fitting) if labelled else []
    if len(labels) > 1:
        raise InputError(
            f"{file.name}: any of {format_list([*map(format_value, labels)])} could be the labels or the "
            f"right-hand side. Name one, as in labels = {format_value(f'{file.name}:{labels[0]}', 200)}, "
            "or likewise with rhs."
        )
    # Beside A and b, a vector called x is the true solution. It is no alternative to b, though it fits a square A.
    usable = candidates + fitting if labelled else candidates
    alternatives = [name for name in usable if name not in (matrix, *labels, "x")]
    taken = f"{file.name}: the matrix is {format_value(matrix)}" + "".join(
        f", and the labels or right-hand side are {format_value(name)}" for name in labels
    )
    if alternatives:
        example = format_value(f"{file.name}:{alternatives[0]}", 200)
        notes.append(
            Note(
                f"{taken}. The file also holds {format_list([*map(format_value, alternatives)])}. "
                f"To choose a variable, name it after a colon, as in {example}.",
                is_warning=True,
            )
        )
    else:
        notes.append(Note(f"{taken}."))
    return matrix, labels[0] if labels else None
