"""What pasting in a spreadsheet leaves behind: a second set of dates, and broken names."""

import pandas as pd
import pytest

from mtsmc.data import DataError, read

EARLY, LATE = ["2019Q3", "2019Q4", "2020Q1"], ["2020Q1", "2020Q2", "2020Q3"]
Y, R = [0.5, 1.5, 2.5], [8.5, 9.5, 7.5]


def table(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


@pytest.mark.parametrize(
    "text",
    [
        table("date,y,date,r", LATE, Y, EARLY, R),
        table(",y,,r", LATE, Y, EARLY, R),
        table("y,date,r,date", Y, LATE, R, EARLY),
        table("date_y,date_r,y,r", LATE, EARLY, Y, R),
        table("date,y,date,r", LATE, Y, ["2020-01", "2020-02", "2020-03"], R),
        table("date,y,date,r", LATE, Y, [43647, 43739, 43831], R),
        table("year,q,y,year,q,r", [2020] * 3, [1, 2, 3], Y, [2019] * 3, [1, 2, 3], R),
        "date,2020Q1,2020Q2,2020Q3\ny,1,2,3\ndate,2019Q3,2019Q4,2020Q1\nr,4,5,6",
    ],
)
def test_a_series_is_not_read_under_anothers_dates(load, text):
    with pytest.raises(DataError, match="other date"):
        load(text, "r")


def test_nor_under_those_of_an_index():
    with pytest.raises(DataError, match="other date"):
        read(pd.DataFrame({"y": Y, "date": EARLY, "r": R}, index=LATE))


@pytest.mark.parametrize(
    "text",
    [
        table("date,y,date,r", LATE, Y, ["2020-03-31", "2020-06-30", "2020-09-30"], R),
        table("date,y,released,r", LATE, Y, ["2020-04-29", "2020-07-30", "2020-10-29"], R),
        table("date,y,year,r", LATE, Y, [2020] * 3, R),
        table("date,y,r,date,other", LATE, Y, R, EARLY, R),
    ],
)
def test_further_dates_that_cannot_misalign_are_ignored(load, text):
    data = load(text, "y", "r")
    assert (list(data.dates), data.values.T.tolist()) == (LATE, [Y, R])


def test_the_caller_may_choose_among_the_dates(load):
    data = load(table("date,y,when,r", LATE, Y, EARLY, R), "r", dates="when")
    assert (list(data.dates), data.values[:, 0].tolist()) == (EARLY, R)


@pytest.mark.parametrize(
    "header", ["date,r,#REF!", "date,r,=A1", "date,#REF!,#REF!", ",#REF!,#NAME?", "# date,r,0"]
)
def test_a_broken_header_does_not_leave_the_series_to_their_order(load, header):
    with pytest.raises(DataError):
        load(table(header, LATE, R, Y), "y", "r")


def test_the_names_beside_a_broken_one_still_count(load):
    assert load(table("date,r,#REF!,y", LATE, R, R, Y), "y", "r").values.T.tolist() == [Y, R]
