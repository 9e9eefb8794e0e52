"""A shard can read any range of rows from its own chunks alone, and is told if the data has changed."""

import gzip
import pickle
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from irsmd_dist.core.errors import InputError
from irsmd_dist.data.formats.libsvm import LibsvmReader
from tests.data.support import dense, load

ROWS = np.arange(1, 601)
FRAME = pd.DataFrame({"a": ROWS * 2.0, "y": ROWS % 3})


def libsvm(frame):
    return "".join(f"{y} 1:{a}\r\n" for a, y in zip(frame["a"], frame["y"], strict=True))


WRITERS = {
    "libsvm": lambda frame, path: path.write_bytes(libsvm(frame).encode()),
    "gzip": lambda frame, path: path.write_bytes(gzip.compress(libsvm(frame).encode())),
    "utf-16": lambda frame, path: path.write_bytes(frame.to_csv(index=False).encode("utf-16")),
    "parquet": lambda frame, path: frame.to_parquet(path, row_group_size=300),
    "npy": lambda frame, path: np.save(path, frame.to_numpy()),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_ranges_and_changes(kind, tmp_path, small_chunks):
    path = tmp_path / "data.npy"
    WRITERS[kind](FRAME, path)
    loaded = load(path, classes=[0, 2], **({"label": 2} if kind == "npy" else {}))
    data = pickle.loads(pickle.dumps(loaded.data.detached()))
    assert loaded.x == [[a] for a in FRAME["a"][FRAME["y"] != 1]]
    for first, last in [(0, 1), (17, 18), (33, 250), (399, 400)]:
        blocks = list(data.read(first, last))
        assert dense(block.matrix for block in blocks).tolist() == loaded.x[first:last]
        assert np.concatenate([block.targets for block in blocks]).tolist() == loaded.y[first:last]
    assert list(data.read(5, 5)) == []

    WRITERS[kind](FRAME.replace(1198.0, 1197.0), path)
    assert data.can_read(0, 10) and not data.can_read(390, 400)
    with pytest.raises(InputError, match="changed"):
        list(data.read(390, 400))
    path.unlink()
    assert not data.can_read(0, 10)


def test_a_range_touches_only_its_own_files_and_chunks(tmp_path, small_chunks):
    for name, part in (("a", FRAME[:300]), ("b", FRAME[300:])):
        WRITERS["libsvm"](part, tmp_path / name)
    data = load(tmp_path, classify=False).data
    (tmp_path / "a").unlink()
    with mock.patch.object(LibsvmReader, "parse", autospec=True, side_effect=LibsvmReader.parse) as parse:
        assert next(data.read(450, 451)).matrix.toarray().tolist() == [[902]]
        assert data.can_read(300, 600) and not data.can_read(299, 600)
    assert parse.call_count == 1


def test_a_changed_file_of_labels_is_seen(write):
    data = load(write("a,b / 1,2 / 3,4"), labels=write("0 / 1", "labels")).data
    assert data.detached().can_read(0, 2)
    write("1 / 0", "labels")
    assert not data.can_read(0, 2)


def test_detached_data_leaves_its_arrays_behind():
    data = load(np.ones((5000, 4)), labels=np.arange(5000) % 2).data
    assert data.can_read(0, 5000) and not data.detached().can_read(0, 5000)
    assert len(pickle.dumps(data.detached())) < 3000


def test_a_shard_reads_libsvm_without_the_heavy_libraries(write):
    data = load(write("1 1:1 / -1 2:1")).data
    script = (
        "import pickle, sys; list(pickle.load(sys.stdin.buffer).read(0, 2)); "
        "print(sorted({'pandas', 'sklearn', 'numba', 'ray'} & set(sys.modules)))"
    )
    root = Path(__file__).parents[2]
    done = subprocess.run([sys.executable, "-c", script], input=pickle.dumps(data), capture_output=True, cwd=root)
    assert done.stdout.strip() == b"[]", done.stderr
