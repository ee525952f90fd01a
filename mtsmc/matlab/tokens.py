"""Cut MATLAB text into tokens. Blanks and quotes mean different things in different places."""

import re
from typing import Any, NamedTuple

import numpy as np

# Stands in the text for a statement of the language that the MATLAB is embedded in.
FOREIGN = "\0"

CLOSERS = frozenset(
    "end endif endfor endparfor endwhile endswitch end_try_catch endfunction".split()  # noqa: SIM905
)
KEYWORDS = CLOSERS | {
    *("if", "elseif", "else", "for", "parfor", "while", "switch", "case", "otherwise"),
    *("try", "catch", "function", "return", "break", "continue"),
}

_BLANKS = re.compile(r"(?:[^\S\n]+|\.\.\.[^\n]*\n?|[%#][^\n]*)*+")
_BLOCK_COMMENT = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
_TOKEN = re.compile(
    r"""(?P<number>(?:\d+(?:\.(?![*/\\^']|\.\.)\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?(?!\w))
    |(?P<name>[A-Za-z_]\w*)
    |(?P<text>'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")
    |(?P<symbol>[=~!<>+*/-]=|&&|\|\||\.[*/\\^']|.)""",
    re.VERBOSE | re.DOTALL | re.ASCII,
)
_STARTS_ELEMENT = re.compile(r"""[\w'"(\[{@]|\.\d|[~!](?!=)|[+-](?!\s)""")
_CONTINUED = r"\.\.\..*\n"
_BLANK = rf"(?:[ \t]|{_CONTINUED})"
_WORD = r"""(?:'[^'\n]*'|"[^"\n]*"|(?!\.\.\.)[^\s,;%#'"\0])+"""
_COMMAND = re.compile(rf"""{_BLANK}+(?=[\w'"]|[-/][A-Za-z]|\.\.?[/\\])(?:{_BLANK}|{_WORD})++""")
_ASIDE = re.compile(r"\.\.\.[^\n]*\n|[%#][^\n]*")
_TABLE = re.compile(rf"\[((?:{_ASIDE.pattern}|[\d\s,;eE+-]+|\.|NaN|nan|Inf)*+)\]", re.ASCII)
_BEFORE_STATEMENT = ("\n", ";", ",", "else", "try", "otherwise", FOREIGN)
_SPELLINGS = {"!": "~", "!=": "~="}


class Token(NamedTuple):
    kind: str  # "name", "number", "text", "table", "words", or the keyword or symbol itself
    value: Any
    offset: int


def tokenize(text: str) -> list[Token]:
    """The tokens, with a comma wherever a blank separates the elements of a matrix."""
    text = _without_block_comments(text)
    tokens: list[Token] = []
    brackets: list[str] = []
    position, after_value = 0, False
    while (blanks := _BLANKS.match(text, position)) and (match := _TOKEN.match(text, blanks.end())):
        start, in_matrix = blanks.end(), bool(brackets) and brackets[-1] in "[{"
        previous = tokens[-1].kind if tokens else "\n"
        if in_matrix and after_value and blanks[0] and _STARTS_ELEMENT.match(text, start):
            tokens.append(Token(",", ",", start))
            after_value = False
        token, position = _token(match, previous, nested=bool(brackets)), match.end()
        if after_value and text[start] == "'":
            token, position = Token("'", "'", start), start + 1
        elif token.kind == "[" and (table := _table(text, start)):
            token, position = table
        tokens.append(token)

        is_index = after_value and token.kind == "{"  # where a blank separates nothing
        after_value = token.kind in ("name", "number", "text", "table", "'", ".'")
        begins = not brackets and previous in _BEFORE_STATEMENT
        if token.kind == "name" and begins and (command := _COMMAND.match(text, position)):
            line = re.sub(_CONTINUED, " ", command[0])
            words = [re.sub("['\"]", "", word) for word in re.findall(_WORD, line)]
            tokens.append(Token("words", words, position))
            position = command.end()
        elif token.kind in ("(", "[", "{"):
            brackets.append("@" if previous == "@" else "(" if is_index else token.kind)
        elif token.kind in (")", "]", "}") and brackets:
            after_value = brackets.pop() != "@"
        elif token.kind == "\n" and in_matrix:
            tokens[-1] = Token(";", ";", start)
        elif token.kind in ("\n", FOREIGN):
            brackets.clear()
    return [*tokens, Token("\n", "\n", len(text)), Token("", "", len(text))]


def _token(match: re.Match, previous: str, *, nested: bool) -> Token:
    word, start = match[0], match.start()
    if match["number"]:
        return Token("number", float(word.lower().replace("d", "e")), start)
    if match["text"]:
        return Token("text", word[1:-1].replace(2 * word[0], word[0]), start)
    if match["name"] and (word not in KEYWORDS or nested or previous == "."):
        return Token("name", word, start)
    return Token("end" if word in CLOSERS else _SPELLINGS.get(word, word), word, start)


def _table(text: str, start: int) -> tuple[Token, int] | None:
    """A matrix of plain numbers as one token, since data scripts hold long ones."""
    if not (match := _TABLE.match(text, start)):
        return None
    lines = re.split(r"[;\n]", _ASIDE.sub(" ", match[1]).replace(",", " "))
    rows = [row for line in lines if (row := line.split())]
    try:
        table = np.array(rows, float) if rows else np.zeros((0, 0))
    except ValueError:
        return None
    return Token("table", table, start), match.end()


def _without_block_comments(text: str) -> str:
    """The text with blanks from each `%{` to its `%}`, so that offsets stay as they are."""
    pieces, depth, kept = [], 0, 0
    for mark in _BLOCK_COMMENT.finditer(text):
        if mark[1] == "{" and (depth := depth + 1) == 1:
            pieces.append(text[kept : mark.start()])
            kept = mark.start()
        elif mark[1] == "}" and depth and (depth := depth - 1) == 0:
            pieces.append(" " * (mark.end() - kept))
            kept = mark.end()
    return "".join(pieces) + ("" if depth else text[kept:])
