"""Each limit at its real value, in a process that has little memory to spare."""

import bz2
import io
import json
import struct
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from irsmd_dist.data import limits
from tests.data.writers import matlab_73, zipped
from tests.helpers import IRSMD

SPARE_BYTES = 400 * 2**20
CHILD = f"""
import json, resource, sys
from pathlib import Path
import h5py, openpyxl, pandas, pyarrow.compute, scipy.io
from irsmd_dist.core.errors import InputError
from irsmd_dist.data.dataset import DataOptions, open_dataset
from irsmd_dist.data.files.text import read_text

used = int(Path("/proc/self/status").read_text().partition("VmData:")[2].split()[0]) * 1024
resource.setrlimit(resource.RLIMIT_DATA, (used + {SPARE_BYTES},) * 2)
messages = {{}}
for path in Path(sys.argv[1]).iterdir():
    try:
        if path.name == "small text":
            read_text(path)
        open_dataset(path, DataOptions(), classify=False, base=path)
    except InputError as error:
        messages[path.name] = str(error)
print(json.dumps(messages))
"""


def npy_header(shape):
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": shape})
    return stream.getvalue()


def huge_npz():
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("X.npy", npy_header((2**31, 2)))
        archive.filelist[0].file_size = 2**35
    return stream.getvalue()


def market(size):
    return f"%%MatrixMarket matrix coordinate real general\n{size}\n1 1 1\n".encode()


def workbook(rows):
    openpyxl.Workbook().save(stream := io.BytesIO())
    with zipfile.ZipFile(stream) as archive:
        entries = {name: archive.read(name) for name in archive.namelist()}
    namespace = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    sheet = f'<worksheet xmlns="{namespace}"><sheetData>{rows}</sheetData></worksheet>'
    return zipped(entries | {"xl/worksheets/sheet1.xml": sheet})


def zeros_for_matlab():
    savemat(stream := io.BytesIO(), {"X": np.zeros((10**4, 1000))}, do_compression=True)
    return stream.getvalue()


def cells_for_matlab():
    savemat(stream := io.BytesIO(), {"X": np.full((7, 9), "a", dtype=object)})
    return stream.getvalue().replace(struct.pack("ii", 7, 9), struct.pack("ii", 10**5, 10**5))


def zip_that_lies():
    content = zipped({"t.csv": b"1,2\n" * 2 * 10**7})
    return content.replace(struct.pack("I", 8 * 10**7), struct.pack("I", 8))


FAR_RIGHT = '<row><c r="XFD1"><v>1</v></c></row>'
MANY_ATTRIBUTES = b"@relation r\n" + b"@attribute a string\n" * 3000 + b"@data\n"

CASES = {
    "zip": (lambda: zipped({"t.csv": b"1,2\n" * 2 * 10**7}), "limit of 500 times"),
    "zip that lies": (zip_that_lies, "damaged"),
    "zip of bzip2": (lambda: zipped({"t.csv": b"1,2"}, zipfile.ZIP_BZIP2), "usual method"),
    "bzip2 in a zip": (lambda: zipped({"t": bz2.compress(b"#" * 999_999 + b"\n") * 10_000}), "limit of 500 times"),
    "workbook": (lambda: workbook(" " * 8 * 10**7), "limit of 500 times"),
    "workbook far right": (lambda: workbook(FAR_RIGHT * 10**5), "limit of 500 times"),
    "workbook far down": (lambda: workbook('<row r="9999999999"><c><v>1</v></c></row>'), "limit of 1,048,576"),
    "matlab": (zeros_for_matlab, "limit of 500 times"),
    "matlab cells": (cells_for_matlab, "damaged"),
    "matlab 7.3": (lambda: matlab_73({"X": (10**5, 10**5)}), "limit of 500 times"),
    "arff": (lambda: MANY_ATTRIBUTES + b"{}\n" * 10**5, "limit of 500 times"),
    "index": (lambda: f"1 {limits.COLUMNS + 1}:1".encode(), "limit of 67,108,864"),
    "table columns": (lambda: b"1," * limits.TABLE_COLUMNS + b"1\n", "limit of 1,000,000"),
    "categories": (lambda: b"a,y\n" + b"".join(b"v%d,1\n" % j for j in range(100_001)), "limit of 100,000"),
    "line": (lambda: b"1 1:1\n" + b"1" * (limits.LINE_BYTES + 1), "line 2: the line is longer than the limit"),
    "expansion": (lambda: bz2.compress(b"#" * 999_999 + b"\n") * 10_000, "limit of 500 times"),
    "matrix columns": (lambda: market("1 4294967297 1"), "limit of 67,108,864"),
    "matrix rows": (lambda: market("4294967297 1 1"), "limit of 268,435,456"),
    "matrix entries": (lambda: market("1000 1000 99999999999"), "cut short"),
    "npy": (lambda: npy_header((10**6, 10**6)), "cut short"),
    "npz": (huge_npz, "limit of 17,179,869,184"),
}


@pytest.fixture(scope="module")
def messages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    for name, (content, _) in CASES.items():
        (folder / name).write_bytes(content())
    with open(folder / "small text", "wb") as stream:
        stream.truncate(limits.SMALL_TEXT_BYTES + 1)
    done = subprocess.run([sys.executable, "-c", CHILD, folder], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
@pytest.mark.parametrize("name", [*CASES, "small text"])
def test_a_limit_is_refused_under_a_memory_cap(messages, name):
    assert (CASES[name][1] if name in CASES else "limit of 268,435,456") in messages[name]


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
@pytest.mark.parametrize("command", ["sweep s.toml", "init rows.svm"])
@pytest.mark.parametrize("kilobytes", [4_000_000, 2_500_000])
def test_too_little_memory_is_a_message(tmp_path, write, command, kilobytes):
    write("1 67000000:1 / -1 1:1", "rows.svm")
    write('[problem] / data = "rows.svm" / [run] / iterations = 10 / engine = "threads"', "s.toml")
    script = f'ulimit -v {kilobytes}; exec "$0" {command}'
    done = subprocess.run(["bash", "-c", script, IRSMD], cwd=tmp_path, capture_output=True, text=True)
    assert "Traceback" not in done.stderr
    assert "not enough memory" in done.stdout + done.stderr or (command.startswith("init") and done.returncode == 0)
