"""A ranking in words, shared by the terminal and the report. All of it is plain text."""

import math
from typing import NamedTuple

import pandas as pd

from irsmd_dist.analysis.ranking import Edge, Ranking
from irsmd_dist.analysis.searches import as_grid, fresh_runs
from irsmd_dist.analysis.words import MEASURE_NAMES, SHORT_ID, count, measure_text, number, percent, settings_text
from irsmd_dist.core.status import Status
from irsmd_dist.results.manifest import Manifest, StoredProblem, StoredReference

_POOR = 0.1  # a distance, or an excess as a share of h
_MORE = "Run more steps, or raise the --tolerance of `irsmd best`."


def point_texts(ranking: Ranking, points: pd.DataFrame) -> list[str]:
    """What tells each of these points from the others of its problem."""
    lead = ["method"] * ("method" in ranking.axes)
    return [
        settings_text(point, lead + ranking.axes_of(point["method"])) or point["method"]
        for point in points.to_dict("records")
    ]


def progress(runs: pd.DataFrame, manifest: Manifest) -> str:
    done, planned = len(runs), manifest.planned_runs
    if not done:
        return "No run has finished yet."
    text = f"{done:,} of {count(planned, 'run')} so far" if done < planned else count(done, "run")
    text += " of an unfinished search" * manifest.searching
    text += f" at {count(runs['point_id'].nunique(), 'point')}"
    if (problems := runs["problem_id"].nunique()) > 1:
        text += f" on {problems:,} problems"
    tally = runs["status"].value_counts()
    trouble = [f"{tally[status]:,} {status}" for status in (Status.DIVERGED, Status.FAILED) if status in tally]
    return f"{text}{': ' if trouble else ''}{', '.join(trouble)}."


def verdict(ranking: Ranking, manifest: Manifest) -> list[str]:
    """The choice in the first sentence; then how good and how firm it is, and where to look next."""
    if ranking.usable.empty:
        return [_nothing_to_choose(ranking)]
    stored = manifest.problems.get(ranking.chosen["problem_id"])
    sentences = [
        f"Best point: {point_texts(ranking, ranking.points.head(1))[0]}.",
        _reason(ranking),
        _outcome(ranking.chosen),
        _closeness(ranking.chosen, stored),
        _missing_reference(ranking, stored),
        _confirmation(ranking) or _firmness(ranking),
        _near_miss(ranking),
        _edges(ranking.edges()),
        _theory(ranking.chosen),
        f"To run it again, or to sweep around it, with another --out:\n{as_grid(ranking, manifest)}"
        if ranking.is_searched
        else "",
    ]
    return [sentence for sentence in sentences if sentence]


class OverviewRow(NamedTuple):
    point: str
    feasibility: str
    optimality: str
    distance: str
    cautions: str


def order_name(rankings: list[Ranking]) -> str:
    """The heading over many problems' `optimality`."""
    names = {ranking.optimality for ranking in rankings}
    return MEASURE_NAMES[names.pop() if len(names) == 1 else "optimality_gap"]


def overview_row(ranking: Ranking) -> OverviewRow:
    """The verdict in a few words, for a table of many problems."""
    if ranking.usable.empty:
        return OverviewRow("", "-", "-", "-", "no run ended ok")
    feasibility, optimality = (
        f"{name}=" * (name in ("f", "h")) + measure_text(name, ranking.chosen[name])
        for name in (ranking.feasibility, ranking.optimality)
    )
    point = point_texts(ranking, ranking.points.head(1))[0]
    return OverviewRow(
        point, feasibility, optimality, number(ranking.chosen["distance"]), "; ".join(_cautions(ranking))
    )


def _cautions(ranking: Ranking) -> list[str]:
    chosen = ranking.chosen
    found = {
        "some paths diverged": chosen["share_diverged"] > 0,
        "outside the tolerance": not chosen["within_tolerance"] and ranking.heeds_tolerance,
        "poor": is_poor(chosen),
        "tied with the runner-up": ranking.tied_with_runner_up(),
    }
    ahead = [f"{'larger' if edge.largest else 'smaller'} {edge.axis}" for edge in ranking.edges()]
    return [text for text, applies in found.items() if applies] + ["try " + ", ".join(ahead)] * bool(ahead)


