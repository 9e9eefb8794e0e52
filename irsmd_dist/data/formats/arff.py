"""Read Weka's ARFF files, dense or sparse.

SciPy's reader takes neither sparse rows nor strings, and liac-arff is unmaintained and loads the file all at once.
"""

import re
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from scipy import sparse

from irsmd_dist.core.errors import InputError
from irsmd_dist.data import limits
from irsmd_dist.data.columns.cells import BadCell, Column, NumberFormat, format_value
from irsmd_dist.data.files.text import TextFile
from irsmd_dist.data.formats.frames import Frame, SparseTableFrame, TableFrame, TextReader

_START = re.compile(rb"(?:[ \t]*+(?:%.*+)?\n)*+[ \t]*+@relation\s", re.IGNORECASE)
_WORD = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+"|[^\s,{}%'"][^\s,{}%]*+"""
_TOKEN = re.compile(rf"{_WORD}|%.*|\S")
_NUMERIC_TYPES, _TEXT_TYPES = ("numeric", "real", "integer"), ("string", "date")
_UNPAIRED = frozenset(["{", "}", "'", '"'])
_MAX_DENSE_COLUMNS = 100  # a file with sparse rows is stored dense up to this width


def looks_like_arff(text: bytes) -> bool:
    """Return whether text is in Weka's data format ARFF, that is, starts with @relation after any comments."""
    return bool(_START.match(text))


class ArffAttribute(NamedTuple):
    """A data column, as the header of a file in Weka's format ARFF declares it."""

    name: str
    is_text: bool
    values: tuple[str, ...] | None  # the values that a nominal attribute may take, and None for other types


def _tokens(line: str) -> list[str]:
    """Split a line of a Weka ARFF data file into words and punctuation, leaving out any comment."""
    tokens = _TOKEN.findall(line)
    return tokens[:-1] if tokens and tokens[-1][0] == "%" else tokens


def _unquoted(token: str) -> str:
    """Return a word from a Weka ARFF data file without its quotes and escapes. A missing value, ?, becomes empty."""
    if token[0] not in "'\"":
        return "" if token == "?" else token
    return re.sub(r"\\(.)", lambda escape: " " if escape[1] in "ntr" else escape[1], token[1:-1]).strip()


def _parse_attribute(tokens: list[str], place: str) -> ArffAttribute:
    """Parse an ARFF file's @attribute line, which declares a column, given as a list of words and punctuation.

    `place` names the line in error messages.
    """
    if tokens[0].lower() != "@attribute" or len(tokens) < 3:
        raise InputError(f"{place}: @attribute with a name and a type, or @data, is expected here.")
    name, kind = _unquoted(tokens[1]), tokens[2].lower()
    if kind == "{" and tokens[-1] == "}":
        values = tuple(_unquoted(token) for token in tokens[3:-1] if token != ",")
        # {0, 1} and {false, true} are read as numbers, because Weka has no other way to declare a Boolean.
        return ArffAttribute(name, [value.lower() for value in values] not in (["0", "1"], ["false", "true"]), values)
    if kind not in (*_NUMERIC_TYPES, *_TEXT_TYPES):
        raise InputError(f"{place}: the type {format_value(tokens[2])} is not read. Use numeric, string or {{a, b}}.")
    return ArffAttribute(name, kind in _TEXT_TYPES, None)


