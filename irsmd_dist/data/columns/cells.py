"""Parse cells of text into numbers, categories and labels, a column at a time."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from irsmd_dist.data.options import Label

# One column of a table: either floats, with NaN for a missing value, or trimmed text, with "" for a missing value.
Column: TypeAlias = np.ndarray | pa.Array

# The cells, in lower case, that mean a missing value in any column.
MISSING = frozenset({"", "na", "n/a", "nan", "null", "?", "#n/a", "<na>"})
# More cells mean a missing value in a numeric column. In a text column they can be real categories: garage = "None".
MISSING_NUMBER = MISSING | {"none", "nil", "missing", "nat", "-", "--", "---", "–", "—", ".", "\\n"}
BOOLEANS = ("false", "true")
_FORTRAN = r"^([+-]?[0-9]*\.[0-9]+|[+-]?[0-9]+\.)[dD]([+-]?[0-9]+)$"
NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")


class BadCell(Exception):
    """Raised when a cell is not a number. `position` is the cell's index in its column."""

    def __init__(self, position: int) -> None:
        self.position = position


class Factorized(NamedTuple):
    """A column stored as a list of its distinct values and each row's index into that list.

    The value None stands for a missing cell.
    """

    values: list
    codes: np.ndarray

    def missing(self) -> np.ndarray:
        """Return a Boolean mask of the rows whose value is missing."""
        return np.array([value is None for value in self.values], dtype=bool)[self.codes]

    def counts(self, keep: np.ndarray) -> list[tuple[Label, int]]:
        """Count how often each distinct value of the column occurs in the rows where the Boolean mask `keep` is true.

        The result is a list of (value, count) pairs. Missing values are not counted.
        """
        counts = np.bincount(self.codes[keep], minlength=len(self.values)).tolist()
        return [(v, n) for v, n in zip(self.values, counts, strict=True) if n and v is not None]


def format_value(text: object, limit: int = 40) -> str:
    """Format a value from the user's file for a message: text is quoted, escaped and cut to `limit` characters."""
    if not isinstance(text, str):
        return str(text)
    short = text if len(text) <= limit else text[: limit - 3] + "..."
    return '"' + "".join(c if c.isprintable() else ascii(c)[1:-1] for c in short) + '"'


def format_list(items: list[str], limit: int = 10) -> str:
    """Join the first `limit` items with commas, and say how many more there are."""
    return ", ".join(items[:limit]) + (f" and {len(items) - limit:,} more" if len(items) > limit else "")


# PyArrow's own conversions to and from NumPy import pandas, which would slow the start of every shard.
def take(cells: pa.Array, positions: np.ndarray) -> pa.Array:
    """Return the entries of an Arrow array at the given positions.

    PyArrow's own `cells.take(positions)` does the same, but imports pandas, which this avoids.
    """
    buffer = pa.py_buffer(np.ascontiguousarray(positions, dtype=np.int64))
    return cells.take(pa.Array.from_buffers(pa.int64(), len(positions), [None, buffer]))


def _as_numpy(array: pa.Array, dtype: type) -> np.ndarray:
    """Return a NumPy view of an Arrow array of numbers, without copying it."""
    if not len(array):
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]


def parse_cells(cells: pa.Array, dtype: type) -> np.ndarray:
    """Parse text cells as numbers of type `dtype`. Raise BadCell for the first cell that is not a number."""
    kind = pa.from_numpy_dtype(dtype)
    try:
        return _as_numpy(cells.cast(kind), dtype)
    except pa.ArrowInvalid:
        pass
    # PyArrow does not say which cell failed, so find it by bisection.
    low, high = 0, len(cells)
    while high - low > 1:
        middle = (low + high) // 2
        try:
            cells[low:middle].cast(kind)
            low = middle
        except pa.ArrowInvalid:
            high = middle
    raise BadCell(low)


def replace_fortran_exponents(cells: pa.Array) -> pa.Array:
    """Rewrite numbers with a Fortran exponent, such as 1.0D+00, in the usual form 1.0e+00."""
    return pc.replace_substring_regex(cells, _FORTRAN, r"\1e\2")


