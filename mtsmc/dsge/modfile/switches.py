"""Name the switch that keeps a file's estimation from being run."""

import re
from collections.abc import Iterator, Mapping, Sequence

from mtsmc.dsge.modfile.contents import Contents
from mtsmc.dsge.modfile.scanner import Statement
from mtsmc.dsge.modfile.source import ModFileError, Place, Text
from mtsmc.matlab import syntax
from mtsmc.matlab.syntax import Node

_COMMAND = re.compile(r"^\s*(estimated_params|estimation)\s*[(;]", re.IGNORECASE | re.MULTILINE)


def point_out(
    program: Sequence[Node], unreached: Mapping[int, Statement], text: Text, contents: Contents
) -> None:
    """For a file that has run to its end without an `estimation`."""
    found = [*_in_matlab(program, unreached, text), *_in_macros(text)]
    for word, place, switch in found:
        if word == "estimation" or not contents.estimated:
            error = ModFileError(
                place,
                f"{word} is not run, because of `{switch}`. Change that to estimate the model.",
            )
            contents.notice.remark(f"{place.brief()}: {error.message}")
            if word == "estimated_params":
                contents.switched_off = contents.switched_off or error


def _in_matlab(
    program: Sequence[Node], unreached: Mapping[int, Statement], text: Text
) -> Iterator[tuple[str, Place, str]]:
    """Each command with the branches around it, or else with the `return` before it."""
    for offset, command in unreached.items():
        if command.word not in ("estimated_params", "estimation"):
            continue
        around = [
            item
            for item in syntax.walk(*program)
            if isinstance(item, syntax.If | syntax.For | syntax.While | syntax.Try)
            and any(inner.spot.offset == offset for inner in syntax.walk(item))
        ]
        returning = [s for s in program if s.spot.offset < offset and syntax.returns(s)]
        if switches := around or returning:
            lines = (str(text)[item.spot.offset :].partition("\n")[0].strip() for item in switches)
            yield command.word, switches[0].spot.place, "` and `".join(dict.fromkeys(lines))


def _in_macros(text: Text) -> Iterator[tuple[str, Place, str]]:
    for place, (directive, lines) in text.left_out.items():
        for word in _COMMAND.findall(lines):
            yield word.lower(), place, directive
