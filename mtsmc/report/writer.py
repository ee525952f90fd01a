"""Collect a run's results section by section, and write each to its files and to the page."""

import contextlib
import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, Literal

from mtsmc.report import page
from mtsmc.report.figures import as_files, plotting
from mtsmc.report.folder import Folder
from mtsmc.results.table import Table
from mtsmc.runtime.activity import doing
from mtsmc.runtime.config import mend_cache

# Matplotlib warns of each letter that it cannot draw, in each figure.
_NO_LETTER = re.compile(r"Glyph \d+ .* missing from")

Figures = Literal["none", "basic", "all"]


class Report:
    """The files in a run's folder, and the page that gathers them.

    Args:
        folder: where the files go.
        figures: which to draw.
        reword: puts a message from the library in the terms of the command.
    """

    def __init__(
        self, folder: Folder | Path, figures: Figures, reword: Callable[[object], str]
    ) -> None:
        self._folder = folder if isinstance(folder, Folder) else Folder(folder)
        self._figures, self.reword = figures, reword
        self._warnings: dict[str, None] = {}
        self._notes: dict[str, None] = {}
        self._sections: list[tuple[str, str]] = []
        # Of the section at hand.
        self._blocks: list[str] = []
        self._files: list[str] = []

    def warn(self, message: object) -> None:
        """Add to the warnings at the top of the page."""
        self._warnings[self.reword(message)] = None

    @contextlib.contextmanager
    def section(self, title: str) -> Iterator[None]:
        """What is added inside goes under this title.

        An error ends only this section. It joins the warnings, on the page and for the caller.
        """
        self._blocks, self._files, failure = [], [], []
        with warnings.catch_warnings(record=True) as caught, doing(f"report: {title}"):
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", UserWarning)
            try:
                yield
            # Hours of estimation come before this, so even a fault of ours must not end the run.
            except Exception as error:
                is_explained = isinstance(error, ValueError | OSError | MemoryError)
                cause = str(error) if is_explained else f"{type(error).__name__}: {error}"
                failure = [f"This result failed. {cause}"]
        warned = [str(warning.message) for warning in caught if not mend_cache(warning.message)]
        messages = dict.fromkeys([*failure, *warned])
        doubts = [message for message in messages if not _NO_LETTER.match(message)]
        if len(doubts) < len(messages):
            self._notes["The figures' font lacks some letters of the labels."] = None
        for doubt in doubts:
            self.warn(f"{title}: {doubt}")
            warnings.warn(f"{title}: {doubt}", stacklevel=3)
        if doubts:
            self._blocks.insert(0, page.box("", map(self.reword, doubts), is_alarm=True))
        if self._files:
            self._blocks.append(page.files(self._files))
        if self._blocks:
            self._sections.append((title, "\n".join(self._blocks)))

    def add(self, *blocks: str) -> None:
        """HTML from `page`."""
        self._blocks += blocks

    def text(self, paragraph: str) -> None:
        self.add(page.paragraph(paragraph))

    def table(self, table: Table, stem: str | None = None) -> None:
        """Show a table. With a `stem`, also save it as CSV and LaTeX."""
        self.add(page.table(table))
        if stem:
            self.save(stem, ".csv", table.to_csv())
            self.save(stem, ".tex", table.to_latex())

    def figure(
        self, stem: str, title: str, draw: Callable[[ModuleType], Any], *, is_basic: bool = False
    ) -> None:
        """Show and save what `draw` makes with `mtsmc.plot`, if such figures are wanted."""
        if self._figures == "all" or (is_basic and self._figures == "basic"):
            files = as_files(draw(plotting()), title)
            self.add(page.image(files[".png"], title or stem))
            for suffix, content in files.items():
                self.save(stem, suffix, content)

    def save(self, stem: str, suffix: str, content: str | bytes) -> None:
        """Write a file, and name it at the end of the section."""
        self._files.append(self._folder.write(stem, suffix, content))

    def finish(self, title: str, lead: str, notes: list[str]) -> Path:
        """Write the page. Any warnings open it, and the `notes` end it."""
        opening = page.box("Warnings", self._warnings, is_alarm=True) if self._warnings else ""
        sections = list(self._sections)
        if notes := [*notes, *self._notes]:
            sections.append(("Notes", page.box("", map(self.reword, notes), is_alarm=False)))
        document = page.document(title, lead, opening, sections)
        return self._folder.path / self._folder.write("report", ".html", document)
