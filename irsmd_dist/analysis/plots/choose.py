"""Checking the options of `irsmd plot`, and drawing the kind of figure that they ask for."""

from collections.abc import Collection, Sequence

from matplotlib import rc_context

from irsmd_dist.analysis.curves import CURVE_MEASURES
from irsmd_dist.analysis.importance import axis_importance
from irsmd_dist.analysis.plot_data import axis_pairs
from irsmd_dist.analysis.plots.convergence import convergence
from irsmd_dist.analysis.plots.paper import COLUMN_INCHES, STYLE, PaperFigure
from irsmd_dist.analysis.plots.points import frontier, heat_map
from irsmd_dist.analysis.ranking import Ranking
from irsmd_dist.analysis.stored import StoredSweep, stored_problem
from irsmd_dist.core.errors import InputError, suggest
from irsmd_dist.results.measures import MEASURES

Names = str | Sequence[str] | None

_OPTIONS = {"convergence": ("x", "y", "lines"), "frontier": (), "heatmap": ("x", "y", "colour")}
_COSTS = {"steps": "iteration", "rows": "rows_read", "seconds": "seconds"}


@rc_context(STYLE)
def plot(results: StoredSweep, ranking: Ranking, kind: str, width: float | None, **asked: Names) -> PaperFigure:
    """Check the options of the command `irsmd plot`, and draw the figure that they ask for from one problem's results.

    `kind` is "convergence" for convergence curves, "frontier" for the regulariser h against the loss f, or "heatmap"
    for a result over two settings. `width` is in inches. `asked` holds the options `x` and `y` (what goes on the axes),
    `lines` (the settings whose values each get a curve) and `colour` (the result that colours a heat map).
    """
    (kind,) = _checked_names("kind", kind, _OPTIONS, 1) or ["convergence"]
    if stray := [name for name, value in asked.items() if value and name not in _OPTIONS[kind]]:
        raise InputError(
            f"plot: a {kind} figure takes no {stray[0]}. Leave that option out, or choose another kind of figure."
        )
    if width is not None and not (isinstance(width, int | float) and 2 <= width <= 50):
        raise InputError(f"plot: the width must be from 2 to 50 inches, not {width!r}.")
    axes = ranking.axes_of(ranking.best["method"])
    if kind == "convergence":
        (cost,) = _checked_names("x", asked["x"], _COSTS, 1) or ["steps"]
        lines = _checked_names("lines", asked["lines"], ["method", *axes]) or ["method"]
        return convergence(
            results, ranking, _COSTS[cost], _checked_names("y", asked["y"], CURVE_MEASURES), lines, width
        )
    if kind == "frontier":
        return frontier(ranking, stored_problem(results, ranking.best["problem_id"]).reference, width or COLUMN_INCHES)
    if len(axes) < 2 or ranking.is_searched:
        cause = ", and this folder holds a search" if ranking.is_searched else ""
        raise InputError(
            f"{results.folder}: a heat map needs a grid with two axes{cause}. "
            "Sweep a [grid] that gives several values for each of two settings, such as gamma0 and lambda0."
        )
    given = {side: _checked_names(side, asked[side], axes, 1) for side in "xy"}
    usual = axis_pairs(list(axis_importance(ranking, ranking.best["method"])["axis"]))[0]
    spare = (name for name in usual if [name] not in given.values())
    x, y = (names[0] if names else next(spare) for names in given.values())
    if x == y:
        raise InputError("plot: x and y must be two different axes.")
    known = [name for name in MEASURES if name in ranking.with_results and ranking.with_results[name].notna().any()]
    (measure,) = _checked_names("colour", asked["colour"], known, 1) or [ranking.optimality]
    return heat_map(ranking, x, y, measure, width or COLUMN_INCHES)


def _checked_names(option: str, given: Names, choices: Collection[str], most: int = 8) -> list[str]:
    """Return the names that the user gave for a plot's `option`, as a list or as text with commas between them.

    Raises InputError if one is not among `choices`, or if there are more than `most`.
    """
    names = [name.strip() for name in given.split(",")] if isinstance(given, str) else list(given or ())
    if unknown := [name for name in names if name not in choices]:
        raise InputError(f'plot: {option} cannot be "{unknown[0]}". {suggest(str(unknown[0]), choices)}')
    if len(names) > most:
        raise InputError(f"plot: {option} takes {'one name' if most == 1 else f'at most {most} names'}.")
    return list(dict.fromkeys(names))
