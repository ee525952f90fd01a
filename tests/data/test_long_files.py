"""Long files are converted in bulk, under the same rules as short ones."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mtsmc.data import DataError, text
from mtsmc.data.floats import to_floats

VALUES = np.random.default_rng(0).normal(size=(200, 3)).round(4)
VALUES[:50, 1] = VALUES[120, 2] = np.nan
DATES = tuple(f"{1950 + t // 4}Q{t % 4 + 1}" for t in range(200))
CLEAN = "date,a,b,c\n" + "".join(
    f"{date},{a:.4f},{b:.4f},{c:.4f}\n" for date, (a, b, c) in zip(DATES, VALUES, strict=True)
)
CELL = f"{VALUES[100, 1]:.4f}"  # on line 102, far from both ends

HABITS = {
    "clean": lambda text: text,
    "empty cells": lambda text: text.replace("nan", ""),
    "markers": lambda text: text.replace("nan", "ND", 50).replace("nan", "."),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "points between semicolons": lambda text: text.replace(",", ";"),
    "spaces": lambda text: text.replace(",", "  ").replace("Q", " Q"),
    "quotes": lambda text: '"' + text.replace(",", '","').replace("\n", '"\r\n"')[:-1],
    "title and footer": lambda text: f"US data\n\n{text}\nSource: made up\n",
    "blank lines": lambda text: text.replace("\n", "\n\n"),
    "a flag": lambda text: text.replace(CELL, f"{CELL} p"),
    "newest first": lambda text: "\n".join(["date,a,b,c", *text.splitlines()[:0:-1]]),
}


@pytest.mark.parametrize("habit", HABITS)
def test_habits_are_read_in_bulk(load, monkeypatch, habit):
    split, sizes = text._split, []
    monkeypatch.setattr(
        text, "_split", lambda x, *a, **k: sizes.append(len(x)) or split(x, *a, **k)
    )
    data = load(HABITS[habit](CLEAN))
    assert (data.names, data.dates) == (("a", "b", "c"), DATES)
    assert_array_equal(data.values, VALUES)
    assert max(sizes) < 50


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("inf", "row 102, column 'b': 'inf' is infinite"),
        ("1_0", "row 102, column 'b': '1_0' is not a number"),
        ("#REF!", "row 102, column 'b': '#REF!'"),
        ('"1,234"', "row 102, column 'b': '1,234' may be 1234 or 1.234"),
        ("1,5", "row 102, column 5: the row has 5 cells"),
    ],
)
def test_faults_in_the_middle_are_located(load, cell, message):
    with pytest.raises(DataError, match=message):
        load(CLEAN.replace(CELL, cell))


def test_a_separator_within_quotes_does_not_make_up_for_a_missing_cell(load):
    row = '"1.5","2","3"\n'
    with pytest.raises(DataError, match=r"row 102.*2 cells"):
        load("a,b,c\n" + row * 100 + '"1.5","2,3"\n' + row * 100)


def test_an_empty_row_in_the_middle_of_undated_data(load):
    with pytest.raises(DataError, match="row 102 is empty"):
        load("a,b,c\n" + "1.5,2,3\n" * 100 + ",,\n" + "1.5,2,3\n" * 100)


def test_a_mark_that_only_the_middle_uses_is_not_assumed(load):
    with pytest.raises(DataError, match=r"'1\.234' may be"):
        load("a;b;c\n" + "1;2;3\n" * 100 + "1;1.234;3\n" + "1;2;3\n" * 100)


def test_numbers_in_bulk_are_those_of_python():
    """Every field of up to four of these pieces is read as float() reads it, or is left alone."""
    accepted = 0
    for pieces in itertools.product(["", "12", ".", "-", "e", " ", "x"], repeat=4):
        field = "".join(pieces)
        values = to_floats([f"1,{field}", "2,3"], 2, ",", ".", [])
        if values is not None:
            assert_array_equal(values, [[1, float(field or "nan")], [2, 3]])
            accepted += 1
    assert accepted > 100


def test_numbers_in_bulk_are_rounded_correctly():
    values = np.random.default_rng(0).normal(size=(50, 4)) * 10.0 ** np.arange(-30, 50, 20)
    lines = [";".join(map(repr, row)).replace(".", ",") for row in values.tolist()]
    assert_array_equal(to_floats(lines, 4, ";", ",", []), values)


def test_a_line_too_long_does_not_make_up_for_one_too_short():
    assert to_floats(["1,2,3", "4"], 2, ",", ".", []) is None
