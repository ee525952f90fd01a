"""A model file's text, where each character came from, and the errors that point there."""

import bisect
from pathlib import Path
from typing import NamedTuple

from mtsmc.matlab.errors import MatlabError
from mtsmc.matlab.source import read_text

MAX_FILE_BYTES = 2_000_000
MAX_NESTING = 100


class Place(NamedTuple):
    file: str
    line: int
    column: int

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}, column {self.column}"

    def brief(self) -> str:
        return f"{Path(self.file).name}:{self.line}"

    def after(self, characters: int) -> "Place":
        return self._replace(column=self.column + characters)


class ModFileError(ValueError):
    """A model file is wrong, or uses something that is not supported. `place` says where."""

    def __init__(self, place: Place | str, message: str) -> None:
        super().__init__(place, message)
        self.place, self.message = place, message

    def __str__(self) -> str:
        return f"{self.place}: {self.message}"


def located(error: MatlabError) -> ModFileError:
    return ModFileError(error.place, error.message)


class ModFileNotice(UserWarning):
    """What `read_mod` skipped, or read in a way that may surprise."""


class Text:
    """The text after macro expansion, in pieces that remember their place in the files."""

    def __init__(self) -> None:
        self.size = 0
        self.files: list[Path] = []  # that were read for it, the main one first
        # The branches of macros that were not taken: the directive and the lines, by place.
        self.left_out: dict[Place, tuple[str, str]] = {}
        self._pieces: list[str] = []
        self._offsets: list[int] = []
        self._places: list[Place] = []

    def append(self, piece: str, place: Place) -> None:
        self._pieces.append(piece)
        self._offsets.append(self.size)
        self._places.append(place)
        self.size += len(piece)

    def place(self, offset: int) -> Place:
        index = bisect.bisect_right(self._offsets, offset) - 1
        return self._places[index].after(offset - self._offsets[index])

    def __str__(self) -> str:
        return "".join(self._pieces)


def read_lines(path: Path, asked_at: Place | None = None) -> list[str]:
    """The lines of a file in any encoding."""
    try:
        return read_text(path, MAX_FILE_BYTES).split("\n")
    except ValueError as error:
        is_absent = isinstance(error.__cause__, OSError)
        raise ModFileError((is_absent and asked_at) or str(path), str(error)) from error
