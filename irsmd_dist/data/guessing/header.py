"""Find which of a text table's first lines, if any, names its columns."""

import itertools
import re
from typing import NamedTuple

from irsmd_dist.core.errors import InputError
from irsmd_dist.core.notes import Note
from irsmd_dist.data.columns.cells import MISSING_NUMBER, format_value, normalize_name
from irsmd_dist.data.columns.encoding import Delimiters, Encoding
from irsmd_dist.data.guessing.roles import LABEL_NAMES
from irsmd_dist.data.guessing.rows import (
    SampleRow,
    commonest_length,
    first_rows,
    is_number,
    is_word,
    width_without_empty_columns,
)
from irsmd_dist.data.options import DataOptions

_TITLE_ROWS = 50  # the header is looked for in this many rows
_IF_HEADER = "If it holds the column numbers that pandas writes, remove it, or save with header=False."
_COMMENT_MARK = re.compile(r"[ \t]*(?:#+|%+|//)[ \t]*")


def _numeric_columns(body: list[SampleRow], length: int) -> list[int]:
    """Return the positions of the columns that hold mostly numbers in `body`, some rows of a CSV-like file.

    Only the rows with `length` cells are examined.
    """
    rows = [row.cells for row in body if len(row.cells) == length][-50:]
    kinds = (
        [is_number(cell) for cell in cells if cell.lower() not in MISSING_NUMBER] for cells in zip(*rows, strict=True)
    )
    return [column for column, numbers in enumerate(kinds) if 2 * sum(numbers) > len(numbers)]


def _aligned_cells(row: SampleRow, length: int) -> list[str]:
    """Return the cells of a CSV row, with an empty one put in front if the row is one cell short of `length`.

    The language R writes header rows that short, because its first column, which holds the row names, has no heading.
    """
    return ["", *row.cells] if len(row.cells) == length - 1 else row.cells


def _first_table_row(rows: list[SampleRow], length: int, numeric: list[int]) -> int:
    """Return the index of the row where a text table starts, below any title: its header, or its first data row.

    `length` is the usual number of cells in a row, and `numeric` lists the columns that hold mostly numbers.
    """
    candidates: dict[int, int] = {}
    for index, row in enumerate(rows[:_TITLE_ROWS]):
        cells = _aligned_cells(row, length)
        if len(cells) < length:
            continue
        words = sum(is_word(cells[column]) for column in numeric)
        # A single cell is a title. So is "Exported, 2024" padded with separators.
        if 2 * row.filled <= length and (words or not any(map(is_number, cells)) or row.cells[0].endswith(":")):
            continue
        if 2 * words > len(numeric):
            candidates[index] = len(set(row.cells) - {""})
        elif 2 * row.filled > length:
            if candidates:
                break
            # Nothing with a number in it is passed over unless a header follows.
            above = (j for j in range(index) if rows[j].filled > 1 or any(map(is_number, rows[j].cells)))
            named = numeric and not words
            return next(above, index) if named else index
    # The row with the most distinct names is the header: a row of group names above it repeats them or leaves gaps.
    # In a tie the first wins, so that a bad row of data is not skipped.
    return max(candidates, key=candidates.__getitem__, default=0)


def _is_header(cells: list[str], below: list[SampleRow], numeric: list[int], expected: set[str]) -> bool | None:
    """Return whether a row of a CSV-like file, `cells`, holds column names rather than data, or None if unclear.

    `below` has the rows that follow it, and `numeric` lists the columns in which they hold numbers. `expected` has
    words, such as "label", that are likely to be column names.
    """
    words = sum(is_word(cells[column]) for column in numeric if column < len(cells))
    recurs = [any(row.cells[j : j + 1] == [cell] for row in below) for j, cell in enumerate(cells) if is_word(cell)]
    if 2 * words > len(numeric):
        # With few numbers, this may be a row of data with a typing error. Its categories then recur.
        return None if any(recurs) and not all(recurs) else True
    if any(normalize_name(cell) in expected for cell in cells if is_word(cell) and len(cell) > 1) and not any(recurs):
        return True
    numbers = [cell for cell in cells if is_number(cell)]
    # pandas names columns 0, 1, 2 when they have no names.
    counting = len(numbers) > 1 and numbers == [str(j) for j in range(len(numbers))]
    if counting and len(numbers) >= len(cells) - 2 and (words or not cells[0]):
        return True
    # Years and wavelengths name columns too. They rise evenly, or stand beside a word that is no category.
    steps = {b - a for a, b in itertools.pairwise(int(cell) for cell in numbers if re.fullmatch(r"\d{1,9}", cell))}
    if all(map(str.isdecimal, numbers)) and min(steps, default=0) > 0 and not any(recurs):
        even = len(steps) == 1 and len(numbers) > 4
        counting = counting and len(numbers) == len(cells) > 2
        if even or counting or (recurs and len(below) > 3):
            return None
    if words:
        return None
    if numeric or 2 * sum(recurs) > len(recurs):
        return False
    return None if any(recurs) else not numbers


