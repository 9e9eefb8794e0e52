"""Read matrices and vectors from MatrixMarket, MATLAB, .npy and .npz files. Pickles are never loaded."""

import io
import math
import os
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy import sparse

from irsmd_dist.core.errors import InputError
from irsmd_dist.data import limits
from irsmd_dist.data.files.file import File, choose_member, library_errors
from irsmd_dist.data.files.locate import locate_one
from irsmd_dist.data.files.text import decode_file
from irsmd_dist.data.files.workbooks import Sheet
from irsmd_dist.data.files.zips import ZIP
from irsmd_dist.data.formats.containers import unwrap_container
from irsmd_dist.data.formats.frames import Matrix
from irsmd_dist.data.formats.matlab import is_matlab, read_matlab
from irsmd_dist.data.formats.matrix_market import is_matrix_market, read_matrix_market
from irsmd_dist.data.formats.unsupported import require_text
from irsmd_dist.data.formats.variables import choose_vector
from irsmd_dist.data.formats.vectors import parse_vector

NPY = b"\x93NUMPY"
LABELS_ADVICE = " Save one value for each sample. For one-hot labels, that is the position of the 1."


def is_array_file(file: File, head: bytes) -> bool:
    """Return whether a file whose first bytes are `head` is .npy, .npz, MatrixMarket or MATLAB."""
    return head.startswith((NPY, *ZIP)) or is_matrix_market(head) or is_matlab(file, head)


def read_vector(path: str | os.PathLike[str]) -> np.ndarray:
    """Read a vector of finite floats from an .npy, .npz, MATLAB or MatrixMarket file, or from text.

    Text must have a single row or a single column.
    """
    file = locate_one(path, Path())
    vector = load_vector(file, labels=False)
    _require_numbers(vector, file.name)
    if not (finite := np.isfinite(vector)).all():
        raise InputError(f"{file.name}, row {finite.argmin() + 1}: {vector[finite.argmin()]} is not a finite number.")
    return np.array(vector, dtype=float)


def read_array(path: str | os.PathLike[str]) -> Any:
    """Read one array of any shape from an .npy, .npz, MATLAB or MatrixMarket file, or a vector from a text file."""
    file = unwrap_container(locate_one(path, Path()))
    if not is_array_file(file, file.head()):
        return read_vector(path)
    arrays = load(file)
    array = arrays[choose_member(file, list(arrays), "variable")]
    return as_matrix(array, file.name) if sparse.issparse(array) else array


def load_vector(file: File, *, labels: bool) -> np.ndarray:
    """Read a vector from a NumPy, MATLAB, MatrixMarket or text file, keeping the type in which it is stored.

    `labels` says that the vector holds the labels of a data set, which may be words.
    """
    file = unwrap_container(file)
    if not is_array_file(file, head := file.head()):
        require_text(file.name, head)
        if isinstance(file, Sheet) and (messages := file.uncalculated_formulas()):
            raise InputError(messages[min(messages)])
        return parse_vector(decode_file(file, limits.SMALL_TEXT_BYTES), file.name, labels=labels)
    arrays = load(file)
    # An x0 may also be taken from an .npz that holds a matrix and its labels.
    array = arrays[choose_vector(file, arrays, prefer_label_names=labels or head.startswith(ZIP))]
    return as_vector(array, file.name, LABELS_ADVICE if labels else "")


def as_vector(array: Any, name: str, advice: str = "") -> np.ndarray:
    """Flatten a single row or column, dense or sparse, to a 1-D array.

    Any other shape raises InputError, whose message calls the array `name`.
    """
    if math.prod(array.shape) != max(array.shape, default=1) or 0 in array.shape:
        raise InputError(f"{name}: a vector is needed, and this array has the shape {array.shape}.{advice}")
    if sparse.issparse(array):
        array = sparse.csr_array(as_matrix(array, name)).toarray()
    return np.ravel(array)


def _require_numbers(array: Any, name: str) -> None:
    """Raise InputError unless the array holds real numbers or Booleans."""
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name}: real numbers are needed, and this array holds {array.dtype.name}.")


