"""Headers in comments, and what counts as a number, a boolean or a missing value."""

import io
import re
import tomllib
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import irsmd_dist
from irsmd_dist.core.errors import InputError
from tests.data.support import features, load
from tests.helpers import irsmd

ROWS = "0,30,0 / 1,35,1 / 1,50,0"


@pytest.mark.parametrize(
    "text",
    [
        f"# label,age,smoker / {ROWS}",
        f"#label,age,smoker / {ROWS}",
        f"## Survey of 2024 / # label, age, smoker / # none, years, flag /  / {ROWS}",
        f"% label,age,smoker / {ROWS}",
        f"// label,age,smoker / {ROWS}",
        "# label age smoker / " + ROWS.replace(",", " "),
        "# label,age,smoker / " + ROWS.replace(",", " "),
        "#\tlabel\tage\tsmoker / " + ROWS.replace(",", "\t"),
        "#label age smoker / " + ROWS.replace(",", " "),
        f"# one,two,three / label,age,smoker / {ROWS}",
    ],
)
@pytest.mark.parametrize("header", [None, True])
def test_a_header_in_a_comment(write, text, header):
    loaded = load(write(text), header=header)
    assert loaded[:2] == ([[30, 0], [35, 1], [50, 0]], [-1, 1, 1])
    assert loaded.data.encoding.feature_names == ["age", "smoker"]
    assert features(write("# smoker,age / 1,20", "new"), loaded) == [[20, 1]]


def test_other_comments_are_no_header(write):
    for text, options in ((f"# made for a test / {ROWS}", {}), (f"# label,age,smoker / {ROWS}", {"header": False})):
        loaded = load(write(text), **options)
        assert loaded.y == [-1, 1, -1] and "Warning: The label is column 3, only because it is the last" in loaded.notes


def test_keys_outrank_a_comment(write):
    assert load(write("% fat,age / 0,30 / 1,35"), label="% fat").y == [-1, 1]
    assert load(write("# by year / 2020 2024 / 5 0 / 6 1"), skip=1, header=True).x == [[5], [6]]


def test_the_names_of_records(write):
    records = np.genfromtxt(io.StringIO("label,age\n0,30\n1,\n1,50"), delimiter=",", names=True, usemask=True)
    assert load(records, missing="zero")[:2] == ([[30], [0], [50]], [-1, 1, 1])
    np.save(stream := io.BytesIO(), records.filled(7))
    assert load(write(stream.getvalue())).x == [[30], [7], [50]]


def test_booleans_are_numbers(write, tmp_path):
    dummies = pd.get_dummies(pd.DataFrame({"town": list("abca")})).assign(label=[0, 1, 1, 0])
    dummies.to_parquet(tmp_path / "p")
    text, expected = dummies.to_csv(index=False), load(dummies.astype(int))
    lists = pa.table({"town": dummies.iloc[:, :3].to_numpy().tolist(), "label": dummies["label"]})
    sources = [dummies, dummies.astype(object), tmp_path / "p", write(text), write(text.upper(), "R"), lists]
    for source in [*sources, write(text.partition("\n")[2], "no header")]:
        assert load(source)[:2] == expected[:2]
    assert len(irsmd_dist.solve(dummies, iterations=5).x) == 3


def test_boolean_labels_stay_words_and_a_third_word_makes_categories(write):
    loaded = load(write("a,label / true,False / unknown,True / false,True"))
    assert loaded.data.encoding.feature_names == ["a=false", "a=true", "a=unknown"]
    assert loaded.data.encoding.decode([1, -1]) == ["true", "false"]


@pytest.mark.parametrize("blank", ["None", "-", "--", ".", "—", "\\N", "nil"])
def test_blanks_among_numbers_are_missing(write, blank):
    cells = [blank, blank, "4.5", blank, "2.25"]
    text = "a,label\n" + "".join(f"{cell},{j % 2}\n" for j, cell in enumerate(cells))
    for source in (write(text), pd.DataFrame({"a": cells, "label": [0, 1, 0, 1, 0]})):
        with pytest.raises(InputError, match='column "a": the value is missing'):
            load(source)
        assert load(source, missing="zero").x == [[0], [0], [4.5], [0], [2.25]]


def test_blanks_among_words_are_categories(write):
    loaded = load(write("garage,sign,label / None,+,0 / None,-,1 / Attached,-,0"))
    assert loaded.data.encoding.feature_names == ["garage=Attached", "garage=None", "sign=+", "sign=-"]
    assert "Warning" not in loaded.notes
    assert 'Warning: The label "None" counts as a class' in load(write("a,y / 1,0 / 2,None / 3,1"), classes=[1]).notes


@pytest.mark.parametrize(
    "text", ["1.0D+00 2.0D-01 1 / 3.D0 -.5d1 0", "a,b,y / 1.0D+00,0.2,1.0D+01 / 3,-5.0D+000,2.0D0"]
)
def test_fortran_exponents(write, text):
    assert load(write(text))[:2] == ([[1, 0.2], [3, -5]], [1, -1])


def test_codes_are_no_fortran_numbers(write):
    assert load(write("room,y / 1D2,0 / 3D4,1")).data.encoding.feature_names == ["room=1D2", "room=3D4"]