def _nothing_to_choose(ranking: Ranking) -> str:
    messages = ranking.runs["message"].dropna()
    cause = f" The commonest cause: {messages.mode().iloc[0].strip()}" if len(messages) else ""
    return f"There is no best point, since no run ended ok.{cause}"


def _reason(ranking: Ranking) -> str:
    chosen, within = ranking.chosen, int(ranking.points["within_tolerance"].sum())
    if chosen["share_diverged"] > 0:
        return (
            f"No point got through all its paths. This one diverged least, on {chosen['share_diverged']:.0%} "
            "of them, and its figures cover only the rest. Try a smaller "
            f"{'gamma0' if pd.notna(chosen['gamma0']) else 'step'}."
        )
    if not ranking.heeds_tolerance:
        return f"It has the least {MEASURE_NAMES[ranking.optimality]}."
    limit = number(ranking.tolerance)
    test = f"f within {limit} of the least seen"
    if ranking.feasibility != "f":
        test = f"a feasibility gap within {limit}"
    if not within:
        return f"No point has {test}, so this is the most feasible one. {_MORE}"
    if within == 1:
        return f"It is the only point with {test}."
    return f"{within:,} points have {test}. Of these it has the least {MEASURE_NAMES[ranking.optimality]}."


def _outcome(point: pd.Series) -> str:
    f = number(point["f"], 3 if point["f_star"] == 0 else 5)
    text = f"It reached f = {f} and h = {number(point['h'], 5)}"
    known = [f"{name}* = {number(point[f'{name}_star'], 5)}" for name in "fh" if pd.notna(point[f"{name}_star"])]
    if known:
        text += f", against {' and '.join(known)}"
    text += "."
    if pd.notna(point["h_star"]):
        above = point["h"] - point["h_star"]
        share = f" ({percent(abs(above / point['h_star']))} of h*)" if point["h_star"] else ""
        text += f" So h − h* = {'+' * bool(above > 0)}{number(above)}{share}."
    if pd.notna(point["test_accuracy"]):
        text += f" Held-out accuracy is {point['test_accuracy']:.2%}."
    elif pd.notna(point["test_loss"]):
        text += f" Held-out loss is {number(point['test_loss'])}."
    if pd.notna(point["expected_cost"]):
        cost, violation = number(point["expected_cost"], 6), number(point["violation"])
        text += f" The expected cost is {cost}, with a constraint violation of {violation}."
    if pd.notna(cost := point["decision_cost"]):
        text += (
            f" Its first-stage decision truly costs {number(cost, 6)}."
            if cost < math.inf
            else " Its first-stage decision is infeasible."
        )
    return text


def is_poor(point: pd.Series) -> bool:
    if pd.notna(point["decision_cost"]) and pd.isna(point["distance"]):
        return bool(point["decision_cost"] - point["h_star"] > _POOR * abs(point["h_star"]))
    return bool(point["distance"] > _POOR if pd.notna(point["distance"]) else point["excess"] > _POOR * abs(point["h"]))


def _closeness(point: pd.Series, stored: StoredProblem | None) -> str:
    """h can equal h* far from x*, so only these two measures may call a run good."""
    parts, noisy = [], bool(stored and stored.measures_from_true_x())
    if pd.notna(point["distance"]):
        parts.append(f"Its distance from {'the true x' if noisy else 'x*'} is {percent(point['distance'])}.")
    elif stored and stored.reference.has_x and not stored.reference.unique:
        parts.append("It has no distance, since x* may not be unique.")
    if pd.notna(point["excess"]):
        share = f" ({percent(point['excess'] / abs(point['h']))} of h)" if point["h"] else ""
        parts.append(f"Its excess is {number(point['excess'])}{share}: no point with its f has an h lower by more.")
    if is_poor(point):
        parts.append("That is poor." if point[["distance", "decision_cost"]].notna().any() else "That may be poor.")
        parts += ["`export` and `predict` give x* itself with --id reference."] * bool(
            stored and stored.reference.has_x
        )
    if not parts and pd.notna(point["h_star"]):
        return "h alone cannot show that it is near the solution, and there is no distance or excess."
    return " ".join(parts)


