"""Reading LIBSVM text: index bases, labels, malformed lines and compression."""

import bz2
import gzip
import lzma

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_svmlight_file

from irsmd_dist.core.errors import InputError
from irsmd_dist.data.dataset import open_dataset
from irsmd_dist.data.options import DataOptions
from tests.data.support import REAL_DATA, features, load, needs_real_data

IDENTITY = [[1, 0], [0, 1]]


@pytest.mark.parametrize("text", ["1 1:1 / -1 2:1", "1 0:1 / -1 1:1"])
def test_either_index_base(write, text):
    assert load(write(text))[:2] == (IDENTITY, [1, -1])


def test_the_index_base_is_decided_once(write):
    train = load(write("1 0:1 1:2 / -1 1:3"))
    assert load(write("1 1:2", "test"), like=train).x == [[0, 2]]
    assert features(write("1:2", "new"), train) == [[0, 2]]


def test_the_last_part_decides_the_base_for_all(write, tmp_path):
    write("1 1:5", "parts/a")
    write("-1 0:7", "parts/b")
    data = load(tmp_path / "parts").data
    assert next(data.read(0, 1)).matrix.toarray().tolist() == [[0, 5]]


def test_index_zero_after_training_from_one(write):
    train = load(write("1 1:1 / -1 2:1"))
    with pytest.raises(InputError, match=r"test, line 2.*index_base = 0"):
        load(write("1 1:1 / 1 0:1", "test"), like=train)
    assert load(write("1 1:1 / -1 2:1"), index_base=0).x == [[0, 1, 0], [0, 0, 1]]


def test_test_rows_are_padded_or_cut(write):
    train = load(write("1 1:1 3:1 / -1 2:1"))
    narrow, wide = (load(write(text, "test"), like=train) for text in ("1 1:1", "1 1:1 4:1"))
    assert narrow.x == wide.x == [[1, 0, 0]]
    assert "are ignored" in wide.notes and "are ignored" not in narrow.notes


def test_unsorted_indices(write):
    assert load(write("1 2:5 1:3"), classify=False).x == [[3, 5]]


def test_comments_queries_and_bare_labels(write):
    text = "# made by hand, 12:30 / 1 qid:3 1:1 # 5:5 /  / -1 / 1\t2:2 "
    assert load(write(text))[:2] == ([[1, 0], [0, 0], [0, 2]], [1, -1, 1])


@pytest.mark.parametrize(("low", "high"), [(-1, 1), (0, 1), (1, 2), (2, 10), ("b", "g")])
def test_the_larger_label_is_positive_and_predictions_are_in_the_users_labels(write, low, high):
    loaded = load(write(f"{high} 1:1 / {low} 2:1"))
    assert loaded.y == [1, -1]
    assert repr(loaded.data.encoding.decode(np.array([0.5, 0.0, -2.0]))) == repr([high, low, low])


def test_spellings_of_one_label(write):
    assert load(write("+1 1:1 / 1.0 1:1 / 1 1:1 / -1e0 1:1")).y == [1, 1, 1, -1]


def test_two_of_three_classes_or_one_against_the_rest(write):
    path = write("3 1:1 / 5 1:20 / 8 1:4")
    assert load(path, classes=[8, 3], scale="max-abs")[:2] == ([[0.25], [1]], [-1, 1])
    rest = load(path, classes=5)
    assert rest.y == [-1, 1, -1]
    assert rest.data.encoding.decode(np.array([1, -1])) == [5, "not 5"]
    assert len(features(path, load(path, classes=[3, 8]))) == 3


def test_a_test_label_that_training_never_had(write):
    with pytest.raises(InputError, match="line 1: the label -1 is neither"):
        load(write("-1 1:1", "test"), like=load(write("0 1:1 / 1 2:1")))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 1:1 / 1 2:1", r"one class, 1 \(2×\).*classes"),
        ("1 1:1 / 2 1:1 / 3 1:1", r"1 \(1×\), 2 \(1×\), 3 \(1×\).*classes = \[1, 2\]"),
        ("1 1:nan 2:1", 'train.svm, line 1: "1:nan" is not a finite number'),
        ("1 1:1 /  / -1 1:1e999", 'line 3: "1:1e999" is not a finite number'),
        ("1 4294967297:1", "line 1.*limit of 67,108,864 columns"),
        ("1 1:1 / -1 2:1 2:3", 'line 2: "2:3" repeats'),
        ("1 1:1 / -1 -2:1", 'line 2: "-2:1" has an index'),
        ("1 1:1 / -1 0x10:1", 'line 2: "0x10:1" has an index'),
        ("1 1:1 / -1 2: 1", 'line 2: "2:" is not index:value'),
        ("1 1:1 / -1 1:2:3", '"1:2:3" is not index:value'),
        ("1 1:1 / -1 1:1 7", '"7" is not index:value'),
        ("1 1:1 / 2:1", "line 2: the label is missing"),
        ("1,2 1:1 / 3 1:1", "several labels"),
        ("1 1:0,5 / -1 1:1", 'decimal = ","'),
        ("1 / -1", "no row has a feature"),
        ("# nothing", "no rows"),
        ("", "no rows"),
    ],
)
def test_refusals(write, text, message):
    with pytest.raises(InputError, match=message):
        load(write(text, "train.svm"))


def test_scaling_binarizing_and_intercept(write):
    path = write("1 1:-4 3:2 / -1 1:2 2:0")
    train = load(path, scale="max-abs", intercept=True)
    assert train.x == [[-1, 0, 1, 1], [0.5, 0, 0, 1]]
    assert load(write("1 1:8 2:3", "test"), like=train).x == [[2, 3, 0, 1]]
    assert load(path, binarize=True).x == [[1, 0, 1], [1, 0, 0]]


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_compression_is_known_by_content(write, compress):
    packed = compress(b"1 1:1\n-1 2:1\n")
    loaded = load(write(packed))
    assert loaded.x == IDENTITY
    assert loaded.data.fingerprint == load(write("1 1:1\n-1 2:1\n", "plain")).data.fingerprint
    with pytest.raises(InputError, match="cut short"):
        load(write(packed[:-9]))


@needs_real_data
@pytest.mark.parametrize("name", ["agaricus.txt.test", "heart_scale", "sms_spam.svm", "rcv1_small.train.svm"])
def test_agrees_with_scikit_learn(name):
    matrix, labels = load_svmlight_file(REAL_DATA / name)
    data = open_dataset(name, DataOptions(), classify=False, base=REAL_DATA)
    matrices, targets = zip(*data.read(0, data.rows), strict=True)
    assert (sparse.vstack(matrices) != matrix).nnz == 0
    assert np.array_equal(np.concatenate(targets), labels)
