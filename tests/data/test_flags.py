"""The command line's flags for reading data."""

import argparse
import inspect

import pytest

from mtsmc.cli import data_options
from mtsmc.data import read


def options(line, observed=("y", "r")):
    parser = argparse.ArgumentParser()
    data_options.add_arguments(parser)
    return data_options.options(parser.parse_args(line.split()), observed)


def test_only_what_the_user_gave_is_passed_on():
    assert options("") == {}
    assert options("--no-dates --no-dayfirst") == {"dates": False, "dayfirst": False}


def test_every_option_of_read_has_a_flag():
    given = options(
        "--column y=a --start 1 --end 2 --sheet s --cell-range A1:B2 --encoding e --decimal , "
        "--dayfirst --header-row 0 --empty-rows skip --dates d --frequency annual --missing x "
        "--first-date 1984Q1"
    )
    assert {"data", *given} == set(inspect.signature(read).parameters)


def test_the_flags_reach_the_reader(load):
    given = options("--column y=GDP --start 1984 --missing -999 --missing -")
    data = load("date,r,GDP\n1983,1,2\n1984,-999,3\n1985,4,-\n", **given)
    assert (data.names, data.dates) == (("y", "r"), ("1984", "1985"))
    assert str(data.values.tolist()) == "[[3.0, nan], [nan, 4.0]]"


@pytest.mark.parametrize(
    ("line", "message"),
    [("--column GDP=y", "observes 'y', 'r'"), ("--column y=a --column y=b", "both 'a' and 'b'")],
)
def test_faulty_columns(line, message):
    with pytest.raises(ValueError, match=message):
        options(line)
