"""ARFF, MATLAB, workbooks, zips, vectors in Parquet, MatrixMarket, and the formats that are refused by name."""

import datetime
import io
import pickle
import sqlite3
import sys
import zipfile

import hdf5storage
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import feather, orc, parquet
from scipy import io as scipy_io
from scipy import sparse
from scipy.io import arff

import irsmd_dist
from irsmd_dist.core.errors import InputError
from irsmd_dist.data.formats.arrays import read_vector
from tests.data.support import features, load
from tests.data.writers import matlab_73, spark_vectors, zipped
from tests.helpers import irsmd_here, real_data

X, Y = np.array([[1.5, 0, 2], [0, 0, -3], [4, 5, 0], [0, 6, 7]]), np.array([-1, 1, 1, -1])
EXPECTED = (X.tolist(), Y.tolist())
FRAME = pd.DataFrame(X, columns=list("abc")).assign(label=Y)
ARFF = "% a / @RELATION r / @attribute 'a b' REAL / @attribute kind {x,'y, z'} / @attribute class {no, yes} / @data / "


def test_the_german_credit_data_reads_as_scipy_reads_it():
    loaded, theirs = load(real_data("credit-g.arff")), pd.DataFrame(arff.loadarff(real_data("credit-g.arff"))[0])
    theirs = theirs.apply(
        lambda cells: cells.str.decode("ascii").astype("category") if cells.dtype == object else cells
    )
    assert loaded.data.rows == 1000 and 'The label is column "class"' in loaded.notes
    assert loaded[:2] == load(theirs)[:2] and loaded.y.count(1) == 700


@pytest.mark.parametrize(
    "rows",
    [
        "1.5,x,no / % note /  / 0, 'y, z', yes % note / -2\tx\tyes",
        '{0 1.5} / {1 "y, z", 2 yes} / {2 yes,0 -2}',
        "1.5,x,no / {1 'y, z', 2 yes} / -2,x,yes",
    ],
)
def test_arff(write, rows):
    loaded = load(write(ARFF + rows))
    assert loaded[:2] == ([[1.5, 1, 0], [0, 0, 1], [-2, 1, 0]], [-1, 1, 1])
    assert loaded.data.encoding.feature_names == ["a b", "kind=x", "kind=y, z"]
    assert features(write(ARFF + "3,x,?", "new"), loaded) == [[3, 1, 0]]


def test_wide_sparse_arff_stays_sparse(write, small_chunks):
    words = "".join(f"@attribute w{j} {'{0,1}' if j % 2 else 'numeric'} / " for j in range(5000))
    loaded = load(write(f"@relation r / @attribute class {{ham,spam}} / {words}@data / {{1 2.5}} / {{0 spam,5000 1}}"))
    assert loaded.data.sparse and loaded.y == [-1, 1]
    assert (loaded.x[0][0], loaded.x[1][-1], loaded.data.nonzeros, loaded.data.columns) == (2.5, 1, 2, 5000)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ARFF + "1,x", "line 7: there are 3 attributes"),
        (ARFF + "1,q,no", 'line 7, column "kind": "q" is not among'),
        (ARFF + "1,x,no / 1o,x,no", 'line 8, column "a b": "1o" is not a number'),
        (ARFF + "?,x,no", 'line 7, column "a b": the value is missing'),
        (ARFF + "1,x,no,{5}", "weight"),
        (ARFF + "1,'x,no", "not closed"),
        (ARFF + "{3 1}", "index from 0 to 2"),
        (ARFF + "{0 1, 0 2}", "at most once"),
        (ARFF.replace("REAL", "relational"), 'line 3: the type "relational"'),
        (ARFF, "no rows"),
    ],
)
def test_bad_arff(write, text, message):
    with pytest.raises(InputError, match=message):
        load(write(text))


def test_the_colon_data():
    loaded, theirs = load(real_data("colon.mat")), scipy_io.loadmat(real_data("colon.mat"))
    assert np.shape(loaded.x) == (62, 2000) and loaded[:2] == (theirs["X"].tolist(), theirs["Y"].ravel().tolist())


