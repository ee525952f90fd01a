"""The options in brackets after a keyword, and the tags of an equation."""

import re
from collections.abc import Container, Iterator
from typing import Any, NamedTuple

from lark import Token

from mtsmc.dsge.modfile.scanner import Statement

_PIECE = re.compile(r"""'[^']*'|"[^"]*"|.""", re.DOTALL)
_OPTION = re.compile(r"([A-Za-z_]\w*)\s*(?:=\s*(?=\S)|\Z)")


class Option(NamedTuple):
    """`name` or `name = value`."""

    name: str
    whole: Statement
    value: Statement

    @property
    def text(self) -> str:
        """The value without its quotes; empty for a flag."""
        return _unquoted(self.value.code)


def options_of(command: Statement, only: Container[str] | None = None) -> dict[str, Option]:
    """The options of a command or of a block's header, by their names in lower case."""
    rest, found = command.part(len(command.word)), {}
    for item in items_in(rest) if rest.code.startswith("(") else ():
        if not (start := _OPTION.match(item.code)):
            raise item.error("Expected `name` or `name = value`. Is a comma missing?")
        name = start[1].lower()
        if only is not None and name not in only:
            raise item.error(f"{command.word}({name}) is not supported.")
        found[name] = Option(name, item, item.part(start.end()))
    return found


def items_in(text: Statement) -> list[Statement]:
    """What commas separate, inside the bracket with which `text` starts."""
    closers = (offset for offset, piece, depth in _pieces(text) if depth == 0 and piece in ")]")
    if (end := next(closers, None)) is None:
        raise text.error("This bracket is never closed.")
    return split(text.part(1, end), ",")


def split(text: Statement, separators: str) -> list[Statement]:
    """The parts between those `separators` that lie outside all brackets and strings."""
    cuts = [offset for offset, piece, depth in _pieces(text) if depth == 0 and piece in separators]
    parts = map(text.part, [0, *(cut + 1 for cut in cuts)], [*cuts, None])
    return [part for part in parts if part.code]


def tags_in(groups: list[Any]) -> dict[str, tuple[Token, str]]:
    """The name and text of each tag in these parse trees, by its name in lower case."""
    tags = (tag.children for group in groups for tag in group.children)
    return {
        name.lower(): (name, "".join(_unquoted(word) for word in value if isinstance(word, str)))
        for name, *value in tags
    }


def _unquoted(word: str) -> str:
    """Without the one pair of quotes around it. Those of the other kind belong to the text."""
    return word[1:-1] if word[:1] in ("'", '"') and word.endswith(word[0]) else word


def _pieces(text: Statement) -> Iterator[tuple[int, str, int]]:
    """Each string or other character, with its offset and the number of brackets left open."""
    depth = 0
    for piece in _PIECE.finditer(text.code):
        depth += (piece[0] in ("(", "[")) - (piece[0] in (")", "]"))
        yield piece.start(), piece[0], depth
