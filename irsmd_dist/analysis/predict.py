"""Applying a stored linear model to new data."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from irsmd_dist.analysis.results import Results
from irsmd_dist.analysis.solutions import REFERENCE
from irsmd_dist.analysis.stored import stored_problem
from irsmd_dist.core.errors import InputError, quoted
from irsmd_dist.core.notes import Note
from irsmd_dist.data.columns.encoding import Encoding
from irsmd_dist.data.dataset import read_features


def chosen_solutions(results: Results, id: str | None, problem: str | None, **order: Any) -> list[pd.DataFrame]:
    """Return the fitted vectors x to predict with: one, or one for each class if each class got its own model.

    By default they come from the best settings. `order` may say how settings are ranked: by the result named `by`,
    among those whose loss is within `tolerance` of the least. `id` picks a run or a choice of settings instead, and
    `problem` names the problem if there are several.
    """
    groups: dict[str, list[str]] = {}
    for stored in results.manifest.problems.values():
        groups.setdefault(stored.among or stored.label, []).append(stored.label)
    if problem is None and id in (None, REFERENCE) and len(groups) < len(results.manifest.problems):
        if len(groups) > 1:
            raise InputError(f"{results.folder}: has {len(groups)} models. Name the problem, one of {quoted(groups)}.")
        (problem,) = groups
    labels = groups[problem] if problem in groups and id in (None, REFERENCE) else [problem]  # type: ignore[list-item]
    return [results.solution(id, problem=label, **order) for label in labels]


def predictions(
    results: Results, solutions: list[pd.DataFrame], source: str, notes: list[Note]
) -> Iterator[pd.DataFrame]:
    """Apply fitted linear models to the data file `source`, yielding a table for each block of its rows.

    `solutions` holds the vector x, or one for each class. A table has the `prediction`, in the user's own labels, and
    the `score` a·x behind it, where a is the data row. Remarks on how the file was read are appended to `notes`.
    """
    problems = [stored_problem(results, solution.attrs["problem_id"]) for solution in solutions]
    if problems[0].encoding is None:
        raise InputError(
            f'{results.folder}: "{problems[0].label}" is not a linear model, so it predicts nothing. '
            "For its solution, use `irsmd export`."
        )
    encodings = [Encoding.model_validate(problem.encoding) for problem in problems]
    classes = [encoding.classes and encoding.classes.positive for encoding in encodings]
    for features in read_features(source, encodings[0], base=Path.cwd(), notes=notes):
        scores = np.column_stack([features @ solution["x"].to_numpy() for solution in solutions])
        chosen = [classes[at] for at in scores.argmax(axis=1)] if classes[1:] else encodings[0].decode(scores[:, 0])
        yield pd.DataFrame({"prediction": chosen, "score": scores.max(axis=1)})
