"""Convert typed columns, as NumPy, pandas and Arrow have them, into frames."""

from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse

from irsmd_dist.core.errors import InputError
from irsmd_dist.data import limits
from irsmd_dist.data.columns.cells import Column, format_value
from irsmd_dist.data.formats.frames import SparseTableFrame, TableFrame

_LISTS = (pa.ListType, pa.LargeListType, pa.FixedSizeListType)
_SPARK_VECTOR = ["type", "size", "indices", "values"]
_MAX_DENSE_COLUMNS = 1000  # Spark vectors up to this length are stored dense


def _is_number(kind: pa.DataType) -> bool:
    """Return whether an Arrow type is numeric. A column of nothing but nulls counts as numeric."""
    types = pa.types
    return any(test(kind) for test in (types.is_integer, types.is_floating, types.is_decimal, types.is_null))


def _floats(array: pa.Array) -> np.ndarray:
    """Convert an Arrow array to NumPy floats, with NaN for nulls."""
    return np.asarray(array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def _column(array: pa.Array, place: str) -> Column:
    """Convert an Arrow array to floats if it is numeric, and otherwise to text without surrounding spaces.

    Booleans become the words true and false. These later count as 1 and 0 if the column is a feature, and stay words if
    it holds class labels. `place` names the column in error messages.
    """
    if _is_number(array.type):
        return _floats(array)
    try:
        return pc.utf8_trim_whitespace(array.cast(pa.string()).fill_null(""))
    except pa.ArrowException:
        raise InputError(
            f"{place}: values of the type {array.type} cannot be used. Convert them to numbers or text."
        ) from None


def to_arrow(values: Any, place: str) -> pa.Array:
    """Convert a Series, list or array to an Arrow column. `place` names the column in error messages.

    The masked entries of a NumPy masked array become missing values. A matrix becomes a column with a list in each row.
    """
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if hasattr(values, "sparse"):
        values = values.sparse.to_dense()
    if not hasattr(values, "iloc") and not isinstance(values, np.ndarray):
        values = np.array(values, dtype=object)
    if not values.ndim:
        raise InputError(f"{place}: a column needs a value for each row, but a single value was given.")
    if values.ndim > 1 and values.size:
        return pa.FixedSizeListArray.from_arrays(to_arrow(values.ravel(), place), values.size // len(values))
    if isinstance(kind := values.dtype, np.dtype):
        if not kind.isnative or kind == np.longdouble:
            values = values.astype(float if kind.kind == "f" else kind.newbyteorder("="))
        if kind.kind == "O" and any(value is np.ma.masked for value in np.asarray(values)):
            values = np.array([None if value is np.ma.masked else value for value in values], dtype=object)
    try:
        array = pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):
        if values.dtype != object:
            raise InputError(
                f"{place}: values of the type {values.dtype} cannot be used. Convert them to numbers or text."
            ) from None
        # Numbers and text in one column: as a CSV file would have them.
        array = pa.array([None if value is None or value is np.ma.masked else str(value) for value in values], "string")
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def label_column(labels: Any, name: str) -> Column:
    """Copy labels from a list, an array or a Series into a column of floats or text."""
    kind = object if isinstance(labels, list | tuple) else None
    array = labels if np.ma.isMaskedArray(labels) else np.array(labels, dtype=kind)
    if array.size != max(array.shape, default=0):
        raise InputError(f"{name}: the labels must be a vector, and they have the shape {array.shape}.")
    if array.dtype.kind in "iuf":
        return np.ma.filled(array.ravel().astype(float), np.nan)
    return _column(to_arrow(array.ravel(), f"{name}, labels"), f"{name}, labels")


def column_bytes(column: Column) -> bytes:
    """Return a column's values as bytes, from which to compute a hash or a checksum."""
    return column.tobytes() if isinstance(column, np.ndarray) else "\0".join(column.to_pylist()).encode()


def frame_from_batch(batch: pa.RecordBatch, source: str, first: int, named: bool = True) -> TableFrame:
    """Convert an Arrow record batch to a TableFrame, a chunk of rows in which each column is floats or text.

    A column of lists, tensors or Spark vectors is expanded into one column for each element. `source` names the data in
    messages, and `first` is the batch's first row in it, counted from 0. `named` is False if the columns' names are
    only their numbers.
    """
    columns: dict[int, Column] = {}
    names: list[str] = []
    blocks: dict[int, sparse.csr_array] = {}  # the expanded sparse vectors, by the position of their first column
    text, index, unusable = set(), set(), {}
    saved_index = (batch.schema.pandas_metadata or {}).get("index_columns", [])
    for name, array in zip(batch.schema.names, batch.columns, strict=True):
        position = len(names)
        if (block := _expand_vectors(array, source, first, format_value(name))) is not None:
            if isinstance(block, np.ndarray):
                columns |= enumerate(block.T, position)
            else:
                blocks[position] = block
            names += _element_names(name, block.shape[1])
            continue
        if pa.types.is_dictionary(array.type):
            text.add(position)
        if name in saved_index:
            index.add(position)
        try:
            columns[position] = _column(array, "")
        except InputError:
            unusable[position], columns[position] = str(array.type), np.full(len(array), np.nan)
        names.append(name.strip())
    common: dict[str, Any] = {
        "source": source,
        "positions": np.arange(first, first + len(batch)) + 1,
        "names": names if named else None,
        "columns": columns,
        "declared_text": frozenset(text),
        "index": frozenset(index),
        "unusable": unusable,
    }
    if not blocks:
        return TableFrame(**common)
    shape = (len(batch), len(names))
    moved = [sparse.csr_array((b.data, b.indices + position, b.indptr), shape) for position, b in blocks.items()]
    return SparseTableFrame(**common, matrix=sum(moved[1:], moved[0]))


@lru_cache(maxsize=4)
def _element_names(name: str, count: int) -> tuple[str, ...]:
    """Return the names name[0], name[1], ... for the columns into which a column of vectors is expanded."""
    return tuple(f"{name}[{position}]" for position in range(count))


def _expand_vectors(array: pa.Array, source: str, first: int, key: str) -> np.ndarray | sparse.csr_array | None:
    """Expand a column of numeric lists, tensors or Spark vectors into a matrix. Return None for other columns.

    For error messages, `source` names the data, `key` names the column, and `first` is the index of its first row.
    """

    def refuse(rows: np.ndarray, cause: str) -> None:
        """Raise InputError for the first of the given rows, if there are any."""
        if len(rows):
            raise InputError(f"{source}, row {first + rows[0] + 1}, column {key}: {cause}.")

    def common_length(lengths: np.ndarray) -> int:
        """Return the length that all the rows' vectors have. Raise InputError if they differ."""
        if (unequal := np.flatnonzero(lengths != lengths[0])).size:
            refuse(unequal, f"the list has {lengths[unequal[0]]} values, and that of row {first + 1} has {lengths[0]}")
        limits.require(f"{source}, column {key}", "columns", int(lengths[0]), limits.TABLE_COLUMNS)
        return int(lengths[0])

    if isinstance(array.type, pa.FixedShapeTensorType):
        array = array.storage
    if _is_list_of_numbers(array.type):
        return _floats(array.flatten()).reshape(len(array), common_length(_lengths(array)))
    if not _is_spark_vector(array.type):
        return None
    kinds, sizes, indices, values = array.flatten()
    indices = indices.cast(pa.list_(pa.int32())) if pa.types.is_null(indices.type) else indices
    counts, is_sparse = _lengths(values), _floats(kinds) == 0
    refuse(np.flatnonzero(np.isnan(_floats(kinds))), "the vector is missing")
    width = common_length(np.where(is_sparse, np.nan_to_num(_floats(sizes)).clip(0, 2**62), counts).astype(np.int64))
    refuse(np.flatnonzero(_lengths(indices) != counts * is_sparse), "the vector's indices and values do not pair up")
    rows, starts = np.repeat(np.arange(len(array)), counts), np.append(0, np.cumsum(counts))
    positions = np.arange(len(rows), dtype=float) - starts[rows]
    positions[is_sparse[rows]] = _floats(indices.flatten())
    refuse(rows[~((positions >= 0) & (positions < width))], f"an index lies outside the vector's {width:,} elements")
    refuse(
        rows[1:][(np.diff(positions) <= 0) & (np.diff(rows) == 0)], "the vector's indices are not in increasing order"
    )
    matrix = sparse.csr_array((_floats(values.flatten()), positions.astype(np.int32), starts), (len(array), width))
    return matrix if width > _MAX_DENSE_COLUMNS else matrix.toarray()


def _lengths(lists: pa.Array) -> np.ndarray:
    """Return the length of each list in an Arrow column, with 0 for a null."""
    return np.asarray(pc.list_value_length(lists).fill_null(0).to_numpy())


def _is_list_of_numbers(kind: pa.DataType) -> bool:
    return isinstance(kind, _LISTS) and (_is_number(kind.value_type) or pa.types.is_boolean(kind.value_type))


def _is_spark_vector(kind: pa.DataType) -> bool:
    """Return whether an Arrow type is the struct in which Spark ML stores dense and sparse vectors."""
    if not pa.types.is_struct(kind) or [field.name for field in kind] != _SPARK_VECTOR:
        return False
    tag, size, indices, values = (field.type for field in kind)
    lists = (pa.types.is_null(indices) or _is_list_of_numbers(indices)) and _is_list_of_numbers(values)
    return _is_number(tag) and _is_number(size) and lists
