"""Many plain numbers at once, correctly rounded.

Python and NumPy take four times as long as pandas to convert numbers of 17 digits. SciPy's reader
of Matrix Market files does not, so the numbers are handed to it as a matrix of one column.
"""

import io
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import reduce

import numpy as np
from numpy.typing import NDArray
from scipy.io import mmread

_HEADER = b"%%%%MatrixMarket matrix array real general\n%d 1"
_END_OF_LINE = "1e999"  # Read as infinity, it shows whether each line ends where it should.


def to_floats(
    lines: Sequence[str], width: int, separator: str, decimal: str, markers: Iterable[str]
) -> NDArray[np.float64] | None:
    """Lines of `width` fields as an array, with NaN for markers and empty fields.

    None means that a line has another width, or a field is not such a number as -1.5e3.
    """
    text = separator.join(["", *(field for line in lines for field in (line, _END_OF_LINE)), ""])
    for marker in markers:
        for _ in range(2):  # Neighbours share a separator, so one pass finds every other one.
            text = text.replace(f"{separator}{marker}{separator}", 2 * separator)
    characters = np.frombuffer(text.encode(errors="replace"), np.uint8)
    is_end = characters == ord(separator)
    characters = _replace(characters, is_end, separator, "\n")
    if decimal != ".":
        if "." in text:
            return None
        characters = _replace(characters, characters == ord(decimal), decimal, ".")
    size = len(lines) * (width + 1)
    if np.count_nonzero(is_end) != size + 1 or not _are_numbers(text, characters, is_end):
        return None

    empty = np.count_nonzero(is_end[1:] & is_end[:-1])
    try:
        with _one_thread():
            values = mmread(io.BytesIO(b"".join([_HEADER % (size - empty), characters.data])))[:, 0]
    except ValueError:
        return None
    if empty:  # SciPy has skipped them.
        filled, values = values, np.full(size, np.nan)
        values[~is_end[:-1][is_end[1:]]] = filled
    values = values.reshape(len(lines), width + 1)
    is_aligned = np.isinf(values[:, -1]).all() and not np.isinf(values[:, :-1]).any()
    return values[:, :-1] if is_aligned else None


@contextmanager
def _one_thread() -> Iterator[None]:
    """SciPy would start a thread for each core, though a block is too small to be shared out."""
    settings = vars(sys.modules[mmread.__module__])  # where threadpoolctl sets it too
    usual, settings["PARALLELISM"] = settings.get("PARALLELISM", 0), 1
    try:
        yield
    finally:
        settings["PARALLELISM"] = usual


def _replace(
    characters: NDArray[np.uint8], where: NDArray[np.bool_], old: str, new: str
) -> NDArray[np.uint8]:
    return characters ^ where.view(np.uint8) * np.uint8(ord(old) ^ ord(new))


def _are_numbers(text: str, characters: NDArray[np.uint8], is_end: NDArray[np.bool_]) -> bool:
    """Whether nothing follows the number in any field. SciPy would read 1.2.3 as 1.2.

    Each kind of character is one long integer with a bit for each position. So are the cursors,
    one in each field, which all move at once: a shift steps over one character, and the carry of
    an addition runs over any number of them.
    """

    def bits(is_kind: NDArray[np.bool_]) -> int:
        return int.from_bytes(np.packbits(is_kind, bitorder="little").data, "little")

    def any_of(letters: str) -> int:
        found = [characters == ord(letter) for letter in letters if letter in text]
        return bits(reduce(np.logical_or, found)) if found else 0

    def over_one(cursors: int, kind: int) -> int:
        return cursors + (cursors & kind) if kind else cursors

    def over_all(cursors: int, kind: int) -> int:
        return ((cursors + kind) | kind) ^ kind if kind else cursors

    ends, digits = bits(is_end), bits(characters - np.uint8(ord("0")) < 10)
    signs, spaces, points = any_of("-+"), any_of(" "), bits(characters == ord("."))
    cursors = over_all(over_one(over_all(ends << 1, spaces), signs), digits)
    cursors = over_all(over_one(cursors, points), digits)
    exponents = cursors & any_of("eE")
    cursors |= over_all(over_one(exponents << 1, signs) & digits, digits)
    return over_all(cursors, spaces) & ends == ends - 1  # The first end closes no field.
