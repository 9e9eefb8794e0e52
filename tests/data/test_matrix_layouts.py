"""Array files with a column for each sample or with one-hot labels, and Octave's own formats."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from irsmd_dist import InputError
from irsmd_dist.data.dataset import open_dataset
from irsmd_dist.data.formats.arrays import read_vector
from irsmd_dist.data.options import DataOptions
from irsmd_dist.data.sources import EQUATIONS
from tests.data.support import features, load
from tests.helpers import real_data

X = np.arange(1.0, 25).reshape(6, 4)
Y = np.array([0, 1, 2, 0, 1, 2])
ONE_HOT = np.eye(3)[Y]


def saved(path, **variables):
    savemat(path, variables) if path.suffix == ".mat" else np.savez(path, **variables)
    return path


def test_the_listed_files():
    columns = load(real_data("cases/samples-in-columns.mat"))
    assert columns.data.rows == 30 and "read as a sample" in columns.notes
    one_hot = load(real_data("cases/one-hot-labels.mat"), classes="each")
    assert one_hot.data.rows == 30 and "one-hot" in one_hot.notes and one_hot.data.encoding.classes.each == [1, 2, 3]
    with pytest.raises(InputError, match=r"Octave's text format.*-v7"):
        load(real_data("cases/octave-text.mat"))


@pytest.mark.parametrize(
    ("name", "variables"),
    [
        ("a.mat", {"X": X.T, "y": Y}),
        ("a.mat", {"fea": sparse.csc_array(X.T), "gnd": Y[:, None]}),
        ("a.npz", {"X": X.T, "y": Y}),
        ("a.mat", {"X": X, "Y": ONE_HOT}),
        ("a.mat", {"X": X, "Y": sparse.csc_array(ONE_HOT)}),
        ("a.mat", {"X": X, "Y": 2 * ONE_HOT.T - 1}),
        ("a.mat", {"inputs": X.T, "targets": ONE_HOT.T}),
        ("a.npz", {"X": X, "y": ONE_HOT.astype(bool)}),
    ],
)
def test_each_layout_gives_the_same_samples(tmp_path, name, variables):
    loaded = load(saved(tmp_path / name, **variables), classes="each")
    assert loaded.x == X.tolist() and loaded.y == Y.tolist()
    assert "read as a sample" in loaded.notes or "one-hot" in loaded.notes


@pytest.mark.parametrize("count", [2, 4, 5])
def test_new_data_without_labels_is_turned_as_the_training_data_was(tmp_path, count):
    train = load(saved(tmp_path / "a.mat", X=X.T, y=Y), classes="each")
    assert features(saved(tmp_path / "new.mat", X=X[:count].T), train) == X[:count].tolist()
    assert features(saved(tmp_path / "rows.mat", X=X), train) == X.tolist()


def test_other_matrices_of_labels_are_refused_with_the_cure(tmp_path):
    for labels in (ONE_HOT + np.eye(3)[Y - 1], ONE_HOT * 0.9 + 0.03):
        with pytest.raises(InputError, match="Save one value for each sample"):
            load(saved(tmp_path / "a.mat", X=X, Y=labels))
    with pytest.raises(InputError, match="transpose the matrix"):
        load(X.T, labels=Y)


@pytest.mark.parametrize("variables", [{"A": X.T, "b": Y}, {"A": X, "b": ONE_HOT}])
def test_a_system_of_equations_is_never_rearranged(tmp_path, variables):
    with pytest.raises(InputError, match="one value for each row"):
        open_dataset(saved(tmp_path / "a.mat", **variables), DataOptions(), classify=False, base=Path(), role=EQUATIONS)


MATRIX = b"# Created by Octave 9.1.0\n# name: X\n# type: matrix\n# rows: 2\n# columns: 2\n 1.5 0\n 2.5 1\n\n\n"


@pytest.mark.parametrize(
    ("content", "member"),
    [
        (MATRIX + MATRIX.partition(b"\n")[2], ""),
        (gzip.compress((MATRIX * 2).replace(b"\n", b"\r\n")), ""),
        (MATRIX, ":X"),
        (b"# name: S\n# type: sparse matrix\n# nnz: 2\n# rows: 2\n# columns: 2\n1 1 5\n2 2 7\n", ""),
        (b"Octave-1-L\0\1\0\0\0X", ""),
    ],
)
def test_octave_s_formats_are_refused_by_name_with_the_cure(tmp_path, content, member):
    (tmp_path / "a.mat").write_bytes(content)
    for read in (load, read_vector):
        with pytest.raises(InputError, match=r"Octave's .* format.*-v7"):
            read(f"{tmp_path}/a.mat{member}")


def test_one_plain_matrix_from_octave_is_a_table(tmp_path):
    (tmp_path / "a.mat").write_bytes(MATRIX)
    assert load(tmp_path / "a.mat").x == [[1.5], [2.5]]
