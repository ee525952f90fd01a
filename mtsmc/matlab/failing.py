"""Find the statements from which a function is sure to fail.

A branch that ends in `error`, or that sets the flag of a steady-state file, often prints a
diagnosis or computes a penalty first. Only the failure matters, so that code need not be followed.
"""

from collections.abc import Sequence
from typing import NamedTuple

from mtsmc.matlab import syntax
from mtsmc.matlab.errors import Spot
from mtsmc.matlab.syntax import Node
from mtsmc.matlab.values import is_numeric


class _Fate(NamedTuple):
    """Whether the function is sure to fail from some place on."""

    if_flagged: bool
    anyway: bool


_UNSURE, _ENDING = _Fate(False, False), _Fate(True, False)


def sure_failures(body: Sequence[Node], flag: str | None) -> set[Spot]:
    """The places in a function's body. `flag` is an output that is zero unless it has failed."""
    found: set[Spot] = set()

    def before_block(block: Sequence[Node], fate: _Fate) -> _Fate:
        for statement in reversed(block):
            if (fate := before(statement, fate)).anyway:
                found.add(statement.spot)
        return fate

    def before(statement: Node, after: _Fate) -> _Fate:
        match statement:
            case syntax.Jump(kind="return"):
                return _ENDING
            case syntax.Assignment(targets=[], value=call) if _raises(call):
                return _Fate(True, True)
            case syntax.Assignment(
                targets=[syntax.Reference(name=name, steps=[])], value=syntax.Constant(value=value)
            ) if name == flag and is_numeric(value) and value.size and value.all():
                return _Fate(after.if_flagged, after.if_flagged)
            case syntax.If(body=first, otherwise=second):
                return _Fate(*map(min, before_block(first, after), before_block(second, after)))
            case syntax.Try(handler=handler):
                before_block(handler, after)
            case syntax.For(body=turn) | syntax.While(body=turn):
                before_block(turn, _UNSURE)
        if any(isinstance(item, syntax.Jump) for item in syntax.walk(statement)):
            return _UNSURE
        return _Fate(after.anyway, after.anyway) if flag in syntax.assigned_in(statement) else after

    before_block(body, _ENDING)
    return found


def _raises(call: Node) -> bool:
    """`error(message)` does nothing if the message is empty, so some of it must be written out."""
    if not isinstance(call, syntax.Reference) or call.name not in ("error", "rethrow"):
        return False
    pieces = (item for item in syntax.walk(call) if isinstance(item, syntax.Constant))
    return call.name == "rethrow" or any(piece.value.size for piece in pieces)
