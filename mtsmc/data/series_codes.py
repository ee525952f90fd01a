"""The names of series that a file tells apart by codes, such as a country and an indicator."""

from collections.abc import Sequence
from itertools import zip_longest

from .cells import Cell, to_text

Key = tuple[Cell, ...]


def names_of(keys: Sequence[Key]) -> list[str]:
    """Short names such as DE.B1GQ, from only those parts of the keys that tell them apart."""
    names: list[tuple[str, ...]] = [()] * len(keys)
    for part in zip_longest(*keys, fillvalue=""):
        longer = [(*name, _spellings(cell)[0]) for name, cell in zip(names, part, strict=True)]
        if len(set(longer)) > len(set(names)):
            names = longer
    return [".".join(filter(None, name)) for name in names]


def codes_of(key: Sequence[Cell]) -> frozenset[str]:
    """Everything by which a series with this key may be asked for."""
    return frozenset(spelling for cell in key for spelling in _spellings(cell) if spelling)


def _spellings(cell: Cell) -> list[str]:
    """SDMX may write a code with its label, as in `US: United States`."""
    text = to_text(cell)
    code, colon, label = text.partition(":")
    return [code, label.strip(), text] if colon and " " not in code else [text]
