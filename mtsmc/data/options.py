"""What the caller of `read` has said about the data."""

from dataclasses import dataclass
from functools import cached_property

from .cells import fold
from .errors import DataError


@dataclass(frozen=True)
class Options:
    """The arguments of `read`, which documents them."""

    columns: tuple[str, ...] | None
    sheet: str | None
    encoding: str | None
    decimal: str | None
    dayfirst: bool | None
    header_row: int | None
    empty_rows: str | None
    dates: bool
    cell_range: str | None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise DataError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if self.empty_rows not in (None, "skip", "missing"):
            raise DataError(f"empty_rows must be 'skip' or 'missing', not {self.empty_rows!r}.")
        if self.columns is not None and not 0 < len(set(self.columns)) == len(self.columns):
            raise DataError(f"columns must be one or more different names, not {self.columns}.")

    @cached_property
    def wanted(self) -> set[str]:
        """The requested names, without case and spaces."""
        return {fold(name) for name in self.columns or ()}
