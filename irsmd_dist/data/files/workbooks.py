"""Present a sheet of an .xlsx workbook as tab-separated text, so that the CSV reader can read it."""

import csv
import io
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import IO, Any, NamedTuple

from irsmd_dist.core.errors import InputError
from irsmd_dist.core.notes import Note
from irsmd_dist.data import limits
from irsmd_dist.data.columns.cells import NUMBER, format_list
from irsmd_dist.data.files.file import File, choose_member, library_errors
from irsmd_dist.data.files.sheet_markup import (
    CellAddress,
    CellRange,
    SheetMarkup,
    read_markup,
    without_strict_namespaces,
)

SEPARATOR = "\t"
_MAX_ROWS = 2**20  # the most that the .xlsx format allows in a sheet
_RECALCULATE = "Open the workbook in Excel or LibreOffice, recalculate all formulas, and save it."


class _SheetContent(NamedTuple):
    """A sheet converted to text, and what was found out on the way."""

    text: bytes
    left: int  # the number of empty columns to the left of the table, which the text lacks
    uncalculated: list[CellAddress]  # the formulas whose results the workbook does not store
    notes: list[Note]


@dataclass(frozen=True, kw_only=True)
class Sheet(File):
    """One sheet of an .xlsx workbook, which reads like a tab-separated text file with a line for each row.

    `decimal` is the decimal mark of numbers that were typed as text. Numeric cells are written with the same mark.
    """

    book: File
    decimal: str
    as_stored: bool = False  # whether to ignore merging, totals and formulas, as the models of earlier releases need

    @contextmanager
    def raw(self) -> Iterator[IO[bytes]]:
        """Open the sheet as tab-separated UTF-8 text."""
        yield io.BytesIO(self._content.text)

    def __getstate__(self) -> dict[str, Any]:
        """Return this Excel sheet's attributes for pickling, without its cached text, which can be read again."""
        return {key: value for key, value in vars(self).items() if key != "_content"}

    @property
    def notes(self) -> list[Note]:
        """What the user should be told about the sheet's merged cells, totals and formulas."""
        return self._content.notes

    def uncalculated_formulas(self, first_line: int = 1) -> dict[int, str]:
        """Return an error message for each column of the text that has an uncalculated formula from `first_line` on."""
        cells = [cell for cell in self._content.uncalculated if cell.row + 1 >= first_line]
        first_cells = {cell.column - self._content.left: cell for cell in reversed(cells)}
        return {column: self._uncalculated_message(cell) for column, cell in sorted(first_cells.items())}

    def _uncalculated_message(self, cell: CellAddress) -> str:
        return f"{self.name}, cell {cell}: the workbook does not store the result of this formula. {_RECALCULATE}"

    @cached_property
    def _content(self) -> _SheetContent:
        """The chosen sheet as tab-separated UTF-8, without the empty columns to the left of the table."""
        rows, markup = self._load()
        notes = self._warnings_of_old_rules(markup) if self.as_stored else self._apply_markup(rows, markup)
        left = min((next(j for j, cell in enumerate(row) if cell) for row in rows if row), default=0)
        width = max(map(len, rows))
        self._require_bounded_expansion(width * sum(map(bool, rows)))
        text = io.StringIO()
        writer = csv.writer(text, delimiter=SEPARATOR, lineterminator="\n")
        writer.writerows(row[left:] + [""] * (width - len(row)) if row else [] for row in rows)
        uncalculated = [] if self.as_stored else markup.uncalculated
        return _SheetContent(text.getvalue().encode(errors="replace"), left, uncalculated, notes)

    def _load(self) -> tuple[list[list[str]], SheetMarkup]:
        """Return the chosen sheet's rows as texts, and its merged cells, totals and formulas."""
        from openpyxl import load_workbook

        # openpyxl warns of styles and extensions that it passes over.
        with (
            self.book.seekable() as stored,
            library_errors(self, "workbook"),
            warnings.catch_warnings(action="ignore"),
        ):
            content = without_strict_namespaces(stored)
            with closing(load_workbook(content, read_only=True, data_only=True, keep_links=False)) as book:
                sheets = [s for s in book.worksheets if s.sheet_state == "visible" or s.title == self.book.member]
                filled = [sheet.title for sheet in sheets if any(map(any, self._rows(sheet)))]
                # A sheet of nothing but uncalculated formulas looks empty.
                for title in [sheet.title for sheet in sheets if sheet.title not in filled]:
                    is_wanted = title == self.book.member if self.book.member else not filled
                    if is_wanted and (cells := read_markup(content, title).uncalculated):
                        raise InputError(self._uncalculated_message(cells[0]))
                name = choose_member(self.book, filled, "sheet")
                return list(self._rows(book[name])), read_markup(content, name)

    def _apply_markup(self, rows: list[list[str]], markup: SheetMarkup) -> list[Note]:
        """Empty the rows of totals and fill in the merged cells, in place, and return notes that say so."""
        notes = []
        totals = sorted({row + 1 for block in markup.totals for row in block.rows[:1] if row < len(rows)})
        for block in markup.totals:
            for row in rows[block.rows.start : block.rows.stop]:
                row[:] = _without_empty_end(["" if j in block.columns else cell for j, cell in enumerate(row)])
        if totals:
            notes.append(Note(f"{self.name}: rows of totals are left out: row {format_list([*map(str, totals)])}."))
        if self._fill_merged_cells(rows, markup.merged):
            notes.append(Note(f"{self.name}: each merged cell is given the value of its block."))
        if markup.suspect_zeros:
            cause = f"the formula in cell {markup.suspect_zeros[0]} has the stored value 0, and may not be calculated"
            notes.append(Note(f"{self.name}: {cause}. {_RECALCULATE}", is_warning=True))
        return notes

    def _fill_merged_cells(self, rows: list[list[str]], blocks: list[CellRange]) -> bool:
        """Copy the value of each block of merged cells to all its cells, and return whether any cell changed.

        A title or footnote across the table is left alone. In the header, a name is copied downwards but not sideways.
        An empty row stays empty, since it is only the lower part of the row above.
        """
        if not blocks:
            return False
        filled = {index: sum(map(bool, row)) for index, row in enumerate(rows) if row}
        wide = [index for index, count in filled.items() if count > 1]
        with_numbers = (i for i in wide if any(NUMBER.fullmatch(cell.replace(",", ".")) for cell in rows[i]))
        first_data_row = next(with_numbers, wide[0] + 1 if wide else 0)
        width, size, has_changed = max(map(len, rows)), 0, False
        for block in blocks:
            top, left = block.rows.start, block.columns.start
            value = rows[top][left] if top in filled and left < len(rows[top]) else ""
            if not value or (filled[top] == 1 and len(block.columns) > 1):
                continue
            count = 1 if top < first_data_row else min(block.columns.stop, width) - left
            covered = rows[top : block.rows.stop]
            size += len(covered) * count * (len(value) + 1)
            self._require_bounded_expansion(size)
            for row in filter(None, covered):
                has_changed |= row[left : left + count] != [value] * count
                row += [""] * (left - len(row))
                row[left : left + count] = [value] * count
        return has_changed

    def _warnings_of_old_rules(self, markup: SheetMarkup) -> list[Note]:
        """Return a warning if reading each cell as it is stored may give wrong rows."""
        merged_rows = [block for block in markup.merged if len(block.rows) > 1]
        kinds = {"rows of totals": markup.totals, "merged cells": merged_rows, "formulas": markup.uncalculated}
        if not (found := [kind for kind, cells in kinds.items() if cells]):
            return []
        text = (
            f"{self.name} has {' and '.join(found)}. The model is from an earlier release, which takes each cell as "
            "it is stored: totals as data, merged cells as missing, and uncalculated formulas as 0 or missing. "
            "To have them read properly, run the sweep again with a new results folder."
        )
        return [Note(text, is_warning=True)]

    def _rows(self, sheet: Any) -> Iterator[list[str]]:
        """Yield each row of an openpyxl sheet as a list of texts, without the empty cells at its end."""
        sheet.reset_dimensions()  # some programs store a wrong size for the sheet
        size = 0
        for count, values in enumerate(sheet.iter_rows(values_only=True), 1):
            limits.require(self.name, "rows", count, _MAX_ROWS)
            row = ["" if value is None else self._cell(value) for value in values]
            # A cell far to the right, or one long text that many cells share, takes no room in the file.
            size += 8 * len(row) + sum(map(len, row))
            self._require_bounded_expansion(size)
            yield _without_empty_end(row)

    def _cell(self, value: Any) -> str:
        """Convert a cell's value to one line of text."""
        return repr(value).replace(".", self.decimal) if isinstance(value, float) else " ".join(str(value).split())

    def _require_bounded_expansion(self, size: int) -> None:
        """Raise InputError if the Excel file unpacks to implausibly many bytes, `size`, as a zip bomb would."""
        limits.require_bounded_expansion(self.name, size, self.container_bytes or 0)


def _without_empty_end(row: list[str]) -> list[str]:
    """Remove the empty cells at the end of a row, in place, and return the row."""
    while row and not row[-1]:
        row.pop()
    return row