def save_matlab(path, variables, version):
    if version == "7.3":
        hdf5storage.savemat(str(path), variables, store_python_metadata=False)
    else:
        scipy_io.savemat(path, variables, format=version[0].replace("7", "5"), do_compression=version == "7")
    return str(path)


@pytest.mark.parametrize("version", ["4", "5", "7", "7.3"])
def test_matlab(tmp_path, version):
    path = save_matlab(tmp_path / "p.mat", {"A": X, "b": Y + 0.0, "x": np.ones(3), "note": "made up"}, version)
    assert load(path)[:2] == load(f"{path}:A", labels=f"{path}:b")[:2] == load(path, labels=path)[:2] == EXPECTED
    assert read_vector(f"{path}:x").tolist() == [1, 1, 1]
    expected = irsmd_dist.solve(irsmd_dist.InverseProblem(matrix=X, rhs=Y), gamma0=0.01, iterations=9).x
    for keys in ({}, {"rhs": path}, {"rhs": f"{path}:b"}):
        found = irsmd_dist.solve(irsmd_dist.InverseProblem(matrix=path, **keys), gamma0=0.01, iterations=9)
        assert found.x.tolist() == expected.tolist()


def test_matlab_structs_sparse_matrices_and_texts(tmp_path, write):
    problem = {"Problem": {"A": sparse.csc_array(X), "b": Y, "title": "t"}}
    assert load(save_matlab(tmp_path / "s.mat", problem, "7"))[:2] == EXPECTED
    assert load(write(matlab_73({"fea": sparse.csc_array(X), "gnd": Y[:, None]})))[:2] == EXPECTED
    cells = np.array(["no", "yes", "yes", "no"], dtype=object)
    assert load(save_matlab(tmp_path / "c.mat", {"meas": X > 0, "species": cells}, "5")).y == Y.tolist()


def test_a_choice_among_variables(tmp_path):
    path = save_matlab(tmp_path / "p.mat", {"Xtr": X, "Xte": 2 * X, "ytr": Y, "yte": -Y}, "5")
    with pytest.raises(InputError, match=r'Name one of "Xtr", "Xte", as in "p.mat:Xtr"'):
        load(path)
    with pytest.raises(InputError, match="needs labels"):
        load(f"{path}:Xte")
    with pytest.raises(InputError, match="no such variable"):
        load(f"{path}:X")
    with pytest.raises(InputError, match='"ytr", "yte"'):
        load(f"{path}:Xte", labels=path)
    assert load(f"{path}:Xte", labels=f"file://{path}:yte")[:2] == ((2 * X).tolist(), (-Y).tolist())
    with pytest.raises(InputError, match='any of "y", "b" could be'):
        load(save_matlab(path, {"X": X, "y": Y, "b": Y}, "5"))
    notes = load(save_matlab(path, {"A": X, "b": Y, "bn": -Y}, "5")).notes
    assert 'Warning: p.mat: the matrix is "A", and the labels or right-hand side are "b".' in notes
    assert 'The file also holds "bn". To choose a variable, name it after a colon, as in "p.mat:bn".' in notes


def test_a_matrix_alone_is_no_inverse_problem(write):
    with pytest.raises(InputError, match='needs the key "rhs"'):
        irsmd_dist.solve(irsmd_dist.InverseProblem(matrix=write("1,2 / 3,4.5")))


def test_matlab_73_names_its_extra(write, monkeypatch):
    path = write(matlab_73({"X": X}))
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match='the extra "matlab"'):
        load(path)


@pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter"])
@pytest.mark.parametrize("options", [{}, {"index": False, "startrow": 3, "startcol": 2}])
def test_a_workbook(tmp_path, engine, options):
    FRAME.to_excel(tmp_path / "b.xlsx", engine=engine, **options)
    loaded = load(tmp_path / "b.xlsx")
    assert loaded[:2] == EXPECTED and loaded.data.encoding.feature_names == list("abc")
    shipped = pickle.dumps(loaded.data)
    assert b"1.5" not in shipped and next(pickle.loads(shipped).read(0, 4)).matrix.tolist() == X.tolist()


