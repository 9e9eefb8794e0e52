"""Printing the verdict and the best points in a terminal."""

import textwrap
from collections.abc import Iterable, Sequence

import pandas as pd
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from irsmd_dist.analysis.curves import METHOD_COSTS
from irsmd_dist.analysis.formatting import (
    interval_text,
    measure_label,
    measure_text,
    number,
    setting_text,
    settings_text,
)
from irsmd_dist.analysis.ranking import Ranking
from irsmd_dist.analysis.selection import rankings, read_methods
from irsmd_dist.analysis.settings_text import point_texts
from irsmd_dist.analysis.stored import StoredSweep, command_text
from irsmd_dist.analysis.verdict import Grade, Verdict, optimality_heading, overview_row, runs_summary, verdict
from irsmd_dist.core.errors import printable

_TOP_POINTS = 5
_MOST_VERDICTS = 3  # with more problems than this, each gets one row of a table
_AXES_WIDTH = 32  # the room for the settings in an 80-column table, if each is to have a column of its own
_GAP = 2  # the characters between two columns of a table
_COLOURS = {Grade.GOOD: "green", Grade.POOR: "red", Grade.MISSING: "red"}


def print_ranking(
    results: StoredSweep, tolerance: float | None = None, problem: str | None = None, by: str | None = None
) -> None:
    """Print how good each problem's best answer is and which settings did best, then a command to type next.

    `problem` limits this to the problem of that name. Settings are ranked by the result named `by`, such as the
    regulariser "h", among those whose loss f is within `tolerance` of its least value.
    """
    found = rankings(results, tolerance, problem, by)
    console = Console()
    _print_text(console, runs_summary(results.runs, results.manifest))
    if not found:
        return
    console.print()
    if len(found) > _MOST_VERDICTS:
        _print_overview(console, results, found)
        _print_text(console, "For one problem's whole verdict, run `irsmd best` with --problem and its name.\n")
    else:
        for ranking in found:
            if len(results.manifest.problems) > 1:
                _print_text(console, f"Problem: {ranking.problem}", "bold underline")
            _print_verdict(console, verdict(ranking, results))
            if "method" in ranking.axes and len(ranking.with_results):
                _print_methods(console, results, ranking)
            elif len(ranking.with_results) > 1:
                _print_top_points(console, ranking)
    has_results = any(len(ranking.with_results) for ranking in found)
    command = (
        command_text(results, "report", tolerance=tolerance, by=by) if has_results else command_text(results, "status")
    )
    console.print(_plain(f"Next: {command}"), soft_wrap=True)  # on one line, so that it can be copied


def _plain(text: str, style: str = "") -> Text:
    """Prepare text for the Rich library to print as it is, so that no markup or escape code in it takes effect.

    This is needed because labels and messages come from the user's files.
    """
    return Text("\n".join(map(printable, text.split("\n"))), style)


def _print_text(console: Console, text: str, style: str = "") -> None:
    console.print(_plain(text, style))


