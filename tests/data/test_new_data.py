"""Test data and new data that are saved or spelt otherwise than the training data."""

import io

import numpy as np
import pandas as pd
import pytest

import irsmd_dist
from irsmd_dist import InputError
from tests.data.support import features, load
from tests.helpers import irsmd_here

X = np.random.default_rng(0).normal(size=(6, 3)).round(3)
Y = np.array([1, 0, 1, 1, 0, 0])


@pytest.fixture(params=["label last", "label first", "array", "libsvm"])
def unnamed(request, tmp_path):
    """Training data whose columns have no names."""
    if request.param == "array":
        return load(X, labels=Y)
    path = tmp_path / "train"
    if request.param == "libsvm":
        path.write_text("".join(f"{y} 1:{a} 2:{b} 3:{c}\n" for y, (a, b, c) in zip(Y, X, strict=True)))
        return load(path)
    is_first = request.param == "label first"
    np.savetxt(path, np.c_[Y, X] if is_first else np.c_[X, Y], delimiter=",")
    return load(path, label=1 if is_first else -1)


WRITERS = {
    "default": lambda frame, path: frame.to_csv(path),
    "no index": lambda frame, path: frame.to_csv(path, index=False),
    "European": lambda frame, path: frame.to_csv(path, sep=";", decimal=","),
    "shuffled index": lambda frame, path: frame.set_axis([9, 4, 7, 1, 0, 3]).to_csv(path),
    "named index": lambda frame, path: frame.rename_axis("sample").to_csv(path),
    "two levels": lambda frame, path: frame.set_index([Y, np.arange(6)]).to_csv(path),
    "from 1": lambda frame, path: frame.set_axis([1, 2, 3], axis=1).to_csv(path),
    "as R names them": lambda frame, path: frame.set_axis(["V1", "V2", "V3"], axis=1).to_csv(path, quoting=2),
    "workbook": lambda frame, path: frame.to_excel(path),
    "workbook, no index": lambda frame, path: frame.to_excel(path, index=False),
    "Parquet": lambda frame, path: frame.rename(columns=str).set_axis([9, 4, 7, 1, 0, 3]).to_parquet(path),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_what_pandas_saves_gives_the_same_rows(tmp_path, unnamed, writer):
    WRITERS[writer](pd.DataFrame(X), path := tmp_path / "new.xlsx")
    assert read_with_warnings(path, unnamed) == (X.tolist(), "")


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("width", [1, 2])
def test_one_or_two_columns(tmp_path, width, index):
    pd.DataFrame(X[:, :width]).to_csv(path := tmp_path / "new.csv", index=index)
    assert features(path, load(X[:, :width], labels=Y)) == X[:, :width].tolist()


def test_whole_numbers_below_0_1_2_are_refused_and_both_cures_work(tmp_path, unnamed):
    (path := tmp_path / "new.csv").write_text("0,1,2\n4,5,6\n7,8,9\n")
    with pytest.raises(InputError, match=r"could be names of columns or a row of data.*header=False.*\+0"):
        features(path, unnamed)
    path.write_text("+0,1,2\n4,5,6\n7,8,9\n")
    assert features(path, unnamed) == [[0, 1, 2], [4, 5, 6], [7, 8, 9]]
    path.write_text("4,5,6\n7,8,9\n")
    assert len(features(path, unnamed)) == 2


def read_with_warnings(path, train):
    """Return the rows of new data, and the text of all warnings about them."""
    rows = features(path, train, notes := [])
    return rows, " ".join(note.text for note in notes if note.is_warning)


@pytest.mark.parametrize("index", [range(6), [0, 2, 5, 7], [9, 3, 7, 1], [0, 1, 0, 1], [41]])
def test_an_index_without_a_header_is_warned_of(tmp_path, index):
    pd.DataFrame(X[: len(index)], index=index).to_csv(path := tmp_path / "new.csv", header=False)
    assert "index=False" in read_with_warnings(path, load(X, labels=Y))[1]


@pytest.mark.parametrize("numbers", [[1, 2, 3], [0, 2, 3], [2, 1, 0], [17, 4, 9]])
def test_other_column_numbers_are_warned_of(tmp_path, unnamed, numbers):
    pd.DataFrame(X, columns=numbers).to_csv(path := tmp_path / "new.csv", index=False)
    assert "header=False" in read_with_warnings(path, unnamed)[1]
    path.write_text("+" + path.read_text())
    assert read_with_warnings(path, unnamed) == ([numbers, *X.tolist()], "")


@pytest.mark.parametrize("order", [[2, 1, 0], [2, 0, 1], [0, 2, 3]])
@pytest.mark.parametrize("writer", ["default", "shuffled index", "Parquet", "workbook"])
@pytest.mark.parametrize("values", [X, (10 * X).astype(int)], ids=["decimal", "whole"])
def test_columns_numbered_out_of_order_are_warned_of(tmp_path, unnamed, order, writer, values):
    WRITERS[writer](pd.DataFrame(values, columns=order), path := tmp_path / "new.xlsx")
    rows, warned = read_with_warnings(path, unnamed)
    assert rows == values.tolist() and "matched by position" in warned


@pytest.mark.parametrize("text", ["4,5,6\n7,8,9\n", "1,0,1\n0,2,1\n", "3,5,6,1\n3,8,9,0\n", "0.5,5,6,1\n3,8,9,0\n"])
def test_ordinary_whole_numbers_get_no_warning(tmp_path, text):
    (path := tmp_path / "new.csv").write_text(text)
    rows, warned = read_with_warnings(path, load(X, labels=Y))
    assert len(rows) == 2 and not warned


def test_an_unclear_header_above_an_index_is_named_in_the_refusal(tmp_path):
    (path := tmp_path / "new.csv").write_text(",17,4,9\n0,4,5,6\n1,7,8,9\n")
    with pytest.raises(InputError, match="header that pandas wrote"):
        features(path, load(X, labels=Y))
    assert "may be a header" in read_with_warnings(path, load(X, labels=Y, missing="zero"))[1]


def test_a_column_of_ids_is_refused_only_where_it_could_be_a_feature(tmp_path, small_chunks):
    train, frame = load(X, labels=Y), pd.DataFrame(np.tile(X, (9, 1)), columns=list("abc")).rename_axis("id")
    frame.to_csv(path := tmp_path / "new.csv")
    with pytest.raises(InputError, match='"id" may be a saved index or a feature'):
        features(path, train)
    frame.assign(sold=np.tile(Y, 9)).to_csv(path)
    test = load(path, like=train)
    assert test.x == frame.to_numpy().tolist() and next(test.data.read(53, 54)).matrix.tolist() == test.x[53:]


def test_an_index_does_not_stand_in_for_a_missing_feature(tmp_path):
    pd.DataFrame(X[:, :2]).to_csv(path := tmp_path / "new.csv")
    with pytest.raises(InputError, match="2 columns beside the saved index"):
        features(path, load(X, labels=Y))


@pytest.mark.parametrize("index", [True, False])
def test_test_data_from_pandas_has_the_right_rows_and_its_own_fingerprint(tmp_path, index):
    pd.DataFrame(np.c_[X, Y]).to_csv(path := tmp_path / "test.csv", index=index)
    test = load(path, like=load(X, labels=Y))
    assert test.x == X.tolist() and test.y == (2 * Y - 1).tolist()
    assert test.data.fingerprint != load(path, header=True).data.fingerprint


def test_the_command_predicts_the_same_six_rows(tmp_path):
    problem = {"data": X, "labels": Y, "loss": "hinge", "reference": "none"}
    run = {"iterations": 100, "engine": "threads"}
    irsmd_dist.sweep({"problem": problem, "grid": {"gamma0": 1}, "run": run}, out=tmp_path / "out")
    printed = set()
    for options in ({"header": False, "index": False}, {}, {"index": False}):
        pd.DataFrame(X).to_csv(tmp_path / "new.csv", **options)
        printed.add(irsmd_here("predict", tmp_path / "out", tmp_path / "new.csv").stdout)
    assert len(printed) == 1 and len(pd.read_csv(io.StringIO(printed.pop()))) == 6


def labelled(path, labels, title=""):
    path.write_text(title + "".join(f"{30 + 7 * row}, {label}\n" for row, label in enumerate(labels)))
    return path


@pytest.mark.parametrize(
    ("trained", "tested", "options", "targets"),
    [
        (["<=50K", ">50K"], ["<=50K.", ">50K."], {}, [-1, 1]),
        (["<=50K", ">50K"], ["<=50K.", ">50K."], {"classes": [">50K"]}, [-1, 1]),
        (["no", "yes"], ["YES", "No", "yes"], {}, [1, -1, 1]),
        (["cat", "dog", "sea_lion"], ["Sea lion", "dog.", "ant"], {"classes": "each"}, [2, 1, -1]),
        (["cat", "dog", "fox"], ["Cat", "Fox", "Dog"], {"classes": ["cat", "dog"]}, [-1, 1]),
    ],
)
def test_labels_spelt_otherwise_are_matched_with_a_note(tmp_path, trained, tested, options, targets):
    train = load(labelled(tmp_path / "train", trained * 2), **options)
    test = load(labelled(tmp_path / "test", tested * 2, "|1x3 Cross validator\n"), like=train)
    assert test.y == targets * 2 and "spellings are matched" in test.notes and "matched" not in train.notes


def test_categories_spelt_otherwise_are_matched_unless_they_are_verbatim(tmp_path):
    (train := tmp_path / "train").write_text("job,label\nPrivate,0\nState,1\n")
    (new := tmp_path / "new").write_text("job,label\nSTATE,0\nPrivate.,1\n")
    assert features(new, load(train), notes := []) == [[0, 1], [1, 0]] and '"STATE" as "State"' in notes[-1].text
    assert features(new, load(train, categorical=["job"])) == [[0, 0], [0, 0]]


def test_labels_that_the_training_data_tells_apart_are_not_matched(tmp_path):
    train = load(labelled(tmp_path / "train", ["b", "B", "c"] * 2), categorical=[2], classes=["b"])
    assert train.y == [1, -1, -1] * 2
    test = load(labelled(tmp_path / "test", ["B", "c"] * 2), like=train)
    assert test.y == [-1] * 4 and 'the label "B" does not count as the class "b"' in test.notes
    with pytest.raises(InputError, match="neither"):
        load(labelled(tmp_path / "test", ["<=60K."] * 4), like=load(labelled(tmp_path / "t", ["<=50K", ">50K"] * 2)))


@pytest.mark.parametrize("second", ["test", "labels", "test_labels"])
def test_two_lists_of_files_are_warned_of(tmp_path, second):
    for name in "ab":
        np.save(tmp_path / f"{name}.npy", X + ord(name))
        np.save(tmp_path / f"y{name}.npy", (name == "a") == Y)
    matrices, vectors = ([str(tmp_path / f"{start}{name}.npy") for name in "ab"] for start in ("", "y"))
    problem = {"test": matrices[0], "labels": vectors[0], "test_labels": vectors[0], "reference": "none"}
    del problem[second]
    grid = {"gamma0": 1, "problem": {"data": matrices, second: matrices if second == "test" else vectors}}
    sweep = {"problem": problem | {"loss": "hinge"}, "grid": grid, "run": {"iterations": 10, "engine": "threads"}}
    with pytest.warns(irsmd_dist.InputWarning, match=rf"problem.data and problem.{second} are both.*\[\[problem\]\]"):
        irsmd_dist.sweep(sweep, out=tmp_path / "out")
