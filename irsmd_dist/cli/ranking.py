"""The best points and the verdict, for a terminal."""

from collections.abc import Iterable, Sequence

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from irsmd_dist.analysis.curves import METHOD_COSTS
from irsmd_dist.analysis.ranking import Ranking
from irsmd_dist.analysis.results import Results, rankings, read_methods
from irsmd_dist.analysis.verdict import order_name, overview_row, point_texts, progress, verdict
from irsmd_dist.analysis.words import MEASURE_NAMES, measure_text, number, setting_text, settings_text
from irsmd_dist.core.errors import printable

_TOP = 5
_IN_FULL = 3  # with more problems than this, each gets one row
_AXES_WIDTH = 32  # what 80 columns leave for one column an axis


def print_ranking(
    results: Results, tolerance: float | None = None, problem: str | None = None, by: str | None = None
) -> None:
    """Print the best points of each problem, or of one, to standard output."""
    found = rankings(results, tolerance, problem, by)
    console = Console()
    _say(console, progress(results.runs, results.manifest))
    if len(found) > _IN_FULL:
        _print_overview(console, found)
        return
    for ranking in found:
        console.print()
        _say(console, ranking.problem, "bold")
        if "method" in ranking.axes and len(ranking.usable):
            _print_methods(console, results, ranking)
        elif len(ranking.usable):
            _print_top(console, ranking)
        for index, sentence in enumerate(verdict(ranking, results.manifest)):
            _say(console, sentence, "" if index else "bold")


def _plain(text: str, style: str = "") -> Text:
    """Labels and messages come from the user's files: neither markup nor escape codes may act."""
    return Text("\n".join(map(printable, text.split("\n"))), style)


def _say(console: Console, text: str, style: str = "") -> None:
    console.print(_plain(text, style))


def _print_table(console: Console, left: Sequence[str], right: Sequence[str], rows: Iterable[list[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0), pad_edge=False)
    for title in left:
        table.add_column(_plain(title), overflow="fold")
    for title in right:
        table.add_column(_plain(title), justify="right", no_wrap=True)
    for row in rows:
        table.add_row(*map(_plain, row))
    console.print(table)
    console.print()


def _titles(ranking: Ranking) -> list[str]:
    return [MEASURE_NAMES[name].replace(" ", "\n") for name in (ranking.feasibility, ranking.optimality)]


def _figures(ranking: Ranking, point: pd.Series) -> list[str]:
    return [measure_text(name, point[name]) for name in (ranking.feasibility, ranking.optimality)]


def _print_top(console: Console, ranking: Ranking) -> None:
    top, axes = [point for _, point in ranking.usable.head(_TOP).iterrows()], ranking.axes
    cells = [[setting_text(axis, point[axis]) for axis in axes] for point in top]
    left, right = [], list(axes)
    if not axes or sum(max(map(len, column)) + 2 for column in zip(axes, *cells, strict=True)) > _AXES_WIDTH:
        left, right, cells = ["point"], [], [[text] for text in point_texts(ranking, pd.DataFrame(top))]
    right += _titles(ranking)
    sure = [name for name in ("distance", "excess") if name != ranking.optimality and pd.notna(top[0][name])]
    spread = [point[f"{ranking.optimality}_ci"] for point in top]
    marks = [_mark(ranking, point) for point in top]
    for row, point, width, mark in zip(cells, top, spread, marks, strict=True):
        row += _figures(ranking, point)
        row += [number(width, 2)] * pd.notna(spread).any().item()
        row += [number(point[name], 2) for name in sure] + [mark] * any(marks)
    right += ["± 95%"] * pd.notna(spread).any().item() + sure + [""] * any(marks)
    _print_table(console, left, right, cells)


def _mark(ranking: Ranking, point: pd.Series) -> str:
    if point["share_diverged"] > 0:
        return "diverges"
    return "" if point["within_tolerance"] or not ranking.heeds_tolerance else "infeasible"


def _print_methods(console: Console, results: Results, ranking: Ranking) -> None:
    methods = read_methods(results, ranking)
    rows = [
        [point["method"], *_figures(ranking, point), *(number(point[name], 2) for name in METHOD_COSTS)]
        for _, point in methods.iterrows()
    ]
    titles = [*_titles(ranking), "rows\nread", "seconds", "rows to\ntolerance", "seconds to\ntolerance"]
    _print_table(console, ["method, at\nits best"], titles, rows)
    settings = [[point["method"], _method_note(ranking, point)] for _, point in methods.iterrows()]
    if any(note for _, note in settings):
        _print_table(console, ["method", "its best point"], [], [row for row in settings if row[1]])


def _method_note(ranking: Ranking, point: pd.Series) -> str:
    if not point["paths"]:
        return "no run ended ok"
    text = settings_text(point, ranking.axes_of(point["method"]))
    return f"{text} (some paths diverged)".strip() if point["share_diverged"] > 0 else text


def _print_overview(console: Console, found: list[Ranking]) -> None:
    rows = []
    for ranking in found:
        row = overview_row(ranking)
        notes = f"{row.point}\n({row.cautions})".strip() if row.cautions else row.point
        rows.append([ranking.problem, notes, row.feasibility, row.optimality, row.distance])
    console.print()
    _print_table(
        console,
        ["problem", "best point"],
        ["feasibility\ngap", order_name(found).replace(" ", "\n"), "distance"],
        rows,
    )
    _say(console, "For one problem's full verdict, run `irsmd best` with --problem and its name.")
