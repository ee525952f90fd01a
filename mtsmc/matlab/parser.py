"""From tokens to a tree, by recursive descent."""

import dataclasses
from collections.abc import Callable
from typing import Any

from mtsmc.matlab import syntax, work
from mtsmc.matlab.errors import MatlabError, Refusal, Spot
from mtsmc.matlab.syntax import Constant, Node, Operation, Reference, Step
from mtsmc.matlab.tokens import FOREIGN, Token, tokenize
from mtsmc.matlab.values import COLON, Unknown, chars, scalar

_LEVELS = ("||", "&&", "|", "&", "< <= > >= == ~=", ":", "+ -", "* / \\ .* ./ .\\", "", "^ .^")
_PRECEDENCE = {symbol: level for level, row in enumerate(_LEVELS) for symbol in row.split()}
_UNARY = _LEVELS.index("")
_TRANSPOSES = ("'", ".'")
_SEPARATORS = ("\n", ";", ",")
_STEPS_A_TEXT = 2
_ENDS_BLOCK = ("", "end", "else", "elseif", "case", "otherwise", "catch", "function")


def parse(text: str, locate: Callable[[int], Any]) -> list[Node]:
    """The statements and functions of a text. `locate` gives the place of an offset."""
    parser = _Statements(text, locate)
    try:
        return parser.program()
    except RecursionError:
        raise parser.spot.error("This is nested too deeply.") from None


def parse_expression(text: str, locate: Callable[[int], Any]) -> Node:
    parser = _Expressions(text, locate)
    expression = parser.expression()
    parser.accept(";")
    parser.expect("\n")
    return expression


class _Expressions:
    def __init__(self, text: str, locate: Callable[[int], Any]) -> None:
        work.spend(_STEPS_A_TEXT + len(text) / work.OBJECTS_A_STEP)
        self.tokens, self.position, self._locate = tokenize(text), 0, locate
        work.spend(len(self.tokens))

    @property
    def kind(self) -> str:
        return self.tokens[self.position].kind

    @property
    def spot(self) -> Spot:
        return Spot(self._locate, self.tokens[self.position].offset)

    def accept(self, *kinds: str) -> Token | None:
        if self.kind not in kinds:
            return None
        self.position += 1
        return self.tokens[self.position - 1]

    def expect(self, *kinds: str) -> Token:
        if token := self.accept(*kinds):
            return token
        ended = self.kind in ("", "\n", FOREIGN)
        found = "end of the line" if ended else f"`{self.tokens[self.position].value}`"
        raise self.spot.error(f"Unexpected {found}. This is not MATLAB that can be read.")

    def expression(self, level: int = 0) -> Node:
        left = self._signed(_UNARY + 1)
        while (own := _PRECEDENCE.get(self.kind, -1)) >= level or self.kind in _TRANSPOSES:
            spot, symbol = self.spot, self.expect(self.kind).kind
            operands = [left]
            if symbol not in _TRANSPOSES:
                operands.append(self._signed(None) if own > _UNARY else self.expression(own + 1))
            if symbol == ":" and self.accept(":"):
                operands.append(self.expression(own + 1))
            left = Operation(spot, symbol, operands)
        return left

    def _signed(self, level: int | None) -> Node:
        """A sign binds less tightly than a power, except in an exponent, where `level` is None."""
        spot = self.spot
        if sign := self.accept("+", "-", "~"):
            operand = self._signed(None) if level is None else self.expression(level)
            return Operation(spot, sign.kind, [operand])
        return self._atom()

    def _atom(self) -> Node:
        spot, token = self.spot, self.expect("number", "text", "table", "name", "(", "[", "{", "@")
        match token.kind:
            case "number":
                return Constant(spot, scalar(token.value))
            case "text":
                return Constant(spot, chars(token.value))
            case "table":
                return Constant(spot, token.value)
            case "name":
                return Reference(spot, token.value, self._steps())
            case "(":
                inner = self.expression()
                self.expect(")")
                return inner
            case "@" if self.accept("("):
                return syntax.Lambda(spot, self.names(")"), self.expression())
            case "@":
                return syntax.NamedHandle(spot, self.expect("name").value)
        is_cell = token.kind == "{"
        return syntax.Concatenation(spot, self._rows("}" if is_cell else "]"), is_cell)

    def _steps(self) -> list[Step]:
        steps = []
        while opener := self.accept("(", "{", "."):
            if opener.kind != ".":
                arguments = self._arguments(")" if opener.kind == "(" else "}")
            elif self.accept("("):
                arguments = self._arguments(")")
            else:
                arguments = [Constant(self.spot, chars(self.expect("name").value))]
            steps.append(Step(opener.kind, arguments))
        return steps

    def _arguments(self, closer: str) -> list[Node]:
        arguments: list[Node] = []
        while not self.accept(closer):
            if arguments:
                self.expect(",")
            arguments.append(Constant(self.spot, COLON) if self.accept(":") else self.expression())
        return arguments

    def _rows(self, closer: str) -> list[list[Node]]:
        rows: list[list[Node]] = [[]]
        while not self.accept(closer):
            if self.accept(";"):
                rows.append([])
            elif not self.accept(","):
                is_ignored = self.kind == "~" and self.tokens[self.position + 1].kind in (",", "]")
                spot = self.spot
                rows[-1].append(
                    Node(spot) if is_ignored and self.accept("~") else self.expression()
                )
                if self.kind not in (",", ";", closer):
                    self.expect()
        return [row for row in rows if row]

    def names(self, closer: str) -> list[str]:
        names = []
        while not self.accept(closer):
            names.append(self.expect("name", "~").value)
            self.accept(",")
        return names