@pytest.mark.parametrize(
    "text",
    [
        "'young','1','no' / 'old','2','yes' / 'old','3','no'",
        "'age';'n, all';'ill' / 'young';1;'no' / 'old';2;'yes' / 'old';3;'no'",
        "'young' 1 'no' / 'old' 2 'yes' / 'old' 3 'no'",
    ],
)
def test_single_quotes(write, text):
    loaded = load(write(text))
    assert loaded[:2] == ([[1, 0, 1], [2, 1, 0], [3, 1, 0]], [-1, 1, -1])
    assert loaded.data.encoding.decode([1, -1]) == ["yes", "no"]


def test_apostrophes_are_no_quotes(write):
    loaded = load(write("town,y / 's-Hertogenbosch,0 / 't Zand,1 / L'Aquila,0 / 'Aiea',1"))
    assert len(loaded.data.encoding.categories[0]) == 4 and "'t Zand" in loaded.data.encoding.categories[0]


@pytest.mark.parametrize("values", [[0, 1, 1, 0], [0.0, 1.0, 1.0, 0.0], list("abba"), [False, True, True, False]])
def test_masked_values_are_missing(values):
    labels = np.ma.array(values, mask=[0, 0, 1, 0])
    for given in (labels, list(labels), labels[:, None]):
        with pytest.raises(InputError, match="row 3: the label is missing"):
            load(np.eye(4), labels=given)
        assert load(np.eye(4), labels=given, missing="drop").y == [-1, 1, -1]
    rows = np.ma.array(np.ones((4, 1)), mask=labels.mask)
    for given in (rows, list(rows), {"a": rows[:, 0]}):
        assert load(given, labels=values, missing="zero").x == [[1], [1], [0], [1]]


def test_columns_in_memory():
    columns = {"a": np.array([1.5, 2], ">f8"), "b": np.array([3, 4], ">i4"), "c": ["x", "y"], "label": (0, 1)}
    records = np.rec.fromarrays(list(columns.values()), names=list(columns))
    wide = {"ab": np.array([[1.5, 3], [2, 4]], np.longdouble), "c": pa.array(["x", "y"]), "label": pd.Series([0, 1])}
    for source in (columns, records, pd.DataFrame(columns), wide):
        assert load(source)[:2] == ([[1.5, 3, 1, 0], [2, 4, 0, 1]], [-1, 1])
        assert len(irsmd_dist.solve(source, iterations=5).x) == 4


@pytest.mark.parametrize(
    ("source", "labels", "message"),
    [
        ({"a": [1, 2], "y": [0]}, None, 'column "y": the column has 1 values, and "a" has 2'),
        ({"a": [1, 2], "y": 0}, None, "a value for each row"),
        ({"a": pd.Series([1, 2]), "y": pd.Series([0, 1], [1, 0])}, None, "differ in their index"),
        ({"a": [1, 2], "y": [0, 1]}, [0, 1], "equals the labels"),
    ],
)
def test_bad_columns_in_memory(source, labels, message):
    with pytest.raises(InputError, match=message):
        load(source, labels=labels)


@pytest.mark.parametrize(
    ("columns", "warning", "keys"),
    [
        ({"a": ["low", "high", "3.5", "low"]}, '"3.5" may be a number', {"categorical": "a"}),
        ({"a": ["12kg", "7 kg", "12kg", "9kg"]}, '"12kg" may be a number', {"categorical": "a"}),
        ({"a": pd.Categorical(list("1213"))}, '"1" may be a number', {"categorical": "a"}),
        ({"customer_id": [907, 13, 55, 70]}, "named like an id", {"drop": "customer_id"}),
        ({"PassengerId": [907, 13, 55, 70]}, "named like an id", {"drop": "PassengerId"}),
        ({"z": [0, 1, 0, 1], "label": None}, "only because it is the last", {"label": "z"}),
    ],
)
def test_a_risky_guess_warns_until_a_key_confirms_it(tmp_path, columns, warning, keys):
    frame = pd.DataFrame({"paid": [1, 2, 3, 5], "label": [0, 1, 1, 0]} | columns).dropna(axis=1)
    with pytest.warns(irsmd_dist.InputWarning, match=warning) as caught:
        irsmd_dist.solve(frame, iterations=5)
    assert caught[0].filename == __file__
    with pytest.warns(irsmd_dist.InputWarning, match=warning):
        irsmd_dist.reference(irsmd_dist.LinearProblem(data=frame))
    with warnings.catch_warnings(action="error"):
        irsmd_dist.solve(frame, iterations=5, **keys)

    frame.to_parquet(tmp_path / "rows")
    done = irsmd("init", tmp_path / "rows")
    assert done.stderr.startswith("Warning: ") and warning in done.stderr and "# Warning: " in done.stdout
    assert done.stderr.count(warning) == 1
    assert tomllib.loads(done.stdout)["problem"]["label"] in ("label", "z")


def test_the_advice_in_a_warning_can_be_pasted_into_a_sweep_file():
    frame = pd.DataFrame({"customer_id": [907, 13, 55, 70], "paid": [1, 2, 3, 5], "z": [0, 1, 0, 1]})
    advice = re.findall(r'label = "\w+"|drop = \[.*?\]', load(frame).notes)
    keys = tomllib.loads("\n".join(advice))
    assert keys == {"label": "z", "drop": ["customer_id"]}
    assert "Warning" not in load(frame, **keys).notes
