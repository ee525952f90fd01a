"""Dates become canonical labels of consecutive periods."""

import pytest

from mtsmc.data import DataError, DataWarning, read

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
        ("3. Quartal 1983|4. Quartal 1983|1. Quartal 1984", QUARTERS),
        ("Jul-Sep 1983|Oct-Dec 1983|Jan-Mar 1984", QUARTERS),
        ("1983T3|4e trimestre 1983|1984K1", QUARTERS),
        ("1983 Q3|1983 Q4 r|1984 Q1 (p)", QUARTERS),
        ("1983年11月|1983年12月|1984年1月", MONTHS),
        ("nov. 1983|déc. 1983|1984 JAN", MONTHS),
        ("1983-S2|1984H1", ("1983H2", "1984H1")),
        ("1998/99|1999/00", ("1998", "1999")),
        ("1983Y|1984Y", ("1983", "1984")),
        ("2020-W53|2021-W01", ("2020-12-28", "2021-01-04")),
        ("Nov-83|Dec-83|Jan-84", MONTHS),
        ("7/1/83|10/1/83|1/1/84", QUARTERS),
        ("99Q4|00Q1", ("1999Q4", "2000Q1")),
        ("Q1-00|Q4-99", ("1999Q4", "2000Q1")),
        ("Dec-07|Jan-08", ("2007M12", "2008M01")),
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
        ({"Period": [3, 4, 1]}, QUARTERS),
        ({"kwartał": ["III", "IV", "I"]}, QUARTERS),
        ({"Quarter": ["Jul-Sep", "Oct-Dec", "Jan-Mar"]}, QUARTERS),
        ({"Quarter": ["3rd", "4th", "1st"]}, QUARTERS),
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
    with pytest.warns(DataWarning, match="column 'date' shows they are not"):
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
        ("1/1/1983|2/1/1983|4/1/1983|1/1/1984", "row 3.*gap"),
        ("30317|30407", "row 1.*serial"),
        ("01/01/1983|01/04/1983", "row 2.*dayfirst"),
    ],
)
def test_problems_are_located(dates, message):
    with pytest.raises(DataError, match=message):
        dated(dates)


def test_two_digit_years_may_span_more_than_half_a_century():
    data = dated("|".join(f"3/31/{year % 100:02}" for year in range(1925, 2036)))
    assert data.dates == tuple(map(str, range(1925, 2036)))


def test_a_year_written_only_beside_its_first_quarter():
    data = read({"Jahr": [1983, None, 1984], "Quartal": ["III", "IV", "I"], "y": [1, 2, 3]})
    assert data.dates == QUARTERS


def test_the_column_of_dates_can_be_named():
    table = {"released": ["1983Q4", "1984Q1", "1984Q2"], "covers": QUARTERS, "y": [1, 2, 3]}
    assert read(table, dates="covers").dates == QUARTERS


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("ym", [198401, 198312, 198311, 198310]),
        ("when", [19840101, 19831001, 19830701, 19830401]),
        ("x", [19841, 19834, 19833, 19832]),
    ],
)
def test_numeric_dates_under_any_name_are_put_in_order(name, cells):
    assert read({"y": [4, 3, 2, 1], name: cells}, ["y"]).values[:, 0].tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("season", ["Winter 1984", "Autumn 1983", "Summer 1983", "Spring 1983"]),
        ("when", ["FY84/1", "FY83/4", "FY83/3", "FY83/2"]),
        ("when", ["1-FY84", "4-FY83", "3-FY83", "2-FY83"]),
        ("serial", [30682, 30590, 30498, 30407]),
        ("stamp", [441763200, 433814400, 425865600, 418003200]),
        ("when", [1984.5, 1983.75, 1983.5, 1983.25]),
        ("rok", [1984, 1983, 1983, 1983]),
        ("ym", [198403, 198312, 198311, 198310]),
        ("t", [4, 3, 2, 1]),
    ],
)
def test_newest_first_is_refused_if_the_dates_cannot_be_read(name, cells):
    with pytest.raises(DataError, match=f"'{name}' seems to run from newest to oldest"):
        read({name: cells, "y": [4, 3, 2, 1]}, ["y"])


@pytest.mark.parametrize(
    "cells",
    [
        "2 1 4 3 2",
        "852 851 844 843 842",
        "8502 8501 8412 8411 8410",
        "FY85/2 FY85/1 FY84/4 FY84/3 FY84/2",
        "2-FY85 1-FY85 4-FY84 3-FY84 2-FY84",
        "Jun Mar Dec Sep Jun",
    ],
)
def test_parts_of_the_year_that_run_backwards_are_refused_in_any_column(cells):
    with pytest.raises(DataError, match="'p' seems to run from newest to oldest"):
        read({"y": range(5), "p": cells.split()}, ["y"])
    assert read({"y": range(5), "p": cells.split()[::-1]}, ["y"]).values[0, 0] == 0


def test_two_digit_years_do_not_run_far_into_the_future():
    data = read({"date": [f"1/1/{year}" for year in range(29, 99)], "y": range(70)})
    assert data.dates[0] == "1929"


def test_oldest_first_passes_with_a_warning_if_the_dates_cannot_be_read():
    with pytest.warns(DataWarning, match="'season' looks like dates"):
        data = read({"season": ["Autumn 1983", "Winter 1984"], "y": [1, 2]})
    assert (data.dates, data.values.tolist()) == (None, [[1], [2]])


@pytest.mark.parametrize("cells", [[1990.5, 1950.2, 1900.7, 1890.1], [1990, 1950, 1901, 1890]])
def test_a_falling_series_is_not_taken_for_dates(cells):
    assert read({"hours": cells, "y": range(4)}, ["y"]).dates is None


@pytest.mark.parametrize(
    ("start", "end", "kept"),
    [
        ("1983Q4", None, QUARTERS[1:]),
        (None, 1983, QUARTERS[:2]),
        (1984, None, QUARTERS[2:]),
        ("1983:4", "1983-12-31", QUARTERS[1:2]),
        ("1983-11", 1984.0, QUARTERS[1:]),
        (1983, 1984, QUARTERS),
    ],
)
def test_a_range_of_dates(start, end, kept):
    whole = dated("1984Q1|1983Q4|1983Q3")
    for data in (
        dated("1984Q1|1983Q4|1983Q3", start=start, end=end),
        read(whole, end=end).between(start),
    ):
        assert (data.dates, data.frequency) == (kept, "quarterly")
        assert data.values[:, 0].tolist() == [2 - QUARTERS.index(date) for date in kept]


def test_cells_outside_the_range_are_not_read():
    data = read({"date": QUARTERS, "y": ["#REF!", 2, 3]}, start="1983Q4")
    assert data.values.tolist() == [[2], [3]]


@pytest.mark.parametrize(
    ("dates", "options", "message"),
    [
        ("1983Q3|1983Q4", {"start": "1983Q1"}, "outside the data, which run from 1983Q3 to 1983Q4"),
        ("1983Q3|1983Q4", {"end": 1990}, "end='1990' lies outside"),
        ("1983Q3|1983Q4", {"start": "1983Q4", "end": "1983Q3"}, "No period is left"),
        ("1983Q3|1983Q4", {"start": "soon"}, "start='soon' is not a date"),
        ("1983Q3|1983Q4", {"start": "07/10/1983"}, "day or the month"),
        ("1983Q3|1983Q4", {"frequency": "annual"}, "The dates are quarterly"),
        ("1|2", {"start": 1983}, "no dates"),
    ],
)
def test_a_range_or_frequency_that_does_not_fit(dates, options, message):
    with pytest.raises(DataError, match=message):
        dated(dates, **options)
