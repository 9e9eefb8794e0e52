"""Parse a vector written as text: one row or one column, perhaps under a name or beside a saved index."""

import re

import numpy as np

from irsmd_dist.core.errors import InputError
from irsmd_dist.data.columns.cells import BOOLEANS, MISSING_NUMBER, NumberFormat, format_value

_POINT, _COMMA = NumberFormat("."), NumberFormat(",")
# A # starts a comment, except in a spreadsheet's error value such as #N/A or #DIV/0!, and in a label such as C#.
_COMMENT = re.compile(r"(?<![^\W\d])#(?![A-Z/0]+[!?]|N/[AVD]|NV).*")
_INDEXED = re.compile(r"(\d+)\s*[,;\t]\s*(.*)")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")


def parse_vector(text: str, name: str, *, labels: bool) -> np.ndarray:
    """Parse text with one row or one column as a vector of floats. `name` is the file's name for messages.

    `labels` says that the vector holds the labels of a data set. If these are words, they are returned as text.
    """
    stripped = (_COMMENT.sub("", line).strip().strip("[] ").rstrip(",; \t") for line in text.split("\n"))
    lines = [(number, line) for number, line in enumerate(stripped, 1) if line]
    if not lines:
        raise InputError(f"{name}: there are no numbers in the file.")
    comma = _has_decimal_commas([line for _, line in lines], name)
    number_format = _COMMA if comma else _POINT
    gaps = r"\s*;\s*|\s+" if comma else r"\s*[;,]\s*|\s+"
    rows = [(number, [cell.strip('"') for cell in re.split(gaps, line)]) for number, line in lines]

    # pandas writes 0 above a Series without a name.
    unnamed = len(rows) > 2 and rows[0][1] in (["0"], ["", "0"])
    body = rows[1:] if unnamed else rows
    if labels and all(number_format.parse_cell(cells[-1]) is None for _, cells in body):
        return np.array(rows[0][1] if len(rows) == 1 else _column_of_words([line for _, line in lines]))

    if len(rows) > 1 and (rows[0][1] == ["", "0"] or all(_is_name(cell) for cell in rows[0][1] if cell)):
        rows = rows[1:]
        if len(rows) > 1 and all(len(cells) == 2 for _, cells in rows) and _is_row_index([c[0] for _, c in rows]):
            rows = [(number, cells[1:]) for number, cells in rows]
    # NumPy prints a long vector over several lines, in brackets.
    wrapped = text.count("[") == 1
    values = []
    for number, cells in rows:
        if len(cells) > 1 and len(rows) > 1 and not wrapped:
            raise InputError(
                f"{name}, line {number}: the line has {len(cells)} cells, but a vector must be one row or one column."
            )
        for cell in cells:
            if (value := number_format.parse_cell(cell)) is None or not np.isfinite(value):
                raise InputError(f"{name}, line {number}: {format_value(cell)} is not a finite number.")
            values.append(value)
    return np.array(values)


def _column_of_words(lines: list[str]) -> list[str]:
    """Return the class names in a text file with one on each line, without any header line or row numbers."""
    for body in (lines, lines[1:]):
        pairs = [found.groups() for line in body if (found := _INDEXED.fullmatch(line))]
        if len(pairs) == len(body) and _is_row_index([index for index, _ in pairs]):
            return [word.strip('"') for _, word in pairs]
    words = [line.strip('"') for line in lines]
    # A first line that occurs nowhere else is the column's name. If it is a label, the count will be off.
    return words[1:] if len(words) > 2 and words[0] not in words[1:] else words


def _is_name(cell: str) -> bool:
    """Return whether a cell could be a column's name: it starts with a letter, and is no value such as NaN."""
    return bool(re.match(r"[^\W\d]", cell)) and cell.lower() not in {*MISSING_NUMBER, *BOOLEANS, "inf", "infinity"}


def _is_row_index(cells: list[str]) -> bool:
    """Return whether the cells count up by one from 0 or from 1, like the row numbers that pandas writes."""
    return any(cells == [str(start + j) for j in range(len(cells))] for start in (0, 1))


def _has_decimal_commas(lines: list[str], name: str) -> bool:
    """Return whether the commas in a vector's text are decimal marks, as in 1,5;2,25, rather than separators.

    Raises InputError if the text can be read in both ways.
    """
    named = not re.match(r'"?[-+−0-9.]', lines[0])
    if named and "," in lines[0]:
        return False
    body = lines[1:] if named else lines
    cells = [cell.strip('"') for line in body for cell in re.split(r"\s*;\s*|\s+", line)]
    marked = [cell for cell in cells if "," in cell]
    if not marked or len(cells) == 1 or any(_COMMA.parse_cell(cell) is None for cell in cells):
        return False
    indexed = len(marked) == len(cells) == len(body) and _is_row_index([cell.partition(",")[0] for cell in cells])
    if indexed or all(map(_THOUSANDS.fullmatch, marked)):
        raise InputError(
            f"{name}: in {format_value(marked[0])} the comma may or may not be a decimal mark. "
            "Write one number a line, with a decimal point."
        )
    return True
