"""Model files and data that ship with the library.

`us_quarterly.csv` holds the seven US series of Smets and Wouters (2007), "Shocks and Frictions in
US Business Cycles", for 1947Q3 to 2004Q4: the growth of output, consumption, investment and the
real wage, hours, inflation and the federal funds rate. It comes by way of MacroModelling.jl (MIT
licence, Thore Kockerols), with dates added.

`us_to_2023.csv` holds the same seven for 1959Q2 to 2023Q2. They are built from FRED-QD (McCracken
and Ng; Federal Reserve Bank of St. Louis, modified ODC-BY 1.0), which has them from the BEA, the
BLS and the Federal Reserve Board. Quantities are per adult, with a smoothed population.
"""

from pathlib import Path

__all__ = ["path"]

_SUFFIXES = (".mod", ".csv")


def path(name: str) -> Path:
    """The path of an example, such as the model "new_keynesian" or the data "us_quarterly"."""
    files = [file for file in sorted(Path(__file__).parent.iterdir()) if file.suffix in _SUFFIXES]
    for file in files:
        if name in (file.stem, file.name):
            return file
    names = ", ".join(file.stem for file in files)
    raise ValueError(f"There is no example {name!r}. There are: {names}.")
