"""Run a Lark grammar on a piece of a file, and turn its failures into located errors."""

import functools
from collections.abc import Callable
from typing import Any

import lark

from mtsmc.dsge.modfile.source import MAX_NESTING, ModFileError, Place
from mtsmc.matlab import work

_STEPS_A_TEXT = 5  # and one for each character: a loop in MATLAB may hold Dynare's commands
_STARTS = {
    "macros.lark": ["expression", "definition", "loop"],
    "statements.lark": [
        *("declaration", "command", "assignment", "equation", "local", "shock", "estimated"),
        "outputs",
    ],
}


@functools.cache
def _parser(grammar: str) -> lark.Lark:
    return lark.Lark.open(grammar, rel_to=__file__, parser="lalr", start=_STARTS[grammar])


def parse(grammar: str, start: str, text: str, place_of: Callable[[int], Place]) -> Any:
    """The tree of `text`. `place_of` maps an offset in it to a place in a file."""
    work.spend(_STEPS_A_TEXT + len(text))
    try:
        tree = _parser(grammar).parse(text, start=start)
    except lark.UnexpectedInput as error:
        token = getattr(error, "token", None)
        if token is not None and token.type == "$END":
            raise ModFileError(place_of(len(text.rstrip())), "This ends too early.") from None
        offset = error.pos_in_stream or 0
        found = str(token or text[offset])
        raise ModFileError(place_of(offset), f"Unexpected {found!r}.{_hint(found)}") from None
    # Everything that reads a tree is recursive, so its depth is checked once, without recursion.
    level: list[Any] = [tree]
    for _ in range(MAX_NESTING):
        level = [child for node in level if isinstance(node, lark.Tree) for child in node.children]
        if not level:
            return tree
    raise ModFileError(place_of(0), f"This is nested more than {MAX_NESTING} deep.")


def _hint(found: str) -> str:
    if found == "^":
        return " A power of a power needs parentheses."
    return " Is a semicolon or an operator missing before it?" if found[0].isalnum() else ""
