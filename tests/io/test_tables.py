import csv
import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from combsig import InputError
from combsig.io import grids
from combsig.io.tables import read_table, write_table

COLUMNS = ["node_id", "stage", "green_s"]
ROWS = [["007", "1;2", "26.5"], ["NA", "A", "1200"]]
SAVED = {
    "plain": "node_id,stage,green_s\n007,1;2,26.5\nNA,A,1200\n",
    "no last line end": "node_id,stage,green_s\n007,1;2,26.5\nNA,A,1200",
    "semicolons and decimal commas": 'node_id;stage;green_s\r\n007;"1;2";26,5\r\nNA;A;1200\r\n',
    "thousands points": 'node_id;stage;green_s\n007;"1;2";26,5\nNA;A;1.200\n',
    "thousands commas": 'node_id,stage,green_s\n007,1;2,26.5\nNA,A,"1,200"\n',
    "thousands spaces": 'node_id;stage;green_s\n007;"1;2";26,5\nNA;A;1\u00a0200\n',
    "quoted decimal commas": 'node_id,stage,green_s\n007,1;2,"26,5"\nNA,A,1200\n',
    "tabs": "node_id\tstage\tgreen_s\n007\t1;2\t26.5\nNA\tA\t1200\n",
    "spaces": "  node_id stage  green_s\n  007     1;2    26.5\n  NA      A      1200\n",
    "padding": ' node_id , stage , green_s \n 007 , "1;2" , 26.5 \n NA , A , 1200 \n',
    "blank lines": "\n\nnode_id,stage,green_s\n\n007,1;2,26.5\n,,\nNA,A,1200\n\n\n",
    "trailing separators": "node_id,stage,green_s,,\n007,1;2,26.5,,\nNA,A,1200,\n",
    "separators after the rows only": "node_id,stage,green_s\n007,1;2,26.5,\nNA,A,1200,\n",
    "title": "Signal plan, morning peak, draft, 2031\n\nnode_id,stage,green_s\n007,1;2,26.5\nNA,A,1200\n",
    "title from a spreadsheet": 'Plan, draft;;\n;;\nnode_id;stage;green_s\n007;"1;2";26,5\nNA;A;1200\n',
    "declared separator": "sep=|\nnode_id|stage|green_s\n007|1;2|26.5\nNA|A|1200\n",
    "comments": "# made by hand\nnode_id,stage,green_s\n007,1;2,26.5\n# the new one\nNA,A,1200\n",
}


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_cells(saved, way):
    table = read_table(saved(SAVED[way]), expect=COLUMNS)
    assert [list(table.columns), *table.to_numpy().tolist()] == [COLUMNS, *ROWS]


def test_the_header_is_found_under_a_title_with_no_names_to_look_for(saved):
    assert list(read_table(saved("Counts, June\nsite,day,cars\n1,2,3\n4,5,6\n")).columns) == ["site", "day", "cars"]


def test_rows_are_numbered_as_an_editor_shows_them(saved):
    table = read_table(saved('sep=,\nTitle\n\nid,name\n1,"two\nlines"\n\n2,b\n'), expect=["id", "name"])
    assert table.index.tolist() == [5, 8]


@pytest.mark.parametrize("text", ['a,b\n1,5\n2,"1,200"\n', "a;b\n1;5\n2;1,200\n", "a;b\n1;5\n2;1.200\n"])
def test_a_number_that_reads_two_ways_stops(saved, faults_of, text):
    [fault] = faults_of(read_table, saved(text))
    assert (fault.row, fault.column) == (3, "b")
    assert "could be 1.2 or 1200" in fault.problem
    assert "decimal" in fault.fix


@pytest.mark.parametrize(
    ("text", "decimal", "value"),
    [
        ("a;b\n1;1,200\n", ",", 1.2),
        ("a;b\n1;1,200\n", ".", 1200),
        ("a;b\n1;1.200\n", ",", 1200),
        ("a;b\n1;1,200\n2;0,125\n", None, 1.2),
        ("a;b\n1;1.200\n2;12.5\n", ",", 1.2),
        ("a,b\n1,1.200\n", None, 1.2),
        ("a,b\n1,1.200\n", ",", 1.2),
        ("a;b\n1;−1.234.567,5\n", None, -1234567.5),
    ],
)
def test_the_file_or_the_setting_settles_the_decimal_mark(saved, text, decimal, value):
    assert float(read_table(saved(text), decimal=decimal)["b"].iloc[0]) == value


