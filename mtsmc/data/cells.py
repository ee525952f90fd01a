"""What a single cell holds: nothing, a number or other text."""

import math
import re

from mtsmc.runtime.workbooks import Cell as Cell
from mtsmc.runtime.workbooks import to_cell as to_cell

MISSING = {"", ".", "..", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "nat", "null", "#nv"}
MISSING |= {
    ":",
    "...",
    "…",
    "n.a",
    "n.d.",
    "n/d",
    "(na)",
    "#n/a n/a",
    "#n/d",
    "#n/b",
    "missing",
    "none",
}
_MISSING_IN_CAPITALS = {"ND", "NC"}  # The Federal Reserve's. In lower case they are names.

# A flag follows a value or a marker: Eurostat's "2.5 p" and ": c", or the BLS's "2.5(P)".
# Its letters are those that statistical offices use, so that "2.5 bn" and "2.5 m" stay errors.
FLAG = r"(?-i: (?=[a-z])b?c?d?e?f?i?p?r?s?u?z?| [nPRE]|[pr]| ?[(\[](?:[A-Za-z]|\d\d?)[)\]])"
_FLAGGED_MISSING = re.compile(r": ?@?[A-Za-z]{1,3}|- ?\(\w\w?\)")


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+|\d+)"
    digits = rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    return re.compile(rf"([-+]?(?:{digits}(?:[ed][-+]?\d+)?|inf|infinity))(?:(?<=\d){FLAG})?", re.I)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("dD", "ee", ", '"), ",": str.maketrans("dD,", "ee.", ". '")}


def to_text(cell: Cell) -> str:
    """The cell as a person would type it: 1983, not 1983.0."""
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def fold(name: str) -> str:
    """A name without its letter case and spaces."""
    return to_text(to_cell(name)).replace(" ", "").casefold()


def is_missing(cell: Cell) -> bool:
    if not isinstance(cell, str):
        return math.isnan(cell)
    if cell[-1:].isdigit():
        return False
    is_marker = cell.casefold() in MISSING or cell in _MISSING_IN_CAPITALS
    return is_marker or bool(_FLAGGED_MISSING.fullmatch(cell))


def to_number(cell: Cell, decimal: str = ".") -> float | None:
    """The cell's value under the given decimal mark, or None if it is not a number."""
    if not isinstance(cell, str):
        return cell
    match = _NUMBER[decimal].fullmatch(cell)
    return float(match[1].translate(_TO_PYTHON[decimal])) if match else None


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number under either decimal mark."""
    if isinstance(cell, str):
        return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell))
    return not math.isnan(cell)


def is_failure(cell: Cell) -> bool:
    """Whether the cell is a spreadsheet's error or formula, where a number was meant."""
    return bool(re.fullmatch(r"#[A-Z/0]+[!?]|#{2,}|=.+", to_text(cell)))


def is_word(cell: Cell) -> bool:
    """Whether the cell is text, as opposed to a number, however mistyped, or a missing value."""
    if not isinstance(cell, str) or is_missing(cell) or is_number(cell) or is_failure(cell):
        return False
    return not re.match(r"\W*\d", cell)
