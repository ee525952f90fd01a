"""The form in which every model receives its data."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .errors import DataError
from .periods import frequency_of, rows_between

PLACES_SHOWN = 5


@dataclass(frozen=True, eq=False)
class Dataset:
    """Series observed over consecutive periods, oldest first.

    Attributes:
        values: A read-only float64 array, periods by series. NaN is a missing value.
        names: One name for each series.
        dates: One label for each period ("1983Q1", "1983M01", "1983", "1983-01-31"), or None.
    """

    values: NDArray[np.float64]
    names: tuple[str, ...]
    dates: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        values = np.array(self.values, dtype=np.float64, order="C")
        values.flags.writeable = False
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "names", tuple(self.names))
        if values.ndim != 2 or values.shape[1] != len(self.names):
            raise DataError(f"Values of shape {values.shape} do not fit the names {self.names}.")
        if self.dates is not None:
            object.__setattr__(self, "dates", tuple(self.dates))
            if len(self.dates) != len(values):
                raise DataError(f"There are {len(self.dates)} dates for {len(values)} periods.")

    @property
    def frequency(self) -> str | None:
        """One of "annual", "half-yearly", "quarterly", "monthly", "weekly" and "daily", or None."""
        return frequency_of(self.dates) if self.dates else None

    def between(self, start: object = None, end: object = None) -> "Dataset":
        """The periods from `start` to `end`, both included, such as "1984Q1", 2007 or a date.

        Raises:
            DataError: If there are no dates, or `start` or `end` lies outside them.
        """
        rows = rows_between(self.dates, start, end)
        return Dataset(self.values[rows], self.names, self.dates and self.dates[rows])

    def require_complete(self, why: str, rows: slice = slice(None)) -> None:
        """Raise a DataError that locates any missing values in `rows` and ends with `why`."""
        periods = np.arange(len(self.values))[rows]
        reports = [
            f"column {name!r} at {self._describe(periods[missing].tolist())}"
            for name, missing in zip(self.names, np.isnan(self.values[rows]).T, strict=True)
            if missing.any()
        ]
        if reports:
            raise DataError(f"Values are missing in {'; '.join(reports)}. {why}")

    def _describe(self, periods: list[int]) -> str:
        shown, others = periods[:PLACES_SHOWN], len(periods[PLACES_SHOWN:])
        places = ", ".join(self.dates[t] if self.dates else f"data row {t + 1}" for t in shown)
        return f"{places} and {others} more" if others else places


def default_names(count: int) -> tuple[str, ...]:
    """The names of series that came without any."""
    return tuple(f"y{position + 1}" for position in range(count))
