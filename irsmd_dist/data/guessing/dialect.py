"""How a text table is written: separator, decimal mark, header and title, from its first lines.

Each is decided where the text leaves one reading. Where it leaves two, the error names the key to set.
"""

import re
from typing import NamedTuple

from irsmd_dist.core.errors import InputError
from irsmd_dist.data import limits
from irsmd_dist.data.columns.cells import shown
from irsmd_dist.data.columns.encoding import Dialect, Encoding, Marks
from irsmd_dist.data.guessing.header import commented_header, find_header, without_comment_mark
from irsmd_dist.data.guessing.rows import COMMA, POINT, Row, first_rows, is_number, usual_length, without_empty_end
from irsmd_dist.data.options import DataOptions

# In the order of preference: a comma or a space is often part of a cell.
SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_COMMENTS = re.compile(r"(?:(?:(?:#[ #]|% |%%|// )[^\n]*|[#%])?\n)++")
_COMMENTS_OF_FORMAT_1 = re.compile(r"(?:(?:#[ #][^\n]*|#)?\n)++")
_SINGLY_QUOTED = re.compile(r"(?<![^\n,;|\t ])'(?:[^'\n]|'')*+'(?![^\n,;|\t ])")


class Table(NamedTuple):
    dialect: Dialect
    names: list[str] | None
    width: int
    first_line: int  # of the data


def _quote(text: str) -> str:
    """Single quotes, if whole cells lie between them and hardly any other is left, such as an apostrophe."""
    start = text[: text.rfind("\n", 0, 2**16) + 1 or None]
    rest, cells = _SINGLY_QUOTED.subn("", start)
    return "'" if cells and not re.search(r'(?<![^\n,;|\t ])"', rest) and 10 * rest.count("'") <= cells else '"'


def _separator(text: str, quote: str, skip: int, preferred: str | None) -> str:
    scores: dict[str, tuple[bool, bool, float, int]] = {}
    for rank, separator in enumerate(SEPARATOR_NAMES):
        if separator not in text or not (rows := first_rows(text, Marks(separator, quote), skip)):
            continue
        body = rows[len(rows) // 2 :]
        length = usual_length(body)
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
    return max(scores, key=scores.__getitem__, default=preferred or ",")


def _decimal(rows: list[Row], name: str, separator: str) -> str:
    marked = [(row.line, cell) for row in rows for cell in row.cells if "," in cell or "." in cell]
    readings = [(line, cell, POINT.number(cell), COMMA.number(cell)) for line, cell in marked]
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
        f"{name}, line {line}: in numbers such as {shown(cell)}, it is unclear which mark is decimal and "
        'which groups thousands. Set decimal = "," or decimal = ".".'
    )


def _opening(text: str, name: str, options: DataOptions, known: Encoding | None) -> tuple[int, Marks]:
    """The lines that are plainly not rows of the table, and its marks."""
    before = known.dialect if known else None
    skip, separator, old = options.skip or 0, options.separator, known and known.is_of_format_1
    if options.skip is None:
        if hint := re.match(r'"?sep=([\t !#-~])"?[,;]*\n', text, re.IGNORECASE):
            skip, separator = 1, separator or hint[1]
        elif comments := (_COMMENTS_OF_FORMAT_1 if old else _COMMENTS).match(text):
            skip = comments[0].count("\n")
    if separator is None and before and known and known.layout:
        unusual = before.separator not in SEPARATOR_NAMES and before.separator in text
        # For a model of one feature, a lone column of 1,5 and 2,5 is not two columns.
        if unusual or (known.layout.count == 2 and before.decimal == ","):
            separator = before.separator
    for candidate in separator or ",;\t| ":
        if text.count(candidate) >= limits.TABLE_COLUMNS:
            marks = max(line.count(candidate) for line in text.split("\n"))
            limits.require(name, "columns", marks + 1, limits.TABLE_COLUMNS)
    quote = '"' if old else _quote(text.split("\n", skip)[-1])
    return skip, Marks(separator or _separator(text, quote, skip, before.separator if before else None), quote)


def sniff(text: str, name: str, options: DataOptions, known: Encoding | None) -> Table:
    """`known` holds the dialect and the names of the training data, which are tried first."""
    skip, marks = _opening(text, name, options, known)
    if not (rows := first_rows(text, marks, skip)):
        return Table(Dialect(separator=marks.separator), None, 0, skip + 1)
    length, old = usual_length(rows[len(rows) // 2 :]), known and known.is_of_format_1
    comment = None
    is_pointed_out = options.header and options.skip is not None
    if not (old or options.header is False or is_pointed_out):
        above = text.split("\n", rows[0].line - 1)[:-1]
        comment = commented_header(above, marks, without_empty_end(length, rows), options)
    top, header = find_header(rows, name, options, known, commented=comment is not None)
    first, body, first_line = rows[top], rows[top + header :], rows[top].end + 1 if header else rows[top].line
    if comment and not header:
        header, first = True, comment

    if known and known.dialect and known.dialect.separator == marks.separator:
        decimal, thousands = known.dialect.decimal, known.dialect.thousands
    else:
        try:
            decimal, thousands = options.decimal or _decimal(body, name, marks.separator), options.decimal is not None
        except InputError:
            if not (known and known.dialect and known.dialect.thousands):
                raise
            decimal, thousands = known.dialect.decimal, True  # the user has named it, for the training data
    dialect = Dialect(**marks._asdict(), decimal=decimal, thousands=thousands, header=header, skip=first.line - 1)
    if not header:
        expected = known and known.layout and known.layout.count == length
        return Table(dialect, None, length if expected else without_empty_end(length, body), first_line)
    names = first.cells if old else without_comment_mark(first.cells, length)
    if len(names) == length - 1 and without_empty_end(length, body) == length:
        if len({row.cells[0] for row in body}) < len(body):
            raise InputError(f"{name}, line {first.line}: the header has {len(names)} names for {length} columns.")
        names = ["", *names]
    width = without_empty_end(len(names), [first._replace(cells=names), *body])
    return Table(dialect, names[:width], width, first_line)
