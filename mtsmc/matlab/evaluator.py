"""Expressions, and the variables that they read and write."""

import abc
import functools
from collections.abc import Callable, Sequence

import numpy as np

from mtsmc.matlab import indexing, padded, syntax, work
from mtsmc.matlab.errors import Refusal, Spot
from mtsmc.matlab.flow import Condition, Flow, Frame
from mtsmc.matlab.operators import BINARY, UNARY, truth
from mtsmc.matlab.syntax import Node, Operation, Reference, Step
from mtsmc.matlab.values import (
    EMPTY,
    NO_CELLS,
    UNSET,
    Cell,
    Handle,
    Padded,
    Value,
    cell,
    concatenate,
    elements,
    from_dense,
    is_numeric,
    is_traced,
    resolved,
    scalar,
    text,
)

MAX_CALL_DEPTH = 32
_STEPS_A_TRACED_INDEX = 20 * work.TRACING
_STEPS_A_NODE = 0.3  # to find a value, before anything is done with it
# Beside a single number, these operators act on each element.
_ON_EACH = {"*": ".*", "/": "./", "\\": ".\\", "^": ".^"}


class Evaluator(Flow, abc.ABC):
    def __init__(self) -> None:
        super().__init__()
        self._ends: list[Callable[[], Value]] = []  # what `end` means in each open subscript

    @abc.abstractmethod
    def function(self, name: str) -> Handle:
        """The function of this name."""

    @abc.abstractmethod
    def stretch_of_call(self, spot: Spot) -> work.Stretch:
        """The work that a call of the function at this spot may take."""

    def space(self, name: str) -> dict[str, Value]:
        """The workspace that holds this variable, or would."""
        frame = self.frames[-1]
        return self.globals if name in frame.global_names else frame.variables

    def enter(self, frame: Frame) -> None:
        if len(self.frames) > MAX_CALL_DEPTH:
            raise Refusal(f"Calls are nested more than {MAX_CALL_DEPTH} deep.")
        work.spend(1 + len(frame.variables) / work.OBJECTS_A_STEP)
        self.frames.append(frame)

    def evaluate(self, node: Node) -> Value:
        results = self.results(node)
        if not results:
            raise node.spot.error("This gives no value.")
        return results[0]

    def results(self, node: Node, count: int = 1) -> list[Value]:
        """The outputs of a call, of which `count` are wanted, or the contents of `cells{...}`."""
        work.spend(_STEPS_A_NODE)
        try:
            values = self._results(node, count)
        except Refusal as refusal:
            raise node.spot.error(str(refusal)) from None
        for value in values:
            work.keep(value)
        return values

    def _results(self, node: Node, count: int) -> list[Value]:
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
            values = [self._ends[-1]()]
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
            items = list(elements(indexing.select(value.view(Cell), subscripts)))
            work.spend(len(items) / work.OBJECTS_A_STEP)
            return items
        if _vary(value, subscripts):
            work.spend(_STEPS_A_TRACED_INDEX)
            return [padded.select(value, subscripts, self.require)]
        return [indexing.select(value, subscripts)]

    def _subscripts(self, value: Value, step: Step) -> list[Value]:
        subscripts = []
        for position, argument in enumerate(step.arguments):
            self._ends.append(functools.partial(_end, value, position, len(step.arguments)))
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
            work.spend(len(fields) / work.NUMBERS_A_STEP)
            return fields | {field: self._updated(fields.get(field, UNSET), rest, new)}
        subscripts = self._subscripts(old, step)
        if step.kind == "(" and not rest:
            return self._with_elements(old, subscripts, resolved(new))
        if step.kind == "(":
            raise Refusal("Arrays of structs are not supported.")
        try:
            inner = self._follow(old, step, 1)[0] if rest else EMPTY
        except Refusal:
            inner = EMPTY
        return self._with_elements(
            old, subscripts, cell([self._updated(inner, rest, resolved(new))])
        )

    def _with_elements(self, old: Value, subscripts: list[Value], new: Value | None) -> Value:
        if _vary(old, subscripts):
            work.spend(_STEPS_A_TRACED_INDEX)
            if new is None:
                return padded.delete(old, subscripts, self.require)
            return padded.replace(old, subscripts, new, self.require)
        if isinstance(new, Padded) and not isinstance(old, Cell):
            new = padded.exactly(new, indexing.count_of(old, subscripts), self.require)
        result = (
            indexing.delete(old, subscripts)
            if new is None
            else indexing.replace(old, subscripts, new)
        )
        work.keep(result)
        return result

    def _operation(self, node: Operation) -> Value:
        # A long sum is a deep tree, so go down its left side without recursion.
        chain = [node]
        while isinstance(first := chain[-1].operands[0], Operation):
            chain.append(first)
        value = self.evaluate(first)
        for link in reversed(chain):
            symbol, rest = link.symbol, link.operands[1:]
            if symbol.startswith("if "):
                symbol = symbol[-1] * (2 if is_numeric(value) and value.size == 1 else 1)
            if symbol in ("&&", "||"):
                value = self._short_circuit(truth(value), rest[0], is_or=symbol == "||")
            else:
                value = self._operate(symbol, value, *map(self.evaluate, rest))
        return value

    def _operate(self, symbol: str, *operands: Value) -> Value:
        work.spend(1)
        operators = BINARY if operands[1:] else UNARY
        if symbol == ":" and len(operands) == 2 and _vary(None, operands):
            return padded.colon(*(padded.exactly(end, 1, self.require) for end in operands))
        if not padded.is_among(operands) or symbol in ("'", ".'", "case", ":"):
            return operators[symbol](*operands)
        if symbol in _ON_EACH and any(is_numeric(v) and v.size != 1 for v in operands):
            return operators[symbol](*(padded.single(v, self.require) for v in operands))
        work.spend(_STEPS_A_TRACED_INDEX)
        return padded.elementwise(operators[_ON_EACH.get(symbol, symbol)], operands, self.require)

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
        return self._joined([self._joined(row, 1) for row in rows], 0)

    def _joined(self, values: list[Value], axis: int) -> Value:
        if not padded.is_among(values):
            return concatenate(values, axis)
        work.spend(_STEPS_A_TRACED_INDEX * len(values))
        return padded.concatenate(values, axis, self.require)

    def _closure(self, node: syntax.Lambda) -> Handle:
        names = node.body.names
        captured = {name: self.space(name)[name] for name in names if name in self.space(name)}
        frame = Frame(captured, self.frames[-1].functions)
        return Handle(functools.partial(self._call_closure, node, frame))

    def _call_closure(
        self, node: syntax.Lambda, frame: Frame, arguments: list[Value], count: int
    ) -> list[Value]:
        outer = {k: v for k, v in frame.variables.items() if k not in node.parameters}
        self.enter(Frame(outer | bind(node.parameters, arguments), frame.functions))
        try:
            with self.stretch_of_call(node.spot):
                return self.results(node.body, count)
        finally:
            self.frames.pop()


def _vary(array: Value, subscripts: Sequence[Value]) -> bool:
    """Whether the elements that the subscripts pick depend on the parameters."""
    is_asked = padded.is_among([array, *subscripts]) or any(map(is_traced, subscripts))
    return is_asked and bool(subscripts)


def _end(value: Value, position: int, count: int) -> Value:
    if not isinstance(value, Padded):
        return scalar(indexing.extent(value, position, count))
    return padded.length_of(value) if count == 1 or position == value.is_row else scalar(1)


def bind(parameters: list[str], arguments: list[Value]) -> dict[str, Value]:
    """The variables with which a call starts."""
    if parameters[-1:] == ["varargin"]:
        fixed = len(parameters) - 1
        return bind(parameters[:-1], arguments[:fixed]) | {"varargin": cell(arguments[fixed:])}
    if len(arguments) > len(parameters):
        raise Refusal(f"The function takes {len(parameters)} arguments, not {len(arguments)}.")
    return dict(zip(parameters, arguments, strict=False))