class _Statements(_Expressions):
    def program(self) -> list[Node]:
        statements = self._block()
        while self.kind:
            if self.kind == "function":
                statements += self._functions()[0]
            else:
                statements.append(self._guarded(self.expect))
            statements += self._block()
        return statements

    def _block(self) -> list[Node]:
        statements = []
        while self.kind not in _ENDS_BLOCK:
            if not self.accept(*_SEPARATORS):
                statements.append(self._statement())
        return statements

    def _statement(self) -> Node:
        spot = self.spot
        if self.accept(FOREIGN):
            return syntax.Foreign(spot)
        if jump := self.accept("return", "break", "continue"):
            return syntax.Jump(spot, jump.kind)
        if not (keyword := self.accept("if", "for", "parfor", "while", "switch", "try")):
            return self._guarded(self._simple)
        statement = self._compound(keyword.kind, spot)
        if not self.accept("end"):
            raise spot.error(f"This `{keyword.kind}` has no `end`.")
        return statement

    def _compound(self, keyword: str, spot: Spot) -> Node:
        if keyword == "try":
            body = self._block()
            return syntax.Try(spot, body, self._handler() if self.accept("catch") else [])
        if keyword in ("for", "parfor"):
            bracket = self.accept("(")
            target = Reference(self.spot, self.expect("name").value, [])
            self.expect("=")
            values = self._guarded(self.expression)
            if bracket:
                self.accept(")")
            return syntax.For(spot, target, values, self._block())
        head, body = self._guarded(self.expression), self._block()
        if keyword == "while":
            return syntax.While(spot, _condition(head), body)
        if keyword == "switch":
            return syntax.If(spot, Constant(spot, scalar(1)), self._cases(head), [])
        head, later = _condition(head), self.spot
        if self.accept("elseif"):
            return syntax.If(spot, head, body, [self._compound("if", later)])
        return syntax.If(spot, head, body, self._block() if self.accept("else") else [])

    def _handler(self) -> list[Node]:
        if self.kind != "name" or self.tokens[self.position + 1].kind not in _SEPARATORS:
            return self._block()
        spot, name = self.spot, self.expect("name").value
        error = Constant(spot, {"message": Unknown(Refusal("The text of an error is not kept."))})
        return [syntax.Assignment(spot, [Reference(spot, name, [])], error), *self._block()]

    def _cases(self, subject: Node) -> list[Node]:
        spot = self.spot
        if not self.accept("case"):
            return self._block() if self.accept("otherwise") else []
        matches = Operation(spot, "case", [subject, self._guarded(self.expression)])
        return [syntax.If(spot, matches, self._block(), self._cases(subject))]

    def _simple(self) -> Node:
        spot, value = self.spot, self.expression()
        targets: list[Reference | None] = []
        if isinstance(value, Reference) and (words := self.accept("words")):
            arguments: list[Node] = [Constant(spot, chars(word)) for word in words.value]
            value = dataclasses.replace(value, steps=[Step("(", arguments)])
        elif sign := self.accept("=", "+=", "-=", "*=", "/="):
            targets, right = _targets(value), self.expression()
            value = right if sign.kind == "=" else Operation(spot, sign.kind[0], [value, right])
        if self.kind not in (*_SEPARATORS, "end", "else", "elseif"):
            self.expect()
        return syntax.Assignment(spot, targets, value)

    def _functions(self) -> tuple[list[Node], bool]:
        """A function and, if it has no `end`, those after it. Also whether it has one."""
        spot, _ = self.spot, self.expect("function")
        outputs = []
        if self.accept("["):
            outputs = self.names("]")
        elif not self.accept("table") and self.tokens[self.position + 1].kind == "=":
            outputs = [self.expect("name").value]
        self.accept("=")
        name = self.expect("name").value
        parameters = self.names(")") if self.accept("(") else []
        function = syntax.Function(spot, name, parameters, outputs, self._block())
        while self.kind == "function":
            inner, is_nested = self._functions()
            if not is_nested:
                return [function, *inner], False
            function.body.extend([*inner, *self._block()])
        return [function], bool(self.accept("end"))

    def _guarded(self, rule: Callable[[], Any]) -> Node:
        """What the rule reads, or else the rest of the line, marked as unreadable."""
        spot, start = self.spot, self.position
        try:
            return rule()
        except MatlabError as error:
            self.position, depth = start, 0
            while self.kind not in ("\n", FOREIGN) and (depth > 0 or self.kind not in (";", ",")):
                depth += (self.kind in ("(", "[", "{")) - (self.kind in (")", "]", "}"))
                self.position += 1
            tokens = self.tokens[start : self.position]
            equals = max((i for i, token in enumerate(tokens) if token.kind == "="), default=0)
            names = [
                [t.value for t in part if t.kind == "name"] for part in (tokens, tokens[:equals])
            ]
            return syntax.Unreadable(spot, error, *names)


def _condition(node: Node) -> Node:
    """After `if` and `while`, `|` and `&` pass over their right side if one number decides."""
    if isinstance(node, Operation) and node.symbol in ("|", "&"):
        return Operation(node.spot, f"if {node.symbol}", list(map(_condition, node.operands)))
    return node


def _targets(left: Node) -> list[Reference | None]:
    is_list = isinstance(left, syntax.Concatenation) and len(left.rows) == 1
    targets = left.rows[0] if isinstance(left, syntax.Concatenation) and is_list else [left]
    if any(type(target) not in (Reference, Node) for target in targets):
        raise left.spot.error("Only a variable can be assigned to.")
    return [target if isinstance(target, Reference) else None for target in targets]
