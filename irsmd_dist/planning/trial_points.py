"""Call the user's f and h at three fixed trial points, to find faults early and to recognise the functions later."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from irsmd_dist.core.errors import printable
from irsmd_dist.core.notes import Note
from irsmd_dist.core.sampling import SamplePath
from irsmd_dist.core.sets import project
from irsmd_dist.problems.base import Problem, ShardPosition
from irsmd_dist.problems.functions import OwnTerm
from irsmd_dist.problems.partial_sums import PartialSum


def with_trial_fingerprint(problem: Problem) -> Problem:
    """Return the problem with its functions' values at the trial points as its fingerprint, and warnings of any faults.

    The values serve better than a hash of the source would. A results folder refuses a changed problem, wherever the
    change was made, but still accepts the same problem after a bug that failed its runs has been mended.
    """
    sums = problem.partial_sums(ShardPosition(0, 1), ())
    if isinstance(problem.term, OwnTerm):
        sums = sums | {"h": problem.term.functions}
    answers, errors = trial_answers(problem, sums)
    second_answers, _ = trial_answers(problem, sums)
    warnings = [Note(f"at a trial point, {printable(error)}", is_warning=True) for error in dict.fromkeys(errors)]
    repeatable = {what: value for what, value in answers.items() if second_answers.get(what) == value}
    if varying := [what for what in answers if what not in repeatable]:
        warnings.append(
            Note(
                f"{varying[0]} differs from call to call, so runs cannot be repeated or compared in pairs. "
                "Take all randomness from rng.",
                is_warning=True,
            )
        )
    return replace(problem, fingerprint=repeatable, notes=(*problem.notes, *warnings))


def trial_answers(
    problem: Problem, sums: Mapping[str, PartialSum], samples: tuple[int, ...] = ()
) -> tuple[dict[str, str], list[str]]:
    """Evaluate f, h and their subgradients at the trial points, and return the finite answers and the error messages.

    Each answer has six digits, and a key such as "f at trial point 1". A subgradient is taken on `samples`, by default
    the first and the last, and is reduced to one number by its product with a fixed vector. Ids and results folders
    hold these keys and answers, so neither they nor the trial points may change.
    """
    noise = SamplePath(0, 0).uniform("method", 0, 3, problem.n)
    points = project(problem.domain, (noise - 0.5) * np.array([[0.0], [0.1], [2.0]]))
    answers: dict[str, str] = {}
    errors: list[str] = []
    with np.errstate(all="ignore"):
        for name in sorted({"f", "h"} & sums.keys()):
            slopes = sums[name].subgradient(points, np.array(samples or (0, problem.samples - 1)), 1.0)
            levels = sums[name].value(points)
            errors += [*levels.errors.values(), *slopes.errors.values()]
            for what, values in ((name, levels.values), (f"{name}'s subgradient", slopes.values @ noise[0])):
                answers |= {f"{what} at trial point {i}": f"{v:.6g}" for i, v in enumerate(values, 1) if np.isfinite(v)}
    return answers, errors


def depends_on_sample(problem: Problem, functions: PartialSum) -> bool:
    """Return whether the user's subgradient is random, by comparing its answers on two different sets of samples."""
    first, second = (trial_answers(problem, {"f": functions}, samples)[0] for samples in ((0, 1, 2), (3, 4, 5)))
    return first != second
