"""The tree of a MATLAB program."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from mtsmc.matlab import work
from mtsmc.matlab.errors import MatlabError, Spot

_STEPS_A_VISIT = 0.3


@dataclass(frozen=True)
class Node:
    spot: Spot

    @functools.cached_property
    def names(self) -> frozenset[str]:
        """The variables and functions that the code mentions."""
        return frozenset(names_in(self))


@dataclass(frozen=True)
class Constant(Node):
    value: Any


@dataclass(frozen=True)
class Step:
    """What follows a name: "(" or "{" with subscripts, or "." with the name of a field."""

    kind: str
    arguments: list[Node]


@dataclass(frozen=True)
class Reference(Node):
    """A variable or a call, which look alike in MATLAB."""

    name: str
    steps: list[Step]


@dataclass(frozen=True)
class Operation(Node):
    symbol: str
    operands: list[Node]


@dataclass(frozen=True)
class Concatenation(Node):
    rows: list[list[Node]]
    is_cell: bool


@dataclass(frozen=True)
class Lambda(Node):
    parameters: list[str]
    body: Node


@dataclass(frozen=True)
class NamedHandle(Node):
    name: str


@dataclass(frozen=True)
class Assignment(Node):
    """With no targets, an expression that stands alone. A target of None is `~`."""

    targets: list[Reference | None]
    value: Node


@dataclass(frozen=True)
class If(Node):
    condition: Node
    body: list[Node]
    otherwise: list[Node]


@dataclass(frozen=True)
class For(Node):
    target: Reference
    values: Node
    body: list[Node]


@dataclass(frozen=True)
class While(Node):
    condition: Node
    body: list[Node]


@dataclass(frozen=True)
class Try(Node):
    body: list[Node]
    handler: list[Node]


@dataclass(frozen=True)
class Jump(Node):
    kind: str  # "return", "break" or "continue"


@dataclass(frozen=True)
class Function(Node):
    name: str
    parameters: list[str]
    outputs: list[str]
    body: list[Node]


@dataclass(frozen=True)
class Foreign(Node):
    """A statement of the language that the MATLAB is embedded in."""


@dataclass(frozen=True)
class Unreadable(Node):
    """A statement that could not be parsed, which matters only if it is reached."""

    error: MatlabError
    mentioned: list[str]
    assigned: list[str]


def walk(*roots: Any) -> Iterator[Node]:
    """Every node under the roots, in the order of the text."""
    pending = list(reversed(roots))
    while pending:
        item = pending.pop()
        if isinstance(item, Node):
            work.spend(_STEPS_A_VISIT)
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
            names.update(item.mentioned)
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


def returns(statement: Node) -> bool:
    """Whether it is or holds a `return`."""
    return any(isinstance(item, Jump) and item.kind == "return" for item in walk(statement))
