"""Read the variables of a MATLAB file: up to version 7 with SciPy, and version 7.3 with h5py."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from irsmd_dist.core.errors import InputError
from irsmd_dist.data import limits
from irsmd_dist.data.files.file import File

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15  # type codes of data elements, as the MAT-file format defines them
_PLAIN = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}  # the types of an element that holds numbers or letters
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _LAST_NUMERIC = 1, 2, 3, 4, 5, 15  # codes of array classes
_COMPLEX = 0x800  # the flag of an array with an imaginary part
_NUMERIC = {b"double", b"single", b"logical", *(b"%sint%d" % (u, n) for u in (b"", b"u") for n in (8, 16, 32, 64))}


def is_matlab(file: File, head: bytes) -> bool:
    """Return whether a file whose first bytes are `head` is a MATLAB file.

    A file in MATLAB's old version 4 format cannot be told by its first bytes, so it must have ".mat" in its name.
    """
    is_version_4 = (
        ".mat" in file.name.lower() and 0 in head[:4] and head[12:16] in (b"\0\0\0\0", b"\1\0\0\0", b"\0\0\0\1")
    )
    return (head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI")) or is_version_4


def read_matlab(file: File) -> dict[str, Any]:
    """Return a MATLAB file's numeric and text arrays by name. A struct's field has a name such as Problem.A."""
    from scipy.io import loadmat

    if (head := file.head(_HEADER_BYTES)).startswith(b"MATLAB 7.3"):
        return _read_version_73(file)
    data = file.read_all(limits.IN_MEMORY_BYTES)
    if head.startswith(b"MATLAB"):
        order = "<" if head.endswith(b"IM") else ">"
        data = b"".join([head, *_checked_variables(file, memoryview(data)[_HEADER_BYTES:], order)])
    with warnings.catch_warnings(action="ignore"):
        variables = loadmat(io.BytesIO(data))
    return dict(pair for name, value in variables.items() if name[:2] != "__" for pair in _flattened(name, value))


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield (name, array) for a MATLAB variable, or for each field of a struct. Skip what is not numbers or text."""
    if not hasattr(value, "dtype"):
        raise ValueError(value)
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _flattened(f"{name}.{field}", value.flat[0][field])
    elif value.dtype.kind in "biufcU":
        yield name, value
    elif value.dtype == object and all(getattr(cell, "dtype", value.dtype).kind == "U" for cell in value.flat):
        yield name, np.array(["".join(cell.flat) for cell in value.flat], dtype=object).reshape(value.shape)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Split bytes from a MATLAB 5 file into the records that it is made of, and yield each one's type and content.

    The type is the number by which the format marks a matrix, compressed data and so on. `order` is the byte order, "<"
    or ">".
    """
    offset = 0
    while offset < len(data):
        kind, size = struct.unpack_from(order + "II", data, offset)
        if kind >> 16:  # a small element, whose type and size share four bytes
            kind, size, start, offset = kind & 0xFFFF, kind >> 16, offset + 4, offset + 8
        else:
            start, offset = offset + 8, offset + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > min(offset, len(data)):
            raise ValueError("it is cut short")
        yield kind, data[start : start + size]


def _checked_variables(file: File, data: memoryview, order: str) -> Iterator[bytes]:
    """Yield the bytes of each variable of plain data in a MATLAB 5 file, decompressed and checked for damage.

    SciPy's compiled reader trusts the declared types and sizes, and crashes on wrong ones. Decompression is limited in
    size. `data` holds the file's variables, in the byte order `order`.
    """
    total, stored_bytes = 0, file.stored_bytes()
    for kind, content in _elements(data, order):
        if kind == _COMPRESSED:
            inflater = zlib.decompressobj()
            tag = inflater.decompress(content, 8)
            kind, size = struct.unpack(order + "II", tag)
            total += size
            limits.require_bounded_expansion(file.name, total, stored_bytes)
            limits.require(file.name, "bytes after decompression", total, limits.IN_MEMORY_BYTES)
            content = memoryview(inflater.decompress(inflater.unconsumed_tail, size + 8))
            if not inflater.eof:
                raise ValueError("it is cut short")
        if _is_data(kind, content, order) and len(content):
            yield struct.pack(order + "II", kind, len(content)) + content


def _is_data(kind: int, content: memoryview, order: str) -> bool:
    """Return whether a variable in a MATLAB file is plain data, with no function or object in it.

    `kind` is its type code, and `content` its bytes, in the byte order `order`. Raises ValueError if the variable's
    declared types and sizes do not fit its content.
    """
    if kind != _MATRIX:
        raise ValueError("a variable is damaged")
    if not len(content):
        return True
    (_, flags), *parts = _elements(content, order)
    bits, _ = struct.unpack(order + "II", flags)
    if (category := bits & 0xFF) > _LAST_NUMERIC or category in (0, _OBJECT):
        return False
    shape = np.frombuffer(parts[0][1], order + "i4").tolist()
    # The parts are `plain` elements (shape, name and values), then `nested` variables for a cell array or a struct.
    count, plain = math.prod(shape), 3 + 2 * (category == _SPARSE) + bool(bits & _COMPLEX and category != _CHAR)
    if category == _STRUCT:
        plain, count = 4, count * max(1, len(parts[3][1]) // struct.unpack(order + "i", parts[2][1])[0])
    plain = 2 if category == _CELL else plain
    nested = count * (category == _CELL or (category == _STRUCT and len(parts[3][1]) > 0))
    fits = len(shape) > 1 and min(shape) >= 0 and (category == _SPARSE or count <= len(content))
    if not fits or len(parts) != plain + nested or any(kind not in _PLAIN for kind, _ in parts[:plain]):
        raise ValueError("a variable is damaged")
    return all(_is_data(*part, order) for part in parts[plain:])


def _read_version_73(file: File) -> dict[str, Any]:
    """Return the numeric arrays of a MATLAB 7.3 file, which is HDF5, by name."""
    try:
        import h5py
    except ImportError:
        raise InputError(
            f'{file.name}: this is a MATLAB 7.3 file, which needs the extra "matlab": pip install h5py. '
            "Or save it with -v7."
        ) from None
    total, stored_bytes = 0, file.stored_bytes()

    def read(dataset: Any) -> np.ndarray:
        """Load one HDF5 dataset, keeping the total size loaded within the limits."""
        nonlocal total
        if dataset.external or dataset.is_virtual:
            raise ValueError("it refers to other files")
        total += dataset.nbytes
        limits.require_bounded_expansion(file.name, total, stored_bytes)
        limits.require(file.name, "bytes after decompression", total, limits.IN_MEMORY_BYTES)
        return np.asarray(dataset[()])

    def variables(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
        """Yield (name, array) for each numeric or sparse variable in an HDF5 group and its structs."""
        items = {key: group[key] for key in group if isinstance(group.get(key, getlink=True), h5py.HardLink)}
        if "MATLAB_sparse" in group.attrs:
            values, rows, starts = (read(items[key]) if key in items else np.zeros(0) for key in ("data", "ir", "jc"))
            shape = int(group.attrs["MATLAB_sparse"]), len(starts) - 1
            yield prefix[:-1], sparse.csc_array((values, rows.astype(int), starts.astype(int)), shape)
            return
        for key, item in items.items():
            kind = item.attrs.get("MATLAB_class", b"")
            kind = kind.encode() if isinstance(kind, str) else kind
            if isinstance(item, h5py.Group) and not key.startswith("#") and prefix.count(".") < 3:
                yield from variables(item, f"{prefix}{key}.")
            elif isinstance(item, h5py.Dataset) and kind in _NUMERIC and not item.attrs.get("MATLAB_empty"):
                yield prefix + key, read(item).T

    with file.seekable() as content, h5py.File(content) as opened:
        return dict(variables(opened, ""))
