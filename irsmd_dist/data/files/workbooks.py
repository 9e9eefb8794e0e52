"""Present a sheet of an .xlsx workbook as tab-separated text, so that the CSV reader can read it."""

import csv
import io
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import IO, Any

from irsmd_dist.data import limits
from irsmd_dist.data.files.file import File, choose_member, library_errors

SEPARATOR = "\t"
_MAX_ROWS = 2**20  # the most that the .xlsx format allows in a sheet


@dataclass(frozen=True, kw_only=True)
class Sheet(File):
    """One sheet of an .xlsx workbook, which reads like a tab-separated text file with a line for each row.

    `decimal` is the decimal mark of numbers that were typed as text. Numeric cells are written with the same mark.
    """

    book: File
    decimal: str

    @contextmanager
    def raw(self) -> Iterator[IO[bytes]]:
        """Open the sheet as tab-separated UTF-8 text."""
        yield io.BytesIO(self._text)

    def __getstate__(self) -> dict[str, Any]:
        """Leave the cached text out of a pickle. The receiver reads the workbook itself."""
        return {key: value for key, value in vars(self).items() if key != "_text"}

    @cached_property
    def _text(self) -> bytes:
        """The chosen sheet as tab-separated UTF-8, without the empty columns to the left of the table."""
        from openpyxl import load_workbook

        # openpyxl warns of styles and extensions that it passes over.
        with (
            self.book.seekable() as content,
            library_errors(self, "workbook"),
            warnings.catch_warnings(action="ignore"),
        ):
            with closing(load_workbook(content, read_only=True, data_only=True, keep_links=False)) as book:
                sheets = [s for s in book.worksheets if s.sheet_state == "visible" or s.title == self.book.member]
                name = choose_member(
                    self.book, [sheet.title for sheet in sheets if any(map(any, self._rows(sheet)))], "sheet"
                )
                rows = list(self._rows(book[name]))
            left = min(next(j for j, cell in enumerate(row) if cell) for row in rows if row)
            width = max(map(len, rows))
            self._require_bounded_expansion(width * sum(map(bool, rows)))
            text = io.StringIO()
            writer = csv.writer(text, delimiter=SEPARATOR, lineterminator="\n")
            writer.writerows(row[left:] + [""] * (width - len(row)) if row else [] for row in rows)
            return text.getvalue().encode(errors="replace")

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
            while row and not row[-1]:
                row.pop()
            yield row

    def _cell(self, value: Any) -> str:
        """Convert a cell's value to one line of text."""
        return repr(value).replace(".", self.decimal) if isinstance(value, float) else " ".join(str(value).split())

    def _require_bounded_expansion(self, size: int) -> None:
        """Raise InputError if `size` bytes of content are implausibly many for the size of the workbook."""
        limits.require_bounded_expansion(self.name, size, self.container_bytes or 0)
