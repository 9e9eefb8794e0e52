"""Read what an .xlsx workbook says about a sheet's cells beside their values: merged blocks, totals and formulas.

openpyxl gives none of these while it streams a sheet's values, so they are taken from the workbook's XML.
"""

import io
import posixpath
import re
import zipfile
from collections import defaultdict
from dataclasses import dataclass, field
from typing import IO, NamedTuple
from xml.etree import ElementTree

# The namespaces of Strict Open XML, each with the usual one that openpyxl expects in its place.
_STRICT_NAMESPACES = {
    b"http://purl.oclc.org/ooxml/spreadsheetml/main": b"http://schemas.openxmlformats.org/spreadsheetml/2006/main",
    b"http://purl.oclc.org/ooxml/officeDocument/relationships": (
        b"http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    ),
}
_FORMULA_OR_MERGE = re.compile(rb"[<:](?:f|mergeCell)[\s/>]")
# A formula such as SUM(B2:B31). The groups are the first column and row of its range, and the last.
_SUMMARY = re.compile(
    r"\b(?:SUM|AVERAGE|MEDIAN|MIN|MAX|COUNTA?|STDEV[.SP]*|SUBTOTAL|AGGREGATE)\((?:\d+, ?)*"
    r"\$?([A-Z]+)\$?(\d+):\$?([A-Z]+)\$?(\d+)\)",
    re.IGNORECASE,
)


class CellRange(NamedTuple):
    """A rectangle of a sheet's cells, with rows and columns counted from 0."""

    rows: range
    columns: range

    @classmethod
    def of(cls, reference: str) -> "CellRange":
        """Parse a reference such as "A2:C16"."""
        from openpyxl.utils import range_boundaries

        left, top, right, bottom = range_boundaries(reference)
        return cls(range(top - 1, bottom), range(left - 1, right))


class CellAddress(NamedTuple):
    """The row and column of one cell in a sheet, counted from 0."""

    row: int
    column: int

    def __str__(self) -> str:
        """Return the cell's name as Excel shows it, such as "B2"."""
        from openpyxl.utils import get_column_letter

        return f"{get_column_letter(self.column + 1)}{self.row + 1}"


@dataclass
class SheetMarkup:
    """The cells of a sheet whose stored values cannot be taken as they stand."""

    merged: list[CellRange] = field(default_factory=list)
    totals: list[CellRange] = field(default_factory=list)  # rows that sum up the rows above them
    uncalculated: list[CellAddress] = field(default_factory=list)  # formulas whose results were never stored
    # Formulas whose stored 0 may be their result, or may stand in for a result that was never calculated.
    suspect_zeros: list[CellAddress] = field(default_factory=list)


def without_strict_namespaces(content: IO[bytes]) -> IO[bytes]:
    """Return a workbook in the usual form of .xlsx, converting it in memory if it is in Strict Open XML."""
    with zipfile.ZipFile(content) as book:
        if not any(b"purl.oclc.org/ooxml" in book.read(name) for name in book.namelist() if name.endswith(".rels")):
            return content
        converted = io.BytesIO()
        with zipfile.ZipFile(converted, "w") as copy:
            for name in book.namelist():
                part = book.read(name)
                for strict, usual in _STRICT_NAMESPACES.items():
                    part = part.replace(strict, usual)
                copy.writestr(name, part)
    return converted


def read_markup(content: IO[bytes], title: str) -> SheetMarkup:
    """Find the merged cells, rows of totals and uncalculated formulas in the workbook's sheet called `title`."""
    markup = SheetMarkup()
    with zipfile.ZipFile(content) as book:
        main = next(iter(_related_parts(book, "", "officeDocument").values()), "xl/workbook.xml")
        workbook = ElementTree.fromstring(book.read(main))
        entry = next(sheet for sheet in workbook.iterfind("{*}sheets/{*}sheet") if sheet.get("name") == title)
        link = next(value for key, value in entry.items() if key.endswith("}id"))
        sheet = _related_parts(book, main, "worksheet")[link]
        for part in _related_parts(book, sheet, "table").values():
            table = ElementTree.fromstring(book.read(part))
            if count := int(table.get("totalsRowCount", 0)):
                rows, columns = CellRange.of(table.attrib["ref"])
                markup.totals.append(CellRange(rows[-count:], columns))
        xml = book.read(sheet)
    if _FORMULA_OR_MERGE.search(xml):
        # A program that cannot calculate formulas leaves that to whichever program opens the workbook next.
        awaits_calculation = any(
            each.get("fullCalcOnLoad") in ("1", "true") or each.get("calcOnSave") in ("0", "false")
            for each in workbook.iterfind("{*}calcPr")
        )
        _judge_formulas(markup, _read_cells(markup, xml), awaits_calculation)
    return markup


def _related_parts(book: zipfile.ZipFile, part: str, kind: str) -> dict[str, str]:
    """Return the files of one `kind` that a file inside the workbook links to, by the id of each link."""
    folder, name = posixpath.split(part)
    links = posixpath.join(folder, "_rels", f"{name}.rels")
    if links not in book.namelist():
        return {}
    return {
        link.attrib["Id"]: posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/")
        for link in ElementTree.fromstring(book.read(links))
        if link.get("Type", "").endswith(f"/{kind}")
    }


def _read_cells(markup: SheetMarkup, xml: bytes) -> dict[CellAddress, str | None]:
    """Add a sheet's merged cells and rows of totals to `markup`, and return the stored value of each other formula.

    A row of totals has no typed number, and has a formula that sums up the cells above it in its own column.
    """
    from openpyxl.utils import coordinate_to_tuple

    formulas: dict[CellAddress, str | None] = {}
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        namespace, brace, tag = element.tag.rpartition("}")
        if tag == "mergeCell":
            markup.merged.append(CellRange.of(element.attrib["ref"]))
        if tag != "row":
            continue
        row, column = int(float(element.get("r", row + 2))) - 1, -1
        in_row, has_typed_number, has_summary = {}, False, False
        for cell in element.iterfind(f"{namespace}{brace}c"):
            column = coordinate_to_tuple(cell.attrib["r"])[1] - 1 if cell.get("r") else column + 1
            formula, value = (cell.findtext(f"{namespace}{brace}{name}") for name in "fv")
            if formula is None:
                has_typed_number |= bool(value) and cell.get("t", "n") == "n"
                continue
            # Empty text is a proper result, as of IF(A2 > 0, A2, "").
            in_row[CellAddress(row, column)] = value or ("" if cell.get("t") in ("str", "inlineStr") else None)
            has_summary |= _sums_up_cells_above(formula, CellAddress(row, column))
        if has_summary and not has_typed_number:
            markup.totals.append(CellRange(range(row, row + 1), range(column + 1)))
        else:
            formulas |= in_row
        element.clear()
    return formulas


def _sums_up_cells_above(formula: str, cell: CellAddress) -> bool:
    """Return whether a formula is a sum, mean or the like of several cells above it in its own column."""
    letters = str(cell).rstrip("0123456789")
    return any(
        left.upper() == right.upper() == letters and int(top) < int(bottom) <= cell.row
        for left, top, right, bottom in _SUMMARY.findall(formula)
    )


def _judge_formulas(markup: SheetMarkup, formulas: dict[CellAddress, str | None], awaits_calculation: bool) -> None:
    """Add to `markup` the formulas that were not calculated, and those that may not have been.

    openpyxl stores no value for a formula. XlsxWriter stores 0, unless its user supplies the value.
    """
    totals: defaultdict[int, list[range]] = defaultdict(list)
    for rows, columns in markup.totals:
        totals[rows.start].append(columns)
    formulas = {
        cell: value
        for cell, value in formulas.items()
        if not any(cell.column in columns for columns in totals.get(cell.row, []))
    }
    columns_with_results = {cell.column for cell, value in formulas.items() if value not in (None, "0")}
    for cell, value in formulas.items():
        if value is None or (value == "0" and awaits_calculation and cell.column not in columns_with_results):
            markup.uncalculated.append(cell)
        elif value == "0" and (awaits_calculation or not columns_with_results):
            markup.suspect_zeros.append(cell)
