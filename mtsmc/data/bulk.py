"""The body of a long text file, converted a line at a time instead of a cell at a time."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from operator import itemgetter

import numpy as np

from .cells import Cell, is_missing, is_number, to_cell
from .numeric import evident_decimal
from .options import Options
from .table import Cells, Column, Table


def complete(
    sketch: Table, lines: Iterable[list[str]], numbers: Sequence[int], options: Options
) -> Table | None:
    """The whole table, given a `sketch` from its first and last rows and the fields of all.

    None means that some line needs the full rules: it is empty, has another width than the
    others, or casts doubt on the decimal mark.
    """
    # The first column is left as text, since it may be dates such as 1983.10.
    numeric = [column for column in sketch.columns[1:] if all(map(is_number, column.sample))]
    decimal = options.decimal or evident_decimal(numeric, sketch.has_semicolons)
    if len(numeric) < 2 or decimal is None:
        return None
    positions = [column.position for column in numeric]
    converter = _Converter(positions, decimal)
    values = np.empty((len(numbers), len(numeric)))
    texts: dict[int, list[Cell]] = {}
    width = count = 0
    for count, fields in enumerate(lines, start=1):
        if not width:
            width = len(fields)
            texts = {position: [] for position in sorted({*range(width)} - {*positions})}
        if len(fields) != width or width <= sketch.columns[-1].position:
            return None
        if not any(map(str.strip, fields)):
            return None
        values[count - 1] = converter.row(fields, count - 1)
        for position, cells in texts.items():
            cells.append(to_cell(fields[position]))
    unused = texts.keys() - {column.position for column in sketch.columns}
    if count != len(numbers) or converter.in_doubt or any(any(texts[p]) for p in unused):
        return None

    found: dict[int, Cells] = {**texts, **dict(zip(positions, values.T.copy(), strict=True))}
    for position, others in converter.others.items():
        found[position] = [others.get(t, cell) for t, cell in enumerate(found[position])]
    columns: list[Column] = [
        replace(column, cells=found[column.position], rows=numbers) for column in sketch.columns
    ]
    return replace(sketch, columns=columns, decimal=decimal)


class _Converter:
    """Turns fields into floats, learning the file's markers of missing values on the way."""

    def __init__(self, positions: list[int], decimal: str) -> None:
        self._positions, self._pick, self._decimal = positions, itemgetter(*positions), decimal
        self._markers: dict[str, str] = {}
        self.others: dict[int, dict[int, Cell]] = {}  # what float() cannot read, by column and row
        self.in_doubt = False

    def row(self, fields: list[str], period: int) -> list[float]:
        picked: Sequence[str] = self._pick(fields)
        joined = "\0".join(picked)
        self.in_doubt |= ("," if self._decimal == "." else ".") in joined and self._marks(picked)
        plain = joined.replace(",", ".").split("\0") if self._decimal == "," else picked
        if "_" not in joined:  # float() would take 1_0 for 10
            try:
                known = map(self._markers.get, plain, plain) if self._markers else plain
                return list(map(float, known))
            except ValueError:
                pass
        return [self._cell(*at, period) for at in zip(self._positions, picked, plain, strict=True)]

    def _marks(self, fields: Sequence[str]) -> bool:
        other = "," if self._decimal == "." else "."
        return any(other in field and not is_missing(field.strip()) for field in fields)

    def _cell(self, position: int, field: str, plain: str, period: int) -> float:
        try:
            return float(plain.replace("_", "?"))
        except ValueError:
            cell = to_cell(field)
        if is_missing(cell):
            self._markers[plain] = "nan"
        else:
            self.others.setdefault(position, {})[period] = cell
        return math.nan
