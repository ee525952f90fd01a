"""Statements, calls, and the search for functions."""

import contextlib
import functools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

from mtsmc.matlab import library, padded, syntax, work
from mtsmc.matlab.caller import Caller
from mtsmc.matlab.errors import LimitError, MatlabError, RaisedError, Refusal, Spot
from mtsmc.matlab.evaluator import bind
from mtsmc.matlab.failing import sure_failures
from mtsmc.matlab.flow import Frame
from mtsmc.matlab.indexing import select
from mtsmc.matlab.operators import truth
from mtsmc.matlab.parser import parse_expression
from mtsmc.matlab.source import read_program
from mtsmc.matlab.syntax import Function, Node, Reference
from mtsmc.matlab.values import (
    COLON,
    Handle,
    Padded,
    Unknown,
    Value,
    dense,
    from_dense,
    is_numeric,
    resolved,
    scalar,
    shape_of,
    text,
)

# The work of a `while` loop or a recursion, which might never end: a few seconds.
MAX_STEPS = 300_000
# Code that is sure to end may take so many times more: about a minute.
_PATIENCE = 15
# A `for` loop that may stop early is compiled as a loop if more turns than this remain.
_LONGEST_UNROLLED = 50


def _allowance(progress: float) -> float:
    """The steps for code that has come this far towards its end, from 0 to 1."""
    return MAX_STEPS * max(1, progress * _PATIENCE)


