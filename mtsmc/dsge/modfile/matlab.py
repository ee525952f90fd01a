"""Follow the MATLAB in a model file, and pass on what it does to the model.

Much of it draws or tabulates results, and lies outside the subset that is read. So a statement
that cannot be followed is no error in itself: whatever it may have set becomes unknown, and the
error is raised if the model turns out to need that.
"""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from mtsmc.dsge.modfile import spelling
from mtsmc.dsge.modfile.contents import Contents, Number
from mtsmc.dsge.modfile.records import Moment
from mtsmc.dsge.modfile.scanner import Statement
from mtsmc.dsge.modfile.session import SET_MODEL, SIMULATE, Session
from mtsmc.dsge.modfile.source import ModFileError, Text, located
from mtsmc.dsge.modfile.structs import Structs
from mtsmc.matlab import syntax, values, work
from mtsmc.matlab.errors import LimitError, MatlabError, RaisedError, Refusal
from mtsmc.matlab.syntax import Constant, Node, Reference, Step
from mtsmc.matlab.values import Handle, Unknown, Value

# What a call that cannot be followed may do.
_EVALUATE = ("eval", "evalc", "evalin")
_SET_VARIABLES = (*_EVALUATE, "load", "assignin", "run")
_CHANGE_IN_TEXT = re.compile(r"set_(?:param|shock)|\b(?:M_|options_|estim_params_)\.[^=;]*=(?!=)")

_STEPS_A_STATEMENT = 3  # to pass on what it has done
_STEPS_A_SKIP = 20  # to find what it may have done

# Runs the Dynare statement at an offset. The error says why it may or may not be reached.
Host = Callable[[int, ModFileError | None], None]


