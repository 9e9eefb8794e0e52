"""Which of a file's named arrays is the matrix, and which holds the labels."""

import math
from collections.abc import Mapping
from typing import Any

from irsmd_dist.core.errors import WARNING, InputError
from irsmd_dist.data.columns.cells import listed, shown
from irsmd_dist.data.files.file import File, choose

_FEATURES = ("x", "a", "data", "features", "fea", "matrix", "arr_0")
_LABELS = ("y", "b", "target", "targets", "label", "labels", "gnd", "rhs", "arr_1")


def _is_vector(array: Any) -> bool:
    return math.prod(array.shape) == max(array.shape, default=1)


def _usual(names: list[str], usual: tuple[str, ...]) -> list[str]:
    return [name for name in names if name.rpartition(".")[2].lower() in usual] or names


def vector_name(file: File, arrays: Mapping[str, Any], usual: bool) -> str:
    """With `usual`, a name such as y or b settles a choice."""
    vectors = [name for name, array in arrays.items() if _is_vector(array) and array.shape and max(array.shape) > 1]
    names = _usual(vectors, _LABELS) if usual else vectors
    return choose(file, list(arrays) if file.member or not names else names, "variable")


def matrix_names(file: File, arrays: Mapping[str, Any], labelled: bool, notes: list[str]) -> tuple[str, str | None]:
    """A matrix that the user names gets no labels by guess: the file may hold several sets of one size."""
    if file.member or len(arrays) < 2:
        return choose(file, list(arrays), "variable"), None
    flat = [name for name, array in arrays.items() if len(array.shape) == 2 and array.dtype.kind not in "OU"]
    candidates = [name for name in flat if not _is_vector(arrays[name])] or flat
    matrix = choose(file, _usual(candidates, _FEATURES), "matrix")
    others = [name for name in arrays if name != matrix]
    vectors = [name for name in others if _is_vector(arrays[name])]
    fitting = [name for name in vectors if max(arrays[name].shape, default=0) == arrays[matrix].shape[0]]
    named = [name for name in others if name.rpartition(".")[2].lower() in _LABELS]
    labels = ([name for name in named if name in vectors] or named or fitting) if labelled else []
    if len(labels) > 1:
        raise InputError(
            f"{file.name}: any of {listed([*map(shown, labels)])} could be the labels or the right-hand side. "
            f"Name one, as in labels = {shown(f'{file.name}:{labels[0]}', 200)}, or likewise with rhs."
        )
    # x is the true solution beside A and b, and fits if A is square.
    rivals = [name for name in candidates + fitting * labelled if name not in (matrix, *labels, "x")]
    taken = f"{file.name}: the matrix is {shown(matrix)}" + "".join(f", with {shown(name)}" for name in labels)
    passed = f" It also holds {listed([*map(shown, rivals)])}; a name after a colon chooses."
    notes.append(f"{WARNING}{taken}.{passed}" if rivals else f"{taken}.")
    return matrix, labels[0] if labels else None
