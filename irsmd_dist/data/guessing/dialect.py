"""Guess how a text table is written from its first lines: its separator, decimal mark, header and title.

Each is decided only if the text can be read in one way. If it can be read in two, the error names the key to set.
"""

import re
from typing import NamedTuple

from irsmd_dist.core.errors import InputError
from irsmd_dist.core.notes import Note
from irsmd_dist.data import limits
from irsmd_dist.data.columns.cells import format_value
from irsmd_dist.data.columns.encoding import Delimiters, Dialect, Encoding
from irsmd_dist.data.guessing.header import (
    commented_header,
    find_header,
    judge_numbered_row,
    judge_other_column_numbers,
    without_comment_mark,
)
from irsmd_dist.data.guessing.rows import (
    COMMA,
    POINT,
    SampleRow,
    commonest_length,
    first_rows,
    is_number,
    width_without_empty_columns,
)
from irsmd_dist.data.options import DataOptions

# In the order of preference: a comma or a space is often part of a cell.
SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_COMMENTS = re.compile(r"(?:(?:(?:#[ #]|% |%%|// )[^\n]*|[#%])?\n)++")
_COMMENTS_OF_FORMAT_1 = re.compile(r"(?:(?:#[ #][^\n]*|#)?\n)++")
_SINGLY_QUOTED = re.compile(r"(?<![^\n,;|\t ])'(?:[^'\n]|'')*+'(?![^\n,;|\t ])")


class TextTableLayout(NamedTuple):
    """What the first lines of a text table such as a CSV file show about it.

    That is how it is written (separator, quotes, decimal mark and header), the names and number of its columns, and the
    line on which its data starts.
    """

    dialect: Dialect
    names: list[str] | None
    width: int
    first_line: int  # the line on which the data starts, counted from 1
    has_numbered_header: bool = False  # whether the header is column numbers that earlier releases read as data
    warning: Note | None = None


def _guess_quote(text: str) -> str:
    """Return the quote character of a text table, which is the double quote unless the text shows otherwise.

    It is the single quote if complete cells lie between single quotes, and few others, such as apostrophes, are left.
    """
    start = text[: text.rfind("\n", 0, 2**16) + 1 or None]
    rest, cells = _SINGLY_QUOTED.subn("", start)
    return "'" if cells and not re.search(r'(?<![^\n,;|\t ])"', rest) and 10 * rest.count("'") <= cells else '"'


