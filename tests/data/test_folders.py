"""Reading folders and globs: which files are listed, and how folders named key=value become columns."""

import os
from pathlib import Path

import duckdb
import pandas as pd
import pytest

from irsmd_dist.core.errors import InputError
from irsmd_dist.data.files.locate import locate
from tests.data.support import features, load

FRAME = pd.DataFrame({"a": [1.5, 2, 3, 4], "year": [9, 9, 10, 10], "town": ["a b", "x/y"] * 2, "label": [0, 1, 1, 0]})


def rows_by_name(loaded):
    names = loaded.data.encoding.feature_names
    return sorted(sorted([*zip(names, row, strict=True), ("y", y)]) for row, y in zip(loaded.x, loaded.y, strict=True))


@pytest.mark.parametrize("keys", [["label"], ["year"], ["town"], ["year", "label", "town"]])
@pytest.mark.parametrize("form", ["{}", "{}/**/*.parquet", "file://{}", "{}/*"])
def test_partitions_are_columns(tmp_path, keys, form):
    FRAME.to_parquet(tmp_path / "d", partition_cols=keys)
    assert rows_by_name(load(form.format(tmp_path / "d"))) == rows_by_name(load(FRAME))


@pytest.mark.parametrize("options", ["FORMAT csv", "FORMAT parquet, WRITE_PARTITION_COLUMNS true"])
def test_partitions_of_duckdb(tmp_path, options):
    duckdb.sql(f"COPY FRAME TO '{tmp_path}/d' ({options}, PARTITION_BY (year, label))")
    assert rows_by_name(load(tmp_path / "d")) == rows_by_name(load(FRAME))


def test_new_data_may_be_flat_or_partitioned(tmp_path):
    FRAME.to_parquet(tmp_path / "d", partition_cols=["year"])
    assert features(FRAME, load(tmp_path / "d")) == load(tmp_path / "d").x
    assert features(str(tmp_path / "d"), load(FRAME)) == load(FRAME).x


def test_a_partition_is_part_of_the_fingerprint(tmp_path):
    FRAME.to_parquet(tmp_path / "d", partition_cols=["year"])
    before = load(tmp_path / "d").data.fingerprint
    (tmp_path / "d/year=10").rename(tmp_path / "d/year=11")
    assert load(tmp_path / "d").data.fingerprint != before


def test_ambiguous_partitions(tmp_path, write):
    FRAME.rename(columns={"label": "sick"}).to_parquet(tmp_path / "d", partition_cols=["sick"])
    with pytest.raises(InputError, match='label = "sick" or label = "town"'):
        load(tmp_path / "d")
    assert load(tmp_path / "d", label="sick").y == [-1, -1, 1, 1]

    FRAME.assign(year=[1, None, 2, 2]).to_parquet(tmp_path / "holes", partition_cols=["year"])
    with pytest.raises(InputError, match='column "year": the value is missing'):
        load(tmp_path / "holes")

    FRAME.assign(year=["1", "1", "late", "late"]).to_parquet(tmp_path / "mixed", partition_cols=["year"])
    assert 'Warning: Column "year" is taken as categories' in load(tmp_path / "mixed").notes
    FRAME.to_parquet(tmp_path / "mixed/loose.parquet")
    with pytest.raises(InputError, match="only one of"):
        load(tmp_path / "mixed")

    write("1 1:1 / 0 1:2", "svm/fold=1/part")
    assert "Warning: The files are not tables" in load(tmp_path / "svm").notes


@pytest.mark.parametrize(
    ("marker", "kind"),
    [("_delta_log/0.json", "Delta"), (".hoodie/x", "Hudi"), ("metadata/v1.metadata.json", "Iceberg")],
)
@pytest.mark.parametrize("form", ["{}/t", "{}", "{}/t/*.csv", "file://{}/**/*.csv"])
def test_a_versioned_table_is_refused_by_name(tmp_path, write, marker, kind, form):
    write("{}", f"t/{marker}")
    write("a,y / 1,0 / 2,1", "t/part.csv")
    with pytest.raises(InputError, match=f"{kind} table"):
        load(form.format(tmp_path))


@pytest.mark.parametrize("scheme", ["", "file://"])
@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("", "1.csv a/2.csv a/b/3.csv a/x.txt linked/4.csv"),
        ("/**", "1.csv a/2.csv a/b/3.csv a/x.txt linked/4.csv"),
        ("/**/*.csv", "1.csv a/2.csv a/b/3.csv linked/4.csv"),
        ("/*.csv", "1.csv"),
        ("/*/*.csv", "a/2.csv linked/4.csv"),
        ("/a/**/[23].csv", "2.csv b/3.csv"),
        ("/_*/*.csv", "_temporary/1.csv"),
        ("/_temporary", "1.csv"),
    ],
)
def test_one_listing_rule(tmp_path, write, scheme, pattern, expected):
    for name in ("1.csv", "a/2.csv", "a/b/3.csv", "a/x.txt", "_temporary/1.csv", "a/.2.csv", "_x.csv", "../far/4.csv"):
        write("x", f"d [1]/{name}")
    for link, target in {"linked": "../far", "0-again": "a", "a/loop": ".", "0-latest.csv": "1.csv"}.items():
        os.symlink(target, tmp_path / "d [1]" / link)
    found = locate(f"{scheme}{tmp_path}/d [1]{pattern}", Path())
    assert " ".join(found.values()) == expected
    assert all(file.head() == b"x" for file in found)


def test_a_broken_link_is_not_passed_over(tmp_path, write):
    write("a,y / 1,0 / 2,1", "d/1.csv")
    os.symlink("gone.csv", tmp_path / "d/2.csv")
    with pytest.raises(InputError, match=r"2\.csv: no such file"):
        load(tmp_path / "d")


@pytest.mark.parametrize("name", ["gone", "gone/*.csv", "gone:A", "a//b"])
@pytest.mark.parametrize("scheme", ["", "file://"])
def test_what_is_not_there(tmp_path, scheme, name):
    with pytest.raises(InputError, match="no such file"):
        load(f"{scheme}{tmp_path}/{name}")
