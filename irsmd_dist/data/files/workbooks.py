"""A sheet of an .xlsx workbook, as the text table that it would be saved as. Each row is one line."""

import csv
import io
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import IO, Any

from irsmd_dist.data import limits
from irsmd_dist.data.files.file import File, choose, library_errors

SEPARATOR = "\t"
_ROWS = 2**20  # of a sheet, as the format defines it


@dataclass(frozen=True, kw_only=True)
class Sheet(File):
    """`decimal` is the mark of numbers that were typed as text. True numbers are written with it too."""

    book: File
    decimal: str

    @contextmanager
    def raw(self) -> Iterator[IO[bytes]]:
        yield io.BytesIO(self._text)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_text"}

    @cached_property
    def _text(self) -> bytes:
        from openpyxl import load_workbook

        # openpyxl warns of styles and extensions that it passes over.
        with (
            self.book.seekable() as content,
            library_errors(self, "workbook"),
            warnings.catch_warnings(action="ignore"),
        ):
            with closing(load_workbook(content, read_only=True, data_only=True, keep_links=False)) as book:
                sheets = [s for s in book.worksheets if s.sheet_state == "visible" or s.title == self.book.member]
                name = choose(self.book, [sheet.title for sheet in sheets if any(map(any, self._rows(sheet)))], "sheet")
                rows = list(self._rows(book[name]))
            left = min(next(j for j, cell in enumerate(row) if cell) for row in rows if row)
            width = max(map(len, rows))
            self._require_modest(width * sum(map(bool, rows)))
            text = io.StringIO()
            writer = csv.writer(text, delimiter=SEPARATOR, lineterminator="\n")
            writer.writerows(row[left:] + [""] * (width - len(row)) if row else [] for row in rows)
            return text.getvalue().encode(errors="replace")

    def _rows(self, sheet: Any) -> Iterator[list[str]]:
        sheet.reset_dimensions()  # some programs state them wrongly
        size = 0
        for count, values in enumerate(sheet.iter_rows(values_only=True), 1):
            limits.require(self.name, "rows", count, _ROWS)
            row = ["" if value is None else self._cell(value) for value in values]
            # A cell far to the right, or one long text that many cells share, takes no room in the file.
            self._require_modest(size := size + 8 * len(row) + sum(map(len, row)))
            while row and not row[-1]:
                row.pop()
            yield row

    def _cell(self, value: Any) -> str:
        return repr(value).replace(".", self.decimal) if isinstance(value, float) else " ".join(str(value).split())

    def _require_modest(self, size: int) -> None:
        limits.require_modest(self.name, size, self.packed or 0)
