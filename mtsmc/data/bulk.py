"""The body of a long text file, converted in blocks of lines instead of a cell at a time."""

import csv
import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .cells import Cell, is_missing, is_number, to_cell, to_number
from .floats import to_floats
from .numeric import evident_decimal
from .options import Options
from .table import Cells, Table

CELLS_IN_A_BLOCK = 100_000


class _Irregular(Exception):
    """A line needs the full rules: it is empty, too wide or narrow, or has another decimal mark."""


def complete(sketch: Table, lines: list[str], separator: str, options: Options) -> Table | None:
    """The whole table, given a `sketch` from the ends of the file, or None if it is irregular."""
    numeric = [column for column in sketch.columns if all(map(is_number, column.sample))]
    decimal = options.decimal or evident_decimal(numeric, sketch.has_semicolons)
    # The first column is left as text, since it may be dates such as 1983.10.
    numeric = [column for column in numeric if column is not sketch.columns[0]]
    if not numeric or decimal in (None, separator):
        return None
    first, last = (sketch.columns[0].row(t) for t in (0, -1))
    rows = [number for number in range(first, last + 1) if lines[number - 1]]
    try:
        body = _Body([lines[number - 1] for number in rows], separator, str(decimal))
        found = body.columns([column.position for column in numeric])
    except (_Irregular, csv.Error):
        return None
    columns = [replace(c, cells=found.pop(c.position, ()), rows=rows) for c in sketch.columns]
    is_whole = all(len(c.cells) for c in columns) and not any(any(c) for c in found.values())
    return replace(sketch, columns=columns, decimal=decimal) if is_whole else None


class _Body:
    """Lines of observations. The markers of missing values are learnt on the way."""

    def __init__(self, lines: list[str], separator: str, decimal: str) -> None:
        self._lines, self._separator, self._decimal = lines, separator, decimal
        self._width = len(self._fields(lines[0]))
        self._markers: set[str] = set()

    def columns(self, numeric: list[int]) -> dict[int, Cells]:
        """The cells at each position. Those at `numeric` positions are expected to be numbers."""
        if numeric[-1] >= self._width:
            raise _Irregular
        self._learn_markers()
        others = sorted({*range(self._width)} - {*numeric})
        values = np.empty((len(numeric), len(self._lines)))
        labels: list[list[str]] = []
        texts: dict[int, dict[int, Cell]] = {}
        size = CELLS_IN_A_BLOCK // len(numeric) + 1
        for start in range(0, len(self._lines), size):
            block = slice(start, start + size)
            parts = [self._part(line, others, numeric) for line in self._lines[block]]
            labels += [fields for fields, _ in parts]
            lines = [numbers for _, numbers in parts]
            floats = to_floats(lines, len(numeric), self._separator, self._decimal, self._markers)
            if floats is None:
                floats = self._cell_by_cell(lines, len(numeric), start, texts)
            values[:, block] = floats.T

        found: dict[int, Cells] = dict(zip(numeric, values, strict=True))
        for k, cells in texts.items():
            found[numeric[k]] = [cells.get(t, value) for t, value in enumerate(values[k].tolist())]
        for position, fields in zip(others, zip(*labels, strict=True), strict=True):
            found[position] = [to_cell(field) for field in fields]
        return found

    def _learn_markers(self) -> None:
        """Those of a few lines spare the first block from being read cell by cell."""
        for line in self._lines[:: len(self._lines) // 8 + 1]:
            self._markers |= {field for field in self._fields(line) if field and is_missing(field)}

    def _part(self, line: str, others: list[int], numeric: list[int]) -> tuple[list[str], str]:
        """The fields at other positions, and the numbers as one piece of text."""
        separator = self._separator
        if not line.strip(f'{separator}" '):
            raise _Irregular
        if numeric[0] == len(others):  # The numbers come last, and need not be taken apart.
            *labels, numbers = line.split(separator, len(others))
            if '"' not in (bare := self._unquoted(numbers)):
                labels = self._fields(line[: len(line) - len(numbers)])[:-1]
                if len(labels) == len(others):
                    return labels, bare
        fields = self._fields(line)
        if len(fields) != self._width:
            raise _Irregular
        numbers = separator.join([fields[position] for position in numeric])
        return [fields[position] for position in others], numbers

    def _unquoted(self, text: str) -> str:
        """The text without its quotes, if they enclose each field and no separator."""
        if not (text.startswith('"') and text.endswith('"')):
            return text
        bare = text[1:-1].replace(f'"{self._separator}"', self._separator)
        return bare if len(text) - len(bare) == 2 * (bare.count(self._separator) + 1) else text

    def _fields(self, line: str) -> list[str]:
        if '"' not in line:
            return line.split(self._separator)
        if line.count('"') % 2:
            raise _Irregular
        return next(csv.reader([line], delimiter=self._separator, skipinitialspace=True))

    def _cell_by_cell(
        self, lines: list[str], width: int, start: int, texts: dict[int, dict[int, Cell]]
    ) -> NDArray[np.float64]:
        """The numbers in these lines. Cells that hold anything else go to `texts`."""
        rows = []
        for t, line in enumerate(lines, start):
            rows.append([self._number(field) for field in line.split(self._separator)])
            if len(rows[-1]) != width:
                raise _Irregular
            for k, cell in enumerate(rows[-1]):
                if isinstance(cell, str):
                    texts.setdefault(k, {})[t], rows[-1][k] = cell, math.nan
        return np.array(rows)

    def _number(self, field: str) -> Cell:
        if is_missing(cell := to_cell(field)):
            self._markers |= {field} - {""}
            return math.nan
        if ("," if self._decimal == "." else ".") in field:
            raise _Irregular
        number = to_number(cell, self._decimal)
        return cell if number is None else number
