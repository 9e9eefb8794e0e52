"""Write random data in each format, read it back, then damage the file and read it again.

    python -m tests.data.fuzz --seconds 60 --seed 0

An intact file must give exactly its data. A damaged one must give an InputError or a sound data set, and for
LIBSVM text that set must be what a plain line-by-line parser finds. A failure prints its seed.
"""

import argparse
import bz2
import csv
import faulthandler
import gzip
import io
import lzma
import random
import re
import tempfile
import time
import zipfile
from collections import Counter
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet
from scipy import io as scipy_io
from scipy import sparse

from irsmd_dist.core.errors import InputError
from irsmd_dist.data import limits
from irsmd_dist.data.formats.arrays import read_vector
from tests.data.support import load
from tests.data.writers import arff, matlab_73, spark_vectors, zipped

INSERTIONS = [
    *(bytes([byte]) for byte in b"\n\r\t :,;\"'{}%?#.-+e019\0\xff"),
    b"nan",
    b"qid:",
    b"99999999999",
    b"\xc3\xa9",
]


def spelled(rng, value):
    forms = [repr(value), f"{value:.17e}", f"{value:+.17g}", f"{value:.17E}"]
    return rng.choice(forms + [str(int(value))] * 4 * value.is_integer())


def saved(rng, lines):
    end = rng.choice(["\n", "\r\n", "\r"])
    text = end.join(lines) + rng.choice(["", end, end * 3])
    return text.encode(rng.choice(["utf-8"] * 4 + ["utf-8-sig", "utf-16"]))


def write_libsvm(rng, x, y):
    base, lines = rng.randint(0, 1), []
    for row, label in zip(x.tolist(), y.tolist(), strict=True):
        columns = [j for j, value in enumerate(row) if value or (not lines and j in (0, len(row) - 1))]
        if rng.random() < 0.2:
            rng.shuffle(columns)
        words = [spelled(rng, label), *["qid:7"] * (rng.random() < 0.1)]
        words += [f"{j + base}:{spelled(rng, row[j])}" for j in columns]
        lines.append(rng.choice([" ", " ", "\t", "  "]).join(words) + rng.choice(["", "", " ", " # 1:2, é"]))
        lines += [rng.choice(["", "# note", " "])] * (rng.random() < 0.1)
    return saved(rng, lines), {}


def write_table(rng, x, y):
    separator = rng.choice(",;\t |")
    comma = separator != "," and rng.random() < 0.4
    rows = [[spelled(rng, value) for value in row] for row in np.column_stack([x, y]).tolist()]
    rows[0][0] = repr(float(x[0, 0]))
    rows = [[cell.replace(".", ",") if comma else cell for cell in row] for row in rows]
    if header := rng.random() < 0.7:
        rows.insert(0, [*(f"größe{j}" for j in range(x.shape[1])), "Target"])
        if separator != " " and rng.random() < 0.3:
            rows = [[str(j - 1) if j else "", *row] for j, row in enumerate(rows)]
    text = io.StringIO()
    csv.writer(text, delimiter=separator, quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])).writerows(rows)
    lines = text.getvalue().splitlines()
    lines.insert(rng.randrange(1, len(lines)), rng.choice(["", " ", separator * 2]))
    return saved(rng, ["Measurements", ""] * (header and rng.random() < 0.3) + lines), {}


def write_parquet(rng, x, y):
    columns = {"f": x.tolist()} if rng.random() < 0.5 else {f"f{j}": column for j, column in enumerate(x.T)}
    stream = io.BytesIO()
    parquet.write_table(pa.table({**columns, "label": y}), stream, row_group_size=rng.choice([5, 1000]))
    return stream.getvalue(), {}


def write_array(rng, x, y):
    both, stream = np.column_stack([x, y]), io.BytesIO()
    rng.choice(
        [
            lambda: np.save(stream, rng.choice([both, np.asfortranarray(both)])),
            lambda: np.savez_compressed(stream, both),
            lambda: sparse.save_npz(stream, sparse.csc_array(both), compressed=False),
            lambda: scipy_io.mmwrite(stream, both),
            lambda: scipy_io.mmwrite(stream, sparse.coo_array(both)),
        ]
    )()
    return stream.getvalue(), {"label": -1}


def write_arff(rng, x, y):
    return saved(rng, ["% é"] * (rng.random() < 0.5) + arff(x, y, rng.random() < 0.5)), {}


def write_matlab(rng, x, y):
    variables = {"X": rng.choice([np.array, sparse.csc_array])(x), "y": y[:, None]}
    if rng.random() < 0.2:
        return matlab_73(variables), {}
    variables["names"] = np.array(["a", "bc"], dtype=object)
    stream = io.BytesIO()
    scipy_io.savemat(stream, rng.choice([variables, {"P": variables}]), do_compression=rng.random() < 0.3)
    return stream.getvalue(), {}


def write_workbook(rng, x, y):
    stream = io.BytesIO()
    pd.DataFrame(x).add_prefix("f").assign(y=y).to_excel(stream, engine="openpyxl")
    return stream.getvalue(), {}


def write_zip(rng, x, y):
    content, options = rng.choice([write_table, write_libsvm, write_parquet])(rng, x, y)
    return zipped({"t": content}, rng.choice([zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])), options


