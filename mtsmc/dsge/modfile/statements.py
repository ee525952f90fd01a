"""Go through a file's statements in order, and collect what they say."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from mtsmc.dsge.modfile import (
    declarations,
    estimated,
    keywords,
    likelihood_blocks,
    occbin,
    options,
    requested,
    shocks,
    spelling,
    steady,
    surprises,
    switches,
)
from mtsmc.dsge.modfile.contents import Contents
from mtsmc.dsge.modfile.idle import idle_loops
from mtsmc.dsge.modfile.matlab import Embedded
from mtsmc.dsge.modfile.notice import listing
from mtsmc.dsge.modfile.option_table import REQUESTING_COMMANDS
from mtsmc.dsge.modfile.scanner import Scanner, Statement
from mtsmc.dsge.modfile.source import ModFileError, Text, located
from mtsmc.matlab import syntax, work
from mtsmc.matlab.errors import MatlabError
from mtsmc.matlab.parser import parse
from mtsmc.matlab.tokens import FOREIGN

_STEPS_A_COMMAND = 10  # and one for each character


class _Command(NamedTuple):
    header: Statement
    entries: list[Statement]


def read_statements(text: Text, contents: Contents) -> None:
    """Fill `contents` with the state at the first `estimation` command, or else at the end."""
    pieces: list[_Command | Statement] = []
    try:
        pieces.extend(_preprocess(Scanner(text), contents))
    except ModFileError:
        # The entries of a misspelt block make no sense outside it.
        spelling.check_blocks([line for line in pieces if isinstance(line, Statement)], contents)
        raise
    try:
        _Runner(text, pieces, contents).run()
    except MatlabError as error:
        raise located(error) from None
    if contents.doubts:
        first = next(iter(contents.doubts.values()))
        contents.notice.remark(f"Left out what follows a simulation and cannot be read. {first}")


def _preprocess(scanner: Scanner, contents: Contents) -> Iterator[_Command | Statement]:
    """Read what holds wherever it stands. Give the commands and the lines of MATLAB to be run."""
    while (word := scanner.next_word()) is not None:
        if word.lower() not in keywords.ALL or scanner.at_assignment():
            yield _Command(scanner.statement(), []) if word in contents.kinds else scanner.matlab()
            continue
        header = scanner.statement()
        declarations.refuse_other_models(header)
        entries = list(scanner.entries(header)) if header.word in keywords.BLOCKS else []
        if header.word in keywords.DECLARATIONS.keys() | keywords.MARKS:
            declarations.read(header, contents)
        elif header.word == "model":
            contents.model_header = contents.model_header or header
            contents.equations += entries
        elif header.word == "steady_state_model":
            contents.steady_block = [*(contents.steady_block or []), *entries]
        elif header.word == "occbin_constraints":
            occbin.read_block(header, entries, contents)
        elif header.word == "verbatim":
            yield from scanner.verbatim(header)
        else:
            yield _Command(header, entries)


class _Runner:
    """Runs the file as one MATLAB program, some of whose statements are Dynare's commands."""

    def __init__(self, text: Text, pieces: list[_Command | Statement], contents: Contents) -> None:
        self._text, self._contents = text, contents
        self._commands = {p.header.offset: p for p in pieces if isinstance(p, _Command)}
        self._texts = {
            offset: " ".join(statement.code for statement in (header, *entries))
            for offset, (header, entries) in self._commands.items()
        }
        self._lines = [piece for piece in pieces if isinstance(piece, Statement)]
        self._matlab = contents.matlab = Embedded(text, contents, self._run_command)
        self._end: int | None = None  # the offset of the first estimation
        self._has_computed = False  # whether a command such as `steady` has been met
        self._unreached = {offset: command.header for offset, command in self._commands.items()}
        self._swept: list[tuple[dict, dict]] = []
        self._has_prior = any(c.header.word == "estimated_params" for c in self._commands.values())

    def run(self) -> None:
        contents, matlab = self._contents, self._matlab
        program = parse(self._program_text(), self._text.place)
        self._check_spelling(program)
        idle = idle_loops(program, self._texts, contents)
        for statement in program:
            before = self._values()
            is_sweep = contents.has_simulated and isinstance(statement, syntax.For | syntax.While)
            if self._has_computed and statement.spot in idle:
                matlab.pass_over(statement)
            else:
                matlab.block([statement])
            if is_sweep:
                self._swept.append((before, self._values()))
            elif any(self._is_simulation(item) for item in syntax.walk(statement)):
                self._swept.clear()
            if matlab.reached is False:
                break
        if self._end is not None:
            self._skip_after(self._end)
        else:
            self._undo_sweeps()
            switches.point_out(program, self._unreached, self._text, contents)
            if matlab.reached is False:
                contents.notice.remark("As in Dynare, nothing after MATLAB's `return` is run.")
        shadowed: dict[str, list[str]] = {}
        for name, line in matlab.shadows.items():
            if contents.kinds[name] == "parameter":
                shadowed.setdefault(line.place.brief(), []).append(name)
        for place, names in shadowed.items():
            contents.notice.remark(
                f"As in Dynare, the line {place} is all MATLAB, and does not set the "
                f"parameter{'s' * (len(names) > 1)} {listing(names)}."
            )

    def _program_text(self) -> str:
        """The text with only its MATLAB and a mark for each command, all at their own offsets."""
        characters = [" "] * (self._text.size + 1)
        for line in self._lines:
            characters[line.offset : line.offset + len(line.code) + 1] = f"{line.code}\n"
        for offset in self._commands:
            characters[offset] = FOREIGN
        return "".join(characters)

    def _check_spelling(self, program: list[syntax.Node]) -> None:
        """Have each line checked when it is reached, unless it starts with a variable."""
        # To MATLAB, the options of a command look like an assignment that cannot be read.
        readable = (i for i in syntax.walk(*program) if not isinstance(i, syntax.Unreadable))
        variables = {target.name for item in readable for target in syntax.targets_of(item)}
        self._matlab.unchecked = {
            line.offset: line
            for line in self._lines
            if line.code[: len(line.word)] not in variables
        }

    def _is_simulation(self, item: syntax.Node) -> bool:
        command = isinstance(item, syntax.Foreign) and self._commands[item.spot.offset]
        return bool(command and _keyword(command.header) in keywords.SIMULATIONS)

    def _values(self) -> dict:
        return self._contents.parameters | self._contents.moments

    def _undo_sweeps(self) -> None:
        """A loop after the last simulation tries other values, and is not the calibration."""
        contents = self._contents
        for before, after in reversed(self._swept):
            for key, value in before.items():
                values: dict = contents.parameters if isinstance(key, str) else contents.moments
                if after.get(key) is not value and values.get(key) is after.get(key):
                    values[key] = value
                    contents.notice.remark("Left out the changes in loops after a simulation.")

    def _skip_after(self, offset: int) -> None:
        notice = self._contents.notice
        for piece in sorted(
            [*self._lines, *(c.header for c in self._commands.values())], key=lambda s: s.offset
        ):
            if piece.offset <= offset:
                continue
            if piece.offset not in self._commands:
                notice.skip("MATLAB", piece.place)
            elif _keyword(piece) in keywords.SKIPPED:
                self._request_or_skip(*self._commands[piece.offset])
            else:
                notice.skip("changes after the first estimation", piece.place)

    def _request_or_skip(self, header: Statement, entries: list[Statement]) -> None:
        """Results are computed over the posterior, so without a prior none can be asked for."""
        contents, is_late = self._contents, self._end is not None
        if header.word not in REQUESTING_COMMANDS or not self._has_prior:
            contents.notice.skip(header.word, header.place)
            return
        for name in requested.read_command(header, entries, contents, is_late=is_late):
            if is_late or name not in options.carried_over(header):
                contents.notice.skip(f"the option {name} of {header.word}", header.place)

    def _run_command(self, offset: int, uncertainty: ModFileError | None) -> None:
        contents, (header, entries) = self._contents, self._commands[offset]
        word = _keyword(header)
        if self._end is not None:
            return
        self._unreached.pop(offset, None)
        work.spend(_STEPS_A_COMMAND + len(self._texts[offset]))
        if word in keywords.SKIPPED:
            self._has_computed = True
            self._request_or_skip(header, entries)
            options.read_command(header, contents)
            if word in keywords.STEADY | keywords.SIMULATIONS:
                steady.compute(header, contents, uncertainty)
            contents.has_simulated |= word in keywords.SIMULATIONS
        elif word in keywords.OCCBIN_COMMANDS:
            surprises.read_command(header, contents)
            self._has_computed |= word == "occbin_solver"
            contents.has_simulated |= word == "occbin_solver"
        elif word == "estimation":
            self._estimate(header, uncertainty)
        elif word in keywords.FOR_ESTIMATION:
            likelihood_blocks.read(header, entries, contents, uncertainty)
        else:
            try:
                self._set_values(header, entries, uncertainty)
            except ModFileError as error:
                if word.startswith("estimated_params"):
                    raise
                contents.doubt(error)

    def _set_values(
        self, header: Statement, entries: list[Statement], uncertainty: ModFileError | None
    ) -> None:
        contents, word = self._contents, _keyword(header)
        if word in keywords.UNSUPPORTED_VALUES:
            raise header.error(f"{word} is not supported. Write the values in the file.")
        if word not in keywords.BLOCKS:
            token, tree = header.parse("assignment").children
            name = contents.require(token, header, "parameter")
            value = uncertainty or contents.attempt(tree, header, of=name)
            contents.set_parameter(name, value)
            self._matlab.mirror(name, value)
        elif uncertainty:
            raise uncertainty
        elif word == "shocks":
            shocks.read_block(header, entries, contents)
        elif word in ("initval", "endval"):
            for entry in entries:
                token, tree = entry.parse("assignment").children
                name = contents.require(token, entry, "variable", "shock")
                contents.set_initial(name, contents.attempt(tree, entry))
        else:
            estimated.read_block(header, entries, contents)

    def _estimate(self, header: Statement, uncertainty: ModFileError | None) -> None:
        contents = self._contents
        if "" in contents.doubts:
            raise contents.doubts[""]
        contents.parameters.update(contents.doubts)
        contents.doubts.clear()
        if uncertainty:
            contents.refuse_estimation(uncertainty)
        options.read_estimation(header, contents)
        self._remark_on_data(header)
        self._end, self._matlab.reached = header.offset, False

    def _remark_on_data(self, header: Statement) -> None:
        """Nothing is written, so data that the file makes for itself are absent or older."""
        setting, matlab = self._contents.settings.get("datafile"), self._matlab
        made = {path.stem for path in (*matlab.saved, *map(Path, matlab.unwritten))}
        if setting and isinstance(setting.text, str) and Path(setting.text).stem in made:
            self._contents.notice.remark(
                f"{header.place.brief()}: The model file would write {setting.text} itself, which "
                "is not done here. Pass the data, or run the file once in Dynare."
            )


def _keyword(statement: Statement) -> str:
    """The statement's first word, unless it is the name of something being assigned."""
    return "" if statement.part(len(statement.word)).code.startswith("=") else statement.word