def _guess_separator(text: str, quote: str, skip: int, preferred: str | None) -> str:
    """Return the separator that best splits a text table into rows of equal length.

    The first `skip` lines are ignored, and `quote` is the quote character. Ties go to the `preferred` separator, then
    to the one that makes the largest share of the cells numbers.
    """
    scores: dict[str, tuple[bool, bool, float, int]] = {}
    for rank, separator in enumerate(SEPARATOR_NAMES):
        if separator not in text or not (rows := first_rows(text, Delimiters(separator, quote), skip)):
            continue
        body = rows[len(rows) // 2 :]
        length = commonest_length(body)
        cells = [cell for row in body[:20] for cell in row.cells[:200]]
        numbers = [is_number(cell) for cell in cells]
        if length < 2:
            continue
        if separator == " " and scores:
            # Spaces win only where they explain the commas, as decimal marks.
            words = "".join(cell for cell, number in zip(cells, numbers, strict=True) if not number)
            if set(scores) != {","} or "," in words:
                continue
        regular = sum(len(row.cells) == length for row in body) >= 0.8 * len(body)
        scores[separator] = (regular, separator == preferred, sum(numbers) / len(cells), -rank)
    if preferred == "," and {",", ";"} <= scores.keys():
        # A row such as 1,5;2,5 splits regularly at its commas too, but into fewer numbers.
        is_regular, _, share_of_numbers, _ = scores[";"]
        if is_regular and share_of_numbers > max(scores[","][2], 0.5):
            return ";"
    return max(scores, key=scores.__getitem__, default=preferred or ",")


def _guess_decimal(rows: list[SampleRow], name: str, separator: str) -> str:
    """Return the decimal mark, "." or ",", of the numbers in some rows. Raise InputError if it is ambiguous."""
    marked = [(row.line, cell) for row in rows for cell in row.cells if "," in cell or "." in cell]
    readings = [(line, cell, POINT.parse_cell(cell), COMMA.parse_cell(cell)) for line, cell in marked]
    readings = [reading for reading in readings if reading[2:] != (None, None)]
    commas = [(line, cell) for line, cell, _, _ in readings if "," in cell]
    if not commas:
        # Where semicolons separate, 1.234 is as often a thousand as not.
        if separator != ";" or not readings or any(comma is None for *_, comma in readings):
            return "."
    elif all("." not in cell for _, cell, _, _ in readings) and any(point is None for _, _, point, _ in readings):
        return ","
    line, cell = commas[0] if commas else readings[0][:2]
    raise InputError(
        f"{name}, line {line}: in numbers such as {format_value(cell)}, it is unclear which mark is decimal and "
        'which groups thousands. Set decimal = "," or decimal = ".".'
    )


def _guess_skip_and_delimiters(
    text: str, name: str, options: DataOptions, known: Encoding | None
) -> tuple[int, Delimiters]:
    """Return how many opening lines of a CSV-like `text` to skip, such as comments, and its separator and quote.

    What the user set in `options` is not guessed. `known` records how the training data was read, if it has been, and
    its separator is preferred. Error messages call the file `name`.
    """
    known_dialect = known.dialect if known else None
    skip, separator, is_format_1 = options.skip or 0, options.separator, known and known.is_of_format_1
    if options.skip is None:
        if hint := re.match(r'"?sep=([\t !#-~])"?[,;]*\n', text, re.IGNORECASE):
            skip, separator = 1, separator or hint[1]
        elif comments := (_COMMENTS_OF_FORMAT_1 if is_format_1 else _COMMENTS).match(text):
            skip = comments[0].count("\n")
    if separator is None and known_dialect and known and known.layout:
        unusual = known_dialect.separator not in SEPARATOR_NAMES and known_dialect.separator in text
        # For a model of one feature, a lone column of 1,5 and 2,5 is not two columns.
        if unusual or (known.layout.count == 2 and known_dialect.decimal == ","):
            separator = known_dialect.separator
    for candidate in separator or ",;\t| ":
        if text.count(candidate) >= limits.TABLE_COLUMNS:
            separators = max(line.count(candidate) for line in text.split("\n"))
            limits.require(name, "columns", separators + 1, limits.TABLE_COLUMNS)
    quote = '"' if is_format_1 else _guess_quote(text.split("\n", skip)[-1])
    return skip, Delimiters(
        separator or _guess_separator(text, quote, skip, known_dialect.separator if known_dialect else None), quote
    )


def sniff(text: str, name: str, options: DataOptions, known: Encoding | None) -> TextTableLayout:
    """Guess a CSV-like file's separator, quotes, decimal mark, header and columns from the `text` at its start.

    What the user set in `options` is not guessed. `known` records how the training data was read, if it has been, and
    its way of writing and its column names are tried first. Error messages call the file `name`.
    """
    skip, delimiters = _guess_skip_and_delimiters(text, name, options, known)
    if not (rows := first_rows(text, delimiters, skip)):
        return TextTableLayout(Dialect(separator=delimiters.separator), None, 0, skip + 1)
    length, is_format_1 = commonest_length(rows[len(rows) // 2 :]), known and known.is_of_format_1
    comment = None
    is_header_line_given = options.header and options.skip is not None
    if not (is_format_1 or options.header is False or is_header_line_given):
        above = text.split("\n", rows[0].line - 1)[:-1]
        comment = commented_header(above, delimiters, width_without_empty_columns(length, rows), options)
    numbered = None if comment else judge_numbered_row(rows, name, known)
    if numbered:
        top, header = 0, numbered.is_header
    else:
        top, header = find_header(rows, name, options, known, commented=comment is not None)
        if not (header or comment) and (numbered := judge_other_column_numbers(rows[top:], name, known)):
            header = numbered.is_header
    first = rows[top]
    body = rows[top + 1 :] if header else rows[top:]
    first_line = first.end + 1 if header else first.line
    if comment and not header:
        header, first = True, comment

    if known and known.dialect and known.dialect.separator == delimiters.separator:
        decimal, thousands = known.dialect.decimal, known.dialect.thousands
    else:
        try:
            decimal, thousands = (
                options.decimal or _guess_decimal(body, name, delimiters.separator),
                options.decimal is not None,
            )
        except InputError:
            if not (known and known.dialect and known.dialect.thousands):
                raise
            decimal, thousands = known.dialect.decimal, True  # the user gave this mark for the training data
    dialect = Dialect(**delimiters._asdict(), decimal=decimal, thousands=thousands, header=header, skip=first.line - 1)
    # Column numbers say no more than the columns' positions do, unless they show where an index is.
    if not header or (numbered and first.cells[0]):
        expected = known and known.layout and known.layout.count == length
        width = length if expected else width_without_empty_columns(length, rows[top:])
        return TextTableLayout(dialect, None, width, first_line, header, numbered.warning if numbered else None)
    names = first.cells if is_format_1 else without_comment_mark(first.cells, length)
    if len(names) == length - 1 and width_without_empty_columns(length, body) == length:
        if len({row.cells[0] for row in body}) < len(body):
            raise InputError(f"{name}, line {first.line}: the header has {len(names)} names for {length} columns.")
        names = ["", *names]  # R writes no name above its column of row names
    width = width_without_empty_columns(len(names), [first._replace(cells=names), *body])
    return TextTableLayout(dialect, names[:width], width, first_line, numbered is not None)