@dataclass
class ArffReader(TextReader):
    """The reader for a Weka ARFF file, with dense or sparse rows."""

    attributes: list[ArffAttribute]
    first_line: int  # the number of the line after @data
    is_sparse: bool

    @classmethod
    def of(cls, text: TextFile) -> "ArffReader":
        """Parse an ARFF file's header, and return a reader for the rows below it."""
        attributes, first_line = list[ArffAttribute](), 0
        with closing(text.scan()) as spans:
            lines = (pair for span, data in spans for pair in enumerate(data.decode().split("\n"), span.line))
            for number, line in lines:
                if not (tokens := _tokens(line)) or tokens[0].lower() == "@relation":
                    continue
                if first_line:
                    return cls(text, attributes, first_line, tokens[0] == "{" and len(attributes) > _MAX_DENSE_COLUMNS)
                if tokens[0].lower() == "@data" and attributes:
                    first_line = number + 1
                else:
                    attributes.append(_parse_attribute(tokens, f"{text.file.name}, line {number}"))
                    limits.require(text.file.name, "columns", len(attributes), limits.TABLE_COLUMNS)
        raise InputError(f"{text.file.name}: there are no rows of data under a line @data.")

    def parse(self, data: bytes, line: int) -> Frame:
        lines, rows, columns, cells = list[int](), list[int](), list[int](), list[str]()
        for number, text in enumerate(data.decode().split("\n"), line):
            if number >= self.first_line and (tokens := _tokens(text)):
                indices, words = self._parse_row(tokens, f"{self.text.file.name}, line {number}")
                rows += [len(lines)] * len(words)
                columns += indices
                cells += map(_unquoted, words)
                lines.append(number)
        return self._build_frame(
            np.array(lines, int), np.array(rows, int), np.array(columns, int), np.array(cells, object)
        )

    def _parse_row(self, tokens: list[str], place: str) -> tuple[list[int], list[str]]:
        """Return the column indices and the values in one dense or sparse data row of an ARFF file.

        `tokens` are the line's words and punctuation, and `place` names the line in error messages.
        """
        count, is_sparse = len(self.attributes), tokens[0] == "{" and tokens[-1] == "}"
        words = [token for token in (tokens[1:-1] if is_sparse else tokens) if token != ","]
        if not _UNPAIRED.isdisjoint(words):
            raise InputError(f"{place}: a quote or a brace is not closed, or the row has a weight, which is not read.")
        if not is_sparse:
            if len(words) != count:
                raise InputError(f"{place}: there are {count} attributes, and this row has {len(words)} values.")
            return list(range(count)), words
        indices = [
            int(word) if word.isascii() and word.isdecimal() and len(word) < 10 else count for word in words[::2]
        ]
        if len(words) % 2 or len(set(indices)) < len(indices) or max(indices, default=0) >= count:
            raise InputError(
                f"{place}: a sparse row must be pairs of an index and a value, "
                f"with each index from 0 to {count - 1} at most once."
            )
        return indices, words[1::2]

    def _build_frame(self, lines: np.ndarray, rows: np.ndarray, columns: np.ndarray, cells: np.ndarray) -> TableFrame:
        """Assemble values parsed from a Weka ARFF data file into rows and columns, checking the type of each.

        The value `cells[i]` goes to row `rows[i]` and column `columns[i]`, and `lines` has each row's line number in
        the file. A value that a sparse row leaves out is 0, or, in a column of categories, the first category that the
        file's header lists.
        """
        source, attributes = self.text.file.name, self.attributes

        def cell_error(entry: int, cause: str) -> InputError:
            place = f"{source}, line {lines[rows[entry]]}, column {format_value(attributes[columns[entry]].name)}"
            return InputError(f"{place}: {format_value(cells[entry])} {cause}.")

        allowed = {j: {"", *each.values} for j, each in enumerate(attributes) if each.values is not None}
        for entry in np.flatnonzero(np.isin(columns, list(allowed))).tolist():
            if cells[entry] not in allowed[columns[entry]]:
                raise cell_error(entry, "is not among the attribute's values")
        # The last attribute is the class, whose words must stay words.
        text_columns = [
            j for j, each in enumerate(attributes) if each.is_text or (each.values and j == len(attributes) - 1)
        ]
        numeric = np.flatnonzero(~np.isin(columns, text_columns))
        try:
            numbers = NumberFormat().parse_column(pa.array(cells[numeric], pa.string()))
        except BadCell as bad:
            raise cell_error(numeric[bad.position], "is not a number") from None
        matrix = sparse.csr_array((numbers, (rows[numeric], columns[numeric])), (len(lines), len(attributes)))
        limits.require_bounded_expansion(
            source, 8 * len(lines) * len(text_columns if self.is_sparse else attributes), 2 * len(cells)
        )
        plain: dict[int, Column] = {} if self.is_sparse else dict(enumerate(matrix.toarray().T))
        order = np.argsort(columns, kind="stable")
        starts = np.searchsorted(columns[order], np.arange(len(attributes) + 1))
        for j in text_columns:
            entries = order[starts[j] : starts[j + 1]]
            texts = np.full(len(lines), (attributes[j].values or [""])[0], object)
            texts[rows[entries]] = cells[entries]
            plain[j] = pa.array(texts, pa.string())
        common: dict[str, Any] = {
            "source": source,
            "positions": lines,
            "unit": "line",
            "names": [each.name for each in attributes],
            "columns": plain,
            "declared_text": frozenset(j for j in allowed if attributes[j].is_text),
            "declared_values": {j: attributes[j].values for j in allowed if attributes[j].is_text},
        }
        return SparseTableFrame(**common, matrix=matrix) if self.is_sparse else TableFrame(**common)
