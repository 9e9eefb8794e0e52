"""Reading text tables, however they were saved, and the errors for those that are ambiguous or malformed."""

import unicodedata

import pytest

from irsmd_dist.core.errors import InputError
from tests.data.support import features, load

CLEAN = "size,town,mass,kind\n1.5,Köln,10,b\n-2.25,Bonn,20,g\n3,Köln,1200,g\n0.5,Bonn,40,b\n"
X = [[1.5, 10, 0, 1], [-2.25, 20, 1, 0], [3, 1200, 0, 1], [0.5, 40, 1, 0]]
Y = [-1, 1, 1, -1]
LINES = CLEAN.splitlines()
BODY = CLEAN.partition("\n")[2]


def each_line(change):
    return "\n".join(change(number, line) for number, line in enumerate(LINES))


SAVED_FORMS = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "one stray byte": CLEAN.encode().replace("ö".encode(), b"\xf6", 1),
    "separate accent": CLEAN.replace("ö", unicodedata.normalize("NFD", "ö"), 1),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": each_line(lambda _, s: '"' + s.replace(",", '","').replace(".", ",") + '"'),
    "spaces": CLEAN.replace(",", "   "),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "padded quotes": each_line(lambda _, s: '"' + s.replace(",", '" , "') + '" '),
    "no header": BODY,
    "title": "Survey, spring 2024\n\n" + CLEAN,
    "title without header": "Survey\n" + BODY,
    "padded details": "Survey,,,\nRows:,4,,\n,,,\n" + CLEAN,
    "group names": "Place,,Body,\n" + CLEAN,
    "comments": "# a, b, c, d\n" + CLEAN,
    "separator line": "sep=:\n" + CLEAN.replace(",", ":"),
    "empty rows": CLEAN.replace("g\n", "g\n\n  \n,,,\n"),
    "separator at the end": CLEAN.replace("\n", ",\n"),
    "separator at the end of the rows": LINES[0] + "\n" + BODY.replace("\n", ",\n"),
    "pandas index": each_line(lambda n, s: f"{n * 7 if n else ''},{s}"),
    "index saved twice": each_line(lambda n, s: f"{n if n else 'Unnamed: 0'},{s}"),
    "id": each_line(lambda n, s: f"{n if n else 'Id'},{s}"),
    "row names of R": each_line(lambda n, s: f'"{n}",{s}' if n else s),
    "number spellings": CLEAN.replace("1.5", "+15E-1").replace("-2", "−2").replace("0.5", ".50"),
    "constant text": each_line(lambda n, s: f"{'ok' if n else 'remark'},{s}"),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_a_table_saved_another_way_is_the_same(write, form):
    assert load(write(SAVED_FORMS[form]))[:2] == (X, Y)


@pytest.mark.parametrize("form", [name for name in SAVED_FORMS if name != "separator line"])
def test_a_test_file_may_be_saved_another_way(write, form):
    train = load(write(CLEAN, "train"))
    if form == "quoted decimal commas":
        with pytest.raises(InputError, match="decimal"):
            load(write(SAVED_FORMS[form]), like=train)
    else:
        assert load(write(SAVED_FORMS[form]), like=train)[:2] == (X, Y)


def test_the_notes_report_each_decision(write):
    loaded = load(write(("Survey\n" + SAVED_FORMS["decimal commas"]).encode("cp1252")), intercept=True)
    for told in ("Windows-1252", "semicolons", "decimal commas", "header on line 2", '"kind"', 'class: "g"'):
        assert told in loaded.notes
    assert loaded.data.encoding.feature_names == ["size", "mass", "town=Bonn", "town=Köln", "(intercept)"]


@pytest.mark.parametrize("label", ["mass", "MASS", 3, -2, "3"])
def test_the_label_by_name_or_position(write, label):
    assert load(write(CLEAN), label=label, classify=False).y == [10, 20, 1200, 40]


def test_a_column_named_as_a_label_is_the_label(write):
    assert load(write("Label,0,1 / 1,5,6 / 0,7,8"))[:2] == ([[5, 6], [7, 8]], [1, -1])


def test_a_table_of_text_alone(write):
    rows = "red,round,yes / red,long,no / green,round,no / green,long,yes"
    assert load(write(rows))[:2] == load(write("colour,shape,ripe / " + rows))[:2]
    assert load(write(rows)).y == [1, -1, -1, 1]


