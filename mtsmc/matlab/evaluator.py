"""Expressions, and the variables that they read and write."""

import abc
import functools
from collections.abc import Sequence

import numpy as np

from mtsmc.matlab import indexing, syntax
from mtsmc.matlab.errors import Refusal
from mtsmc.matlab.flow import Condition, Flow, Frame
from mtsmc.matlab.operators import BINARY, UNARY, truth
from mtsmc.matlab.syntax import Node, Operation, Reference, Step
from mtsmc.matlab.values import (
    EMPTY,
    NO_CELLS,
    UNSET,
    Cell,
    Handle,
    Value,
    cell,
    concatenate,
    elements,
    from_dense,
    resolved,
    scalar,
    shape_of,
    text,
)

MAX_CALL_DEPTH = 32


class Evaluator(Flow, abc.ABC):
    def __init__(self) -> None:
        super().__init__()
        self._ends: list[int] = []  # what `end` means in each open subscript

    @abc.abstractmethod
    def function(self, name: str) -> Handle:
        """The function of this name."""

    def space(self, name: str) -> dict[str, Value]:
        """The workspace that holds this variable, or would."""
        frame = self.frames[-1]
        return self.globals if name in frame.global_names else frame.variables

    def enter(self, frame: Frame) -> None:
        if len(self.frames) > MAX_CALL_DEPTH:
            raise Refusal(f"Calls are nested more than {MAX_CALL_DEPTH} deep.")
        self.frames.append(frame)

    def evaluate(self, node: Node) -> Value:
        results = self.results(node)
        if not results:
            raise node.spot.error("This gives no value.")
        return results[0]

    def results(self, node: Node, count: int = 1) -> list[Value]:
        """The outputs of a call, of which `count` are wanted, or the contents of `cells{...}`."""
        try:
            match node:
                case syntax.Constant():
                    return [node.value]
                case Reference():
                    return self._reference(node, count)
                case Operation():
                    return [self._operation(node)]
                case syntax.Concatenation():
                    return [self._concatenation(node)]
                case syntax.Lambda():
                    return [self._closure(node)]
                case syntax.NamedHandle():
                    return [self.function(node.name)]
                case syntax.Unreadable():
                    raise node.error
            raise Refusal("A value is missing here.")
        except Refusal as refusal:
            raise node.spot.error(str(refusal)) from None

    def assign(self, target: Reference, value: Value | None) -> None:
        """A value of None deletes the elements, as `x(i) = []` does."""
        space = self.space(target.name)
        space[target.name] = self._updated(space.get(target.name, UNSET), target.steps, value)

    def _each(self, nodes: Sequence[Node]) -> list[Value]:
        return [value for node in nodes for value in self.results(node)]

    def _reference(self, node: Reference, count: int) -> list[Value]:
        name, steps = node.name, node.steps
        if name in (space := self.space(name)):
            values = [resolved(space[name])]
        elif name == "end" and self._ends:
            values = [scalar(self._ends[-1])]
        else:
            values = [self.function(name)]
            if not steps or steps[0].kind != "(":
                steps = [Step("(", []), *steps]
        for step in steps:
            if len(values) != 1:
                raise Refusal(f"Part of {name} does not give one value.")
            values = self._follow(values[0], step, count if step is steps[-1] else 1)
        return values

    def _follow(self, value: Value, step: Step, count: int) -> list[Value]:
        if step.kind == ".":
            field = text(self.evaluate(step.arguments[0]))
            if not isinstance(value, dict) or field not in value:
                raise Refusal(f"The field {field} has no value here.")
            return [resolved(value[field])]
        if step.kind == "(" and isinstance(value, Handle):
            return value.call(self._each(step.arguments), count)[: max(count, 1)]
        if step.kind == "{" and not isinstance(value, Cell):
            raise Refusal("Only a cell array takes braces.")
        subscripts = self._subscripts(value, step)
        if step.kind == "{":
            return list(elements(indexing.select(value.view(Cell), subscripts)))
        return [indexing.select(value, subscripts)]

    def _subscripts(self, value: Value, step: Step) -> list[Value]:
        subscripts = []
        for position, argument in enumerate(step.arguments):
            self._ends.append(indexing.extent(value, position, len(step.arguments)))
            try:
                subscripts += self.results(argument)
            finally:
                self._ends.pop()
        return subscripts

    def _updated(self, old: Value, steps: Sequence[Step], new: Value | None) -> Value:
        if not steps:
            return new
        old, (step, *rest) = resolved(old), steps
        is_new = isinstance(old, np.ndarray) and not old.size
        if step.kind == ".":
            if not (is_new or isinstance(old, dict)):
                raise Refusal("Only a struct has fields.")
            fields, field = {} if is_new else old, text(self.evaluate(step.arguments[0]))
            return fields | {field: self._updated(fields.get(field, UNSET), rest, new)}
        subscripts = self._subscripts(old, step)
        if step.kind == "(" and not rest:
            if new is None:
                return indexing.delete(old, subscripts)
            return indexing.replace(old, subscripts, new)
        if step.kind == "(":
            raise Refusal("Arrays of structs are not supported.")
        try:
            inner = self._follow(old, step, 1)[0] if rest else EMPTY
        except Refusal:
            inner = EMPTY
        return indexing.replace(old, subscripts, cell([self._updated(inner, rest, new)]))

    def _operation(self, node: Operation) -> Value:
        # A long sum is a deep tree, so go down its left side without recursion.
        chain = [node]
        while isinstance(first := chain[-1].operands[0], Operation):
            chain.append(first)
        value = self.evaluate(first)
        for link in reversed(chain):
            symbol, rest = link.symbol, link.operands[1:]
            if symbol.startswith("if "):
                symbol = symbol[-1] * (2 if shape_of(value) == (1, 1) else 1)
            if symbol in ("&&", "||"):
                value = self._short_circuit(truth(value), rest[0], is_or=symbol == "||")
            else:
                value = (BINARY if rest else UNARY)[symbol](value, *map(self.evaluate, rest))
        return value

    def _short_circuit(self, left: Condition, right: Node, *, is_or: bool) -> Value:
        holds = [left]

        def go_on() -> None:
            second = truth(self.evaluate(right))
            holds[0] = left | second if is_or else left & second

        self.branch(left, *((lambda: None, go_on) if is_or else (go_on, lambda: None)))
        return from_dense(holds[0])

    def _concatenation(self, node: syntax.Concatenation) -> Value:
        rows = [self._each(row) for row in node.rows]
        if node.is_cell:
            return concatenate([cell(row) for row in rows], 0) if rows else NO_CELLS
        return concatenate([concatenate(row, 1) for row in rows], 0)

    def _closure(self, node: syntax.Lambda) -> Handle:
        names = syntax.names_in(node.body)
        captured = {name: self.space(name)[name] for name in names if name in self.space(name)}
        frame = Frame(captured, self.frames[-1].functions)
        return Handle(functools.partial(self._call_closure, node, frame))

    def _call_closure(
        self, node: syntax.Lambda, frame: Frame, arguments: list[Value], count: int
    ) -> list[Value]:
        outer = {k: v for k, v in frame.variables.items() if k not in node.parameters}
        self.enter(Frame(outer | bind(node.parameters, arguments), frame.functions))
        try:
            return self.results(node.body, count)
        finally:
            self.frames.pop()


def bind(parameters: list[str], arguments: list[Value]) -> dict[str, Value]:
    """The variables with which a call starts."""
    if parameters[-1:] == ["varargin"]:
        fixed = len(parameters) - 1
        return bind(parameters[:-1], arguments[:fixed]) | {"varargin": cell(arguments[fixed:])}
    if len(arguments) > len(parameters):
        raise Refusal(f"The function takes {len(parameters)} arguments, not {len(arguments)}.")
    return dict(zip(parameters, arguments, strict=False))
