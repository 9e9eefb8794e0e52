"""Tables as LaTeX and Markdown. In both, the user's text stays text."""

import re
import unicodedata
from collections.abc import Callable
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from irsmd_dist.analysis.formatting import number
from irsmd_dist.core.errors import printable

_LATEX = {letter: f"\\{letter}" for letter in "#$%&_{}"} | {letter: f"{{{letter}}}" for letter in "[]*-'`"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", '"': r'\texttt{"}'}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
_ACCENTED = re.compile("[A-Za-z][\u0300-\u0303\u0308\u030a\u030c\u0327]|[ßæÆøØœŒ]")


def _latex_letter(letter: str) -> str:
    """Escape one character for LaTeX."""
    if letter.isascii() or (ord(letter) < 0x180 and _ACCENTED.fullmatch(unicodedata.normalize("NFD", letter))):
        return _LATEX.get(letter, letter)
    # pdfLaTeX stops at a letter that it does not know, so it gets the letter's number.
    return rf"{{\ifdefined\Umathcode {letter}\else U+{ord(letter):04X}\fi}}"


def _latex_text(text: str) -> str:
    return re.sub(r"(?<=[\w ]){-}(?=[\w ])", "-", "".join(map(_latex_letter, printable(text))))


def _latex_number(text: str) -> str:
    return "$" + re.sub(r"e(-?\d+)", r"\\times10^{\1}", text).replace("inf", r"\infty") + "$"


def _markdown_text(text: str) -> str:
    return re.sub(r"[\\`*\[\]<>|&~$!#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", printable(text))


def _cell(value: Any, digits: int, text: Callable[[str], str], numeral: Callable[[str], str] = str) -> str:
    """Format one cell of a LaTeX or Markdown table, giving a number `digits` significant digits.

    The function `text` escapes words for that format, and `numeral` adds any markup to a formatted number.
    """
    if isinstance(value, np.ndarray | list):
        return ", ".join(_cell(item, digits, text, numeral) for item in value)
    if pd.isna(value):
        return ""
    if isinstance(value, str | bool | np.bool_):
        return text(str(value))
    is_count = float(value).is_integer() and abs(value) < 1e15
    return numeral(f"{value:.0f}" if is_count else number(value, digits))


def _headings(table: pd.DataFrame) -> list[tuple[str, Any]]:
    """Return a two-part heading for each column of a table that is to be written as LaTeX or Markdown.

    The first part is the column's name. A pivoted table repeats a column for each value of one setting, and the second
    part is then that value. Otherwise it is "".
    """
    pairs = (name if isinstance(name, tuple) else (name, "") for name in table.columns)
    return [(name.removeprefix("problem_").replace("_", " "), value) for name, value in pairs]


def _alignments(table: pd.DataFrame) -> str:
    """Return a table's column alignments as LaTeX writes them, such as "lrr": right for numbers, and left for text."""
    return "".join("r" if kind.kind in "iuf" else "l" for kind in table.dtypes)


def to_latex(table: pd.DataFrame, digits: int) -> str:
    """Write a table as a LaTeX `tabular` that needs no package, with this many significant digits."""

    def line(cells: Any) -> str:
        return " & ".join(_cell(value, digits, _latex_text, _latex_number) for value in cells) + r" \\"

    names, values = zip(*_headings(table), strict=True)
    head = [line(names)]
    if any(value != "" for value in values):
        spans = [
            (len(list(group)), name * (not is_key))
            for (name, is_key), group in groupby((name, value == "") for name, value in zip(names, values, strict=True))
        ]
        above = " & ".join(rf"\multicolumn{{{count}}}{{c}}{{{_latex_text(name)}}}" for count, name in spans)
        head = [above + r" \\", line(name if value == "" else value for name, value in zip(names, values, strict=True))]
    body = map(line, table.itertuples(index=False))
    lines = [
        rf"\begin{{tabular}}{{{_alignments(table)}}}",
        r"\hline",
        *head,
        r"\hline",
        *body,
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def to_markdown(table: pd.DataFrame, digits: int) -> str:
    """Write a table as Markdown, with this many significant digits."""

    def cells(values: Any) -> list[str]:
        return [_cell(value, digits, _markdown_text) for value in values]

    head = [", ".join(filter(None, cells(pair))) for pair in _headings(table)]
    rule = ["--:" if side == "r" else "---" for side in _alignments(table)]
    return "".join(f"| {' | '.join(row)} |\n" for row in (head, rule, *map(cells, table.itertuples(index=False))))
