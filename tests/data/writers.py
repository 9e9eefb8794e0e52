"""Writers for the formats that pandas, NumPy, SciPy and PyArrow do not write."""

import io
import zipfile

import h5py
import numpy as np
import pyarrow as pa
from scipy import sparse


def zipped(entries, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", method) as archive:
        for name, content in entries.items():
            archive.writestr(name, content)
    return stream.getvalue()


def spark_vectors(matrix, is_sparse):
    fields = {"type": pa.int8(), "size": pa.int32(), "indices": pa.list_(pa.int32()), "values": pa.list_(pa.float64())}
    rows = [
        (0, len(row), np.flatnonzero(row), row[row != 0]) if thin else (1, None, None, row)
        for row, thin in zip(matrix, is_sparse, strict=True)
    ]
    return pa.array(rows, pa.struct(fields))


def matlab_73(variables):
    """Return the bytes of a MATLAB 7.3 file. A tuple stands for zeros of that shape, which take no room."""
    with h5py.File(stream := io.BytesIO(), "w", userblock_size=512) as file:
        for name, value in variables.items():
            if sparse.issparse(value):
                item = file.create_group(name)
                item.update(data=value.data, ir=value.indices.astype("u8"), jc=value.indptr.astype("u8"))
                item.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            elif isinstance(value, tuple):
                item = file.create_dataset(name, value, float, chunks=True)
            else:
                item = file.create_dataset(name, data=value.T.astype(float))
            item.attrs["MATLAB_class"] = np.bytes_("double")
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + stream.getvalue()[128:]


def arff(x, y, is_sparse):
    lines = ["@relation r", *(f"@attribute 'f {j}' numeric" for j in range(x.shape[1])), "@attribute y real", "@data"]
    for row in np.column_stack([x, y]).tolist():
        pairs = (f"{j} {value!r}" for j, value in enumerate(row) if value)
        lines.append(f"{{{', '.join(pairs)}}}" if is_sparse else ",".join(map(repr, row)))
    return lines
