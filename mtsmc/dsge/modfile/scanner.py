"""Cut the expanded text into Dynare's statements and lines of MATLAB.

Dynare decides by the first word. A keyword or a declared name starts a statement, which runs to
its semicolon. Anything else is MATLAB, to the end of the line.
"""

import dataclasses
import re
from collections.abc import Iterator
from typing import Any

from lark import Token

from mtsmc.dsge.modfile.parsing import parse
from mtsmc.dsge.modfile.source import ModFileError, Place, Text

_COMMENT = r"//[^\n]*|%[^\n]*|/\*.*?(?:\*/|\Z)"
_GAP = re.compile(rf"(?:[\s;]+|{_COMMENT})*+", re.DOTALL)
_WORD = re.compile(r"[A-Za-z_]\w*", re.ASCII)
_ASSIGNMENT = re.compile(r"\w+\s*=")
_IN_STATEMENT = re.compile(
    rf"""(?P<comment>{_COMMENT})|'[^']*'|"[^"]*"|\$[^$]*\$|(?P<end>;)""", re.DOTALL
)
# A quote after a name or a bracket is MATLAB's transpose, and opens no string.
_IN_MATLAB = re.compile(
    rf"""(?P<comment>\.\.\.[^\n]*\n|{_COMMENT})|(?<![\w)\]}}.'])'[^'\n]*'|"[^"\n]*"|(?P<end>\n)""",
    re.DOTALL,
)
_END_OF_VERBATIM = re.compile(r"^[ \t]*end\s*;", re.IGNORECASE | re.MULTILINE)


@dataclasses.dataclass(frozen=True)
class Statement:
    """A piece of the text, with blanks where its comments were."""

    code: str
    source: Text
    offset: int

    @property
    def word(self) -> str:
        """The first word in lower case, since Dynare's keywords may be in either."""
        word = _WORD.match(self.code)
        return word[0].lower() if word else ""

    @property
    def place(self) -> Place:
        return self.source.place(self.offset)

    def part(self, start: int, stop: int | None = None) -> "Statement":
        piece = self.code[start:stop]
        blanks = len(piece) - len(piece.lstrip())
        return Statement(piece.strip(), self.source, self.offset + start + blanks)

    def parse(self, start: str) -> Any:
        return parse("statements.lark", start, self.code, self._place_of)

    def error(self, message: str, token: Token | None = None) -> ModFileError:
        return ModFileError(self._place_of(token.start_pos or 0) if token else self.place, message)

    def _place_of(self, offset: int) -> Place:
        return self.source.place(self.offset + offset)


class Scanner:
    def __init__(self, source: Text) -> None:
        self._source, self._text, self._position = source, str(source), 0

    def next_word(self) -> str | None:
        """The word that starts what comes next: empty if it is no word, and None at the end."""
        gap = _GAP.match(self._text, self._position)
        self._position = gap.end() if gap else self._position
        if self._position == len(self._text):
            return None
        word = _WORD.match(self._text, self._position)
        return word[0] if word else ""

    def at_assignment(self) -> bool:
        """Whether what comes next is a name and an equals sign."""
        return bool(_ASSIGNMENT.match(self._text, self._position))

    def statement(self) -> Statement:
        return self._until_end(_IN_STATEMENT)

    def matlab(self) -> Statement:
        return self._until_end(_IN_MATLAB)

    def entries(self, header: Statement) -> Iterator[Statement]:
        """The statements of a block, up to its `end;`."""
        while self.next_word() is not None:
            entry = self.statement()
            if entry.code.strip().lower() == "end":
                return
            yield entry
        raise header.error(f"This {header.word} block has no `end;`.")

    def verbatim(self, header: Statement) -> Iterator[Statement]:
        """The lines of MATLAB in a `verbatim` block."""
        if not (end := _END_OF_VERBATIM.search(self._text, self._position)):
            raise header.error("This verbatim block has no `end;`.")
        while self.next_word() is not None and self._position < end.start():
            yield self.matlab()
        self._position = max(self._position, end.end())

    def _until_end(self, pattern: re.Pattern) -> Statement:
        start, pieces = self._position, []
        for match in pattern.finditer(self._text, start):
            pieces.append(self._text[self._position : match.start()])
            self._position = match.end()
            if match["end"]:
                return Statement("".join(pieces), self._source, start)
            pieces.append(" " * len(match[0]) if match["comment"] else match[0])
        raise ModFileError(self._source.place(start), "This statement has no closing semicolon.")
