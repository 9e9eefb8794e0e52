"""The sentences of a verdict that explain the choice of the best point, say how firm it is, and what to try."""

import pandas as pd

from irsmd_dist.analysis.formatting import SHORT_ID_LENGTH, counted, measure_text, number, percent, settings_text
from irsmd_dist.analysis.ranking import Ranking
from irsmd_dist.analysis.settings_text import point_texts
from irsmd_dist.analysis.truth import TruthErrors
from irsmd_dist.core.status import Status
from irsmd_dist.results.manifest import StoredProblem, StoredReference
from irsmd_dist.results.measures import MEASURES
from irsmd_dist.results.ranking import RELATIVE_TOLERANCE, never_diverged

_NEAR_ENOUGH = 0.03  # a distance that needs no advice


def advice(ranking: Ranking, problem: StoredProblem | None, truth: TruthErrors | None) -> list[str]:
    """Return sentences that help the user to judge the best settings for a problem, the most important first.

    Where there is something to say, they tell why these settings won, whether that could be luck, what is unknown about
    the exact solution, what to try next, and whether convergence is proven. `problem` is what the results folder
    records about the problem.
    """
    # Advice on how to come closer to x* is left out where that leads away from the true x.
    exact_misleads = bool(truth and truth.exact_misleads)
    sentences = [
        _why_chosen(ranking, exact_misleads),
        _impossible_optimum(ranking),
        _against_the_truth(ranking, truth) if truth else _nearer_point(ranking),
        _repeated_runs(ranking) or _risk_of_luck(ranking),
        _missing_reference(ranking, problem.reference if problem else StoredReference()),
        "" if exact_misleads else _near_miss(ranking),
        "" if exact_misleads else _no_progress(ranking) or _grid_extensions(ranking),
        _theorems(ranking.best),
    ]
    return [sentence for sentence in sentences if sentence]


def _against_the_truth(ranking: Ranking, truth: TruthErrors) -> str:
    """Say how far x* is from the true x, and name any point that is nearer to the true x than the best point is."""
    parts = []
    if truth.exact_misleads:
        parts.append(
            f"The exact solution x* is itself {percent(truth.of_exact)} away from the true x, as happens with noisy "
            "data. So a point that ranks higher for being nearer to x*, in f, h or x, can be a worse answer."
        )
    if len(truth.nearest):
        point = truth.nearest.iloc[0]
        settings = settings_text(point, ranking.axes)
        parts.append(
            f"The point nearest to the true x{f' has {settings} and' if settings else ''} is "
            f"{percent(truth.of_nearest)} away from it. "
            f"To use that point, give `irsmd export` --id {point['point_id'][:SHORT_ID_LENGTH]}."
        )
    return " ".join(parts)


def _to_get_within(ranking: Ranking) -> str:
    more_work = "the search's budget" if ranking.is_searched else "run.iterations"
    return f"Raise {more_work}, or accept a higher loss with --tolerance."


def _impossible_optimum(ranking: Ranking) -> str:
    """Warn if a run's loss is clearly below f*, the least possible loss, which can only mean that f* is wrong."""
    lowest, f_star = ranking.runs["f"].min(), ranking.best["f_star"]
    if not f_star - lowest > RELATIVE_TOLERANCE * ranking.best["f_scale"]:
        return ""
    return (
        f"A run reached f = {measure_text('f', lowest)}, so f* = {measure_text('f', f_star)} cannot be right, and "
        "nor can the gaps or this ranking. Check the `reference` that you gave."
    )


def _nearer_point(ranking: Ranking) -> str:
    """Say so if another choice of settings ended much nearer to the exact solution than the best-ranked one did."""
    nearest = ranking.points.loc[never_diverged(ranking.points), "distance"].min()
    if not ranking.best["distance"] > max(2 * nearest, _NEAR_ENOUGH) or pd.isna(nearest):
        return ""
    return f"Another point has a distance of only {percent(nearest)}. To choose that one, use --by distance."


def _no_progress(ranking: Ranking) -> str:
    """Warn if the least possible loss is unknown, and the best loss is within 1% of the loss at x = 0."""
    best = ranking.best
    if pd.notna(best["f_star"]) or not abs(abs(best["f"]) - best["f_scale"]) <= 0.01 * best["f_scale"]:
        return ""
    return "The loss f is about the same as at x = 0, so the runs may have learnt nothing. Try larger or more steps."


def _why_chosen(ranking: Ranking, exact_misleads: bool) -> str:
    best, measure = ranking.best, MEASURES[ranking.optimality]
    if best["share_diverged"] > 0:
        step = "gamma0" if pd.notna(best["gamma0"]) else "step"
        return (
            "No point got through all its sample paths. The numbers shown leave out the paths that diverged. "
            f"Try a smaller {step}."
        )
    leads = f"the {'highest' if measure.more_is_better else 'lowest'} {measure.label}"
    is_alone = len(ranking.points) == 1
    if not ranking.needs_tolerance:
        return "" if is_alone else f"Of all points, this one has {leads}."
    floor = "the lowest f seen" if ranking.feasibility == "f" else "f*"
    condition = f"f within {number(ranking.tolerance)} of {floor} (the tolerance)"
    within = int(ranking.points["within_tolerance"].sum())
    if not within:
        text = f"No point has {condition}{'' if is_alone else ', so the one that came nearest was chosen'}."
        return text if exact_misleads else f"{text} {_to_get_within(ranking)}"
    if within == 1:
        return "" if is_alone else f"No other point has {condition}."
    return f"The best point was chosen from the {within:,} points with {condition}, because it has {leads}."