class NumberFormat(NamedTuple):
    """How a file writes numbers: its decimal mark, and whether digits may be grouped in thousands."""

    decimal: str = "."
    thousands: bool = False

    def _thousands_pattern(self) -> str:
        """Return a regular expression for a number whose digits are grouped in thousands, such as 1,234.5."""
        mark = "." if self.decimal == "," else ","
        return rf"^[+-]?[1-9][0-9]{{0,2}}(?:[{mark} '\xa0{chr(0x202F)}][0-9]{{3}})+(?:[{self.decimal}][0-9]*)?$"

    def parse_column(self, cells: pa.Array) -> np.ndarray:
        """Parse text cells as floats, with NaN for a missing value. Raise BadCell for any other non-number.

        The words true and false are read as 1 and 0.
        """
        if self.decimal == ".":
            try:
                return _as_numpy(cells.cast(pa.float64()), np.float64)
            except pa.ArrowInvalid:
                pass
        lower = pc.ascii_lower(cells)
        missing = pc.is_in(lower, pa.array(sorted(MISSING_NUMBER), cells.type))
        booleans = pc.index_in(lower, pa.array(BOOLEANS, cells.type)).cast(cells.type)
        cells = pc.coalesce(booleans, pc.if_else(missing, "nan", pc.replace_substring(cells, "−", "-")))
        if self.thousands:
            ungrouped = pc.replace_substring_regex(cells, f"[^-0-9{self.decimal}]", "")
            cells = pc.if_else(pc.match_substring_regex(cells, self._thousands_pattern()), ungrouped, cells)
        if self.decimal == ",":
            # A point among decimal commas may group thousands, so it must not pass for a decimal point.
            cells = pc.replace_substring(pc.replace_substring(cells, ".", "!"), ",", ".")
        try:
            return _as_numpy(cells.cast(pa.float64()), np.float64)
        except pa.ArrowInvalid:
            return parse_cells(replace_fortran_exponents(cells), np.float64)

    def parse_cell(self, cell: str) -> float | None:
        """Parse one cell as a float, or return None if it is not a number. Fortran exponents are accepted."""
        return self._parse_decimal(re.sub(_FORTRAN, r"\1e\2", cell) if cell[-1:].isdigit() and "." in cell else cell)

    def _parse_decimal(self, cell: str) -> float | None:
        """Parse one cell as a float, or return None if it is not a number. Fortran exponents are not accepted."""
        cell = cell.replace("−", "-")
        if self.thousands and re.match(self._thousands_pattern(), cell):
            cell = re.sub(f"[^-0-9{self.decimal}]", "", cell)
        if self.decimal == ",":
            cell = cell.replace(".", "!").replace(",", ".")
        return float(cell) if NUMBER.fullmatch(cell) else None

    def exact_label(self, text: str) -> Label:
        """Return a label as it is written: "1" becomes the number 1, but "01" and "1.0" stay text."""
        canonical = self.canonical_label(text)
        return canonical if str(canonical) == text else text

    def canonical_label(self, value: Label) -> Label:
        """Return a data row's class label in a standard form, so that 1, 1.0 and "+1" count as the same class."""
        number = self._parse_decimal(value) if isinstance(value, str) else value
        if number is None or not abs(number) < 1e308:
            text = unicodedata.normalize("NFC", str(value))
            return text.lower() if text.lower() in BOOLEANS else text
        return int(number) if float(number).is_integer() and abs(number) < 2**53 else number


def factorize(column: Column, number_format: NumberFormat, verbatim: bool = False, exact: bool = False) -> Factorized:
    """Split a column into its distinct values, in the standard form of labels, and each row's index among them.

    Two of the values can be equal, as when the column has both "1" and "1.0". With `verbatim`, only an empty cell is
    missing, and "NA" is an ordinary value. With `exact`, "1" and "1.0" are different values.
    """
    if isinstance(column, np.ndarray):
        distinct, codes = np.unique(column, return_inverse=True)
        return Factorized([None if v != v else number_format.canonical_label(v) for v in distinct.tolist()], codes)
    encoded = column.dictionary_encode()
    missing = {""} if verbatim else MISSING
    convert = number_format.exact_label if exact else number_format.canonical_label
    values = [None if v.lower() in missing else convert(v) for v in encoded.dictionary.to_pylist()]
    return Factorized(values, _as_numpy(encoded.indices, np.int32))


def normalize_name(text: str) -> str:
    """Simplify a column's name or a category, so that spellings that differ only slightly compare as equal.

    Case, spacing, a final full stop and Unicode's full-width forms of letters make no difference to the result.
    """
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", text).casefold()).strip().removesuffix(".")


def needs_verbatim_reading(values: Iterable[str]) -> bool:
    """Return whether declared categories would pass for missing, like "NA", or for each other, like "b" and "B"."""
    distinct = set(values) - {""}
    loosely = {normalize_name(str(NumberFormat().canonical_label(value))) for value in distinct}
    return len(loosely) < len(distinct) or any(value.lower() in MISSING for value in distinct)


def needs_exact_reading(values: Iterable[str]) -> bool:
    """Return whether two declared categories are the same label in its standard form, as "01" and "1" are."""
    distinct = set(values)
    return len(set(map(NumberFormat().canonical_label, distinct))) < len(distinct)
