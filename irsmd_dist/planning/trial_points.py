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
    """Return the problem with the values of the user's functions at three fixed test vectors x recorded in it.

    The values go into its field `fingerprint`, by which a later sweep notices if the functions have changed. Any errors
    in the calls become warnings in its field `notes`.

    Values serve better than a hash of the source code would. They show a change wherever in the code it was made, and
    they stay the same when the user only mends a bug that made runs fail, so that the sweep can go on.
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
                f"{varying[0]} differs from call to call, so runs cannot be repeated or compared in pairs. Take all "
                "randomness from rng. That is the random generator which your function is given as an argument.",
                is_warning=True,
            )
        )
    return replace(problem, fingerprint=repeatable, notes=(*problem.notes, *warnings))


def trial_answers(
    problem: Problem, sums: Mapping[str, PartialSum], samples: tuple[int, ...] = ()
) -> tuple[dict[str, str], list[str]]:
    """Evaluate the loss f, the regulariser h and their subgradients at three fixed test vectors x.

    This finds faults in the user's functions, and gives numbers by which to recognise them later. `sums` has the
    functions, under the keys "f" and "h". Return a dict of the finite answers, each as text with six digits under a key
    such as "f at trial point 1", and a list of error messages.

    A subgradient is taken on the samples with the indices `samples`, by default the problem's first and last, and is
    reduced to one number by its product with a fixed vector. Ids and stored results depend on these keys and answers,
    so neither they nor the test vectors may change.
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
