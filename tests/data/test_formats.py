"""The same data gives the same rows in every format, and vectors are read however they are written."""

import gzip
import io
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet
from scipy import io as scipy_io
from scipy import sparse
from sklearn import datasets

import irsmd_dist
from irsmd_dist.core.errors import InputError
from irsmd_dist.data.files.text import read_text
from irsmd_dist.data.formats.arrays import read_vector
from tests.data.support import features, load

RNG = np.random.default_rng(0)
X = RNG.integers(-16, 16, (40, 5)) / 8 * (RNG.random((40, 5)) < 0.6) + 0.0
Y = (X.sum(axis=1) > 0).astype(int)
FRAME = pd.DataFrame(X, columns=list("abcde")).assign(label=Y)


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    """Return the same data in every format, as (data, labels) pairs."""
    folder = tmp_path_factory.mktemp("formats")
    datasets.dump_svmlight_file(X, Y, str(folder / "svm"))
    FRAME.to_csv(folder / "csv")
    FRAME.assign(label=np.where(Y, "g", "b")).to_csv(folder / "tsv.xz", sep="\t", decimal=",", index=False)
    FRAME.set_axis(np.arange(40)[::-1] ** 2).to_parquet(folder / "parquet", row_group_size=16)
    parquet.write_table(pa.table({"y": Y == 1, "features": X.tolist()}), folder / "lists")
    np.save(folder / "x.npy", X)
    np.save(folder / "y.npy", Y + 1)
    np.savez(folder / "both.npz", X=X, y=Y)
    sparse.save_npz(folder / "sparse.npz", sparse.csr_array(X))
    scipy_io.mmwrite(folder / "x.mtx", sparse.coo_array(X))
    np.savetxt(folder / "y.txt", 2 * Y - 1)
    (folder / "npy.gz").write_bytes(gzip.compress((folder / "x.npy").read_bytes()))
    wide = sparse.csr_array(X)
    wide.indices, wide.indptr = wide.indices.astype(np.int64), wide.indptr.astype(np.int64)
    kinds = (
        sparse.csc_matrix,
        sparse.coo_array,
        sparse.lil_array,
        sparse.dok_array,
        sparse.bsr_array,
        sparse.dia_array,
    )
    in_memory = [X, X.astype(np.float32), np.asfortranarray(X), X.tolist(), wide, wide.astype(np.float32)]
    return [
        *[(str(folder / name), None) for name in ("svm", "csv", "tsv.xz", "parquet", "lists", "both.npz")],
        *[(str(folder / name), str(folder / "y.npy")) for name in ("x.npy", "npy.gz", "sparse.npz")],
        (str(folder / "x.mtx"), str(folder / "y.txt")),
        ((folder / "svm").as_uri(), None),
        *[(matrix, Y) for matrix in in_memory + [kind(X) for kind in kinds]],
        (FRAME, None),
        (FRAME.drop(columns="label"), FRAME["label"].map({0: "no", 1: "yes"})),
        (pa.Table.from_pandas(FRAME), None),
    ]


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_every_format_gives_the_same_rows(sources, small_chunks):
    for data, labels in sources:
        assert load(data, labels=labels)[:2] == (X.tolist(), (2 * Y - 1).tolist()), data


def test_every_format_gives_the_same_solution(sources):
    def solve(data, labels):
        problem = irsmd_dist.LinearProblem(data=data, labels=labels, loss="logistic")
        return irsmd_dist.solve(problem, gamma0=1, lambda0=0.01, iterations=300).x

    expected = solve(X, Y)
    assert np.abs(expected).min() > 0.01
    for data, labels in sources:
        np.testing.assert_allclose(solve(data, labels), expected, rtol=0, atol=1e-10)


def test_the_fingerprint_follows_the_values_not_their_type():
    def fingerprint(data, labels=Y):
        return load(data, labels=labels).data.fingerprint

    assert fingerprint(X) == fingerprint(X.astype(np.float32)) != fingerprint(X, 1 - Y)
    assert fingerprint(sparse.coo_array(X)) == fingerprint(sparse.csc_array(X)) != fingerprint(sparse.csc_array(2 * X))


def test_the_users_arrays_are_not_modified():
    matrix = sparse.csr_array(([2.0, 0.0, 3.0, 4.0], [1, 0, 1, 0], [0, 3, 4]))
    assert load(matrix, labels=[0, 1], scale="max-abs").x == [[0, 1], [1, 0]]
    assert matrix.data.tolist() == [2, 0, 3, 4]
    array = np.array([[2.0], [4.0]])
    assert load(array, labels=[0, 1], scale="max-abs").x == [[0.5], [1]]
    assert array.tolist() == [[2], [4]]


def test_the_types_of_a_data_frame():
    frame = pd.DataFrame(
        {
            "count": pd.array([1, None, 3], dtype="Int64"),
            "written": ["1.5", 2, "3"],
            "grade": pd.Categorical([1, 2, 1]),
            "ok": [True, False, None],
            "target": [False, True, True],
        }
    )
    loaded = load(frame, missing="mean")
    assert loaded.data.encoding.feature_names == [
        "count",
        "written",
        "ok",
        "grade=1",
        "grade=2",
    ]
    assert loaded[:2] == ([[1, 1.5, 1, 1, 0], [2, 2, 0, 0, 1], [3, 3, 0.5, 1, 0]], [-1, 1, 1])


def test_a_column_of_another_type_can_be_dropped():
    table = pa.table({"tags": [["a"], []], "a": [1, 2], "y": [0, 1]})
    with pytest.raises(InputError, match=r'drop = \["tags"\]'):
        load(table)
    assert load(table, drop="tags").x == [[1], [2]]


