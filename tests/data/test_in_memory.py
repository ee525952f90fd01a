"""Arrays, dicts, DataFrames and the Dataset itself."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mtsmc.data import DataError, Dataset, DataWarning, read, us_macro

VALUES = np.array([[0.5, 8], [np.nan, 9], [2, 7]])
QUARTERS = pd.period_range("1983Q3", periods=3, freq="Q")
FRAME = pd.DataFrame(VALUES, columns=["a", "b"])


@pytest.mark.parametrize(
    "source",
    [
        VALUES,
        [[0.5, 8], [None, 9], [2, 7]],
        np.ma.masked_equal(np.nan_to_num(VALUES, nan=-99), -99),
        {"B": VALUES[:, 1], "a": VALUES[:, :1], "unused": 3},
        FRAME[["b", "a"]].assign(note="text"),
        FRAME.astype("Float64"),
        FRAME.to_records(index=False),
        pd.DataFrame(VALUES),
        read(VALUES),
    ],
)
def test_sources(source):
    data = read(source, ["a", "b"])
    assert (data.names, data.dates, data.values.dtype) == (("a", "b"), None, np.float64)
    assert_array_equal(data.values, VALUES)


def test_jax_arrays():
    assert_array_equal(read(jnp.asarray(VALUES)).values, VALUES)
    assert_array_equal(read(list(jnp.asarray(VALUES[:, 1]))).values, VALUES[:, 1:])


@pytest.mark.parametrize(
    "source",
    [
        FRAME.set_index(QUARTERS),
        FRAME.set_index(QUARTERS)[::-1],
        FRAME.set_index(QUARTERS.to_timestamp(how="end")),
        FRAME.set_index(QUARTERS)["b"],
        dict(FRAME.set_index(QUARTERS)),
        FRAME.assign(when=QUARTERS.to_timestamp()),
        FRAME.assign(year=QUARTERS.year, quarter=QUARTERS.quarter).set_index(["year", "quarter"]),
        {"date": QUARTERS.to_timestamp().to_numpy("datetime64[ns]"), "b": VALUES[:, 1]},
        Dataset(VALUES, ("a", "b"), ("1983Q3", "1983Q4", "1984Q1")),
    ],
)
def test_dates_are_carried(source):
    data = read(source, ["b"])
    assert data.dates == ("1983Q3", "1983Q4", "1984Q1")
    assert_array_equal(data.values, VALUES[:, 1:])


def test_a_vector_is_one_series_and_is_copied():
    source = np.array([1983.0, 1984.0, 1985.0])
    data = read(source)
    source[0] = 0
    assert (data.names, data.values.tolist()) == (("y1",), [[1983], [1984], [1985]])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (VALUES.T, "transposed"),
        ([[1, 2], [3]], "row 2 has 1 values"),
        ([[1, 2], [3, np.inf]], "row 2, column 2: 'inf' is infinite"),
        (np.ones((2, 2)) * 1j, "not a number"),
        (np.ones((2, 2, 2)), "shape"),
        (None, "not NoneType"),
        ([], "no observations"),
        ({"a": FRAME["a"], "b": FRAME["b"][::-1]}, "different indexes"),
        ("absent.csv", "absent.csv: The file cannot be opened"),
    ],
)
def test_problems(source, message):
    with pytest.raises(DataError, match=message):
        read(source, ["a", "b"])


def test_require_complete_says_where():
    with pytest.raises(DataError, match=r"column 'a' at 1983Q4\. A VAR needs all\.$"):
        read(FRAME.set_index(QUARTERS)).require_complete("A VAR needs all.")
    with pytest.raises(DataError, match="column 'y1' at data row 2"):
        read(VALUES).require_complete("", slice(1, None))
    read(VALUES).require_complete("", slice(2, None))


def test_us_macro():
    data = us_macro()
    assert data.names == ("growth", "inflation", "tbill")
    assert (data.dates[0], data.dates[-1], len(data.dates)) == ("1959Q2", "2009Q3", 202)
    assert data.values[0] == pytest.approx([400 * np.log(2778.801 / 2710.349), 2.34, 3.08])
    data.require_complete("")


def test_a_mapping_gives_each_name_its_column():
    for source, columns in ((FRAME, ("b", "A")), (VALUES, ("y2", "y1")), (read(FRAME), "ba")):
        data = read(source, dict(zip(("a", "rate"), columns, strict=True)))
        assert data.names == ("a", "rate")
        assert_array_equal(data.values, VALUES[:, ::-1])
    with pytest.raises(DataError, match="no column 'gdp'"):
        read(VALUES, {"a": "gdp", "b": "b"})


def test_an_empty_series_is_named():
    with pytest.warns(DataWarning, match="no values of 'a' from 1983Q4 to 1983Q4") as caught:
        read(FRAME.set_index(QUARTERS), start="1983Q4", end="1983Q4")
    assert caught[0].filename == __file__


def test_a_code_for_missing_values():
    coded = np.nan_to_num(VALUES, nan=-999)
    with pytest.warns(DataWarning, match="'y1' holds -999.*missing=-999"):
        read(coded)
    assert_array_equal(read(coded, missing=-999).values, VALUES)


def test_a_long_frame():
    long = FRAME.assign(date=QUARTERS).melt("date").dropna()
    assert_array_equal(read(long, ["a", "b"]).values, VALUES)


def test_fred_md_through_pandas():
    frame = pd.DataFrame({"sasdate": ["Transform:", "1/1/1959", "2/1/1959"], "RPI": [5, 2.5, 3.5]})
    assert read(frame).values.tolist() == [[2.5], [3.5]]


def test_a_frame_that_was_turned_round_keeps_its_new_order():
    for frame in (FRAME[::-1], FRAME[::-1].reset_index()):
        assert_array_equal(read(frame, ["a", "b"]).values, VALUES[::-1])
