"""How the time to read a file grows with its size, for each format:  python -m benchmarks.formats"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet
from scipy import io

from irsmd_dist.data.dataset import open_dataset
from irsmd_dist.data.options import DataOptions
from tests.data.writers import arff, matlab_73, spark_vectors

_COLUMNS = 20


def _table(x: np.ndarray, y: np.ndarray) -> pd.DataFrame:
    """Put features and labels into one DataFrame."""
    return pd.DataFrame(x).add_prefix("f").assign(label=y)


# The rows of the smaller file, and how to write it.
_FORMATS: dict[str, tuple[int, Callable[[Path, np.ndarray, np.ndarray], object]]] = {
    "ARFF": (5000, lambda path, x, y: path.write_text("\n".join(arff(x, y, False)))),
    "sparse ARFF": (5000, lambda path, x, y: path.write_text("\n".join(arff(x, y, True)))),
    "MATLAB 7": (50_000, lambda path, x, y: io.savemat(path, {"X": x, "y": y}, do_compression=True)),
    "MATLAB 7.3": (50_000, lambda path, x, y: path.write_bytes(matlab_73({"X": x, "y": y}))),
    "workbook": (1000, lambda path, x, y: _table(x, y).to_excel(path, engine="openpyxl")),
    "zip": (10_000, lambda path, x, y: _table(x, y).to_csv(path, compression="zip")),
    "Spark's vectors": (10_000, lambda p, x, y: parquet.write_table(pa.table({"f": spark_vectors(x, y), "y": y}), p)),
}


def _seconds(path: Path) -> float:
    """Return the processor time that opening a data file takes."""
    began = time.process_time()
    open_dataset(path, DataOptions(), classify=True, base=path.parent)
    return time.process_time() - began


def main() -> None:
    """Print the time to read each format, and how much longer ten times the rows take."""
    rng = np.random.default_rng(0)
    print("| format | rows | seconds | ten times the rows, in that time |\n|---|--:|--:|--:|")
    for name, (rows, write) in _FORMATS.items():
        times = []
        for size in (rows, 10 * rows):
            with tempfile.TemporaryDirectory() as folder:
                x = rng.normal(size=(size, _COLUMNS)).round(3) * (rng.random((size, _COLUMNS)) < 0.5)
                write(
                    path := Path(folder, "data.xlsx" if name == "workbook" else "data"), x, rng.integers(2, size=size)
                )
                times.append(min(_seconds(path) for _ in range(2)))
        print(f"| {name} | {rows:,} | {times[0]:.2f} | {times[1] / times[0]:.1f} |", flush=True)


if __name__ == "__main__":
    main()
