"""Dates become canonical labels of consecutive periods."""

import pytest

from mtsmc.data import DataError, read

QUARTERS = ("1983Q3", "1983Q4", "1984Q1")
MONTHS = ("1983M11", "1983M12", "1984M01")


def dated(dates, /, **options):
    cells = dates.split("|")
    return read({"date": cells, "y": range(len(cells))}, **options)


@pytest.mark.parametrize(
    ("dates", "labels"),
    [
        ("1983Q3|1983 q4|1984-Q1", QUARTERS),
        ("Q3 1983|4Q1983|1984:I", QUARTERS),
        ("1983:3|1983:4|1984:1", QUARTERS),
        ("1983:03|1983:04|1984:01", QUARTERS),
        ("1983.5|1983.75|1984", QUARTERS),
        ("1983.3|1983.4|1984.1", QUARTERS),
        ("19833|19834|19841", QUARTERS),
        ("1983-07-01|1983-10-01|1984-01-01 00:00:00", QUARTERS),
        ("1983-09-30|1983-12-30|1984-03-30", QUARTERS),
        ("1983-07|1983-10|1984-01", QUARTERS),
        ("7/1/1983|10/1/1983|1/1/1984", QUARTERS),
        ("01.07.1983|01.10.1983|01.01.1984", QUARTERS),
        ("1983:11|1983:12|1984:1", MONTHS),
        ("Nov 1983|December 1983|1984m1", MONTHS),
        ("1983.83|1983.92|1984", MONTHS),
        ("1983.11|1983.12|1984.01", MONTHS),
        ("198311|198312|198401", MONTHS),
        ("30-Nov-1983|Dec 31, 1983|19840131", MONTHS),
        ("1983|1984", ("1983", "1984")),
        ("1983-12-31|1984-12-31", ("1983", "1984")),
        ("2024-01-04|2024-01-05|2024-01-08", ("2024-01-04", "2024-01-05", "2024-01-08")),
        ("1|2|3", None),
    ],
)
def test_spellings(dates, labels):
    data = dated(dates)
    assert (data.dates, data.names) == (labels, ("y",))


@pytest.mark.parametrize(
    ("parts", "labels"),
    [
        ({"quarter": [3, 4, 1]}, QUARTERS),
        ({"Qtr": ["Q3", "Q4", "Q1"]}, QUARTERS),
        ({"month": ["Nov", "Dec", "Jan"]}, MONTHS),
        ({"month": [11, 12, 1], "day": [1, 1, 1]}, MONTHS),
    ],
)
def test_dates_in_several_columns(parts, labels):
    data = read({"Year": [1983, 1983, 1984], **parts, "y": [1, 2, 3]})
    assert (data.dates, data.names) == (labels, ("y",))


def test_newest_first_is_reversed():
    data = dated("1984Q1|1983Q4|1983Q3")
    assert data.dates == QUARTERS
    assert data.values[:, 0].tolist() == [2, 1, 0]


def test_dayfirst_settles_the_order():
    assert dated("01/01/1983|01/04/1983", dayfirst=True).dates == ("1983Q1", "1983Q2")
    assert dated("01/01/1983|01/04/1983", dayfirst=False).dates == ("1983-01-01", "1983-01-04")


def test_dates_can_be_ignored():
    data = dated("1990Q1|1983Q1|1985Q1", dates=False)
    assert (data.dates, data.values.tolist()) == (None, [[0], [1], [2]])


def test_a_requested_series_is_never_taken_for_dates():
    assert read({"index": [1990, 1991, 1992]}, ["index"]).dates is None


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        ("1983Q1|1983Q2|1983Q4", "row 3, column 'date': '1983Q4' after '1983Q2' leaves a gap"),
        ("1983-01-01|1983-04-01|1983-10-01", "row 3.*gap"),
        ("2024-01-01|2024-01-08|2024-01-22", "row 3.*gap"),
        ("1983Q1|1983Q2|1983Q2", "row 3.*repeats"),
        ("1983Q1|1983Q3|1983Q2|1983Q4", "row 3.*out of order"),
        ("1983Q1||1983Q3", "row 2.*date is missing"),
        ("1983.25||1983.75", "row 2.*date is missing"),
        ("1983Q4|1983Q5", "row 2.*not a date"),
        ("1983-01-30|1983-02-30", "row 2.*calendar"),
        ("1983Q4|1984", "row 2.*different kinds"),
        ("Jan-83|Feb-83", "row 1.*four-digit"),
        ("30317|30407", "row 1.*serial"),
        ("01/01/1983|01/04/1983", "row 2.*dayfirst"),
    ],
)
def test_problems_are_located(dates, message):
    with pytest.raises(DataError, match=message):
        dated(dates)