class Interpreter(Caller):
    """Follows MATLAB code. It reads files in `folders`, and never writes or starts anything."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self.exceeded: dict[str, LimitError] = {}  # the limits that were run into, by place
        self._files: dict[tuple, Path | None] = {}  # by name and folders
        self._programs: dict[Path, list[Node]] = {}

    def run(self, program: Sequence[Node]) -> None:
        """Run a script in the workspace at hand."""
        frame = self.frames[-1]
        frame.functions = frame.functions | self._define(program)
        with self.until("return"):
            self.block(program)

    def block(self, statements: Sequence[Node]) -> None:
        for statement in statements:
            if self.reached is not True and self._is_sure_to_fail(statement):
                self.leave("error")
            if self.reached is False:
                return
            try:
                self.execute(statement)
            except RaisedError:
                if self.reached is True and not self.open_tries:
                    raise
                self.leave("error")

    def execute(self, statement: Node) -> None:
        outer, reached, self.spot = self.spot, self.reached, statement.spot
        try:
            self._execute_here(statement)
        except MatlabError as error:
            if isinstance(error, LimitError | RaisedError) or not self.may_stay_unknown(statement):
                raise
            self.reached = reached
            for name in syntax.assigned_in(statement):
                self.space(name)[name] = Unknown(error)
        finally:
            self.spot = outer

    def _execute_here(self, statement: Node) -> None:
        try:
            with work.Stretch(statement.spot, _allowance(1)), np.errstate(all="ignore"):
                work.spend(1)
                self._execute(statement)
        except Refusal as refusal:
            raise statement.spot.error(str(refusal)) from None
        except RecursionError:
            raise statement.spot.error("This is nested too deeply.") from None
        except LimitError as error:
            raise self.exceeded.setdefault(str(error.place), error) from None

    def _is_sure_to_fail(self, statement: Node) -> bool:
        return not self.open_tries and statement.spot in self.frames[-1].failures()

    def may_stay_unknown(self, statement: Node) -> bool:
        """Whether code that cannot be followed is an error only once its variables are read.

        That is so in a function, and for a script's use of the clock, if it does nothing else.
        """
        frame = self.frames[-1]
        unknown = {name for name, value in frame.variables.items() if isinstance(value, Unknown)}
        if self.open_tries or self.open_compiled_loops:  # Both go another way after an error.
            return False
        if len(self.frames) == 1 and statement.names.isdisjoint(library.CLOCKS | unknown):
            return False
        for item in syntax.walk(statement):
            match item:
                case syntax.Assignment(targets=[], value=call) if not self.is_silent(call):
                    return False
                case syntax.Jump() | syntax.Unreadable() | syntax.Foreign():
                    return False
        is_local = frame.global_names.isdisjoint(syntax.assigned_in(statement))
        return is_local and not any(map(self.may_act, statement.names))

    def may_act(self, name: str) -> bool:
        """Whether a use of this name may do more than give a value."""
        if name in (space := self.space(name)):
            return isinstance(space[name], Handle)
        is_defined = name in self.frames[-1].functions or bool(self.file_of(name))
        return is_defined or name in library.ACTING

    def stretch_of_call(self, spot: Spot) -> work.Stretch:
        return work.Stretch(spot, _allowance(0 if work.is_open(spot) else 1))

    def file_of(self, name: str) -> Path | None:
        work.spend(len(self.folders) / work.OBJECTS_A_STEP)
        if (key := (name, *self.folders)) not in self._files:
            work.spend(work.LOOKING * len(self.folders))
            paths = (folder / f"{name}.m" for folder in self.folders)
            self._files[key] = next((path for path in paths if path.is_file()), None)
        return self._files[key]

    def knows(self, name: str) -> bool:
        is_defined = name in self.frames[-1].functions or name in library.FUNCTIONS
        return is_defined or bool(self.file_of(name))

    def program_in(self, path: Path) -> list[Node]:
        if path not in self._programs:
            self._programs[path] = read_program(path)
        return self._programs[path]

    def function(self, name: str) -> Handle:
        if name in self.frames[-1].functions:
            return self.frames[-1].functions[name]
        if name not in library.NEVER_REPLACED and (path := self.file_of(name)):
            return self.function_in(path)
        if name in library.FUNCTIONS:
            return Handle(functools.partial(library.call, self, name))
        raise Refusal(
            f"{name} has no value here. Nor is it a function in the subset of MATLAB that is "
            f"read, and there is no file {name}.m."
        )

    def callable(self, value: Value) -> Handle:
        if isinstance(value, Handle):
            return value
        code, spot = text(value), self.spot
        if re.fullmatch(r"[\w.]*", code):
            return self.function(code)
        code = code if code.startswith("@") else f"@(x) {code}"  # as in fzero('x^2 - 2', 1)
        return self.evaluate(parse_expression(code, lambda _: spot.place))

    def function_in(self, path: Path) -> Handle:
        program = self.program_in(path)
        if program and isinstance(program[0], Function):
            return self._define(program)[program[0].name]

        def run_script(arguments: list[Value], count: int) -> list[Value]:
            if arguments or count:
                raise Refusal(f"{path.name} is a script, which takes and gives no values.")
            self.run(program)
            return []

        return Handle(run_script)

    def _execute(self, statement: Node) -> None:
        match statement:
            case syntax.Assignment():
                self._assignment(statement)
            case syntax.If(_, condition, body, otherwise):
                holds = truth(self.evaluate(condition))
                self.branch(holds, lambda: self.block(body), lambda: self.block(otherwise))
            case syntax.For():
                with self.until("break"):
                    self._for(statement)
            case syntax.While():
                with self.until("break"):
                    self._while(statement)
            case syntax.Try():
                self.recover(
                    lambda: self._try(statement.body), lambda: self.block(statement.handler)
                )
            case syntax.Jump():
                self.leave(statement.kind)
            case syntax.Unreadable():
                raise statement.error

    def is_silent(self, node: Node) -> bool:
        """Whether the node calls something that only prints or draws."""
        if not isinstance(node, Reference) or node.name not in library.SILENT:
            return False
        return node.name not in self.space(node.name) and not self.file_of(node.name)

    def _assignment(self, statement: syntax.Assignment) -> None:
        targets, source = statement.targets, statement.value
        if not targets and self.is_silent(source):
            return
        values: list[Value] = self.results(source, len(targets))
        if len(values) < len(targets):
            raise Refusal(f"This gives {len(values)} values, but {len(targets)} are needed.")
        is_nothing = isinstance(source, syntax.Constant) and shape_of(values[0]) == (0, 0)
        if not targets and not self._is_variable(source):
            self.space("ans").pop("ans", None)
            self.space("ans").update(zip(["ans"], values, strict=False))
        for target, value in zip(targets, values, strict=False):
            if target:
                deletes = is_nothing and [step.kind for step in target.steps[-1:]] == ["("]
                self.assign(target, None if deletes else value)

    def _is_variable(self, node: Node) -> bool:
        return isinstance(node, Reference) and not node.steps and node.name in self.space(node.name)

    def _try(self, body: list[Node]) -> None:
        self.open_tries += 1
        try:
            self.block(body)
        finally:
            self.open_tries -= 1

    def _turn_of(self, body: list[Node]) -> None:
        work.spend(1)
        with self.until("continue"):
            self.block(body)

    def _for(self, loop: syntax.For) -> None:
        values, length = self.evaluate(loop.values), None
        if isinstance(values, Padded) and (values.is_row or values.room == 1):
            length, values = values.length, padded.items_of(values).T
        (rows, columns), reached = shape_of(values), self.reached
        may_compile = is_numeric(values) and length is None
        if not rows * columns:
            self.assign(loop.target, values)
        with work.Stretch(loop.spot, 0, is_loop=True) as stretch:
            for index in range(columns if rows else 0):
                stretch.allow(_allowance((index + 1) / columns))
                self.leave("break", length is not None and length <= index)
                if self.reached is False:
                    return
                if (
                    may_compile
                    and self.reached is not reached
                    and columns - index > _LONGEST_UNROLLED
                ):
                    # A body that writes by its counter can only be unrolled.
                    stretch.allow(_allowance(1))
                    with contextlib.suppress(MatlabError, Refusal):
                        return self._compiled_for(loop, jnp.asarray(dense(values))[:, index:])
                    may_compile = False
                self.assign(loop.target, select(values, [COLON, scalar(index + 1)]))
                self._turn_of(loop.body)
                if index == 1:
                    self._stop_if_lost(loop)

    def _stop_if_lost(self, loop: syntax.For) -> None:
        """Once all that a loop sets is unknown, as from random numbers, more turns are in vain."""
        found = [self.space(name).get(name) for name in sorted(syntax.assigned_in(loop.body))]
        if found and all(isinstance(v, Unknown) for v in found) and self.may_stay_unknown(loop):
            resolved(found[0])

    def _compiled_for(self, loop: syntax.For, values: Any) -> None:
        def turn(count: Any) -> None:
            self.assign(loop.target, from_dense(values[:, count]))
            self._turn_of(loop.body)
            self.leave("break", jnp.asarray(count + 1 == values.shape[1]))

        self.repeat(turn, syntax.assigned_in(loop))

    def _while(self, loop: syntax.While) -> None:
        def turn(_: Any) -> None:
            holds = truth(self.evaluate(loop.condition))
            self.branch(holds, lambda: self._turn_of(loop.body), lambda: self.leave("break"))

        reached = self.reached
        # A steady-state file is followed several times, and its endless loop is waited for once.
        is_suspect = bool(self.exceeded) and str(loop.spot.place) in self.exceeded
        with work.Stretch(loop.spot, MAX_STEPS / (_PATIENCE if is_suspect else 1), is_loop=True):
            while self.reached is reached:
                turn(None)
        if self.reached is False:
            return
        try:
            self.repeat(turn, syntax.assigned_in(loop))
        except (MatlabError, Refusal):
            for _ in range(_LONGEST_UNROLLED):
                turn(None)
                if self.reached is False:
                    return
            raise

    def _define(self, code: Sequence[Node], parent: Frame | None = None) -> dict[str, Handle]:
        """The functions that stand in the code. Nested ones share the workspace of `parent`."""
        functions = dict(parent.functions) if parent else {}
        work.spend(1 + len(code) / work.OBJECTS_A_STEP**2)
        for item in code:
            if isinstance(item, Function):
                call = functools.partial(self._call, item, functions, parent)
                functions[item.name] = Handle(call)
        return functions

    def _call(
        self,
        function: Function,
        functions: dict[str, Handle],
        parent: Frame | None,
        arguments: list[Value],
        count: int,
    ) -> list[Value]:
        if count > len(function.outputs):
            raise Refusal(f"{function.name} gives {len(function.outputs)} values, not {count}.")
        own = bind(function.parameters, arguments)
        own |= {"nargin": scalar(len(arguments)), "nargout": scalar(count)}
        private = {*own, *function.parameters, *function.outputs}
        shared = {k: v for k, v in parent.variables.items() if k not in private} if parent else {}
        frame, reached = Frame(shared | own, functions), self.reached
        frame.functions = self._define(function.body, frame)
        flag = self.flagged[-1] if self.flagged and len(self.frames) == 1 else None
        frame.failures = functools.cache(lambda: sure_failures(function.body, flag))
        self.enter(frame)
        try:
            with self.stretch_of_call(function.spot), self.until("return"):
                self.block(function.body)
            if self.reached is False:
                self.reached = reached
                raise RaisedError(function.spot.place, f"{function.name} always ends in an error.")
            if parent:
                parent.variables.update(
                    {k: v for k, v in frame.variables.items() if k not in private}
                )
            for name in function.outputs[:count]:
                if name not in self.space(name):
                    raise function.spot.error(f"{function.name} does not set its output {name}.")
            # Among several outputs, one that is unknown may never be read.
            outputs = [self.space(name)[name] for name in function.outputs[:count]]
            return outputs if count > 1 else list(map(resolved, outputs))
        finally:
            self.frames.pop()
