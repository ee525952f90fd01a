"""A small table of numbers, for a terminal, a notebook, a spreadsheet or a paper."""

import csv
import dataclasses
import html
import io
import math
import os
import textwrap
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

import jax
import numpy as np

from mtsmc.results import tex
from mtsmc.runtime.dtypes import holds_text


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Named rows and columns: `table["mean"]` is a column, and `table["mean"]["rho"]` a number.

    A column holds numbers or text. `tex_names` gives some rows a formula, without dollar signs,
    for `to_latex`. Everything else stays plain text in every format.
    """

    heading: str
    rows: tuple[str, ...]
    columns: dict[str, np.ndarray]
    notes: tuple[str, ...] = ()
    tex_names: Mapping[str, str] = dataclasses.field(default_factory=dict)

    def __getitem__(self, column: str) -> dict[str, Any]:
        return dict(zip(self.rows, self.columns[column].tolist(), strict=True))

    def __repr__(self) -> str:
        columns = (
            [(cell.ljust if is_text else cell.rjust)(max(map(len, cells))) for cell in cells]
            for cells, is_text in zip(zip(*self._cells(), strict=True), self._is_text, strict=True)
        )
        lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
        notes = [textwrap.fill(note, 100, subsequent_indent="  ") for note in self.notes]
        return "\n".join(lines + [""] * bool(notes) + notes)

    def _repr_html_(self) -> str:
        return self.to_html()

    def to_html(self, path: str | os.PathLike | None = None) -> str:
        """A fragment with the table and its notes; also written to `path`, if given."""
        styles = ["", *(' style="text-align: left"' * is_text for is_text in self._is_text[1:])]

        def line(row: list[str], later: str) -> str:
            cells = zip(["th", *[later] * len(self.columns)], styles, row, strict=True)
            return "".join(f"<{tag}{style}>{html.escape(x)}</{tag}>" for tag, style, x in cells)

        head, *body = self._aligned_cells()
        rows = "".join(f"<tr>{line(row, 'td')}</tr>" for row in body)
        # The classes keep a notebook from typesetting what lies between two dollar signs.
        return also_write(
            '<div class="tex2jax_ignore mathjax_ignore"><table>'
            f"<thead><tr>{line(head, 'th')}</tr></thead><tbody>{rows}</tbody></table>"
            f"<p>{'<br>'.join(map(html.escape, self.notes))}</p></div>",
            path,
        )

    def to_csv(self, path: str | os.PathLike | None = None) -> str:
        """The numbers in full, without the notes; also written to `path`, if given."""
        text = io.StringIO()
        values = zip(self.rows, *(column.tolist() for column in self.columns.values()), strict=True)
        csv.writer(text).writerows(
            [not_a_formula(cell) if isinstance(cell, str) else cell for cell in row]
            for row in ([self.heading, *self.columns], *values)
        )
        return also_write(text.getvalue(), path)

    def to_latex(self, path: str | os.PathLike | None = None) -> str:
        """A `tabular` that needs no package; also written to `path`, if given.

        A row whose TeX name is more than a plain formula keeps its own name.
        """
        head, *body = self._aligned_cells()
        rows = [list(map(tex.as_text, head))]
        for name, *cells in body:
            label = tex.as_formula(self.tex_names.get(name, "")) or tex.as_text(name)
            kinds = zip(cells, self._is_text[1:], strict=True)
            rows.append(
                [label, *(tex.as_text(x) if text else tex.as_number(x) for x, text in kinds)]
            )
        top, *rest = (" & ".join(row) + r" \\" for row in rows)
        opening = r"\begin{tabular}{" + "".join("l" if x else "r" for x in self._is_text) + "}"
        lines = [opening, r"\hline", top, r"\hline", *rest, r"\hline", r"\end{tabular}", ""]
        return also_write("\n".join(lines), path)

    def to_frame(self) -> Any:
        """A pandas DataFrame, without the notes."""
        return pandas().DataFrame(self.columns, pandas().Index(self.rows, name=self.heading))

    @property
    def _is_text(self) -> list[bool]:
        """By column, the rows' names first."""
        return [True, *map(holds_text, self.columns.values())]

    def _cells(self) -> list[list[str]]:
        values = zip(self.rows, *(column.tolist() for column in self.columns.values()), strict=True)
        return [[self.heading, *self.columns], *map(_rounded, values)]

    def _aligned_cells(self) -> list[list[str]]:
        """With one number of decimals in each column: the most that any of its rows needs."""
        head, *body = self._cells()
        for place, column in enumerate(self.columns.values(), 1):
            if holds_text(column):
                continue
            plain = [
                (row, x)
                for row, x in zip(body, column, strict=True)
                if row[place][-1].isdigit() and "e" not in row[place]
            ]
            decimals = max((len(row[place].partition(".")[2]) for row, _ in plain), default=0)
            for row, value in plain:
                row[place] = f"{float(value):.{decimals}f}"
        return [head, *body]


def pandas() -> ModuleType:
    """The module, which only DataFrames need."""
    try:
        import pandas
    except ImportError as error:
        raise ImportError("A DataFrame needs pandas: pip install pandas.") from error
    return pandas


def _rounded(row: tuple) -> list[str]:
    """Four digits, or as many decimals as show the row's smallest number, often an error."""
    numbers = np.array([cell for cell in row if not isinstance(cell, str)], float)
    sizes = np.abs(numbers[np.isfinite(numbers) & (numbers != 0)])
    smallest = math.floor(math.log10(sizes.min())) if sizes.size else 0

    def text(value: float) -> str:
        if value == 0 or not math.isfinite(value):
            return f"{value:g}"
        size = math.floor(math.log10(abs(value)))
        if value.is_integer() and size < 15:
            return f"{value:.0f}"
        if size < -5:
            return f"{value:.2e}"
        return f"{value:.{max(min(max(3 - size, -smallest), 6 - size, 6), 0)}f}"

    return [cell if isinstance(cell, str) else text(float(cell)) for cell in row]


def not_a_formula(text: str) -> str:
    """Spreadsheets run a cell that starts like a formula, unless an apostrophe comes first."""
    return "'" + text if text.lstrip()[:1] in tuple("=+-@") else text


def also_write(text: str, path: str | os.PathLike | None) -> str:
    """The text, which the first process writes to `path`, if there is one."""
    if path is not None and jax.process_index() == 0:
        Path(path).write_text(text, encoding="utf-8", newline="")
    return text
