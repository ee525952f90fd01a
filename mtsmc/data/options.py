"""What the caller of `read` has said about the data."""

from dataclasses import dataclass
from functools import cached_property

from .cells import fold, to_cell, to_number, to_text
from .errors import DataError, listed
from .periods import FREQUENCY_NAMES


@dataclass(frozen=True)
class Options:
    """The arguments of `read`, which documents them."""

    names: tuple[str, ...] | None  # to give the series
    columns: tuple[str, ...] | None  # to look for in the data
    start: object
    end: object
    sheet: str | None
    cell_range: str | None
    encoding: str | None
    decimal: str | None
    dayfirst: bool | None
    header_row: int | None
    empty_rows: str | None
    dates: bool | str
    frequency: str | None
    missing: tuple[str | float, ...]

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise DataError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if self.empty_rows not in (None, "skip", "missing"):
            raise DataError(f"empty_rows must be 'skip' or 'missing', not {self.empty_rows!r}.")
        if self.frequency not in (None, *FREQUENCY_NAMES):
            raise DataError(
                f"frequency must be one of {listed(FREQUENCY_NAMES)}, not {self.frequency!r}."
            )
        if self.names is not None and not 0 < len(set(self.names)) == len(self.names):
            raise DataError(f"columns must be one or more different names, not {self.names}.")
        for column in self.columns or ():
            if not isinstance(column, str):
                raise DataError(f"A column goes by its name, such as 'y2', and not by {column!r}.")

    @cached_property
    def wanted(self) -> set[str]:
        """The requested columns, without case and spaces."""
        return {fold(name) for name in self.columns or ()}

    @cached_property
    def missing_codes(self) -> list[float]:
        """The caller's markers of missing values that are numbers, such as -999."""
        numbers = (to_number(to_cell(marker)) for marker in self.missing)
        return [number for number in numbers if number is not None]

    @cached_property
    def missing_words(self) -> set[str]:
        """The caller's other markers of missing values."""
        cells = map(to_cell, self.missing)
        return {to_text(cell) for cell in cells if to_number(cell) is None}
