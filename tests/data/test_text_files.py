"""Text files give the clean file's result, or a message that locates the problem."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal

from mtsmc.data import DataError, DataWarning

NAN = np.nan
CLEAN = "date,gdp,rate\n1983Q3,0.5,8.25\n1983Q4,-1.75,9\n1984Q1,2,9.5\n"
UNDATED = "gdp,rate\n0.5,8.25\n-1.75,9\n2,9.5\n"
VALUES = [[0.5, 8.25], [-1.75, 9], [2, 9.5]]
DATES = ("1983Q3", "1983Q4", "1984Q1")


HABITS = {
    "clean": lambda text: text,
    "windows lines": lambda text: text.replace("\n", "\r\n"),
    "old mac lines": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: text.replace(",", "   "),
    "padding": lambda text: text.replace(",", " , "),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "title": lambda text: "US data, 1983 to 1984\nUpdated:,2024-01-31\n\n" + text,
    "footer": lambda text: text + "\nSource: FRED, 2024\nAll series are adjusted\n",
    "blank lines": lambda text: text.replace("\n", "\n\n"),
    "empty rows around": lambda text: ",,\n" + text + ",,\n,,\n",
    "trailing commas": lambda text: text.replace("\n", ",\n"),
    "typographic minus": lambda text: text.replace("-", "\u2212"),
    "full-width digits": lambda text: text.replace("8.25", "８．２５"),
}


@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.parametrize(("text", "dates"), [(CLEAN, DATES), (UNDATED, None)])
def test_habits_give_the_clean_result(load, habit, text, dates):
    data = load(HABITS[habit](text))
    assert (data.names, data.dates) == (("gdp", "rate"), dates)
    assert_array_equal(data.values, VALUES)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(load, encoding):
    data = load(UNDATED.replace("gdp", "Löhne").encode(encoding))
    assert data.names == ("Löhne", "rate")
    assert_array_equal(data.values, VALUES)


def test_another_code_page_is_an_option(load):
    assert load("ВВП\n1\n2\n".encode("cp1251"), encoding="cp1251").names == ("ВВП",)


def test_names_match_exactly_first_and_then_loosely(load):
    data = load("r,R, Real  GDP ,note\n1,2,3,war\n4,5,6,\n", "real gdp", "R")
    assert data.names == ("real gdp", "R")
    assert_array_equal(data.values, [[3, 2], [6, 5]])


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (",gdp,rate\n0,0.5,8.25\n1,-1.75,9\n2,2,9.5\n", ("gdp", "rate")),
        ('"gdp" "rate"\n"1" 0.5 8.25\n"2" -1.75 9\n"3" 2 9.5\n', ("gdp", "rate")),
        ("t,gdp,rate,note\n1,0.5,8.25,war\n2,-1.75,9,\n3,2,9.5,peace\n", ("gdp", "rate")),
        ("# gdp rate\n0.5 8.25\n-1.75 9\n2 9.5\n", ("gdp", "rate")),
        (UNDATED.replace("rate\n", "rate\npercent,percent\n"), ("gdp", "rate")),
        (CLEAN.replace("rate\n", "rate\n,%,-\n"), ("gdp", "rate")),
        (UNDATED.replace("rate\n", "rate\nindex,index\n"), ("gdp", "rate")),
        (CLEAN.replace("rate", "inf"), ("gdp", "inf")),
        (",0,1\n0,0.5,8.25\n1,-1.75,9\n2,2,9.5\n", ("y1", "y2")),
        ("0.5,8.25\n-1.75,9\n2,9.5\n", ("y1", "y2")),
        ("My data\n1983,0.5,8.25\n1984,-1.75,9\n1985,2,9.5\n", ("y1", "y2")),
    ],
)
def test_only_series_are_returned(load, text, names):
    data = load(text)
    assert data.names == names
    assert_array_equal(data.values, VALUES)


@pytest.mark.parametrize("marker", ["", "NA", "#N/A", ".", "NaN"])
def test_missing_values_keep_their_period(load, marker):
    data = load(f"date,a,b\n1983Q1,{marker},{marker}\n,,\n1983Q2,1,{marker}\n1983Q3,2,3\n")
    assert_array_equal(data.values, [[NAN, NAN], [1, NAN], [2, 3]])


@pytest.mark.parametrize("text", ["a\n1\n\n3\n", 'a\n1\n""\n3\n', "a,b\n1,2\n,\n3,4\n"])
def test_an_empty_row_among_undated_data_needs_a_decision(load, text):
    with pytest.raises(DataError, match="row 3 is empty"):
        load(text)
    assert_array_equal(load(text, empty_rows="skip").values[:, 0], [1, 3])
    assert_array_equal(load(text, empty_rows="missing").values[:, 0], [1, NAN, 3])


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("a\n1,5\n2\n-0,25\n", {}, [1.5, 2, -0.25]),
        ("1,5\n2,5\n", {"decimal": ","}, [1.5, 2.5]),
        ("a;b\n1.234,5;1\n2.000;1\n", {}, [1234.5, 2000]),
        ('a,b\n"1,234.5",1\n"2,000",1\n', {}, [1234.5, 2000]),
        ("a;b\n1,234;1\n2,345;1\n", {}, [1.234, 2.345]),
        ("a;b\n1.234;1\n2.345;1\n", {"decimal": ","}, [1234, 2345]),
        ("a;b\n1.234;1\n2.5;1\n", {}, [1.234, 2.5]),
        ("date,1,10\n1983,4,5\n1984,6,7\n", {"header_row": 1}, [4, 6]),
        ("0,1\n0.5,2\n", {"header_row": 0}, [0, 0.5]),
    ],
)
def test_first_series(load, text, options, expected):
    assert_array_equal(load(text, **options).values[:, 0], expected)


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        (CLEAN, ["cpi"], "no column 'cpi'. The columns are 'date', 'gdp', 'rate'"),
        ("gdp,GDP\n1,2\n", ["Gdp"], "matches columns 1 and 2"),
        ("a,a\n1,2\n", [], "More than one column is named 'a'"),
        ("1.5,2\n3,4\n5,6\n", ["a", "b", "c"], "but there are 2. They look transposed"),
        ("1983,1984,1985\n1,2,3\n", [], "row 1 looks transposed"),
        ("a;b\n1.234;1\n2.345;1\n", [], "row 2, column 'a': '1.234' may be 1.234 or 1234"),
        ("a;b\n1,5;1\n2.345;1\n", [], "row 3, column 'a': '2.345' may be"),
        ("a;b\n1,5;1,5\n2.5;1\n", [], "row 3, column 'a': '2.5' does not fit"),
        ("1,5\n2,5\n", [], "row 1, column 1: '1,5' may be one number or two"),
        ("a,b\n1.5,2\n3,inf\n", [], "row 3, column 'b': 'inf' is infinite"),
        ("a,b\n1.5,2\n3,4²\n", [], "row 3, column 'b': '4²' is not a number"),
        ("a,b\n#DIV/0!,#DIV/0!\n3,4\n", [], "row 2, column 'a': '#DIV/0!'"),
        ("a\n1\n2\noops\n", [], "row 4, column 'a': 'oops'"),
        ("a,b\n1.5,2\n3,4,5\n", [], "row 3, column 3: the row has 3 cells"),
        ("a b c\n1 2 3\n4 6\n", [], "row 3, column 3: the row has 2 cells"),
        ('a,note\n1,"war\n2,peace\n', ["a"], "row 2, column 2: a quote is never closed"),
        (",a\n0,1.5\n1,2.5\nMean,2\n", [], "row 4: 'Mean' is not a period"),
        ("date,1,10\n1983,4,5\n1984,6,7\n", [], "header_row=1"),
        (",1,10\n0,4.5,5\n1,6,7\n", [], "header_row=1"),
        ("0,1\n0.5,2\n", [], "header_row=1"),
        ("a,b\n-,-\n1.5,2\n", [], "row 2, column 'a': '-' is not a number"),
        ("a,b\nx,NA\n1.5,2\n", [], "row 2, column 'a': 'x' is not a number"),
        ("a,b\n1.5,1\n2.5,2\nObservations,2\n", ["b"], "row 4: 'Observations' is not a period"),
        ("a,b\n", [], "no rows of numbers"),
        ("", [], "no rows of numbers"),
    ],
)
def test_problems_are_located(load, text, columns, message):
    with pytest.raises(DataError) as error:
        load(text, *columns)
    assert "data.csv: " in str(error.value)
    assert message in str(error.value)


@pytest.mark.filterwarnings("ignore::mtsmc.data.DataWarning")
@settings(derandomize=True, max_examples=30, deadline=None, database=None)
@given(
    arrays(float, array_shapes(min_dims=2, max_dims=2), elements=st.floats(allow_infinity=False)),
    st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " ."]),
)
def test_numbers_survive_a_round_trip(load, values, marks):
    separator, decimal = marks
    rows = [["date", *(f"x{k}" for k in range(values.shape[1]))]]
    rows += [[str(1983 + t), *(f"{x:.17e}" for x in row)] for t, row in enumerate(values)]
    text = "\n".join(separator.join(row) for row in rows).replace(".", decimal)
    assert_array_equal(load(text).values, values)


@pytest.mark.filterwarnings("ignore::mtsmc.data.DataWarning")
@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(st.lists(st.sampled_from([*',,;\t "#.\n\n\n01a', "date", "1983", "Q1", "NA", "year"])))
def test_any_text_is_read_or_refused(load, pieces):
    try:
        assert load("".join(pieces)).values.size
    except DataError as error:
        assert "data.csv" in str(error)


@pytest.mark.parametrize("marker", ["ND", "NC", "n.d.", ":", "...", "(NA)"])
def test_leading_and_trailing_markers_keep_their_periods(load, marker):
    row = f"{marker},{marker}\n"
    assert_array_equal(load(f"a,b\n{row}{row}1.5,2\n{row}").values[:, 0], [NAN, NAN, 1.5, NAN])


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n{0},{0}\n{0},{0}\n1.5,2\n",
        "a\n{0}\n{0}\n1.5\n",
        "a,b\n{0},{0}\n1.5,2\n{0},{0}\n",
        "a,b\n1.5,2\n{0},{0}\n{0},{0}\n",
        "date,a,b\n1983Q1,{0},{0}\n1983Q2,{0},{0}\n1983Q3,1.5,2\n",
    ],
)
@pytest.mark.parametrize("marker", ["-", "withheld"])
def test_unknown_markers_are_refused_until_they_are_declared(load, text, marker):
    with pytest.raises(DataError, match=f"missing='{marker}'"):
        load(text.format(marker))
    series = load(text.format(marker), missing=marker).values[:, 0]
    assert (len(series), np.isnan(series).sum()) == (3, 2)


def test_a_row_that_may_be_units_or_markers_is_not_skipped_in_silence(load):
    with pytest.warns(DataWarning, match=r"row 2 \(void, void\) is skipped"):
        load("a,b\nvoid,void\n1.5,2\n")


def test_a_series_may_be_named_like_a_marker(load):
    assert load("ND\n1.5\n2\n", "ND").values.tolist() == [[1.5], [2]]


@pytest.mark.parametrize("cell", ["2.5 bn", "2.5 m", "2.5%", "(2.5)", "2.5e"])
def test_units_are_not_taken_for_flags(load, cell):
    with pytest.raises(DataError, match="is not a number"):
        load(f"date,a\n1983Q1,1.5\n1983Q2,{cell}\n")


@pytest.mark.parametrize("label", ["", "1983Qx", "Jan"])
@pytest.mark.parametrize("at", [1, 4])
def test_a_row_with_a_faulty_date_is_not_taken_for_metadata(load, label, at):
    lines = CLEAN.splitlines()
    lines.insert(at, f"{label},1.5,2")
    with pytest.raises(DataError, match=f"row {at + 1}, column 'date'"):
        load("\n".join(lines))


def test_a_series_that_looks_like_years_keeps_its_missing_periods(load):
    data = load("hours,y\nNA,NA\n1911,1\n1903,2\nNA,NA\n")
    assert_array_equal(data.values[:, 0], [NAN, 1911, 1903, NAN])