@pytest.mark.parametrize(
    ("content", "message", "keys", "first_row"),
    [
        ('a,y / "1,200",0 / "3,400",1', 'line 2.*"1,200".*decimal', {"decimal": "."}, [1200]),
        ("a;y / 1.200;0 / 3.400;1", 'line 2.*"1.200".*decimal', {"decimal": ","}, [1200]),
        ("a;y / 1.200,5;0 / 3,5;1", "decimal", {"decimal": ","}, [1200.5]),
        ("town,2019,2020 / a,5,0 / a,6,1 / b,7,0 / b,8,1", "header = true", {"header": True}, [5, 1, 0]),
        ("0,1,2 / 5,6,0 / 7,8,1", "line 1.*header = true", {"header": True}, [5, 6]),
        (
            "a,y / Пале,0 / Вета,1".encode("cp1251").replace(b" / ", b"\n"),
            "line 2.*encoding",
            {"encoding": "cp1251"},
            [0, 1],
        ),
        ("a,y / 2,0 / 4,1 / 5more,1", 'line 4, column "a".*categorical', {"categorical": "a"}, [1, 0, 0]),
        ("a,y / Aa,0 / aa,1", 'both "Aa" and "aa".*categorical', {"categorical": "a"}, [1, 0]),
        ("a,b,y / 12%,1,0 / 7%,2,1", 'line 2, column "a".*drop', {"drop": "a"}, [1]),
        ("a,b,y / 2024-01-02,1,0 / 2024-01-03,2,1", "not a plain number", {"drop": 1}, [1]),
        ("a,b,y\n" + "".join(f"n{j},3,{j % 2}\n" for j in range(30)), "names or ids", {"drop": "a"}, [3]),
        ("label,a,target / 0,5,1 / 1,6,0", 'label = "label" or label = "target"', {"label": 1}, [5, 1]),
        (
            "a,b,y / 1,NA,0 / 3,4,1 / 5,6,0",
            'line 2, column "b".*missing = "drop"',
            {"missing": "drop"},
            [3, 4],
        ),
        ("a,b,y / 1,,0 / 3,4,1 / 5,6,0", '"mean"', {"missing": "mean"}, [1, 5]),
        ("a,b,y / 1,?,0 / 3,4,1 / 5,6,0", '"zero"', {"missing": "zero"}, [1, 0]),
    ],
)
def test_the_key_that_a_refusal_names_settles_it(write, content, message, keys, first_row):
    with pytest.raises(InputError, match=message):
        load(write(content))
    assert load(write(content), **keys).x[0] == first_row


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN + "1,Bonn,2", {}, "line 6: the table has 4 columns, and this row has 3"),
        (CLEAN + "1,5,Bonn,2,b", {}, "line 6.*needs quotes"),
        (CLEAN + '1,"Bonn,2,b\n', {}, "line 6: a quoted cell"),
        (CLEAN + '1,"Bad\nBonn",2,b\n\ninf,Bonn,2,b', {}, 'line 9, column "size": inf'),
        (CLEAN + CLEAN, {}, "line 6.*header is repeated"),
        ("a,y / 1o,b / 2,g / 3,b / 4,g", {}, 'line 2, column "a": "1o" is not a number'),
        ("1o,b / 2,g / 3,b / 4,g", {}, "header = true"),
        (CLEAN, {"label": "knid"}, 'Did you mean "kind"'),
        (CLEAN, {"label": 0}, "from 1 to 4"),
        (CLEAN, {"classes": ["b", "x"]}, 'classes names "x", and the labels are "b"'),
        (CLEAN + "1,Bonn,2,G", {"classes": "g"}, 'both "G" and "g"'),
        (CLEAN, {"classify": False}, 'line 2, column "kind": the label "b" is not a number'),
        (LINES[0], {}, "no rows"),
        ('{"a": 1}', {}, "JSON"),
        (bytes(range(256)), {}, "not text"),
    ],
)
def test_refusals(write, content, options, message):
    with pytest.raises(InputError, match=message):
        load(write(content), **options)


def test_new_data_is_matched_by_name_and_keeps_every_row(write):
    train, notes = load(write(CLEAN, "train"), missing="drop"), []
    new = write("Mass;extra;town;size / 7;1;Ulm;2,5 / ;1;Bonn;1")
    assert features(new, train, notes) == [[2.5, 7, 0, 0], [1, 317.5, 1, 0]]
    assert all(told in "\n".join(map(str, notes)) for told in ('"extra"', "categories", "training mean"))
    assert features(write("2,Bonn,3"), train) == [[2, 3, 1, 0]]
    with pytest.raises(InputError, match='the column "mass" is not there'):
        features(write("size,town,weight / 1,Bonn,3"), train)


def test_a_lone_column_of_decimal_commas(write):
    train = load(write("a;y / 1,5;0 / 2,5;1", "train"))
    assert features(write("3,5 / 4,5"), train) == [[3.5], [4.5]]


def test_parts_with_and_without_the_header(write, tmp_path):
    write("\n".join(LINES[:3]), "parts/part-2.csv")
    write(LINES[3], "parts/part-3.csv")
    write("kind,mass,town,size / b,40,Bonn,0.5", "parts/part-10.csv")
    write("", "parts/part-11.csv")
    write("x", "parts/_SUCCESS")
    assert load(tmp_path / "parts")[:2] == load(tmp_path / "parts/*.csv")[:2] == (X, Y)


def test_line_breaks_in_cells_across_chunks(write, small_chunks):
    rows = "".join(f'{j},"one\ntwo {j % 2}",{j % 2}\r\n' for j in range(300))
    assert load(write("a,b,y\n" + rows)).x == [[j, 1 - j % 2, j % 2] for j in range(300)]
    with pytest.raises(InputError, match='line 602, column "a"'):
        load(write("a,b,y\n" + rows + "oops,z,1"))


def test_names_stay_as_written(write):
    assert load(write("<b>=1+1,y / 1,0 / 2,1")).data.encoding.feature_names == ["<b>=1+1"]


def test_many_categories_are_stored_sparse(write):
    loaded = load(write("a,y\n" + "".join(f"v{j % 12},{j % 2}\n" for j in range(48))))
    assert loaded.data.sparse and loaded.data.nonzeros == 48
