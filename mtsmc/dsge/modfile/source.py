"""A model file's text, where each character came from, and the errors that point there."""

import bisect
import re
from pathlib import Path
from typing import NamedTuple

from mtsmc.data.encoding import marked_encoding

MAX_FILE_BYTES = 2_000_000
MAX_NESTING = 100

# What word processors and web pages leave in pasted text. Each stays one character wide.
_PLAIN = str.maketrans(dict.fromkeys("\ufeff\u00a0\u200b\u202f\x1a", " ") | {"\u2212": "-"})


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


class ModFileNotice(UserWarning):
    """What `read_mod` skipped, or read in a way that may surprise."""


class Text:
    """The text after macro expansion, in pieces that remember their place in the files."""

    def __init__(self) -> None:
        self.size = 0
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
    """The lines of a file in any encoding. Code is ASCII, so a wrong guess garbles only prose."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        message = f"The file cannot be opened: {error.strerror}."
        raise ModFileError(asked_at or str(path), message) from error
    if len(content) > MAX_FILE_BYTES:
        raise ModFileError(str(path), f"The file is over the limit of {MAX_FILE_BYTES:,} bytes.")
    text = _decode(content)
    if "\0" in text:
        raise ModFileError(str(path), "This is not a text file.")
    return re.split(r"\r*\n|\r", text.translate(_PLAIN))


def _decode(content: bytes) -> str:
    if encoding := marked_encoding(content):
        return content.decode(encoding, "replace")
    for encoding, high_bytes in (("utf-16-le", content[1::2]), ("utf-16-be", content[::2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes):
            return content.decode(encoding, "replace")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")
