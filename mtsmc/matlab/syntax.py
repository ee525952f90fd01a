"""The tree of a MATLAB program."""

import dataclasses
from collections.abc import Iterator
from typing import Any

from mtsmc.matlab.errors import MatlabError, Spot

node = dataclasses.dataclass(frozen=True, eq=False)


@node
class Node:
    spot: Spot


@node
class Constant(Node):
    value: Any


@node
class Step:
    """What follows a name: "(" or "{" with subscripts, or "." with the name of a field."""

    kind: str
    arguments: list[Node]


@node
class Reference(Node):
    """A variable or a call, which look alike in MATLAB."""

    name: str
    steps: list[Step]


@node
class Operation(Node):
    symbol: str
    operands: list[Node]


@node
class Concatenation(Node):
    rows: list[list[Node]]
    is_cell: bool


@node
class Lambda(Node):
    parameters: list[str]
    body: Node


@node
class NamedHandle(Node):
    name: str


@node
class Assignment(Node):
    """With no targets, an expression that stands alone. A target of None is `~`."""

    targets: list[Reference | None]
    value: Node


@node
class If(Node):
    condition: Node
    body: list[Node]
    otherwise: list[Node]


@node
class For(Node):
    target: Reference
    values: Node
    body: list[Node]


@node
class While(Node):
    condition: Node
    body: list[Node]


@node
class Try(Node):
    body: list[Node]
    handler: list[Node]


@node
class Jump(Node):
    kind: str  # "return", "break" or "continue"


@node
class Function(Node):
    name: str
    parameters: list[str]
    outputs: list[str]
    body: list[Node]


@node
class Foreign(Node):
    """A statement of the language that the MATLAB is embedded in."""


@node
class Unreadable(Node):
    """A statement that could not be parsed, which matters only if it is reached."""

    error: MatlabError
    names: list[str]
    assigned: list[str]


def walk(*roots: Any) -> Iterator[Node]:
    """Every node under the roots, in the order of the text."""
    pending = list(reversed(roots))
    while pending:
        item = pending.pop()
        if isinstance(item, Node):
            yield item
        if isinstance(item, Node | Step):
            pending += reversed(vars(item).values())
        elif isinstance(item, list):
            pending += reversed(item)


def names_in(*roots: Any) -> set[str]:
    """The variables and functions that the code mentions."""
    names = set()
    for item in walk(*roots):
        if isinstance(item, Reference | NamedHandle):
            names.add(item.name)
        elif isinstance(item, Unreadable):
            names.update(item.names)
    return names


def targets_of(item: Node) -> list[Reference]:
    """What a statement may assign to, apart from the statements inside it."""
    if isinstance(item, Unreadable):
        return [Reference(item.spot, name, []) for name in item.assigned]
    if isinstance(item, Assignment):
        return [target for target in item.targets if target]
    return [item.target] if isinstance(item, For) else []


def assigned_in(*roots: Any) -> set[str]:
    return {target.name for item in walk(*roots) for target in targets_of(item)}
