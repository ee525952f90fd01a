"""How problems with data are reported."""

from collections.abc import Iterable

NAMES_SHOWN = 30


class DataError(ValueError):
    """The data cannot be read, or can be read in more than one way."""


def listed(names: Iterable[str]) -> str:
    """Names for a message, cut short if a file has hundreds."""
    quoted = [repr(name) for name in names]
    shown, others = ", ".join(quoted[:NAMES_SHOWN]), len(quoted[NAMES_SHOWN:])
    return f"{shown} and {others} more" if others else shown
