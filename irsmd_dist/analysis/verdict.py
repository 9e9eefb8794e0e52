"""The verdict on a problem's best point: whether it is good, its numbers, its settings and what to watch for.

The terminal, `irsmd best --json` and the report all show this one verdict. All of it is plain text.
"""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import pandas as pd

from irsmd_dist.analysis.advice import advice
from irsmd_dist.analysis.formatting import counted, measure_text, percent
from irsmd_dist.analysis.ranking import Ranking
from irsmd_dist.analysis.settings_text import as_grid_table, best_point_text, point_texts
from irsmd_dist.analysis.stored import StoredSweep
from irsmd_dist.analysis.truth import TruthErrors, truth_errors
from irsmd_dist.core.status import Status
from irsmd_dist.results.manifest import Manifest, StoredProblem
from irsmd_dist.results.measures import MEASURES, STORED_MEASURES

# The largest relative errors that count as good and as fair.
_GOOD, _FAIR = 0.03, 0.1


class Grade(StrEnum):
    """How good the best answer to a problem is, as a word that completes "The answer is ...", such as "fair"."""

    GOOD = "good"
    FAIR = "fair"
    POOR = "poor"
    UNCONFIRMED = "unconfirmed"  # nothing is known that could show whether it is good
    MISSING = "missing"  # no run ended ok


class VerdictRow(NamedTuple):
    """One line of a table that shows a quantity, such as the loss f, for the best settings and the exact solution.

    All three fields are text, and `exact` is empty where that value is not known.
    """

    label: str
    best: str
    exact: str = ""


@dataclass(frozen=True)
class Verdict:
    """What the user is told about the best answer to one problem, in the order in which it is shown.

    That is a grade such as "good", the reason for it, a table of numbers, and sentences on the settings that won.
    """

    grade: Grade
    headline: str
    numbers: tuple[VerdictRow, ...] = ()
    sentences: tuple[str, ...] = ()  # the settings, why they were chosen, and any cautions
    grid_table: str = ""  # after a search, the best point as the [grid] of a sweep file

    def as_sentences(self) -> list[str]:
        """Return this assessment of a problem's best solution as sentences: how good it is, its numbers, and advice."""
        cells = [f"{row.label} = {row.best}" + (f" (exact: {row.exact})" if row.exact else "") for row in self.numbers]
        numbers = [f"At the best point, {', '.join(cells)}."] if cells else []
        return [text for text in (self.headline, *numbers, *self.sentences, self.grid_table) if text]


def verdict(ranking: Ranking, results: StoredSweep) -> Verdict:
    """Grade the answer that a problem's best settings gave, such as "good" or "poor", and explain why.

    `manifest` is the content of `sweep.json`, which records what is known of the exact solution.
    """
    manifest, truth = results.manifest, truth_errors(results, ranking)
    problem = manifest.problems.get(ranking.best["problem_id"])
    grade, reason = _grade(ranking, problem, truth)
    headline = f"The answer is {grade}: {reason}"
    if grade == Grade.MISSING:
        return Verdict(grade, headline)
    sentences = [f"Best point: {best_point_text(ranking)}.", *advice(ranking, problem, truth)]
    # For noisy data x* can be far worse than the runs, so it is offered only where it is known to be better.
    exact_is_nearer = truth and truth.of_exact < truth.of_best and not truth.exact_misleads
    if grade == Grade.POOR and problem and problem.reference.has_x and (exact_is_nearer or not problem.noisy):
        sentences.append("To use the exact solution instead, give `irsmd export` or `irsmd predict` --id reference.")
    grid_table = ""
    if ranking.is_searched:
        grid_table = f"To repeat the best point, put this in a sweep file:\n{as_grid_table(ranking, manifest)}"
    return Verdict(grade, headline, _numbers(ranking, problem, truth), tuple(sentences), grid_table)