def test_a_doubt_in_a_column_that_is_not_needed_does_not_stop(saved):
    assert read_table(saved("a;b\n1;1,200\n"), numbers=["a"])["b"].tolist() == ["1,200"]


@pytest.mark.parametrize(
    ("text", "row", "words"),
    [
        ("a,b,c\n1,2,3\n\n4,5", 4, "cut off"),
        ("a,b,c\n1,2,3,5\n4,5,6\n", 2, "has 4 cells"),
        ("a;b;c\n1;1;2;3\n4;5;6\n", 2, "has 4 cells"),
        ("a,b,c,\n1,2,3,5,\n4,5,6,\n", 2, "has 4 cells"),
        ('a,b,c\n1,"2,3\n4,5,6\n', 2, "never closed"),
        ("a,b,b\n1,2,3\n", 1, "Two columns"),
        ("\n \n", None, "empty"),
    ],
)
def test_a_damaged_file_stops_at_its_row(saved, faults_of, text, row, words):
    [fault] = faults_of(read_table, saved(text), expect="abc")
    assert (fault.file, fault.row) == ("table.csv", row)
    assert words in fault.problem


def test_rows_typed_without_their_last_empty_cells_are_filled(saved):
    assert read_table(saved("a,b,c\n1,2\n3,4,5\n6,7\n"))["c"].tolist() == ["", "5", ""]


def test_a_workbook_gives_the_same_cells_and_its_own_row_numbers(tmp_path):
    rows = [["Signal plan"], [], [None, *COLUMNS], [None, "007", "1;2", 26.5], [None, "NA", "A", 1200.0]]
    table = read_table(workbook(tmp_path / "plan.xlsx", Cover=[["Read me"]], Data=rows), expect=COLUMNS)
    assert (table[COLUMNS].to_numpy().tolist(), table.index.tolist()) == (ROWS, [4, 5])


def test_true_numbers_in_a_workbook_ignore_the_decimal_setting(tmp_path):
    path = workbook(tmp_path / "t.xlsx", Data=[["a", "b"], [1, 1.234], [2, "1.234"], [3, "2,5"]])
    assert read_table(path, decimal=",")["b"].astype(float).tolist() == [1.234, 1234, 2.5]


def test_what_a_workbook_has_spoilt_stays_visible(tmp_path):
    rows = [["id", "stage"], [1234567890123456789, datetime.datetime(2031, 2, 1)]]
    table = read_table(workbook(tmp_path / "t.xlsx", Data=rows), numbers=())
    assert table.iloc[0].tolist() == ["1.23456789012346E+18", "2031-02-01"]


def test_several_sheets_need_a_choice(tmp_path, faults_of):
    path = workbook(tmp_path / "t.xlsx", AM=[["a", "b"], [1, 2]], PM=[["a", "b"], [3, 4]])
    assert "AM, PM" in faults_of(read_table, path)[0].fix
    assert read_table(path, sheet="pm")["a"].tolist() == ["3"]


def test_an_uncalculated_formula_is_not_taken_for_a_blank(tmp_path, faults_of):
    [fault] = faults_of(read_table, workbook(tmp_path / "t.xlsx", Data=[["a", "b"], [1, "=A2*2"]]))
    assert (fault.row, fault.column) == (2, "B")


def test_old_and_damaged_workbooks_are_refused(saved, faults_of):
    assert ".xlsx" in faults_of(read_table, saved(b"\xd0\xcf\x11\xe0" + b"\0" * 99, "t.xls"))[0].fix
    assert "not a readable workbook" in faults_of(read_table, saved(b"PK\x03\x04 cut off", "t.xlsx"))[0].problem


