"""Data that ship with the library."""

from importlib import resources

from .dataset import Dataset
from .reader import read


def us_macro() -> Dataset:
    """US output growth, inflation and the Treasury bill rate, 1959Q2–2009Q3, in percent a year.

    `growth` is 400 times the log difference of real GDP, `inflation` is the same for the
    consumer price index, and `tbill` is the three-month secondary market rate.

    Derived from the public-domain `macrodata` set of statsmodels, compiled by Skipper Seabold
    from FRED (Federal Reserve Economic Data, Federal Reserve Bank of St. Louis), accessed
    December 15, 2009.
    """
    with resources.as_file(resources.files(__package__) / "us_macro.csv") as path:
        return read(path)
