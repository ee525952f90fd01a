"""Excel workbooks and MATLAB files."""

import gzip
import sys
import zipfile
from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from mtsmc.data import DataError, read
from mtsmc.data.excel import sheets_of

GDP, RATE = np.array([0.5, 1.5, 2.5]), np.array([8.0, 9.0, 7.0])
MATRIX = np.column_stack([GDP, RATE])
# Its sheet "us" has a title, date cells counted from 1904, a #N/A, and a #DIV/0! in "broken".
XLS = Path(__file__).with_name("us.xls")


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(folder / "data.xlsx")
    return folder / "data.xlsx"


def matfile(folder, variables):
    savemat(folder / "data.mat", variables)
    return folder / "data.mat"


def test_a_sheet_with_a_title_date_cells_and_missing_values(tmp_path):
    rows = [
        ["US data"],
        [],
        [None, "Date", "GDP ", "rate"],
        [None, datetime(1983, 1, 1), 0.5, "#N/A"],
        [],
        [None, datetime(1983, 4, 1)],
        [None, datetime(1983, 7, 1), "2.5", 7],
        ["Source: FRED"],
    ]
    data = read(workbook(tmp_path, about=[["Read me"]], data=rows), ["gdp", "rate"])
    assert data.dates == ("1983Q1", "1983Q2", "1983Q3")
    assert_array_equal(data.values, [[0.5, np.nan], [np.nan, np.nan], [2.5, 7]])


@pytest.mark.parametrize("cell", ["#DIV/0!", "=A2*2", datetime(2024, 5, 1)])
def test_cells_without_a_number_are_located(tmp_path, cell):
    with pytest.raises(DataError, match="row 3, column 'b'"):
        read(workbook(tmp_path, data=[["a", "b"], [1, 2], [3, cell]]))


def test_the_sheet_is_never_guessed(tmp_path):
    path = workbook(tmp_path, us=[["a"], [1]], uk=[["a", "b"], [2, 3]])
    assert read(path, ["b"]).values.item() == 3
    assert read(path, ["a"], sheet="UK").values.item() == 2
    with pytest.raises(DataError, match=r"Choose a sheet.*'us', 'uk'"):
        read(path, ["a"])


def test_an_xls_workbook():
    for where in ({}, {"sheet": "US", "cell_range": "B3:D6"}):
        data = read(XLS, ["gdp", "rate"], **where)
        assert data.dates == ("1983Q1", "1983Q2", "1983Q3")
        assert_array_equal(data.values.T, [GDP, [np.nan, 9, 7]])
    with pytest.raises(DataError, match="row 5, column 'broken': '#DIV/0!'"):
        read(XLS, ["broken"])


def test_a_sheet_ends_with_its_last_value_and_not_its_formatting(tmp_path):
    book = openpyxl.load_workbook(path := workbook(tmp_path, data=[["a", "b"], [1]]))
    book["data"]["Z9000"].number_format = "0.00"
    book.save(path)
    assert [row.cells for row in sheets_of(path.read_bytes())["data"]] == [["a", "b"], [1, ""]]


@pytest.mark.parametrize("writer", ["to_stata", "to_pickle", "to_html"])
def test_other_formats_are_to_be_saved_again(tmp_path, writer):
    getattr(pd.DataFrame({"gdp": GDP, "rate": RATE}), writer)(tmp_path / "data.xls")
    with pytest.raises(DataError, match=r"This is .*\. Save"):
        read(tmp_path / "data.xls")


def test_without_xlrd(monkeypatch):
    monkeypatch.setitem(sys.modules, "xlrd", None)
    with pytest.raises(DataError, match="pip install xlrd"):
        read(XLS)