def _print_table(
    console: Console, left: Sequence[str], right: Sequence[str], rows: Iterable[list[str]], keys: int = 0
) -> None:
    """Print a table whose first columns, headed by `left`, hold words, and whose others hold numbers.

    No number is broken or cut short. Columns that do not fit go into a further table, which repeats the columns of
    words and the first `keys` columns of numbers.
    """
    columns = [list(column) for column in zip([*left, *right], *rows, strict=True)]
    words, numbers = columns[: len(left)], columns[len(left) :]
    # A column of words can shrink to its longest word. A word that is longer still, such as a path, may be broken.
    least = [min(_width(" ".join(column).split()), console.width // 2) for column in words]
    room = console.width + _GAP - sum(width + _GAP for width in least)
    groups = [numbers[:keys]]
    for column in numbers[keys:]:
        if len(groups[-1]) > keys and sum(_width(each) + _GAP for each in (*groups[-1], column)) > room:
            groups.append(numbers[:keys])
        groups[-1].append(column)
    for group in groups:
        spare = max(0, room - sum(_width(column) + _GAP for column in group))
        wrapped = []
        for number_left, column, width in zip(range(len(words), 0, -1), words, least, strict=True):
            wrapped.append([_wrap(text, width + spare // number_left) for text in column])
            spare -= max(0, _width(wrapped[-1]) - width)
        _print_columns(console, wrapped, group)


def _width(texts: Iterable[str]) -> int:
    """Return the width in a terminal of the longest line in these texts."""
    return max((cell_len(line) for text in texts for line in text.split("\n")), default=0)


def _wrap(text: str, width: int) -> str:
    """Break a text's lines at spaces, so that they fit a width. Only a word that is wider than that is broken."""
    wrapper = textwrap.TextWrapper(max(1, width), break_on_hyphens=False, break_long_words=_width(text.split()) > width)
    return "\n".join(map(wrapper.fill, text.split("\n")))


def _print_columns(console: Console, words: list[list[str]], numbers: list[list[str]]) -> None:
    """Print columns of words and of numbers side by side. Each column begins with its heading."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0), pad_edge=False)
    for title, *_ in words:
        table.add_column(_plain(title), overflow="fold")
    for title, *_ in numbers:
        table.add_column(_plain(title), justify="right", no_wrap=True)
    for row in list(zip(*words, *numbers, strict=True))[1:]:
        table.add_row(*map(_plain, row))
    console.print(table)
    console.print()


def _print_verdict(console: Console, found: Verdict) -> None:
    _print_text(console, f"{found.headline}\n", f"bold {_COLOURS.get(found.grade, '')}")
    if not found.numbers:
        return
    if any(row.exact for row in found.numbers):
        _print_table(console, [""], ["best point", "exact"], map(list, found.numbers))
    else:
        _print_table(console, [""], ["best point"], ([row.label, row.best] for row in found.numbers))
    _print_text(console, "\n".join(found.sentences) + "\n")
    if found.grid_table:
        console.print(_plain(f"{found.grid_table}\n"), soft_wrap=True)


def _heading(measure: str) -> str:
    return measure_label(measure).replace(" ", "\n")


def _print_top_points(console: Console, ranking: Ranking) -> None:
    """Print the five best choices of settings for one problem, with results such as their errors in f and h."""
    top, axes = ranking.with_results.head(_TOP_POINTS), ranking.axes
    settings = {axis: [setting_text(axis, value) for value in top[axis]] for axis in axes}
    width = sum(max(map(len, [axis, *texts])) + 2 for axis, texts in settings.items())
    words = {} if axes and width <= _AXES_WIDTH else {"settings": point_texts(ranking, top)}
    # A list and not a dict, because a parameter may have the same name as a heading.
    numbers = [] if words else list(settings.items())
    for name in dict.fromkeys([ranking.feasibility, ranking.optimality, "distance", "excess"]):
        if top[name].notna().any():
            numbers.append((_heading(name), [measure_text(name, value) for value in top[name]]))
        if name == ranking.optimality and top[f"{name}_ci"].notna().any():
            numbers.append(("± 95%", [interval_text(name, value) for value in top[f"{name}_ci"]]))
    if any(flaws := [_flaw(ranking, point) for _, point in top.iterrows()]):
        numbers.append(("", flaws))
    _print_text(console, f"The {len(top)} best points:")
    columns = [*words.values(), *(texts for _, texts in numbers)]
    rows, keys = map(list, zip(*columns, strict=True)), 0 if words else len(settings)
    _print_table(console, list(words), [title for title, _ in numbers], rows, keys)


def _flaw(ranking: Ranking, point: pd.Series) -> str:
    """Return a short note on what counts against a choice of settings in the ranking, to print beside its results.

    `point` is its row of results. The note is "diverges" if one of its runs diverged, "f too high" if its loss f is too
    far above the least loss, or else "".
    """
    if point["share_diverged"] > 0:
        return "diverges"
    return "" if point["within_tolerance"] or not ranking.needs_tolerance else "f too high"


def _print_methods(console: Console, results: StoredSweep, ranking: Ranking) -> None:
    """Print a table of each method's results and running costs at its best settings, and a table of those settings."""
    points = [point for _, point in read_methods(results, ranking).iterrows()]
    measures = (ranking.feasibility, ranking.optimality)
    rows = [
        [
            point["method"],
            *(measure_text(name, point[name]) for name in measures),
            *(number(point[name], 2) for name in METHOD_COSTS),
        ]
        for point in points
    ]
    titles = [*map(_heading, measures), "rows\nread", "seconds", "rows to\ntolerance", "seconds to\ntolerance"]
    _print_text(console, "Each method at its best point:")
    _print_table(console, ["method"], titles, rows)
    if settings := [[point["method"], text] for point in points if (text := _method_settings(ranking, point))]:
        _print_table(console, ["method", "its best settings"], [], settings)


def _method_settings(ranking: Ranking, point: pd.Series) -> str:
    if not point["paths"]:
        return "no run ended ok"
    text = settings_text(point, ranking.axes_of(point["method"]))
    return f"{text} (some paths diverged)".strip() if point["share_diverged"] > 0 else text


def _print_overview(console: Console, results: StoredSweep, found: list[Ranking]) -> None:
    """Print a row for each problem, with its best settings, their results, and a grade such as "good" or "poor".

    `found` has, for each problem, the settings that were tried, sorted from best to worst.
    """
    rows = []
    for ranking in found:
        row = overview_row(ranking, results, optimality_heading(found))
        notes = "; ".join(filter(None, [row.grade, row.cautions]))
        rows.append([ranking.problem, f"{row.point}\n({notes})".strip(), row.feasibility, row.optimality, row.distance])
    titles = ["feasibility\ngap", optimality_heading(found).replace(" ", "\n"), "distance"]
    if titles[-2] == titles[-1]:  # the points are ranked by their distance
        titles, rows = titles[:-1], [row[:-1] for row in rows]
    _print_table(console, ["problem", "best point (and how good)"], titles, rows)
