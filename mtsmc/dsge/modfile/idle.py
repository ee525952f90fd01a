"""Find the loops in a model file whose results nothing needs.

Files often end with a long simulation by hand, for a figure. Going backwards from the end, a
statement is needed if it acts on the model, or sets a variable that a needed one mentions.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mtsmc.dsge.modfile.contents import Contents
from mtsmc.dsge.modfile.session import SET_MODEL, STRUCTS
from mtsmc.matlab import syntax, values
from mtsmc.matlab.errors import MatlabError, Spot
from mtsmc.matlab.syntax import Node

_READ_ANYTHING = frozenset(["eval", "evalc", "evalin", "run"])
_ACT = frozenset([*SET_MODEL, "assignin", "global", "addpath", "cd", "load", "error", "assert"])


class _Reach(NamedTuple):
    """What some code does, with all that it may call."""

    reads: set[str]  # in the file's own workspace
    sets: set[str]
    calls: set[str]  # every name, in functions too


def idle_loops(
    program: Sequence[Node], commands: Mapping[int, str], contents: Contents
) -> set[Spot]:
    """The places of such statements. `commands` has the text of Dynare's, by their offsets."""
    idle: set[Spot] = set()
    if not any(map(_is_finite_loop, program)):
        return idle
    items = list(syntax.walk(*program))
    shared = [
        item for item in items if isinstance(item, syntax.Reference) and item.name == "global"
    ]
    # A variable that holds a function stands for that function's code.
    handles = [
        item
        for item in items
        if isinstance(item, syntax.Assignment) and _holds(item, syntax.Lambda, syntax.NamedHandle)
    ]

    def mentioned(code: Sequence[Node]) -> set[str]:
        """The names in the code, and in its texts, which may name a function or a global."""
        names = syntax.names_in(*code)
        for item in syntax.walk(*code):
            if isinstance(item, syntax.Foreign):
                names |= _words(commands[item.spot.offset]) - contents.kinds.keys()
            elif isinstance(item, syntax.Constant) and values.is_text(item.value):
                names |= _words(values.text(item.value))
        return names

    def reach(code: list[Node], names: set[str]) -> _Reach:
        pending, calls = names | mentioned(code), set()
        while pending:
            calls.add(name := pending.pop())
            more: list[Node] = [each for each in handles if name in syntax.assigned_in(each)]
            if path := contents.matlab.file_of(name):
                more += contents.matlab.program_in(path)
            code = code + [each for each in more if not isinstance(each, syntax.Function)]
            pending |= mentioned(more) - calls
        return _Reach(mentioned(code), syntax.assigned_in(code), calls)

    model = " ".join(entry.code for entry in [*contents.equations, *(contents.steady_block or [])])
    try:
        needed, _, calls = reach([*shared], {contents.steady_file.stem, *_words(model)})
        needed |= {*STRUCTS}
        for statement in reversed(program) if "evalin" not in calls else ():
            own = reach([statement], set())
            if own.calls & _READ_ANYTHING or ("save" in own.calls and "load" in calls):
                break
            steers = _holds(statement, syntax.Foreign) or syntax.returns(statement)
            if steers or own.calls & _ACT or own.sets & needed:
                needed, calls = needed | own.reads, calls | own.calls
            elif _is_finite_loop(statement):
                idle.add(statement.spot)
    except MatlabError:
        pass  # A file that cannot be read may need all that comes before its call.
    return idle


def _is_finite_loop(statement: Node) -> bool:
    """Whether it is or holds a loop. One that plainly never ends is run, to be pointed out."""
    return _holds(statement, syntax.For, syntax.While) and all(
        loop.condition.names & syntax.assigned_in(loop) or _holds(loop, syntax.Jump)
        for loop in syntax.walk(statement)
        if isinstance(loop, syntax.While)
    )


def _holds(statement: Node, *kinds: type) -> bool:
    return any(isinstance(item, kinds) for item in syntax.walk(statement))


def _words(text: str) -> set[str]:
    return set(re.findall(r"[A-Za-z_]\w*", text))