def test_without_openpyxl(tmp_path, monkeypatch):
    path = workbook(tmp_path, data=[[1]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(DataError, match="pip install openpyxl"):
        read(path)


@pytest.mark.parametrize(
    "variables",
    [
        {"rate": RATE, "GDP": GDP[:, None], "nobs": 3, "other": np.ones(7), "title": "US"},
        {"data": {"gdp": GDP, "rate": RATE}},
        {"data": MATRIX},
        {"data": MATRIX[:, ::-1], "names": np.array(["rate", "gdp"], dtype=object)},
    ],
)
def test_matlab_layouts(tmp_path, variables):
    assert_array_equal(read(matfile(tmp_path, variables), ["gdp", "rate"]).values, MATRIX)


def test_matlab_dates(tmp_path):
    data = read(matfile(tmp_path, {"data": MATRIX, "time": [1983.5, 1983.75, 1984]}), ["a", "b"])
    assert data.dates == ("1983Q3", "1983Q4", "1984Q1")


def test_matlab_vectors_of_different_lengths(tmp_path):
    with pytest.raises(DataError, match="'gdp' has 3 values, but column 'rate' has 2"):
        read(matfile(tmp_path, {"gdp": GDP, "rate": RATE[1:]}))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("data.mat", b"MATLAB 7.3 MAT-file", "'-v7'"),
        ("data.mat", b"damaged", "not a readable MATLAB file"),
        ("data.xlsx", b"PK\x03\x04damaged", "not a readable xlsx"),
        ("data.xls", b"\xd0\xcf\x11\xe0", "Save it as plain xlsx"),
    ],
)
def test_unreadable_files(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(DataError, match=message):
        read(tmp_path / name)


def test_a_range_of_cells(tmp_path):
    rows = [["old", None, "gdp"], [9, "gdp", "rate"], *([9, *row] for row in MATRIX), [9, 9, 9]]
    path = workbook(tmp_path, data=rows)
    assert_array_equal(read(path, ["gdp", "rate"], sheet="data", cell_range="B2:C5").values, MATRIX)
    for cells, message in (("B2-C5", "not a range"), ("H1:J9", "is empty")):
        with pytest.raises(DataError, match=message):
            read(path, sheet="data", cell_range=cells)


def test_a_range_of_cells_is_not_ignored_in_other_files(load):
    with pytest.raises(DataError, match="only to an xlsx"):
        load("a\n1\n", cell_range="A1:A2")


def test_a_eurostat_workbook_with_time_across_and_columns_of_flags(tmp_path):
    rows = [
        ["Data extracted on 01/02/2024 10:00:00 from [ESTAT]"],
        ["Last updated:", "30/01/2024 23:00"],
        [],
        ["TIME", "1983-Q3", None, "1983-Q4", None, "1984-Q1", None],
        ["GEO (Labels)"],
        ["Germany", 0.5, None, 1.5, None, 2.5, "p"],
        ["France", ":", None, 9, None, 7, None],
        [],
        ["Special value"],
        [":", "not available"],
    ]
    data = read(workbook(tmp_path, data=rows))
    assert (data.names, data.dates[0]) == (("Germany", "France"), "1983Q3")
    assert_array_equal(data.values.T, [GDP, [np.nan, 9, 7]])


@pytest.mark.parametrize(
    ("first", "dates"),
    [("1983Q4", ("1983Q4", "1984Q1", "1984Q2")), ("1983Y", ("1983", "1984", "1985")), ("1Y", None)],
)
def test_a_saved_dseries(tmp_path, load, first, dates):
    names = np.array([["gdp"], ["rate"]], dtype=object)
    saved = {"INIT__": first, "FREQ__": 4, "NAMES__": names, "TEX__": names, "DATA__": MATRIX}
    script = (
        f"FREQ__ = 4;\nINIT__ = '{first}';\nNAMES__ = {{'gdp'; 'rate'}};\nOPS__ = {{[];[]}};\n"
        "rate = [\n8\n9\n7];\ngdp = [\n0.5\n1.5\n2.5];\n"
    )
    for data in (read(matfile(tmp_path, saved)), load(script, name="data.m")):
        assert (data.names, data.dates) == (("gdp", "rate"), dates)
        assert_array_equal(data.values, MATRIX)


def test_a_data_script_with_arithmetic(load):
    script = "raw = [1 8; 3 9; 5 7];\nn = 2;\ngdp = raw(:, 1)/n;\nrate = raw(:, 2)';\n"
    assert_array_equal(load(script, "gdp", "rate", name="data.m").values, MATRIX)


def test_a_data_script_may_leave_other_variables(load):
    script = "years = 1950:1960; raw = [1 8; 3 9; 5 7]; names = {'gdp', 'rate'};\n"
    data = load(script + "gdp = raw(:, 1)/2; rate = raw(:, 2);", "gdp", "rate", name="data.m")
    assert_array_equal(data.values, MATRIX)
    assert data.dates is None


def test_a_data_script_is_never_executed(load):
    with pytest.raises(DataError, match=r"data.m, line 2") as error:
        load("y = [1; 2];\nsystem('echo hello');\n", name="data.m")
    assert str(error.value).count("data.m") == 1


def test_compressed_downloads(tmp_path, load):
    text = "gdp\n0.5\n1.5\n2.5\n"
    with zipfile.ZipFile(tmp_path / "data.zip", "w") as archive:
        archive.writestr("README.txt", "About the data")
        archive.writestr("quarterly.csv", text)
    packed = gzip.compress(text.encode())
    for data in (read(tmp_path / "data.zip"), load(packed, name="data.csv.gz")):
        assert_array_equal(data.values[:, 0], GDP)
    with pytest.raises(DataError, match="cannot be unpacked"):
        load(packed[:-9], name="data.csv.gz")
