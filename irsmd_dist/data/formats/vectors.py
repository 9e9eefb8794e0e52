"""A vector written as text: one row or one column, perhaps under a name or beside a saved index."""

import re

import numpy as np

from irsmd_dist.core.errors import InputError
from irsmd_dist.data.columns.cells import BOOLEANS, MISSING_NUMBER, Spelling, shown

_POINT, _COMMA = Spelling("."), Spelling(",")
# A spreadsheet's #N/A or #DIV/0! stands for an entry, and the label C# ends in no comment either.
_COMMENT = re.compile(r"(?<![^\W\d])#(?![A-Z/0]+[!?]|N/[AVD]|NV).*")
_INDEXED = re.compile(r"(\d+)\s*[,;\t]\s*(.*)")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")


def parse_vector(text: str, name: str, *, labels: bool) -> np.ndarray:
    """Floats. With `labels`, text if the entries are not numbers."""
    stripped = (_COMMENT.sub("", line).strip().strip("[] ").rstrip(",; \t") for line in text.split("\n"))
    lines = [(number, line) for number, line in enumerate(stripped, 1) if line]
    if not lines:
        raise InputError(f"{name}: there are no numbers in it.")
    comma = _has_decimal_commas([line for _, line in lines], name)
    spelling = _COMMA if comma else _POINT
    gaps = r"\s*;\s*|\s+" if comma else r"\s*[;,]\s*|\s+"
    rows = [(number, [cell.strip('"') for cell in re.split(gaps, line)]) for number, line in lines]

    # pandas writes 0 above a Series without a name.
    unnamed = len(rows) > 2 and rows[0][1] in (["0"], ["", "0"])
    if labels and all(spelling.number(cells[-1]) is None for _, cells in rows[unnamed:]):
        return np.array(rows[0][1] if len(rows) == 1 else _column_of_words([line for _, line in lines]))

    if len(rows) > 1 and (rows[0][1] == ["", "0"] or all(_is_name(cell) for cell in rows[0][1] if cell)):
        rows = rows[1:]
        if len(rows) > 1 and all(len(cells) == 2 for _, cells in rows) and _counts([c[0] for _, c in rows]):
            rows = [(number, cells[1:]) for number, cells in rows]
    # NumPy prints a long vector over several lines, in brackets.
    wrapped = text.count("[") == 1
    values = []
    for number, cells in rows:
        if len(cells) > 1 and len(rows) > 1 and not wrapped:
            raise InputError(f"{name}, line {number}: it has {len(cells)} cells. A vector is one row or one column.")
        for cell in cells:
            if (value := spelling.number(cell)) is None or not np.isfinite(value):
                raise InputError(f"{name}, line {number}: {shown(cell)} is not a finite number.")
            values.append(value)
    return np.array(values)


def _column_of_words(lines: list[str]) -> list[str]:
    for body in (lines, lines[1:]):
        pairs = [found.groups() for line in body if (found := _INDEXED.fullmatch(line))]
        if len(pairs) == len(body) and _counts([index for index, _ in pairs]):
            return [word.strip('"') for _, word in pairs]
    words = [line.strip('"') for line in lines]
    # A first line that occurs nowhere else is the column's name. If it is a label, the count will be off.
    return words[1:] if len(words) > 2 and words[0] not in words[1:] else words


def _is_name(cell: str) -> bool:
    return bool(re.match(r"[^\W\d]", cell)) and cell.lower() not in {*MISSING_NUMBER, *BOOLEANS, "inf", "infinity"}


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(start + j) for j in range(len(cells))] for start in (0, 1))


def _has_decimal_commas(lines: list[str], name: str) -> bool:
    """Whether a comma is a decimal mark, as in a column of 1,5 and 2,25 or a row 1,5;2,25."""
    named = not re.match(r'"?[-+−0-9.]', lines[0])
    if named and "," in lines[0]:
        return False
    body = lines[named:]
    cells = [cell.strip('"') for line in body for cell in re.split(r"\s*;\s*|\s+", line)]
    marked = [cell for cell in cells if "," in cell]
    if not marked or len(cells) == 1 or any(_COMMA.number(cell) is None for cell in cells):
        return False
    indexed = len(marked) == len(cells) == len(body) and _counts([cell.partition(",")[0] for cell in cells])
    if indexed or all(map(_THOUSANDS.fullmatch, marked)):
        raise InputError(
            f"{name}: in {shown(marked[0])} the comma may or may not be a decimal mark. "
            "Write one number a line, with a decimal point."
        )
    return True