def write_spark(rng, x, y):
    stream = io.BytesIO()
    parquet.write_table(pa.table({"f": spark_vectors(x, y > 0), "label": y}), stream, compression=None)
    return stream.getvalue(), {}


def write_vector(rng, x, y):
    cells = [spelled(rng, value) for value in x.ravel().tolist()]
    lines = cells if rng.random() < 0.5 else [rng.choice([",", ", ", ";", " ", "\t"]).join(cells)]
    return saved(rng, ["x0"] * (rng.random() < 0.3) + lines), {}


WRITERS = {
    "libsvm": write_libsvm,
    "table": write_table,
    "parquet": write_parquet,
    "array": write_array,
    "vector": write_vector,
    "arff": write_arff,
    "matlab": write_matlab,
    "workbook": write_workbook,
    "zip": write_zip,
    "spark": write_spark,
}


def plain_libsvm(content):
    """Parse LIBSVM text line by line into rows of {index: value} and labels. Raise on anything malformed."""
    text = content.decode("utf-16" if content.startswith(b"\xff\xfe") else "utf-8-sig", "replace")
    rows, labels = [], []
    for line in re.split("[\r\n]", text):
        if words := re.findall("[^\1- ]+", line.partition("#")[0]):
            pairs = [word.split(":") for word in words[1:] if not re.fullmatch(r"qid:\d+", word)]
            rows.append({int(index): float(value) for index, value in pairs})
            labels.append(float(words[0].replace("−", "-")))
            assert len(rows[-1]) == len(pairs)
    return rows, labels


def damaged(rng, content):
    for _ in range(rng.choice([1, 1, 2, 5])):
        at = rng.randrange(len(content) + 1)
        new = rng.choice([b"", rng.choice(INSERTIONS), rng.choice(INSERTIONS), rng.randbytes(1)])
        content = content[:at] + new + content[at + rng.choice([0, 1, len(new), len(new), 7, 10**6]) :]
    return content


def damaged_inside(rng, content):
    """Damage a part inside a workbook and zip it again, so that the zip's checksums do not catch the damage."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        entries = {name: archive.read(name) for name in archive.namelist()}
    name = rng.choice([name for name in entries if name.startswith("xl/work")])
    return zipped(entries | {name: damaged(rng, entries[name])})


def trial(kind, seed, folder):
    """Check one random file, then damage it, and return whether the damaged file was "read" or "refused"."""
    rng, numbers = random.Random(seed), np.random.default_rng(seed)
    shape = (rng.randint(3, 30), rng.randint(2, 6))
    x = np.round(numbers.normal(size=shape) * 10, rng.choice([0, 2, 13])) * (numbers.random(shape) < 0.7) + 0.0
    x[0, 0] = 0.25
    y = np.round(numbers.normal(size=shape[0]), 1) + 0.0
    content, options = WRITERS[kind](rng, x, y)
    compress = rng.choice([bytes] * 5 + [gzip.compress, bz2.compress, lambda data: lzma.compress(data, preset=0)])
    path = Path(folder) / "data"

    def read():
        return read_vector(path).tolist() if kind == "vector" else load(path, classify=False, **options)

    # The lower limit keeps a damaged index from making a matrix too large to compare.
    with mock.patch.multiple(limits, CHUNK_BYTES=rng.choice([200, 2**20]), COLUMNS=10**5, SPARSE_ROWS=10**5):
        path.write_bytes(compress(content))
        if kind == "vector":
            assert read() == x.ravel().tolist()
        else:
            assert read()[:2] == (x.tolist(), y.tolist())
        inside = rng.random() < 0.9
        content = (damaged_inside if kind == "workbook" else damaged)(rng, content) if inside else content
        path.write_bytes(compress(content) if inside else damaged(rng, compress(content)))
        try:
            result = read()
        except InputError as error:
            assert str(error).startswith("data")
            return "refused"
    if kind == "vector":
        assert result and np.isfinite(result).all()
    elif kind == "libsvm" and result.data.sparse and (inside or compress is not bytes):
        rows, labels = plain_libsvm(content)
        base = result.data.encoding.index_base
        assert result.y == labels
        found = [{j + base: value for j, value in enumerate(row) if value} for row in result.x]
        assert found == [{j: value for j, value in row.items() if value} for row in rows]
    return "read"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    faulthandler.enable()
    tally, seed, end = Counter(), arguments.seed, time.monotonic() + arguments.seconds
    with tempfile.TemporaryDirectory() as folder:
        while seed == arguments.seed or time.monotonic() < end:
            for kind in WRITERS:
                faulthandler.dump_traceback_later(30, exit=True)
                try:
                    tally[trial(kind, seed, folder)] += 1
                except Exception as error:
                    print(f"{kind}, seed {seed}: {error!r:.300}", flush=True)
                    tally["failed"] += 1
            seed += 1
    faulthandler.cancel_dump_traceback_later()
    print(f"{tally.total():,} files:", ", ".join(f"{tally[k]:,} {k}" for k in ("read", "refused", "failed")))
    raise SystemExit(bool(tally["failed"]))


if __name__ == "__main__":
    main()