def _repeated_runs(ranking: Ranking) -> str:
    """Tell the user how the best settings from automatic tuning did when run again with new random samples.

    Those samples took no part in choosing the settings, so they show whether the win was luck. The text is "" if there
    are no such runs.
    """
    runs = ranking.runs[ranking.runs["status"] == Status.OK]
    repeats = runs[runs["round"] > runs.groupby("point_id")["round"].transform("min")]
    repeated = ranking.points.loc[ranking.points["point_id"].isin(repeats["point_id"]), "point_id"]
    if repeated.empty:
        return ""
    winner = repeated.iloc[0]
    repeats = repeats[repeats["point_id"] == winner].sort_values("path")
    names = [ranking.optimality, ranking.feasibility] if ranking.needs_tolerance else [ranking.optimality]
    results = ", and ".join(
        f"the {MEASURES[name].label} was {' and '.join(measure_text(name, value) for value in repeats[name])}"
        for name in names
    )
    paths = f"{counted(len(repeats), 'fresh path')} (new random samples)"
    if winner == ranking.best["point_id"]:
        return f"On {paths}, {results}."
    return (
        "The best point was not repeated with new samples, so its lead may be luck. "
        f"The search repeated another point (--id {winner[:SHORT_ID_LENGTH]}), which lost first place by that. "
        f"On {paths}, {results} for that point."
    )


def _risk_of_luck(ranking: Ranking) -> str:
    """Tell the user whether the best settings may have beaten the second best only by the luck of random sampling."""
    best, points = ranking.best, ranking.with_results
    if len(points) < 2:
        return ""
    parts = []
    is_random = pd.notna(best["batch"]) and best["method"] != "ir-ig"  # ir-ig takes the rows in order
    most_paths = points.loc[points["batch"].notna(), "paths"].max()
    if is_random and best["paths"] < most_paths:
        paths = counted(best["paths"], "sample path")
        parts.append(f"The best point has only {paths} where others have {most_paths}, so its lead may be luck.")
    elif is_random and most_paths == 1:
        parts.append("Each point ran on one sample path, so the lead may be luck. Raise run.paths to check.")
    tied = ranking.tied_with_runner_up()
    if tied:
        parts.append(f"The runner-up ({_runner_up(ranking)}) may be as good: the lead is within random variation.")
    elif tied is not None:
        parts.append("The lead over the runner-up is more than random variation (paired t-test, 95% confidence).")
    return " ".join(parts)


def _runner_up(ranking: Ranking) -> str:
    """Describe the second-best choice of settings by where it differs from the best, such as "with gamma0=10"."""
    first, second = ranking.best, ranking.points.iloc[1]
    axes = ranking.axes_of(first["method"])
    changed = [axis for axis in axes if pd.notna(second[axis]) and second[axis] != first[axis]]
    if changed and second["method"] == first["method"]:
        return f"with {settings_text(second, changed)}"
    return point_texts(ranking, ranking.points.head(2))[1]


def _missing_reference(ranking: Ranking, reference: StoredReference) -> str:
    """Tell the user what is not known about a problem's exact solution, why, and how that affects the ranking.

    `reference` holds what is known of it. The text is "" if nothing is lacking.
    """
    used = (ranking.feasibility, ranking.optimality)
    unknown = [name for name in ("f", "h") if name in used and pd.isna(ranking.best[f"{name}_star"])]
    parts = []
    if unknown:
        optima = " and ".join(f"{name}*" for name in unknown)
        parts.append(
            f"Without {optima}, the points were ranked by {' and '.join(unknown)} in place of the gaps to the optimum."
        )
    if reference.source == "bounds":
        parts.append(f"Only these bounds are proven: {reference.values_text(5)}.")
    if parts:
        parts.append(reference.note)
    if reference.has_x and not reference.unique and pd.isna(ranking.best["distance"]):
        parts.append("No distance is given, because the exact solution may not be unique.")
    return " ".join(filter(None, parts))


def _near_miss(ranking: Ranking) -> str:
    if (missed := ranking.near_miss()).empty:
        return ""
    name, (point,) = ranking.optimality, point_texts(ranking, missed)
    value = measure_text(name, missed[name].iloc[0])
    label = MEASURES[name].label
    return f"Just outside the tolerance, {point} has a much lower {label}, {value}. {_to_get_within(ranking)}"


def _grid_extensions(ranking: Ranking) -> str:
    ranges = [f"{each.axis} from {each.low:.3g} to {each.high:.3g}" for each in ranking.grid_extensions()]
    return f"The best point is at the edge of the grid, so try also {', '.join(ranges)}." if ranges else ""


def _theorems(point: pd.Series) -> str:
    if point["method"] != "ir-smd" or pd.isna(point["theorem1"]):
        return ""
    if not point["theorem1"]:
        return "These settings are outside the paper's Theorem 1, so their convergence is not proven."
    if pd.notna(point["theorem2"]) and point["theorem2"]:
        return (
            "These settings meet the paper's Theorems 1 and 2. Those prove convergence, but only if the set is bounded."
        )
    return "These settings meet the paper's Theorem 1. That proves convergence, but only if the set is bounded."
