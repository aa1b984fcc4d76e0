"""Workbooks, R files, MARK files, history columns, and published data."""

import datetime as dt
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from datacheck import DataCheck, DataError, ReadWarning, read_data

FILES = Path(__file__).parent / "files"


def histories(table):
    cells = table[[name for name in table if name.isdigit()]].to_numpy(dtype=float)
    return ["".join("." if pd.isna(cell) else f"{cell:g}" for cell in row) for row in cells]


@pytest.fixture
def workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Hawks"])
    book.active.append(["ID", "mass", "seen", 1990])
    book.active.append(["007", 1.234, dt.date(2010, 4, 3), 1])
    book.active.append([7, "1,5", "13/04/2010", "0"])
    book.create_sheet("notes").append(["by", "when"])
    book.save(tmp_path / "hawks.dat")
    return tmp_path / "hawks.dat"


@pytest.mark.parametrize("decimal", [None, ","])
def test_a_workbook(workbook, decimal):
    assert read_data(workbook, sheet="Sheet", decimal=decimal).to_dict("list") == {
        "ID": ["007", "7"],
        "mass": [1.234, 1.5],
        "seen": [pd.Timestamp("2010-04-03"), pd.Timestamp("2010-04-13")],
        "1990": [1, 0],
    }


def test_the_choice_of_sheet(workbook):
    with pytest.warns(ReadWarning, match="not 'notes'"):
        read_data(workbook)
    with pytest.raises(DataError, match="Did you mean 'notes'"):
        read_data(workbook, sheet="note")


@pytest.mark.parametrize(("name", "sheet"), [("hawks.rds", None), ("study.RData", "hawks")])
def test_r_files_are_known_by_content(write, name, sheet):
    table = read_data(write((FILES / name).read_bytes(), "renamed.csv"), sheet=sheet)
    assert table["ID"].tolist() == ["007", "7"]
    assert table["birth"].isna().tolist() == [False, True]
    assert table["sex"].tolist() == ["m", "f"]
    assert table["seen"][0] == pd.Timestamp("2010-04-03")


def test_an_r_file_with_several_tables():
    with pytest.raises(DataError, match="'hawks', 'grid'. Choose one with sheet="):
        read_data(FILES / "study.RData")
    assert read_data(FILES / "study.RData", sheet="grid").to_numpy().tolist() == [[1, 3], [2, 4]]


def test_a_damaged_r_file(write):
    with pytest.raises(DataError, match="cannot be read"):
        read_data(write((FILES / "hawks.rds").read_bytes()[:100]))


def test_mark_groups_frequencies_and_losses(write):
    text = "/* Group 1=male\n Group 2=female; */\n1101 2 1 2.5;\n0110 0 -1 3.5; /* lost */\n"
    table = read_data(write(text + "0.11 1 0 1;", "study.txt"))
    assert histories(table) == ["1101", "1101", "1101", "0120", "0.11"]
    assert table["group"].tolist() == ["male", "male", "female", "female", "male"]
    assert table["cov1"].tolist() == [2.5, 2.5, 2.5, 3.5, 1]
    assert table["ID"].is_unique


def test_mark_comments_as_ids(write):
    table = read_data(write("/* 007 */ 101 1;\n/* 7 */ 011 1;\n", "study.inp"))
    assert table["ID"].tolist() == ["007", "7"]


def test_mark_frequencies_or_covariates(write):
    path = write("101 2 3;\n011 1 4;\n", "study.inp")
    with pytest.raises(DataError, match="groups=2"):
        read_data(path)
    assert read_data(path, groups=1)["cov1"].tolist() == [3, 3, 4]
    assert read_data(path, groups=["f", "m"])["group"].value_counts().to_dict() == {"f": 3, "m": 7}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("101 1;\n011 1;\n110 1\n111 1;\n", "Line 3.*semicolon"),
        ("101 1;\n011 1;\n0110 1;\n", "another length.*line 3"),
        ("101 1;\n0A1 1;\n", "not a capture history.*line 2"),
        ("101 1;\n/* note\n011 1;\n", "line 2 is never closed"),
    ],
)
def test_mark_refusals(write, text, message):
    with pytest.raises(DataError, match=message):
        read_data(write(text, "study.inp"))


@pytest.mark.parametrize(
    "text", ["ch,sex\n0101,f\n1100,m\n", "ring;capture history\nA;0101\nB;1100\n", "0101\n1100\n"]
)
def test_a_history_column(write, text):
    assert histories(read_data(write(text))) == ["0101", "1100"]


def test_histories_that_lost_their_zeros(write):
    with pytest.warns(ReadWarning, match="Leading zeros were put back"):
        table = read_data(write("ID,ch\n1,101\n2,1100\n3,1\n"))
    assert histories(table) == ["0101", "1100", "0001"]


@pytest.mark.reference
@pytest.mark.filterwarnings("ignore::datacheck.DataWarning")
@pytest.mark.parametrize(
    ("name", "animals", "span", "errors"),
    [
        ("DormouseBaSTAdata.csv", 3329, (1999, 2022), {"type7": 5}),
        ("SparrowhawkData.csv", 572, (1971, 1999), {"type6": 1}),
        ("bastaCensDat.csv", 500, (None, None), {}),
        ("dipper.inp", 294, (1, 7), {}),
        ("elephantData.csv", 2962, (None, None), {}),
        ("raw_life_table_females_2006_2020.rds", 450, (2006, 2020), {"type6": 45}),
        ("sim1.csv", 500, (51, 70), {}),
    ],
)
def test_published_data(shared, name, animals, span, errors):
    result = DataCheck(shared / "data" / "survival" / name)
    assert len(result.newData) == animals
    assert (result.studyStart, result.studyEnd) == span
    assert {check: len(ids) for check, ids in result.ids.items() if ids} == errors
