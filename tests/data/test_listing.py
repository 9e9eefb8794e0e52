"""Which files a folder or glob stands for: leftovers beside the data, and subfolders on Google Cloud Storage."""

import subprocess
import sys
import zipfile
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pytest

from irsmd_dist import InputError
from irsmd_dist.data.files.locate import locate
from tests.data.support import load

TABLE = b"p,label\n1,0\n2,1\n"


def test_excel_s_lock_file_is_skipped(tmp_path):
    pd.DataFrame({"p": [1, 2], "label": [0, 1]}).to_excel(tmp_path / "a.xlsx", index=False)
    (tmp_path / "~$a.xlsx").write_bytes(b"\x03Ann" + b" " * 50 + b"\x03\0A\0n\0n\0")
    assert load(f"{tmp_path}/*.xlsx").x == load(tmp_path).x == [[1], [2]]


@pytest.mark.parametrize(
    "name", ["year=1_$folder$", "year=1/a.csv~", "year=1/#a.csv#", "year=1/b.csv._COPYING_", "Thumbs.db", "desktop.ini"]
)
def test_leftovers_are_skipped_unless_they_are_named(tmp_path, name):
    (tmp_path / "year=1").mkdir()
    for each in ("year=1/a.csv", name):
        (tmp_path / each).write_bytes(TABLE)
    assert load(tmp_path).data.rows == load(f"{tmp_path}/**").data.rows == load(tmp_path / name).data.rows == 2


def test_a_glob_may_ask_for_leftovers_and_a_zip_skips_them(tmp_path):
    (tmp_path / "a.csv~").write_bytes(TABLE)
    assert load(f"{tmp_path}/*.csv~").data.rows == 2
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for name in ("d/a.csv", "d/~$a.xlsx", "d_$folder$"):
            archive.writestr(name, TABLE)
    assert load(tmp_path / "all.zip").data.rows == 2


@pytest.fixture
def on_gcs():
    """Return a function that serves objects from a bucket on loopback, and gives the URI of a path in it."""
    with ExitStack() as stack:

        def uri(path, *names):
            command = [sys.executable, "-I", "-S", Path(__file__).with_name("gcs_server.py"), *names]
            server = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
            stack.callback(server.kill)
            options = f"scheme=http&endpoint_override=127.0.0.1:{int(server.stdout.readline())}&retry_limit_seconds=5"
            return f"gs://anonymous@b/{path}?{options}"

        yield uri


@pytest.mark.parametrize("markers", [(), ("d/", "d/s/"), ("d/s_$folder$", "d/empty/")])
@pytest.mark.parametrize(
    ("path", "found"),
    [("d", "a.csv s/b.csv s/t/c.csv"), ("d/*/*.csv", "s/b.csv"), ("**/c.csv", "d/s/t/c.csv"), ("d/*.csv", "a.csv")],
)
def test_subfolders_on_gcs_are_seen(on_gcs, path, found, markers):
    uri = on_gcs(path, "d/a.csv", "d/s/b.csv", "d/s/t/c.csv", "d/_temporary/x.csv", "d2/e.csv", *markers)
    assert list(locate(uri, Path()).values()) == found.split()


def test_partitions_on_gcs_are_read(on_gcs):
    assert load(on_gcs("d", "d/year=1/a.csv", "d/year=2/a.csv")).x == [[1, 1], [2, 1], [1, 2], [2, 2]]


@pytest.mark.parametrize(
    ("log", "kind"), [("_delta_log/0.json", "Delta"), (".hoodie/x", "Hudi"), ("metadata/v1.metadata.json", "Iceberg")]
)
def test_versioned_tables_on_gcs_are_refused(on_gcs, log, kind):
    with pytest.raises(InputError, match=f"{kind} table"):
        load(on_gcs("d", "d/a.csv", f"d/{log}"))
