"""A small table of numbers, for a terminal, a notebook, a spreadsheet or a paper."""

import csv
import dataclasses
import html
import io
import math
import os
import textwrap
from pathlib import Path

import jax
import numpy as np

_LATEX = str.maketrans(
    {character: "\\" + character for character in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "±": r"$\pm$"}
    # After a line break, a bracket or a star would be read as part of it.
    | {"[": "{[}", "]": "{]}", "*": "{*}", "\n": " ", "\r": " "}
)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Named rows and columns: `table["mean"]` is a column, and `table["mean"]["rho"]` a number."""

    heading: str
    rows: tuple[str, ...]
    columns: dict[str, np.ndarray]
    notes: tuple[str, ...] = ()

    def __getitem__(self, column: str) -> dict[str, float]:
        return dict(zip(self.rows, self.columns[column].tolist(), strict=True))

    def __repr__(self) -> str:
        cells = self._cells()
        first, *others = (max(map(len, column)) for column in zip(*cells, strict=True))
        lines = [
            "  ".join([name.ljust(first), *map(str.rjust, row, others)]) for name, *row in cells
        ]
        notes = [textwrap.fill(note, 100, subsequent_indent="  ") for note in self.notes]
        return "\n".join(lines + [""] * bool(notes) + notes)

    def _repr_html_(self) -> str:
        # The classes keep a notebook from typesetting what lies between two dollar signs.
        head, *body = ([html.escape(cell) for cell in row] for row in self._cells())
        rows = (f"<tr><th>{name}</th><td>{'</td><td>'.join(row)}</td></tr>" for name, *row in body)
        return (
            '<div class="tex2jax_ignore mathjax_ignore"><table>'
            f"<thead><tr><th>{'</th><th>'.join(head)}</th></tr></thead>"
            f"<tbody>{''.join(rows)}</tbody></table>"
            f"<p>{'<br>'.join(map(html.escape, self.notes))}</p></div>"
        )

    def to_csv(self, path: str | os.PathLike | None = None) -> str:
        """The numbers in full, without the notes; also written to `path`, if given."""
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow(map(_not_a_formula, [self.heading, *self.columns]))
        values = (column.tolist() for column in self.columns.values())
        writer.writerows(zip(map(_not_a_formula, self.rows), *values, strict=True))
        return _also_write(text.getvalue(), path)

    def to_latex(self, path: str | os.PathLike | None = None) -> str:
        """A `tabular` that needs no package; also written to `path`, if given."""
        head, *body = (
            " & ".join(cell.translate(_LATEX) for cell in row) + r" \\" for row in self._cells()
        )
        opening = r"\begin{tabular}{l" + "r" * len(self.columns) + "}"
        lines = [opening, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""]
        return _also_write("\n".join(lines), path)

    def _cells(self) -> list[list[str]]:
        rows = np.column_stack(list(self.columns.values()))
        body = [[name, *_rounded(row)] for name, row in zip(self.rows, rows, strict=True)]
        return [[self.heading, *self.columns], *body]


def _rounded(row: np.ndarray) -> list[str]:
    """Four digits, or as many decimals as show the row's smallest number, often an error."""
    sizes = np.abs(row[np.isfinite(row) & (row != 0)])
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

    return [text(value) for value in row.astype(float).tolist()]


def _not_a_formula(text: str) -> str:
    """Spreadsheets run a cell that starts like a formula, unless an apostrophe comes first."""
    return "'" + text if text.lstrip()[:1] in tuple("=+-@") else text


def _also_write(text: str, path: str | os.PathLike | None) -> str:
    if path is not None and jax.process_index() == 0:
        Path(path).write_text(text, encoding="utf-8", newline="")
    return text