def test_the_sheets_and_cells_of_a_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "b.xlsx"
    sheets = {
        "typed": [["Survey"], [], ["a", "ok", "label"], [1.5, True, "g"], ["2,5", False, "b"]],
        "dates": [["day", "y"], [datetime.date(2024, 1, 2), 0], [datetime.date(2024, 1, 3), 1]],
        "errors": [["a", "y"], [1, 0], [2, 0], ["#DIV/0!", 1]],
        "labels": [["kind"], ["g"], ["b"]],
    }
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    for source, message in {"": 'one of "typed", "dates"', ":typed": "decimal", ":dates": "not a plain number"}.items():
        with pytest.raises(InputError, match=message):
            load(f"{path}{source}")
    with pytest.raises(InputError, match='line 4, column "a": "#DIV/0!"'):
        load(f"{path}:errors")
    assert load(f"{path}:typed", decimal=",")[:2] == ([[1.5, 1], [2.5, 0]], [1, -1])
    assert load(np.eye(2), labels=f"{path}:labels").y == [1, -1]


def test_a_zip(tmp_path, write):
    FRAME.to_csv(tmp_path / "one.zip")
    FRAME.to_excel(book := io.BytesIO())
    clutter = {"README.txt": b"x", "__MACOSX/._t": b"x", "d/": b""}
    assert load(tmp_path / "one.zip")[:2] == EXPECTED
    for content in (FRAME.to_parquet(), book.getvalue(), FRAME.to_csv().encode("utf-16")):
        assert load(write(zipped({"d/t": content} | clutter)))[:2] == EXPECTED
    path = write(zipped({"train.csv": FRAME.to_csv(), "d/test.csv": FRAME[:2].to_csv()}))
    with pytest.raises(InputError, match=r'as in "data:train.csv"'):
        load(path)
    assert load(f"{path}:d/test.csv").x == X[:2].tolist()
    with pytest.raises(InputError, match="a zip inside a zip"):
        load(write(zipped({"inner.zip": zipped({"t": "1"})})))
    with pytest.raises(InputError, match="a name after a colon"):
        load(write(FRAME.to_csv()) + ":a")


def test_a_sweep_names_a_member_and_predicts_from_one(tmp_path, write):
    write(zipped({"train.csv": FRAME.to_csv(), "new.csv": FRAME[:2].to_csv()}), "d.zip")
    file = write('[problem] / data = "d.zip:train.csv" / [run] / iterations = 50 / engine = "threads"', "s.toml")
    assert irsmd_here("sweep", file, "--out", tmp_path / "out").returncode == 0
    assert len(irsmd_here("predict", tmp_path / "out", tmp_path / "d.zip:new.csv").stdout.split()) == 3


def test_the_sample_of_sparks_vectors():
    loaded = load(real_data("spark-vectors.parquet"))
    assert np.shape(loaded.x) == (6, 2) and loaded.x[:3] == [[0, 1], [1, 1], [2, 1]]


@pytest.mark.parametrize("width", [3, 200_000])
def test_sparks_vectors(tmp_path, width):
    matrix = np.pad(X, ((0, 0), (0, width - 3)))
    table = pa.table({"town": list("abab"), "f": spark_vectors(matrix, [1, 0, 1, 1]), "n": [1, 2, 3, 4], "label": Y})
    parquet.write_table(table, tmp_path / "p")
    loaded = load(tmp_path / "p")
    assert loaded.data.sparse == (width > 3) and loaded.y == Y.tolist()
    np.testing.assert_array_equal(loaded.x, np.column_stack([matrix, [1, 2, 3, 4], [1, 0, 1, 0], [0, 1, 0, 1]]))


