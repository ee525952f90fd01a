"""Read the text of a program."""

import re
from pathlib import Path

from mtsmc.matlab.errors import MatlabError
from mtsmc.matlab.parser import parse
from mtsmc.matlab.syntax import Node
from mtsmc.runtime.encoding import marked_encoding

MAX_FILE_BYTES = 50_000_000

# What word processors and web pages leave in pasted text. Each stays one character wide.
_PLAIN = str.maketrans(dict.fromkeys("\ufeff\u00a0\u200b\u202f\x1a", " ") | {"\u2212": "-"})


def read_program(path: Path) -> list[Node]:
    try:
        text = read_text(path, MAX_FILE_BYTES)
    except ValueError as error:
        raise MatlabError(path, str(error)) from None
    return parse(text, lambda offset: "{}, line {}".format(path, text.count("\n", 0, offset) + 1))


def read_text(path: Path, limit: int) -> str:
    """A file in any encoding. Code is ASCII, so a wrong guess garbles only prose.

    Raises:
        ValueError: with the reason why the file cannot be read.
    """
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise ValueError(f"The file cannot be opened: {error.strerror}.") from error
    if len(content) > limit:
        raise ValueError(f"The file is over the limit of {limit:,} bytes.")
    text = _decode(content)
    if "\0" in text:
        raise ValueError("This is not a text file.")
    return re.sub(r"\r*\n|\r", "\n", text.translate(_PLAIN))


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