def _grade(ranking: Ranking, problem: StoredProblem | None, truth: TruthErrors | None) -> tuple[Grade, str]:
    """Grade the answer that a problem's best settings gave, and return the grade with a sentence on its evidence.

    The strongest evidence available is used, such as the distance to the exact solution x*. The regulariser h can equal
    its optimal value h* far from x*, so a small gap |h − h*| never makes an answer good.
    """
    if ranking.with_results.empty:
        messages = ranking.runs["message"].dropna()
        cause = f" The commonest cause: {messages.mode().iloc[0].strip()}" if len(messages) else ""
        return Grade.MISSING, f"no run ended ok.{cause}"
    best = ranking.best
    if best["share_diverged"] > 0:
        return Grade.POOR, f"even the best point diverged on {best['share_diverged']:.0%} of its sample paths."
    if best["decision_cost"] == math.inf:
        return Grade.POOR, "the best point's first-stage decision is infeasible."
    if truth and pd.notna(truth.of_best):
        return _grade_of(truth.of_best), f"the best point is {percent(truth.of_best)} away from the true x."
    if truth and problem and not problem.measures_from_true_x():
        return Grade.UNCONFIRMED, "the best point's solution is not stored, so its error against the true x is unknown."
    if pd.notna(best["distance"]):
        target = "the true x" if problem and problem.measures_from_true_x() else "the exact solution x*"
        return _grade_of(best["distance"]), f"the best point is {percent(best['distance'])} away from {target}."
    if pd.notna(best["decision_cost"]) and pd.notna(best["h_star"]):
        above = _share(max(best["decision_cost"] - best["h_star"], 0.0), best["h_star"])
        return _grade_of(above), f"the best point's first-stage decision costs {percent(above)} more than the optimum."
    if pd.isna(best["f_star"]):
        return Grade.UNCONFIRMED, "the least possible loss f* is not known, so the points could only be compared."
    if not best["within_tolerance"]:
        return Grade.POOR, "the best point's loss f is not within the tolerance of the least possible, f*."
    # A tolerance can be so wide that even x = 0 is within it.
    if (unfitted := _share(best["feasibility_gap"], best["f_scale"])) > _GOOD:
        return _grade_of(
            unfitted
        ), f"the loss f is above the least possible by {percent(unfitted)} of its size at x = 0."
    if pd.isna(best["excess"]):
        return Grade.UNCONFIRMED, "the loss f is within the tolerance, but nothing shows how near x is to the solution."
    excess = _share(best["excess"], best["h"])
    # The excess is only an upper bound, so a large one proves nothing.
    grade = Grade.UNCONFIRMED if excess > _FAIR else _grade_of(excess)
    return grade, f"the loss f is within the tolerance, and at that loss h could be up to {percent(excess)} lower."


def _share(part: float, whole: float) -> float:
    if not whole:
        return math.inf if part else 0.0
    return part / abs(whole)


def _grade_of(relative_error: float) -> Grade:
    if relative_error <= _GOOD:
        return Grade.GOOD
    return Grade.FAIR if relative_error <= _FAIR else Grade.POOR


def _numbers(ranking: Ranking, problem: StoredProblem | None, truth: TruthErrors | None) -> tuple[VerdictRow, ...]:
    """List the results of a problem's best settings, as rows of a table for the user.

    The loss f and the regulariser h come first, beside their values at the exact solution, and then the other results
    that were measured.
    """
    best = ranking.best

    def beside_optimum(label: str, name: str) -> VerdictRow:
        optimum = best[f"{name}_star"]
        return VerdictRow(
            label, measure_text(name, best[name]), measure_text(name, optimum) if pd.notna(optimum) else ""
        )

    # The first two rows show the gaps already, and an average's count of non-zeros says little.
    left_out = ("f", "h", "feasibility_gap", "optimality_gap", "nonzeros")
    others = [name for name in STORED_MEASURES if name not in left_out and pd.notna(best[name])]
    rows = [beside_optimum("loss f", "f"), beside_optimum("regulariser h", "h")]
    labels = {name: MEASURES[name].label for name in others}
    if truth and problem and not problem.measures_from_true_x():
        errors = (measure_text("distance", error) for error in (truth.of_best, truth.of_exact))
        rows.append(VerdictRow("distance from the true x", *errors))
        labels["distance"] = "distance from x*"
    return (*rows, *(VerdictRow(labels[name], measure_text(name, best[name])) for name in others))


