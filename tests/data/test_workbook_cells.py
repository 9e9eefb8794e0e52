"""Workbooks whose cells cannot be taken as they are stored: totals, merged cells, formulas and Strict Open XML."""

import zipfile

import openpyxl
import pytest
import xlsxwriter

from irsmd_dist import InputError
from irsmd_dist.data.formats.arrays import read_vector
from tests.data.support import features, load
from tests.helpers import real_data

NAMES = ["dose", "p", "target"]
ROWS = [[5, 0.5, 1], [5, 1.5, 2], [5, 2.5, 3], [20, 3.5, 4], [20, 4.5, 5], [20, 5.5, 6]]
X, Y = [row[:2] for row in ROWS], [row[2] for row in ROWS]


def save(path, rows, merged=()):
    """Save rows with openpyxl, which stores no value for a formula."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for block in merged:
        book.active.merge_cells(block)
    book.save(path)
    return path


def save_with_xlsxwriter(path, edit, corner=(0, 0), calculation="auto"):
    """Save the usual table with XlsxWriter, which stores 0 for a formula, after calling `edit` on the sheet."""
    with xlsxwriter.Workbook(path) as book:
        book.set_calc_mode(calculation)
        sheet = book.add_worksheet()
        for number, row in enumerate([NAMES, *ROWS]):
            sheet.write_row(corner[0] + number, corner[1], row)
        edit(sheet)
    return path


def read(path, **options):
    return load(path, classify=False, **options)


def test_the_listed_workbooks():
    total = read(real_data("cases/total-row.xlsx"))
    assert total.data.rows == 30 and "left out: row 32" in total.notes and "Warning" not in total.notes
    merged = load(real_data("cases/merged-cells.xlsx"))
    assert [row[0] for row in merged.x] == [5] * 15 + [20] * 15 and "merged cell" in merged.notes
    assert load(real_data("cases/strict.xlsx")).data.rows == 30


@pytest.mark.parametrize(("corner", "cells"), [((0, 0), "A1:C8"), ((2, 1), "B3:D10")])
@pytest.mark.parametrize("function", ["sum", "average"])
def test_a_table_s_total_row_is_left_out(tmp_path, corner, cells, function):
    columns = [
        {"header": "dose", "total_string": "All"},
        {"header": "p"},
        {"header": "target", "total_function": function},
    ]
    table = {"total_row": True, "columns": columns}
    path = save_with_xlsxwriter(tmp_path / "t.xlsx", lambda sheet: sheet.add_table(cells, table), corner)
    loaded = read(path)
    assert (loaded.x, loaded.y) == (X, Y) and "totals" in loaded.notes and features(path, loaded) == X


def test_sums_and_subtotals_outside_a_table_are_left_out(tmp_path):
    first, last = ["5 Total", "=SUBTOTAL(9,B2:B4)", "=SUBTOTAL(9,C2:C4)"], [None, "=SUM(B$6:B$8)", "=AVERAGE(C2:C8)"]
    loaded = read(save(tmp_path / "t.xlsx", [NAMES, *ROWS[:3], first, *ROWS[3:], last]))
    assert (loaded.x, loaded.y) == (X, Y) and "left out: row 5, 9" in loaded.notes


def test_a_running_sum_is_data(tmp_path):
    path = save_with_xlsxwriter(tmp_path / "t.xlsx", lambda sheet: sheet.write_formula("B7", "=SUM(B2:B6)", None, 12.5))
    assert read(path).x == [*X[:5], [20, 12.5]]


@pytest.mark.parametrize(("word", "is_warned"), [("Total", True), ("Grand total:", True), ("c", False)])
def test_a_typed_total_row_is_warned_of(tmp_path, word, is_warned):
    (path := tmp_path / "t.csv").write_text(f"kind,p,target\na,1,2\nb,3,4\na,5,6\n{word},9,12\n")
    assert ("Warning: t.csv, line 5: the last row says" in read(path).notes) == is_warned


def test_merged_features_and_labels_get_their_block_s_value(tmp_path):
    rows = [NAMES, ["a", 1, 7], [None, 2, None], ["b", 3, 8], [None, 4, None]]
    loaded = read(save(tmp_path / "m.xlsx", rows, ["A2:A3", "A4:A5", "C2:C3", "C4:C5"]))
    assert loaded.x == [[1, 1, 0], [2, 1, 0], [3, 0, 1], [4, 0, 1]] and loaded.y == [7, 7, 8, 8]


def test_a_block_may_span_rows_and_columns(tmp_path):
    loaded = read(save(tmp_path / "m.xlsx", [NAMES, [9, None, 1], [None, None, 2], [3, 4, 5]], ["A2:B3"]))
    assert loaded.x == [[9, 9], [9, 9], [3, 4]]


def test_a_merged_title_changes_nothing(tmp_path):
    rows = [["Trial of 2024"], NAMES, *ROWS]
    merged, plain = read(save(tmp_path / "a.xlsx", rows, ["A1:C1"])), read(save(tmp_path / "b.xlsx", rows))
    assert merged.x == X and merged.data.fingerprint == plain.data.fingerprint and "merged" not in merged.notes


def test_a_header_of_two_rows_keeps_its_merged_names(tmp_path):
    rows = [["dose", "measured", None], [None, "p", "target"], *ROWS]
    loaded = read(save(tmp_path / "m.xlsx", rows, ["A1:A2", "B1:C1"]))
    assert loaded.x == X and loaded.data.encoding.feature_names == ["dose", "p"]


def test_a_sample_that_is_two_rows_high_counts_once(tmp_path):
    rows = [NAMES, ROWS[0], [], ROWS[1], ROWS[2]]
    assert read(save(tmp_path / "m.xlsx", rows, ["A2:A3", "B2:B3", "C2:C3"])).x == X[:3]


@pytest.mark.parametrize("calculation", ["auto", "manual"])
@pytest.mark.parametrize("column", "BC")
def test_formulas_stored_as_zero_are_refused(tmp_path, column, calculation):
    def edit(sheet):
        sheet.write_column(f"{column}2", [f"=A{row}*2" for row in range(2, 8)])

    path = save_with_xlsxwriter(tmp_path / "f.xlsx", edit, calculation=calculation)
    with pytest.raises(InputError, match=rf"cell {column}2: .* recalculate all formulas, and save"):
        read(path)
    if column == "B":
        assert read(path, drop=["p"]).y == Y


@pytest.mark.parametrize(
    "rows",
    [
        [NAMES, *ROWS, [1, "=A8*2", 3]],
        [[*row, "=1+1"] for row in ROWS],
        [["=1+1", *row] for row in ROWS],
        [NAMES, ["=1", "=2", "=3"]],
        [["=1", "=2"], ["=3", "=4"]],
    ],
)
def test_formulas_without_values_are_refused_not_filled_in(tmp_path, rows):
    with pytest.raises(InputError, match="recalculate"):
        read(save(tmp_path / "f.xlsx", rows), missing="mean")


def test_formulas_are_refused_in_new_data_and_in_a_vector(tmp_path):
    train = read(save(tmp_path / "t.xlsx", [NAMES, *ROWS]), missing="mean")
    with pytest.raises(InputError, match="recalculate"):
        features(save(tmp_path / "new.xlsx", [NAMES, [1, "=A2", 3]]), train)
    assert features(save(tmp_path / "new.xlsx", [NAMES, [1, 2, "=A2"]]), train) == [[1, 2]]
    with pytest.raises(InputError, match="recalculate"):
        read_vector(save(tmp_path / "x0.xlsx", [[1], [2], ["=A1"]]))


@pytest.mark.parametrize(("values", "is_warned"), [((1, 2), False), ((1, 0), True)])
def test_formulas_with_stored_values_are_read(tmp_path, values, is_warned):
    def edit(sheet):
        sheet.write_formula("B2", "=A2-4", None, values[0])
        sheet.write_formula("B3", "=A3-3", None, values[1])

    loaded = read(save_with_xlsxwriter(tmp_path / "f.xlsx", edit))
    assert (loaded.x[0][1], loaded.x[1][1]) == values and ("Warning: f.xlsx: the formula" in loaded.notes) == is_warned


@pytest.mark.parametrize("member", ["", ":Sheet1"])
def test_strict_open_xml_with_shared_texts_and_a_total_row(tmp_path, member):
    table = {"total_row": True, "columns": [{"header": name, "total_function": "sum"} for name in NAMES]}
    usual = save_with_xlsxwriter(tmp_path / "usual.xlsx", lambda sheet: sheet.add_table("A1:C8", table))
    with zipfile.ZipFile(usual) as source, zipfile.ZipFile(tmp_path / "strict.xlsx", "w") as strict:
        for name in source.namelist():
            text = source.read(name).decode().replace("<workbook ", '<workbook conformance="strict" ')
            for kind in ("spreadsheetml", "officeDocument", "drawingml"):
                text = text.replace(f"schemas.openxmlformats.org/{kind}/2006/", f"purl.oclc.org/ooxml/{kind}/")
            strict.writestr(name, text)
    loaded = read(f"{tmp_path}/strict.xlsx{member}")
    assert (loaded.x, loaded.y) == (X, Y) and loaded.data.encoding.feature_names == NAMES[:2]
