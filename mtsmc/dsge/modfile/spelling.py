"""Notice a misspelt keyword, which would otherwise pass for MATLAB and be skipped."""

import difflib
import re
from collections.abc import Iterable

from mtsmc.dsge.modfile import keywords
from mtsmc.dsge.modfile.contents import Contents
from mtsmc.dsge.modfile.option_table import HONOURED
from mtsmc.dsge.modfile.scanner import Statement
from mtsmc.dsge.modfile.source import ModFileError

# Functions of MATLAB and of Dynare that happen to resemble a keyword.
_FUNCTIONS = keywords.words("bar fplot gplot mode plot simult steady_ varm")
# A keyword is followed by its options, by names, or by the end of the statement.
_COMMAND = re.compile(r"\w+\s*(?:\((?![^=]*\)\s*[.({]?[^=;]*=)|[A-Za-z;]|\Z)")
_ESTIMATION_OPTION = re.compile(rf"[(,]\s*({'|'.join(HONOURED.keys() - {'order'})})\s*=(?!=)")
# Shorter ones are too close to other words: `core` need not be `corr`.
_CANDIDATES = frozenset(word for word in keywords.ALL if len(word) > 4) | {"var"}


def check_spelling(line: Statement, contents: Contents) -> None:
    """Object to a line of MATLAB whose first word is nearly one of Dynare's keywords."""
    if not (meant := _meant(line, contents)):
        return
    if meant in keywords.SKIPPED:
        contents.notice.remark(str(_error(line, meant)))
    elif contents.has_simulated:
        contents.refuse_estimation(_error(line, meant))
    else:
        raise _error(line, meant)


def check_blocks(lines: Iterable[Statement], contents: Contents) -> None:
    """Raise if one of these lines of MATLAB is nearly the header of a block."""
    for line in lines:
        if (meant := _meant(line, contents)) in keywords.BLOCKS:
            raise _error(line, meant) from None


def _meant(line: Statement, contents: Contents) -> str:
    word = line.code[: len(line.word)]
    is_function = word in _FUNCTIONS or (contents.path.parent / f"{word}.m").exists()
    if is_function or not _COMMAND.match(line.code):
        return ""
    has_its_options = _ESTIMATION_OPTION.search(line.code)
    return _nearest(line.word, _CANDIDATES) or ("estimation" if has_its_options else "")


def _error(line: Statement, meant: str) -> ModFileError:
    typed = line.code[: len(line.word)]
    return line.error(f"{typed} is not a command of Dynare. Did you mean {meant}?")


def suggestion(word: str, known: Iterable[str]) -> str:
    """A question to end a message with, if `word` is nearly one of those `known`."""
    meant = _nearest(word, known)
    return f" Did you mean {meant}?" if meant else ""


def _nearest(word: str, known: Iterable[str]) -> str:
    """The closest word that is one slip of the hand away, or more if it is long."""
    for candidate in difflib.get_close_matches(word, sorted(known), n=5, cutoff=0.6):
        if _slips(word, candidate) <= 1 + len(candidate) // 9:
            return candidate
    return ""


def _slips(typed: str, meant: str) -> int:
    """How many letters are added, lost, changed or swapped with their neighbour."""
    cost = {(i, j): max(i, j) for i in range(len(typed) + 1) for j in range(len(meant) + 1)}
    for i, letter in enumerate(typed, 1):
        for j, wanted in enumerate(meant, 1):
            ways = [cost[i - 1, j] + 1, cost[i, j - 1] + 1, cost[i - 1, j - 1] + (letter != wanted)]
            if min(i, j) > 1 and typed[i - 2 : i] == meant[j - 2 : j][::-1]:
                ways.append(cost[i - 2, j - 2] + 1)
            cost[i, j] = min(ways)
    return cost[len(typed), len(meant)]