@pytest.mark.parametrize(
    ("vector", "message"),
    [(None, "missing"), ((0, 2, [2], [1.0]), "outside"), ((0, 2, [0], []), "pair up"), ((0, 3, [], []), "has 3")],
)
def test_bad_vectors_of_spark(vector, message):
    vectors = pa.array([(1, None, None, [1.0, 2.0]), vector], spark_vectors(X, [0] * 4).type)
    with pytest.raises(InputError, match=f'row 2, column "f".*{message}'):
        load(pa.table({"f": vectors, "y": [0, 1]}))


@pytest.mark.parametrize("shape", [(4, 3), (4, 1, 3)])
def test_fixed_shape_tensors(tmp_path, shape):
    table = pa.table({"f": pa.FixedShapeTensorArray.from_numpy_ndarray(X.reshape(shape)), "y": Y})
    parquet.write_table(table, tmp_path / "p")
    assert load(table)[:2] == load(tmp_path / "p")[:2] == EXPECTED


@pytest.mark.parametrize(
    ("text", "matrix"),
    [
        ("%MatrixMarket matrix array real general / 2 1 / +1.5 / 1.0D+00", [[1.5], [1]]),
        (
            "%%MatrixMarket matrix coordinate real general / 2 1 2 / 1 1 -2d-1 / % c /  / 2 1 +1e+1 / % end",
            [[-0.2], [10]],
        ),
        ("%%MatrixMarket matrix coordinate integer general / 2 1 1 / 2 1 +3", [[0], [3]]),
        ("%%MatrixMarket matrix array real skew-symmetric / 2 2 / +4", [[0, -4], [4, 0]]),
        ("%%matrixmarket MATRIX Array Real Skew-Symmetric / 3 3 / 1 / 2 / 3", [[0, -1, -2], [1, 0, -3], [2, 3, 0]]),
        ("%%MatrixMarket matrix array integer symmetric / 40 40" + " / 1" * 820, np.ones((40, 40)).tolist()),
    ],
)
def test_what_matrix_market_allows(write, text, matrix):
    assert load(write(text), labels=np.arange(len(matrix)), classify=False).x == matrix


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("array real symmetric / 3 3 / 1 / 2 / 3 / 4", "cut short; it has 4 of its 6"),
        ("array real skew-symmetric / 3 3 / 1 / 2", "cut short; it has 2 of its 3"),
        ("array real skew-symmetric / 2 2 / 1 / 2", "too long"),
        ("coordinate real symmetric / 2 2 2 / 1 2 5 / 2 1 5", "mirror image"),
    ],
)
def test_what_matrix_market_refuses(write, text, message):
    with pytest.raises(InputError, match=message):
        load(write(f"%%MatrixMarket matrix {text}"), label=1)


def _database(path):
    with sqlite3.connect(path) as connection:
        FRAME.to_sql("t", connection)
    connection.close()


def _open_document(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")


OTHERS = {
    "Harwell-Boeing": lambda path: scipy_io.hb_write(path, sparse.csc_array(X)),
    "Feather": lambda path: feather.write_feather(FRAME, path),
    "ORC": lambda path: orc.write_table(pa.table(FRAME), path),
    "Stata": FRAME.to_stata,
    "SQLite": _database,
    "pickle": lambda path: FRAME.to_pickle(path, protocol=2),
    "JSON": lambda path: FRAME.to_json(path, orient="records", indent=2),
    "XML": lambda path: FRAME.to_xml(path, parser="etree"),
    "NetCDF": lambda path: scipy_io.netcdf_file(path, "w").close(),
    "OpenDocument": _open_document,
}


@pytest.mark.parametrize("name", OTHERS)
def test_another_format_is_refused_by_name(tmp_path, name):
    OTHERS[name](tmp_path / "data")
    with pytest.raises(InputError, match=f"data: this is .*{name}"):
        load(tmp_path / "data")
    with pytest.raises(InputError, match=name):
        read_vector(tmp_path / "data")
