"""Split the first lines of a text table into cells, for the code that guesses how the table is written."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from irsmd_dist.data.columns.cells import BOOLEANS, MISSING_NUMBER, NumberFormat
from irsmd_dist.data.columns.encoding import Delimiters

# The characters that are trimmed from both ends of a cell.
PADDING = " \t\n\0\xa0\u200b\u202f\u3000"
POINT, COMMA = NumberFormat(".", True), NumberFormat(",", True)
_SAMPLE_ROWS, _SAMPLE_CELLS = 1000, 20_000


class SampleRow(NamedTuple):
    """One row from the start of a CSV-like file: its cells, and the numbers of the lines where it starts and ends."""

    line: int
    end: int
    cells: list[str]

    @property
    def filled(self) -> int:
        """The number of cells that are not empty."""
        return sum(map(bool, self.cells))


def split_rows(
    lines: Iterable[str], delimiters: Delimiters, line: int, strict: bool
) -> Iterator[tuple[int, int, list[str]]]:
    """Parse lines as CSV, and yield each row's first line number, last line number and cells.

    `line` is the number of the first line. With `strict`, bad quoting raises csv.Error.
    """
    separator, quote = delimiters
    if separator == " ":
        lines = (text.replace("\t", " ").strip(" \n") + "\n" for text in lines)
    else:
        # A space after a closing quote is harmless, and the strict reader would refuse it.
        padded = re.compile(f"{quote} +(?={re.escape(separator)}|$)")
        lines = (padded.sub(quote, text) if f"{quote} " in text else text for text in lines)
    reader = csv.reader(lines, delimiter=separator, quotechar=quote, skipinitialspace=True, strict=strict)
    start = line
    for cells in reader:
        yield start, line + reader.line_num - 1, cells
        start = line + reader.line_num


def first_rows(text: str, delimiters: Delimiters, skip: int) -> list[SampleRow]:
    """Return a sample of the non-empty rows at the start of `text`, after skipping `skip` lines."""
    rows: list[SampleRow] = []
    cells = 0
    try:
        for start, end, row in split_rows(itertools.islice(io.StringIO(text), skip, None), delimiters, skip + 1, False):
            if any(row := [cell.strip(PADDING) for cell in row]):
                rows.append(SampleRow(start, end, row))
                cells += len(row)
            if len(rows) >= _SAMPLE_ROWS or (cells > _SAMPLE_CELLS and len(rows) > 10):
                break
    except csv.Error:
        pass  # This separator gives too long a cell. If it is the right separator, the reader reports the line.
    return rows


def is_number(cell: str) -> bool:
    """Return whether a CSV cell is a number, with a decimal point or a decimal comma, or is the word true or false."""
    return POINT.parse_cell(cell) is not None or COMMA.parse_cell(cell) is not None or cell.lower() in BOOLEANS


def is_word(cell: str) -> bool:
    """Return whether a cell is text: neither a number nor a missing value."""
    return cell.lower() not in MISSING_NUMBER and not is_number(cell)


def commonest_length(rows: list[SampleRow]) -> int:
    """Return the commonest number of cells among some rows of a CSV-like file.

    In a tie the later rows win, since the first ones may be a title.
    """
    return Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]


def width_without_empty_columns(width: int, rows: list[SampleRow]) -> int:
    """Reduce a table's number of columns, `width`, by any final columns that are empty in all of `rows`.

    A separator at the end of each line makes such a column.
    """
    while width > 1 and not any(any(row.cells[width - 1 : width]) for row in rows):
        width -= 1
    return width