def find_header(
    rows: list[SampleRow], name: str, options: DataOptions, known: Encoding | None, commented: bool
) -> tuple[int, bool]:
    """Find where a table starts among a text file's first `rows`, and whether it starts with column names.

    Returns the index of that row, and whether it is such a header. If this is unclear, InputError is raised for the
    file `name`. `known` records how the training data was read, whose column names help to find the header. `commented`
    says that a comment line above the rows could be the header.
    """
    if known and known.layout and known.layout.names and options.header is not False:
        names = set(map(normalize_name, known.layout.names))
        hits = [len(names & set(map(normalize_name, row.cells))) for row in rows[:_TITLE_ROWS]]
        if 2 * max(hits) > len(known.layout.numeric) + len(known.layout.text):
            return hits.index(max(hits)), True
    body = rows[len(rows) // 2 :]
    length = commonest_length(body)
    numeric, length = _numeric_columns(body, length), width_without_empty_columns(length, body)
    top = 0 if options.skip is not None else _first_table_row(rows, length, numeric)
    # When a file is split into parts, only the first has the header. So header = true applies to the first file alone.
    if options.header is False or (options.header and not known and not commented):
        return top, bool(options.header)
    header = _is_header(_aligned_cells(rows[top], length), rows[top + 1 :], numeric, _expected_names(options))
    if known and known.dialect:
        return top, bool(header and numeric)
    if options.header and header is None:
        return top, True
    if header is None:
        advice = "Set header = true or header = false."
        if known and known.is_complete:
            advice = "If it holds names, remove it. If it is data, put a line above it with a word for each column."
        raise InputError(
            f"{name}, line {rows[top].line}: {format_value(' '.join(rows[top].cells))} could be names of columns or "
            f"a row of data. {advice}"
        )
    return top, header


def without_comment_mark(names: list[str], width: int) -> list[str]:
    """Remove a comment mark from the start of a header's column names, as in "#label,age".

    In a table separated by spaces the mark is a cell of its own. That cell is removed if it makes one more than
    `width`, the table's number of columns.
    """
    if not (mark := _COMMENT_MARK.match(names[0])):
        return names
    if rest := names[0][mark.end() :]:
        return [rest, *names[1:]]
    return names[1:] if len(names) == width + 1 else names


def commented_header(lines: list[str], delimiters: Delimiters, width: int, options: DataOptions) -> SampleRow | None:
    """Among the `lines` above a table, find a comment with a name for each of its `width` columns, or return None.

    `numpy.savetxt` writes its header as such a comment. It takes the header as one string, so the header's separator
    often differs from that of the rows, which `delimiters` gives.
    """
    found, expected = [], _expected_names(options)
    for index, line in list(enumerate(lines, 1))[-_TITLE_ROWS:]:
        if not (mark := _COMMENT_MARK.match(line)):
            continue
        for separator in dict.fromkeys(delimiters.separator.strip(" ") + "\t;, "):
            rows = first_rows(line[mark.end() :], delimiters._replace(separator=separator), 0)
            names = rows[0].cells if rows else []
            if len(names) == width and 2 * sum(map(is_word, names)) > width:
                found.append((not expected.isdisjoint(map(normalize_name, names)), SampleRow(index, index, names)))
                break
    return max(found)[1] if found else None


def _expected_names(options: DataOptions) -> set[str]:
    """Return words that mark a row of a CSV-like file as its header, because they are likely to be column names.

    They are the usual names of the column to predict, such as "label", and the columns that the user asks to predict or
    to drop.
    """
    return {*LABEL_NAMES, *(normalize_name(key) for key in [options.label, *options.drop] if isinstance(key, str))}


class NumberedRow(NamedTuple):
    """The decision on a first row such as 0,1,2, which pandas writes above columns that have no names."""

    is_header: bool
    warning: Note | None = None


def judge_numbered_row(rows: list[SampleRow], name: str, known: Encoding | None) -> NumberedRow | None:
    """Decide whether a first row that merely counts the columns is a header, in test data or new data.

    Returns None if the first row is of another kind, or if the training data has such names itself. The user cannot set
    `header` for these files, so the error for an unclear row says how to change the file.
    """
    if not (known and known.is_complete) or len(rows) < 2:
        return None
    first, *below = rows
    if known.layout and known.layout.names and set(filter(None, first.cells)) <= set(known.layout.names):
        return None
    cells = first.cells[: width_without_empty_columns(len(first.cells), rows)]
    counting = [str(j) for j in range(len(cells))]
    if not cells[0]:
        # The column of an index has no name. The numbers start at 1 if the labels were column 0.
        index = [row.cells[0] for row in below]
        is_index = all(map(str.isdecimal, index)) and len(set(index)) == len(index)
        is_numbered = cells[1:] == ["0"] or (len(cells) > 3 and cells[1:] == counting[1:])
        return NumberedRow(True) if is_index and is_numbered else None
    if cells != counting:
        return None
    is_header = 2 * sum(_lacks_whole_numbers(below, column) for column in range(len(cells))) >= len(cells)
    if is_header and len(cells) > 2:
        return NumberedRow(True)
    place = f"{name}, line {first.line}: {format_value(' '.join(cells))}"
    if_data = "If it is data, write its first number as +0."
    if is_header:
        return NumberedRow(True, Note(f"{place} is taken for the column numbers that pandas writes. {if_data}", True))
    if len(cells) <= 2 or any(row.cells == first.cells for row in below):
        return NumberedRow(False, Note(f"{place} is taken for a row of data. {_IF_HEADER}", is_warning=True))
    raise InputError(f"{place} could be names of columns or a row of data. {_IF_HEADER} {if_data}")


def judge_other_column_numbers(rows: list[SampleRow], name: str, known: Encoding | None) -> NumberedRow | None:
    """Decide on a first row such as 1,2,3 or 2,1,0, which pandas writes above columns that were picked or reordered.

    This is for test data and new data in which no header was found. Such a row is often data, so it is a header only
    beside a saved index, and otherwise gets a warning. Returns None if nothing suggests a header.
    """
    if not (known and known.is_complete) or len(rows) < 2:
        return None
    first, *below = rows
    cells = first.cells[: width_without_empty_columns(len(first.cells), rows)]
    columns = [j for j, cell in enumerate(cells) if re.fullmatch(r"0|[1-9][0-9]{0,6}", cell)]
    numbers = {int(cells[j]) for j in columns}
    if not columns or len(numbers) < len(columns) or any(row.cells == first.cells for row in below):
        return None
    # Only the empty names of an index may come before the numbers, and only a label's name after them.
    before, after = cells[: columns[0]], cells[columns[0] + len(columns) :]
    is_label_named = len(after) == 1 and is_word(after[0]) and not any(after[0] in row.cells for row in below)
    if any(before) or (after and not is_label_named):
        return None
    are_small = len(numbers) > 1 and max(numbers) <= len(numbers)
    are_unlike_data = 2 * sum(_lacks_whole_numbers(below, j) for j in columns) > len(columns)
    has_index = (
        bool(before)
        and len(cells) - len(before) >= known.width + len(known.categories)
        and len({tuple(row.cells[: len(before)]) for row in below}) == len(below)
        and not any(is_number(row.cells[0]) and not row.cells[0].isdecimal() for row in below)
    )
    if has_index and (are_small or are_unlike_data):
        return NumberedRow(True)
    if not (has_index or are_small or are_unlike_data):
        return None
    advice = _IF_HEADER
    if [int(cells[j]) for j in columns] != sorted(numbers):
        advice += " The columns must also be in the training data's order."
    text = (
        f"{name}, line {first.line}: {format_value(' '.join(cells))} is taken for a row of data, but may be a header. "
        f"{advice} If it is data, write its first number as +{cells[columns[0]]}."
    )
    return NumberedRow(False, Note(text, is_warning=True))


def _lacks_whole_numbers(rows: list[SampleRow], column: int) -> bool:
    """Return whether a column has cells in these rows, none of which is written as a whole number. 1.0 is not."""
    cells = [row.cells[column] for row in rows if column < len(row.cells)]
    return bool(cells) and not any(re.fullmatch(r"[+-]?\d+", cell) for cell in cells)
