"""Random tables, written by the usual libraries with their usual options, come back the same or are refused."""

import csv
import random
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import csv as arrow_csv
from pyarrow import dataset, parquet
from scipy import io as scipy_io
from scipy import sparse

from irsmd_dist.core.errors import InputError
from tests.data.support import load
from tests.data.writers import arff, matlab_73, spark_vectors

SEEDS = 40


def table(seed):
    """Return a random DataFrame with its label in any column, and the features and targets that it holds."""
    rng, numbers = random.Random(seed), np.random.default_rng(seed)
    rows = rng.randint(4, 25)
    kinds = (
        lambda: (
            np.round(numbers.normal(size=rows) * 10.0 ** rng.randint(-1, 4), 4) * (numbers.random(rows) < 0.8) + 0.0
        ),
        lambda: numbers.integers(-3, 2000, rows),
        lambda: numbers.random(rows) < 0.5,
    )
    frame = pd.DataFrame(
        {f"{rng.choice(['f', 'größe', 'a b'])}{j}": rng.choice(kinds)() for j in range(rng.randint(2, 5))}
    )
    y = np.append([-1, 1], numbers.choice([-1, 1], rows - 2))
    names = np.array(rng.choice([[0, 1], [-1.0, 1.0], [False, True], ["no", "yes"]]))
    x = frame.to_numpy(float)
    frame.insert(rng.randint(0, frame.shape[1]), "label", names[(y + 1) // 2])
    return frame, x, y


def pandas_text(rng, path, frame, x, y):
    separator = rng.choice(",,;\t|")
    options = {
        "sep": separator,
        "decimal": rng.choice(".," if separator != "," else "."),
        "index": rng.random() < 0.5,
        "quoting": rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
        "quotechar": rng.choice('""\''),
        "float_format": rng.choice([None, "%.6f", "%.12e"]),
        "lineterminator": rng.choice(["\n", "\r\n"]),
        "compression": rng.choice([None, None, "gzip", "bz2", "xz", "zip"]),
        "encoding": rng.choice(["utf-8", "utf-8-sig", "cp1252"]),
    }
    frame.to_csv(path, **options)


def pandas_parquet(rng, path, frame, x, y):
    keys = rng.choice([None, ["label"], [frame.columns[-1]], list(frame.columns[:2])])
    frame.to_parquet(path, partition_cols=keys, index=rng.choice([None, True]), compression=rng.choice([None, "zstd"]))


def pandas_workbook(rng, path, frame, x, y):
    with path.open("wb") as stream:
        place = {"startrow": rng.choice([0, 2]), "startcol": rng.choice([0, 1])}
        frame.to_excel(stream, engine=rng.choice(["openpyxl", "xlsxwriter"]), index=rng.random() < 0.5, **place)


def numpy_text(rng, path, frame, x, y):
    delimiter, names = rng.choice(" ,\t;"), ["label", *(f"f{j}" for j in range(x.shape[1]))]
    options = {"fmt": rng.choice(["%.18e", "%.10g", "%14.4f"]), "comments": rng.choice(["# ", "# ", "", "#", "% "])}
    header = rng.choice([delimiter, "," if options["comments"][1:] else delimiter]).join(names)
    np.savetxt(path, np.column_stack([y, x]), delimiter=delimiter, header=header, **options)


def numpy_binary(rng, path, frame, x, y):
    x = np.array(x, dtype=rng.choice(["<f8", ">f8"]), order=rng.choice("CF"))
    with path.open("wb") as stream:
        if rng.random() < 0.3:
            np.save(stream, frame.assign(label=y).to_records(index=False))
        else:
            rng.choice([np.savez, np.savez_compressed])(stream, **rng.choice([{"X": x, "y": y}, {"b": y, "A": x}]))


def scipy_matlab(rng, path, frame, x, y):
    variables = {"X": rng.choice([np.array, sparse.csc_array])(x), "Y": y[:, None]}
    if (version := rng.choice(["4", "5", "5", "7.3"])) == "7.3":
        path.write_bytes(matlab_73(variables))
    else:
        shape = {"oned_as": rng.choice(["row", "column"]), "do_compression": rng.random() < 0.5}
        scipy_io.savemat(path, variables | {"Y": y + 0.0}, format=version, **shape)


def scipy_market(rng, path, frame, x, y):
    with path.open("wb") as stream:
        matrix = rng.choice([np.array, sparse.coo_array])(np.column_stack([y, x]))
        scipy_io.mmwrite(stream, matrix, comment=rng.choice(["", "a\nb"]), precision=rng.choice([None, 17]))
    return {"label": 1}


def arrow_table(rng, path, frame, x, y):
    arrow = pa.Table.from_pandas(frame, preserve_index=False)
    if rng.random() < 0.5:
        arrow_csv.write_csv(arrow, path, arrow_csv.WriteOptions(delimiter=rng.choice(",;\t")))
    else:
        form = rng.choice(["csv", "parquet"])
        dataset.write_dataset(arrow, path, format=form, partitioning=["label"], partitioning_flavor="hive")


def arrow_vectors(rng, path, frame, x, y):
    x = np.ascontiguousarray(x)
    forms = [x.tolist(), pa.FixedShapeTensorArray.from_numpy_ndarray(x), spark_vectors(x, y > 0)]
    arrow = pa.table({"label": frame["label"], "features": rng.choice(forms)})
    parquet.write_table(arrow, path, row_group_size=rng.choice([3, 1000]))


def weka(rng, path, frame, x, y):
    path.write_text("\n".join(arff(x, y, rng.random() < 0.5)))


WRITERS = [pandas_text, pandas_parquet, pandas_workbook, numpy_text, numpy_binary]
WRITERS += [scipy_matlab, scipy_market, arrow_table, arrow_vectors, weka]


@pytest.mark.parametrize("writer", WRITERS)
def test_a_written_table_is_read_back_or_refused_with_its_cause(tmp_path, writer):
    refused = []
    for seed in range(SEEDS):
        (frame, x, y), path = table(seed), tmp_path / f"{seed}.{'mat' if writer is scipy_matlab else 'data'}"
        with warnings.catch_warnings(action="ignore"):
            options = writer(random.Random(seed), path, frame, x, y) or {}
        try:
            loaded = load(path, **options)
        except InputError as error:
            # Such as 1.234 among semicolons, which may be a thousand.
            assert "decimal" in str(error), seed
            refused.append(seed)
            continue
        found, wanted = np.column_stack([loaded.x, loaded.y]), np.column_stack([x, y])
        if path.is_dir():
            order = [loaded.data.encoding.feature_names.index(name) for name in frame.columns.drop("label")]
            found, wanted = (sorted(rows.tolist()) for rows in (found[:, [*order, -1]], wanted))
        np.testing.assert_allclose(found, wanted, rtol=1e-12, atol=0, err_msg=f"seed {seed}")
    assert len(refused) <= SEEDS / 10
