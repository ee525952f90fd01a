"""How problems with data are reported."""

import inspect
import warnings
from collections.abc import Iterable

NAMES_SHOWN = 30


class DataError(ValueError):
    """The data cannot be read, or can be read in more than one way."""


class DataWarning(UserWarning):
    """The data were read, but perhaps not as they were meant."""


def warn(message: str) -> None:
    """Issue a DataWarning from the line that called `read`."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)


def listed(names: Iterable[str]) -> str:
    """Names for a message, cut short if a file has hundreds."""
    quoted = [repr(name) for name in names]
    shown, others = ", ".join(quoted[:NAMES_SHOWN]), len(quoted[NAMES_SHOWN:])
    return f"{shown} and {others} more" if others else shown