def as_matrix(array: Any, name: str) -> Matrix:
    """Check that an array is a real, non-empty matrix, and return it as a NumPy array or, if sparse, as CSR.

    The CSR matrix has sorted indices and no duplicates. The argument is not modified, and error messages call it
    `name`.
    """
    _require_numbers(array, name)
    if array.ndim != 2:
        raise InputError(f"{name}: a matrix is needed, and this array has the shape {array.shape}.")
    if 0 in array.shape:
        raise InputError(f"{name}: there is no data; the shape is {array.shape}.")
    limits.require(name, "columns", array.shape[1], limits.COLUMNS)
    if not sparse.issparse(array):
        return np.asarray(array)
    limits.require(name, "rows", array.shape[0], limits.SPARSE_ROWS)
    try:
        if hasattr(array, "check_format"):
            # SciPy's compiled code trusts the indices. The check may narrow their type, hence the copy.
            array = array.copy()
            array.check_format()
        matrix = sparse.csr_array(array.astype(float, copy=False))
    except ValueError as error:
        raise InputError(f"{name}: the sparse matrix is malformed ({error}).") from None
    matrix.sum_duplicates()
    return matrix


def load(file: File) -> dict[str, Any]:
    """Return the arrays in an .npy, .npz, MATLAB or MatrixMarket file, by name.

    In a format that holds a single array, its name is "".
    """
    if (head := file.head()).startswith(NPY):
        with library_errors(file, ".npy"):
            return {"": _load_npy(file)}
    if head.startswith(ZIP):
        with library_errors(file, ".npz"):
            return _load_npz(file)
    if is_matlab(file, head):
        with library_errors(file, "MATLAB"):
            return read_matlab(file)
    with library_errors(file, "MatrixMarket"):
        return {"": read_matrix_market(file)}


def _check_npy(stream: IO[bytes], size: int, name: str) -> None:
    """Raise InputError if an .npy header declares pickled objects, or more data than the file's `size` allows.

    NumPy allocates whatever the header declares before it reads, so the header is checked first.
    """
    is_version_1 = np.lib.format.read_magic(stream) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if is_version_1 else np.lib.format.read_array_header_2_0)(
        stream
    )
    if dtype.hasobject:
        raise InputError(f"{name}: the file holds pickled objects, which are never loaded. Save plain numbers.")
    if math.prod(shape) * max(dtype.itemsize, 1) > size - stream.tell():
        raise InputError(f"{name}: the file is cut short; it is too small for the shape {shape}.")


def holds_records(head: bytes) -> bool:
    """Return whether a file's first bytes are those of an .npy record array, which has named columns."""
    return head.startswith(NPY) and b"'descr': [" in head


def _load_npy(file: File) -> np.ndarray:
    """Load an .npy file, memory-mapped if it is local and not compressed."""
    with file.raw() as raw:
        if file.local and not file.container_bytes and raw.read(len(NPY)) == NPY:
            raw.seek(0)
            _check_npy(raw, os.path.getsize(file.location), file.name)
            return np.asarray(np.load(file.location, mmap_mode="r"))
    data = file.read_all(limits.IN_MEMORY_BYTES)
    _check_npy(io.BytesIO(data), len(data), file.name)
    return np.asarray(np.load(io.BytesIO(data)))


def _load_npz(file: File) -> dict[str, Any]:
    """Load the arrays of an .npz file by name, or the SciPy sparse matrix that it stores."""
    data = file.read_all(limits.IN_MEMORY_BYTES)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        limits.require(file.name, "bytes after decompression", size, limits.IN_MEMORY_BYTES)
        limits.require_bounded_expansion(file.name, size if file.container_bytes else 0, file.stored_bytes())
        for member in archive.infolist():
            with archive.open(member) as stream:
                _check_npy(stream, member.file_size, file.name)
    with np.load(io.BytesIO(data)) as arrays:
        return {"": sparse.load_npz(io.BytesIO(data))} if "format" in arrays and "shape" in arrays else dict(arrays)