def _missing_reference(ranking: Ranking, stored: StoredProblem | None) -> str:
    unknown = [
        name
        for name in "fh"
        if name in (ranking.feasibility, ranking.optimality) and pd.isna(ranking.chosen[f"{name}_star"])
    ]
    reference = stored.reference if stored else StoredReference()
    bounds = f"Proven so far: {reference.values_text(5)}." if reference.source == "bounds" else ""
    if not (unknown or bounds):
        return ""
    stars, plain = " and ".join(f"{name}*" for name in unknown), " and ".join(unknown)
    parts = [f"Without {stars}, the ranking uses {plain} in place of gaps." * bool(unknown), bounds, reference.note]
    return " ".join(filter(None, parts))


def _confirmation(ranking: Ranking) -> str:
    if (fresh := fresh_runs(ranking)).empty:
        return ""
    measures = [ranking.optimality, *[ranking.feasibility] * ranking.heeds_tolerance]
    found = (
        f"its {MEASURE_NAMES[name]} was {' and '.join(measure_text(name, value) for value in fresh[name])}"
        for name in measures
    )
    text = f"On {count(len(fresh), 'fresh path')}, which the search had not seen, {', and '.join(found)}."
    if (winner := fresh["point_id"].iloc[0]) == ranking.chosen["point_id"]:
        return text
    return f"The search's own winner, point {winner[:SHORT_ID]}, fell behind it when it was repeated. {text}"


def _firmness(ranking: Ranking) -> str:
    chosen, usable = ranking.chosen, ranking.usable
    if len(usable) < 2:
        return ""
    parts, sampled = [], pd.notna(chosen["batch"]) and chosen["method"] != "ir-ig"  # which takes rows in order
    most = usable.loc[usable["batch"].notna(), "paths"].max()
    if sampled and chosen["paths"] < most:
        parts.append(f"It rests on {count(chosen['paths'], 'path')} where others have {most}, so it may be luck.")
    elif sampled and most == 1:
        parts.append("One path cannot tell a better point from a lucky one: raise run.paths.")
    tied = ranking.tied_with_runner_up()
    if tied:
        parts.append(f"The paired paths cannot tell it from the runner-up, {_runner_up(ranking)}.")
    elif tied is not None:
        parts.append("Its lead over the runner-up holds on the paired paths, at 95% confidence.")
    return " ".join(parts)


def _runner_up(ranking: Ranking) -> str:
    """The second point, by what sets it apart from the first."""
    first, second = ranking.chosen, ranking.points.iloc[1]
    axes = ranking.axes_of(first["method"])
    changed = [axis for axis in axes if pd.notna(second[axis]) and second[axis] != first[axis]]
    if changed and second["method"] == first["method"]:
        return f"which has {settings_text(second, changed)}"
    return point_texts(ranking, ranking.points.head(2))[1]


def _near_miss(ranking: Ranking) -> str:
    missed = ranking.near_miss()
    if missed.empty:
        return ""
    gap = f"an {MEASURE_NAMES[ranking.optimality]} of only {number(missed[ranking.optimality].iloc[0])}"
    return f"Just outside the tolerance, {point_texts(ranking, missed)[0]} has {gap}. {_MORE}"


def _edges(edges: list[Edge]) -> str:
    ranges = [f"{edge.axis} from {edge.low:.3g} to {edge.high:.3g}" for edge in edges]
    return f"It lies on the grid's edge. Try next: {', '.join(ranges)}." if edges else ""


def _theory(point: pd.Series) -> str:
    if point["method"] != "ir-smd" or pd.isna(point["theorem1"]):
        return ""
    if not point["theorem1"]:
        return "It is outside the conditions of Theorem 1, so its convergence is not proven."
    both = pd.notna(point["theorem2"]) and point["theorem2"]
    return f"It meets the conditions of {'Theorems 1 and 2' if both else 'Theorem 1'}."