def test_new_rows_for_a_matrix():
    train = load(np.array([[1.0, 0, 2], [3, 1, 4]]), label=2)
    assert features([[5, 6]], train) == features([[5, 9, 6]], train) == [[5, 6]]
    with pytest.raises(InputError, match="4 columns, where the data read before has 3"):
        features([[1, 2, 3, 4]], train)


@pytest.mark.parametrize(
    ("data", "labels", "message"),
    [
        (X, None, "needs labels"),
        (X, Y[:-1], "more rows than the 39 values of labels"),
        (X[:-1], Y, "labels has 40 values for 39 rows"),
        (X, X, "must be a vector"),
        (Y, Y, "a matrix is needed"),
        (X * 1j, Y, "real numbers"),
        ([[1, np.nan], [2, 3]], [0, 1], "row 1, column 2: the value is missing"),
        (sparse.csr_array([[1, 0], [0, np.inf]]), [0, 1], "row 2, column 2: inf"),
        (pa.table({"f": [[1, 2], [3]], "y": [0, 1]}), None, "row 2.*the list has 1"),
        ("sklearn:digit", None, 'Did you mean "digits"'),
        ("no/such.csv", None, "no such file"),
    ],
)
def test_refusals(data, labels, message):
    with pytest.raises(InputError, match=message):
        load(data, labels=labels)


def test_bundled_digits():
    loaded = load("sklearn:digits", classes=[3, 8], scale="max-abs")
    assert (loaded.data.rows, loaded.data.columns, loaded.y.count(1), np.max(loaded.x)) == (357, 64, 174, 1)


def test_rcv1_by_topic(monkeypatch):
    stand_in = SimpleNamespace(
        data=sparse.csr_matrix(np.eye(3)),
        target=sparse.csr_matrix(np.array([[1, 0], [0, 1], [1, 0]], dtype=np.uint8)),
        target_names=np.array(["CCAT", "MCAT"], dtype=object),
    )
    monkeypatch.setattr(datasets, "fetch_rcv1", lambda: stand_in)
    assert load("sklearn:rcv1").y == [-1, 1, -1]
    assert load("sklearn:rcv1", label="ccat").y == [1, -1, 1]
    with pytest.raises(InputError, match="The topics are CCAT, MCAT"):
        load("sklearn:rcv1", label="sport")


def test_pickles_are_never_loaded(write):
    stream = io.BytesIO()
    np.save(stream, np.array([[{}]], dtype=object))
    with pytest.raises(InputError, match="pickled"):
        load(write(stream.getvalue()))


def test_matrix_market(write):
    head = "%%MatrixMarket matrix coordinate real symmetric\r\n% é\r\n2 2 2\r\n1 1 1.5\r\n"
    assert load(write((head + "2 1 -2e0").encode("utf-16")), labels=[0, 1]).x == [[1.5, -2], [-2, 0]]
    for entry in ("2 1 1,5", "2 1 nan", "2 1 1F3", "2 1 1 1"):
        with pytest.raises(InputError, match="line 5"):
            load(write(head + entry), labels=[0, 1])


@pytest.mark.parametrize(
    "text",
    [
        "1.5 / -2 / 30",
        "1.5,-2,30",
        "1,5;-2;30",
        "1,5 / -2 / 30",
        'x0 / "1,5" /  / -2 / 3e1',
        ",x / 0,1.5 / 1,-2 / 2,30",
        ",0 / 0,1.5 / 1,-2 / 2,30",
        "[ 1.5 -2. /  30. ]",
        "# start / 1.5, -2, 30,",
        "%%MatrixMarket matrix array real general / 3 1 / 1.5 / -2 / 30",
    ],
)
def test_vectors(write, text):
    assert read_vector(write(text)).tolist() == [1.5, -2, 30]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2 / 3 4", "one row or one column"),
        ("1 / #DIV/0! / 2", "line 2"),
        ("nan / 1", "line 1"),
        ("1 / x / 2", "line 2"),
        ("0,5 / 1,7 / 2,3", "decimal mark"),
        ("", "no numbers"),
    ],
)
def test_bad_vectors(write, text, message):
    with pytest.raises(InputError, match=message):
        read_vector(write(text))


@pytest.mark.parametrize(
    "text",
    [
        "kind / C# / C / C#",
        "C# / C # a comment / C#",
        ",kind / 0,C# / 1,C / 2,C#",
        ';0 / 0;"C#" / 1;"C" / 2;"C#"',
        "1\tC# / 2\tC / 3\tC#",
        "0 / C# / C / C#",
    ],
)
def test_text_labels_in_a_file(write, text):
    loaded = load(np.eye(3), labels=write(text))
    assert loaded.data.encoding.decode(loaded.y) == ["C#", "C", "C#"]


def test_binarized_columns_have_the_scale_that_they_are_divided_to():
    loaded = load(np.array([[7.0, 0], [0, 0]]), labels=[0, 1], binarize=True, scale=4)
    assert loaded.data.column_scales.tolist() == [0.25, 1]


def test_the_labels_column_can_be_dropped_by_its_place_from_the_end():
    assert load({"a": [5, 6], "label": [0, 1]}, labels=[0, 1], drop=[-1]).x == [[5], [6]]


def test_a_given_decimal_mark_settles_test_data_with_another_separator(write):
    train = load(write("a;b;label / 1,5;0;0 / 2;1;1"), decimal=",")
    assert load(write("a\tb\tlabel / 1.234,5\t0\t0 / 2\t1\t1", "test"), like=train).x == [[1234.5, 0], [2, 1]]


@pytest.mark.parametrize("codec", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_small_text(write, codec):
    assert read_text(write("größe = 1\r\nb = “2”\rc\n".encode(codec))) == "größe = 1\nb = “2”\nc\n"