def test_a_workbook_is_limited_by_its_unpacked_size(tmp_path, faults_of, monkeypatch):
    path = workbook(tmp_path / "t.xlsx", Data=[["a", "b"]])
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", " " * 3 * 2**20)
    monkeypatch.setattr("combsig.io.workbooks.MAX_TEXT_BYTES", 2**20)
    assert "limit" in faults_of(read_table, path)[0].problem


def test_entities_in_a_workbook_are_not_expanded(tmp_path, faults_of):
    plain = workbook(tmp_path / "plain.xlsx", Data=[["a", "b"], [1, 77]])
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(tmp_path / "t.xlsx", "w") as target:
        for name in source.namelist():
            xml = source.read(name)
            if name.endswith("sheet1.xml"):
                xml = b'<!DOCTYPE x [<!ENTITY e "77">]>' + xml.replace(b">77<", b">&e;<")
            target.writestr(name, xml)
    assert "not a readable workbook" in faults_of(read_table, tmp_path / "t.xlsx")[0].problem


FORMULAS = ["=1+1", "+SUM(A1)", "@home", "-2+3", "-cmd|' /C calc'!A0", "'=already", "- no name"]
ORDINARY = ["-5", "-2310#1", "-E0", "-gneE3-AddedOnRampEdge", "-1.5", "+44", "'t Zand", "a=b", 'say "a, b"', "007"]


def test_formulas_are_made_harmless_and_read_back_while_ids_stay(tmp_path):
    write_table(pd.DataFrame({"id": FORMULAS + ORDINARY, "=x": -1.5}), tmp_path / "t.csv")
    header, *rows = csv.reader((tmp_path / "t.csv").read_text().splitlines())
    assert header == ["id", "'=x"]
    assert rows == [[f"'{text}", "-1.5"] for text in FORMULAS] + [[text, "-1.5"] for text in ORDINARY]
    table = read_table(tmp_path / "t.csv")
    assert (table["id"].tolist(), list(table.columns)) == (FORMULAS + ORDINARY, ["id", "=x"])


def test_numbers_are_written_unrounded_and_flags_as_digits(tmp_path):
    frame = pd.DataFrame({"id": pd.array([2**63 - 1, None]), "flow": [0.1 + 0.2, np.nan], "banned": [True, False]})
    write_table(frame, tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text() == "id,flow,banned\n9223372036854775807,0.30000000000000004,1\n,,0\n"


def outcome(path):
    try:
        table = read_table(path)
    except InputError as error:
        return str(error)
    return table.to_dict("split"), table.attrs


@pytest.mark.parametrize("header", ["from,to,trips", "from,to,", "Title\nfrom,to,trips"])
@pytest.mark.parametrize(
    "row", ["NA,007,", ",,", "", "1,2", "1,2,3,4", "1,2\n1,2,3,4", "1,2,3,4\n1,2", '"1,5",2', "'=1,2,3", "1,\t2,3"]
)
def test_a_long_file_is_read_as_a_short_one_is(saved, monkeypatch, header, row):
    path = saved(f"{header}\n1,2,3.5\n{row}\n2,1,4\n")
    short = outcome(path)
    monkeypatch.setattr(grids, "LONG_TEXT", 0)
    assert outcome(path) == short


def test_cells_are_written_as_the_csv_module_would(tmp_path):
    columns = {
        "real": [0.0, -0.0, 0.1 + 0.2, float("nan"), 1e22],
        "whole": pd.array([2**62, None, -1, -1, 0], "Int64"),
        "flag": [True, False, True, True, False],
        "text, too": ['a "b"', None, "c,d", "e\r\nf", "=1"],
        "mixed": [1, True, 1.0, "1", None],
    }
    write_table(pd.DataFrame(columns), tmp_path / "all.csv")
    assert (tmp_path / "all.csv").read_bytes().decode() == (
        'real,whole,flag,"text, too",mixed\n0.0,4611686018427387904,1,"a ""b""",1\n-0.0,,0,,True\n'
        '0.30000000000000004,-1,1,"c,d",1.0\n,-1,1,"e\nf",1\n1e+22,0,0,\'=1,\n'
    )
    write_table(pd.DataFrame({"name": ["", "a"]}), tmp_path / "one.csv")
    assert (tmp_path / "one.csv").read_text() == 'name\n""\na\n'
