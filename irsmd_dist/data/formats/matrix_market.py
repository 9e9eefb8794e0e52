"""Read MatrixMarket files with SciPy, after checking the text for faults that SciPy would not notice."""

import io
import re
from typing import Any

import numpy as np
from scipy import sparse

from irsmd_dist.core.errors import InputError
from irsmd_dist.data import limits
from irsmd_dist.data.files.file import File
from irsmd_dist.data.files.text import decode_file, detect_utf16_or_32

_BANNER = re.compile(r"\s*%%?[ \t]*matrixmarket(?=\s+(?:matrix|vector))|\s*%%matrixmarket", re.IGNORECASE)
_REAL = rb"[+-]?+(?:\d++(?:\.\d*+)?|\.\d++)(?:[eEdD][+-]?\d++)?"


def is_matrix_market(head: bytes) -> bool:
    """Return whether a file's first bytes show that it is a matrix in the MatrixMarket text format."""
    return bool(_BANNER.match(head.decode(detect_utf16_or_32(head) or "utf-8-sig", "ignore")))


def read_matrix_market(file: File) -> Any:
    """Read a MatrixMarket file as a dense or sparse matrix. Raise InputError if it is malformed or incomplete."""
    from scipy.io import mminfo, mmread

    data = _BANNER.sub("%%MatrixMarket", decode_file(file, limits.IN_MEMORY_BYTES).rstrip(), 1).encode() + b"\n"
    rows, columns, entries, form, field, symmetry = mminfo(io.BytesIO(data))
    limits.require(file.name, "columns", columns, limits.COLUMNS)
    limits.require(file.name, "rows", rows, limits.SPARSE_ROWS)
    if field == "complex":
        raise InputError(f"{file.name}: real numbers are needed, and this matrix is complex.")
    if not rows * columns or (symmetry != "general" and rows != columns):
        raise InputError(
            f"{file.name}: a {symmetry} matrix cannot be {rows} × {columns}. "
            'It needs a row and a column, and must be square unless the file\'s first line says "general".'
        )
    if form == "array" and symmetry != "general":
        entries = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2

    header = re.match(rb"(?:[ \t]*+(?:%.*)?\n)*+.*\n", data)
    assert header
    body = _checked_entries(file.name, data, header.end(), form, field)
    # SciPy fills a triangle that is cut short with zeros.
    if (found := body.count(b"\n")) != entries:
        fault = "is cut short" if found < entries else "is too long"
        raise InputError(f"{file.name}: the file {fault}; it has {found:,} of its {entries:,} entries.")
    matrix = mmread(io.BytesIO(header[0] + body))
    if sparse.issparse(matrix) and symmetry != "general":
        _refuse_both_halves(file.name, matrix, entries)
    return matrix


def _checked_entries(name: str, data: bytes, start: int, form: str, field: str) -> bytes:
    """Check the entries of a MatrixMarket file from byte `start`, and return them as SciPy expects, one per line.

    SciPy reads a number as far as it can and skips the rest, so without the check "1,5" would be read as 1. `form` and
    `field` are words of the file's first line, such as "coordinate" and "real". Error messages call the file `name`.
    """
    fields = [rb"\d++", rb"\d++"] if form == "coordinate" else []
    if field != "pattern":
        fields.append(rb"[+-]?\d++" if "integer" in field else _REAL)
    valid = re.compile(rb"(?:[ \t]*+(?:" + rb"[ \t]++".join(fields) + rb"[ \t]*+|%.*+)?\n)*+").match(data, start)
    assert valid
    if valid.end() < len(data):
        line = data.count(b"\n", 0, valid.end()) + 1
        text = data[valid.end() : valid.end() + 60].split(b"\n")[0].decode(errors="replace")
        raise InputError(f"{name}, line {line}: {text!r} is not a finite entry of this {field} matrix.")
    lines = re.sub(rb"\n[ \t]*+(?:%.*+)?(?=\n)", b"", data[start - 1 :])[1:]
    return lines.translate(bytes.maketrans(b"dD", b"ee"), b"+")


def _refuse_both_halves(name: str, matrix: Any, entries: int) -> None:
    """Raise InputError if a MatrixMarket file that declares a symmetric matrix stores both (i, j) and (j, i).

    `matrix` is what SciPy read, and `entries` is the number of entries in the file. SciPy appends their mirror images,
    and would add the two values together.
    """
    places = matrix.row.astype("int64") * matrix.shape[1] + matrix.col
    if (twice := np.intersect1d(places[:entries], places[entries:])).size:
        row, column = divmod(int(twice[0]), matrix.shape[1])
        raise InputError(
            f"{name}: the file gives both ({row + 1}, {column + 1}) and its mirror image, though its first line says "
            'that only one is stored. Write "general" there.'
        )