def runs_summary(runs: pd.DataFrame, manifest: Manifest) -> str:
    """Say in one or two sentences how many runs have finished, and how many of those diverged or failed.

    `manifest` is the content of `sweep.json`, which says how many runs were planned.
    """
    if runs.empty:
        return "No run has finished yet."
    finished = counted(len(runs), "run")
    if len(runs) < manifest.planned_runs:
        finished = f"{len(runs):,} of {counted(manifest.planned_runs, 'run')}"
    text = f"Finished {finished} at {counted(runs['point_id'].nunique(), 'point')}"
    if (problems := runs["problem_id"].nunique()) > 1:
        text += f" on {problems:,} problems"
    tally = runs["status"].value_counts()
    if trouble := [f"{tally[status]:,} {status}" for status in (Status.DIVERGED, Status.FAILED) if status in tally]:
        text += f", of which {' and '.join(trouble)}"
    return f"{text}. The search has more rounds to go." if manifest.searching else f"{text}."


class OverviewRow(NamedTuple):
    """How well one problem was solved, as a row in a table of many problems.

    It has a grade such as "good", the best settings, their results, and any warnings about them.
    """

    grade: Grade
    point: str
    feasibility: str
    optimality: str
    distance: str
    cautions: str


def optimality_heading(rankings: list[Ranking]) -> str:
    """Return the heading of the column that shows the result by which settings are ranked, in a table of problems.

    It is that result's name, such as "distance". If the problems in `rankings` are not all ranked by the same result,
    it is "optimality gap", the name of the default one, the error |h − h*| in the regulariser.
    """
    names = {ranking.optimality for ranking in rankings}
    return MEASURES[names.pop() if len(names) == 1 else "optimality_gap"].label


def overview_row(ranking: Ranking, results: StoredSweep, heading: str) -> OverviewRow:
    """Shorten a problem's verdict to one row of a table, whose `optimality` column has this heading."""
    truth = truth_errors(results, ranking)
    grade, _ = _grade(ranking, results.manifest.problems.get(ranking.best["problem_id"]), truth)
    if grade == Grade.MISSING:
        return OverviewRow(grade, "", "-", "-", "-", "no run ended ok")

    def cell(name: str) -> str:
        # A measure that stands under another's heading is named, as f and h are where there is no reference.
        is_named = name in ("f", "h") or (name == ranking.optimality and MEASURES[name].label != heading)
        return (f"{name}=" if is_named else "") + measure_text(name, ranking.best[name])

    (point,) = point_texts(ranking, ranking.points.head(1))
    cautions = "; ".join(_short_cautions(ranking, truth))
    distance = measure_text("distance", ranking.best["distance"])
    return OverviewRow(grade, point, cell(ranking.feasibility), cell(ranking.optimality), distance, cautions)


def _short_cautions(ranking: Ranking, truth: TruthErrors | None) -> list[str]:
    best = ranking.best
    applies = {
        "some paths diverged": best["share_diverged"] > 0,
        "outside the tolerance": not best["within_tolerance"] and ranking.needs_tolerance,
        "tied with the runner-up": ranking.tied_with_runner_up(),
    }
    cautions = [text for text in applies if applies[text]]
    if truth and pd.notna(truth.of_best):
        cautions.append(f"{percent(truth.of_best)} from the true x")
    if truth and len(truth.nearest):
        cautions.append("another point is nearer to the true x")
    if truth and truth.exact_misleads:
        return cautions
    if directions := [f"{'larger' if each.upwards else 'smaller'} {each.axis}" for each in ranking.grid_extensions()]:
        cautions.append(f"try {', '.join(directions)}")
    return cautions