class Embedded(Session):
    def __init__(self, text: Text, contents: Contents, host: Host) -> None:
        super().__init__(contents.path.parent)
        self._contents, self._host = contents, host
        self._here = Statement("", text, 0)  # the statement of the model file being followed
        self._lost: MatlabError | None = None  # why any variable may exist
        self._structs = Structs(self.globals, contents)
        self.shadows: dict[str, Statement] = {}  # variables that are named like a parameter
        self.unwritten: set[str] = set()  # the files that Dynare would fill with a simulation
        self.unchecked: dict[int, Statement] = {}  # lines that may be misspelt commands

    def pass_over(self, statement: Node) -> None:
        """Leave out a statement of the model file, whose results nothing seems to need."""
        self._here = Statement("", self._here.source, statement.spot.offset)
        self._give_up(
            statement, statement.spot.error("This loop was taken to be of no use to the model.")
        )

    def mirror(self, name: str, value: Number) -> None:
        """Dynare copies a parameter that it sets into a variable of the same name."""
        if isinstance(value, ModFileError):
            self.space(name)[name] = Unknown(MatlabError(value.place, value.message))
        else:
            self.space(name)[name] = values.scalar(value)
        self.shadows.pop(name, None)

    def execute(self, statement: Node) -> None:
        if len(self.frames) > 1:
            return super().execute(statement)
        source = self._here.source
        if statement.spot.locate == source.place:
            self._here = Statement("", source, statement.spot.offset)
        if isinstance(statement, syntax.Foreign):
            return self._run_host(statement, None)
        before = dict(self.frames[0].variables)
        work.spend(
            _STEPS_A_STATEMENT + (len(before) + len(self._contents.kinds)) / work.OBJECTS_A_STEP / 4
        )
        try:
            super().execute(statement)
        except MatlabError as error:
            if isinstance(error, LimitError):
                if work.is_open():
                    raise
                self._contents.notice.remark(f"Left out code that does not end soon. {error}")
            elif self.open_tries or _may_leave_loop(statement):
                raise
            self._give_up(statement, error)
        if isinstance(statement, syntax.Assignment | syntax.Unreadable):
            self._note_variables(statement, before)
        for name in self._structs.pass_on(self._here):
            self._contents.derive(name, statement.names)
            self.shadows.pop(name, None)

    def may_stay_unknown(self, statement: Node) -> bool:
        """The file's own statements are given up instead, with a notice."""
        return len(self.frames) > 1 and super().may_stay_unknown(statement)

    def function(self, name: str) -> Handle:
        if name == "set_shock_stderr_value":
            return Handle(self._set_stderr)
        if self._lost and not self.knows(name) and len(self.frames) == 1:
            raise self._lost
        return super().function(name)

    def _run_host(self, statement: Node, uncertainty: ModFileError | None) -> None:
        self._host(statement.spot.offset, uncertainty)
        self._structs.publish()

    def _note_variables(self, statement: Node, before: dict[str, Value]) -> None:
        contents, variables = self._contents, self.frames[0].variables
        if isinstance(statement, syntax.Assignment) and self.is_silent(statement.value):
            contents.notice.skip("MATLAB", self._here.place)
        for name in syntax.assigned_in(statement):
            contents.derive(name, statement.names)
        for name in variables.keys() & contents.kinds.keys():
            is_new = variables[name] is not before.get(name) and not contents.has_simulated
            parameter = np.array([[contents.parameters.get(name)]])
            if is_new and not np.array_equal(variables[name], parameter):
                self.shadows[name] = self._here

    def _give_up(self, statement: Node, error: MatlabError) -> None:
        contents = self._contents
        for spot in (item.spot for item in syntax.walk(statement)):
            if spot.locate == self._here.source.place and spot.offset in self.unchecked:
                spelling.check_spelling(self.unchecked.pop(spot.offset), contents)
        work.spend(_STEPS_A_SKIP)
        contents.notice.skip("MATLAB", self._here.place)
        match statement:
            case syntax.Assignment(
                value=Reference(
                    name="datatomfile", steps=[Step(arguments=[Constant(value=file), *_])]
                )
            ) if values.is_text(file):
                self.unwritten.add(values.text(file))
            case syntax.Assignment(targets=[], value=Reference(name=name, steps=[])) if not (
                contents.has_simulated or self.knows(name) or name in self.space(name)
            ):
                where = self._here.place.brief()
                contents.notice.remark(f"{where}: If {name} is a script, {name}.m is missing.")
        if isinstance(error, RaisedError):
            contents.doubt(located(error))
        if not isinstance(statement, syntax.Assignment | syntax.Unreadable):
            reason = f"This is in a MATLAB branch or loop that cannot be followed. {error}"
            self._suspect([statement], lambda item: item.spot.error(reason), set(), True)
        else:
            self._suspect([statement], lambda _: error, set(), True)

    def _suspect(
        self, code: Sequence[Node], why: Callable[[Node], MatlabError], seen: set, is_script: bool
    ) -> None:
        """Mark as unknown whatever the code may set: in a function, only the global structs."""
        if SIMULATE & syntax.names_in(*code) - self.frames[0].variables.keys():
            self._contents.has_simulated = True
        for item in syntax.walk(*code):
            if isinstance(item, syntax.Foreign):
                self._run_host(item, located(why(item)))
            elif isinstance(item, Reference) and item.name not in self.space(item.name):
                self._suspect_call(item, why(item), seen, is_script)
            elif isinstance(item, syntax.Unreadable):
                for name in item.mentioned:
                    self._suspect_call(Reference(item.spot, name, []), why(item), seen, is_script)
            for target in syntax.targets_of(item):
                is_handed_back = target.name in ("M_", "options_") and SIMULATE & syntax.names_in(
                    item
                )
                if not is_handed_back and (is_script or target.name in self.globals):
                    self._forget(target, why(item))

    def _suspect_call(
        self, call: Reference, error: MatlabError, seen: set, is_script: bool
    ) -> None:
        contents, name = self._contents, call.name
        constants = (item.value for item in syntax.walk(call) if isinstance(item, Constant))
        words = [values.text(value) for value in constants if values.is_text(value)]
        first = call.steps[0].arguments[:1] if call.steps else []
        is_named = bool(words and first) and isinstance(first[0], Constant)
        if name == "set_param_value" and is_named and contents.kinds.get(words[0]) == "parameter":
            contents.set_parameter(words[0], located(error))
        elif name in SET_MODEL or (name in _EVALUATE and _may_change_model(words)):
            contents.doubt(located(_explained("This MATLAB may change the model.", error)))
        elif name not in seen and (path := self.file_of(name)):
            try:
                program = self.program_in(path)
            except MatlabError as unreadable:
                return contents.doubt(located(unreadable))
            is_function = bool(program) and isinstance(program[0], syntax.Function)
            self._suspect(program, lambda _: error, seen | {name}, is_script and not is_function)
        if name in _SET_VARIABLES and (is_script or name in ("evalin", "assignin")):
            self._lost = _explained("This MATLAB may set a value that is needed.", error)
            variables = self.frames[0].variables
            variables.update(dict.fromkeys(variables, Unknown(self._lost)))

    def _forget(self, target: Reference, error: MatlabError) -> None:
        """The variable becomes unknown, or only the field that is named."""
        fields: list[Step] = []
        for step in target.steps:
            if step.kind != "." or not isinstance(step.arguments[0], Constant):
                break
            fields.append(step)
        try:
            self.assign(Reference(target.spot, target.name, fields), Unknown(error))
        except (MatlabError, Refusal):
            self.space(target.name)[target.name] = Unknown(error)

    def _set_stderr(self, arguments: list[Value], _: int) -> list[Value]:
        contents, name = self._contents, values.text(arguments[0] if arguments else None)
        if contents.kinds.get(name) != "shock" or any({name} < pair for pair in contents.moments):
            raise Refusal(f"{name} must be a declared shock that is correlated with no other.")
        if not math.isfinite(size := abs(values.number(arguments[-1]))):
            raise Refusal(f"A stderr cannot be {size:g}.")
        contents.moments[frozenset([name])] = Moment("stderr", (name,), size, self._here)
        return []


def _may_change_model(words: list[str]) -> bool:
    """Judge a text that is evaluated by those of its pieces that are written out."""
    return not words or bool(_CHANGE_IN_TEXT.search("".join(words)))


def _may_leave_loop(statement: Node) -> bool:
    if isinstance(statement, syntax.If):
        return any(map(_may_leave_loop, [*statement.body, *statement.otherwise]))
    return isinstance(statement, syntax.Jump) and statement.kind != "return"


def _explained(consequence: str, error: MatlabError) -> MatlabError:
    return MatlabError(error.place, f"{consequence} {error.message}")
