"""Go through a file's statements in order, and collect what they say."""

from mtsmc.dsge.modfile import (
    declarations,
    estimated,
    keywords,
    likelihood_blocks,
    options,
    shocks,
    spelling,
    steady,
)
from mtsmc.dsge.modfile.contents import Contents
from mtsmc.dsge.modfile.matlab import Matlab
from mtsmc.dsge.modfile.scanner import Scanner, Statement
from mtsmc.dsge.modfile.source import ModFileError, Text


def read_statements(text: Text, contents: Contents) -> None:
    """Fill `contents` with the state at the first `estimation` command, or else at the end."""
    reader = _Reader(Scanner(text), contents)
    while reader.read_next():
        pass
    if contents.doubts:
        first = next(iter(contents.doubts.values()))
        contents.notice.remark(f"Left out what follows a simulation and cannot be read. {first}")


class _Reader:
    def __init__(self, scanner: Scanner, contents: Contents) -> None:
        self._scanner, self._contents, self._matlab = scanner, contents, Matlab(contents)
        self._has_estimated = False

    def read_next(self) -> bool:
        scanner = self._scanner
        if (word := scanner.next_word()) is None:
            return False
        if word.lower() in keywords.ALL and not scanner.at_assignment():
            self._read_keyword(scanner.statement())
        elif word in self._contents.kinds:
            self._change(scanner.statement(), [])
        else:
            self._read_matlab(scanner.matlab())
        return True

    def _read_matlab(self, line: Statement) -> None:
        if self._has_estimated:
            self._contents.notice.skip("MATLAB", line.place)
        else:
            spelling.check_spelling(line, self._contents)
            self._matlab.read(line)

    def _read_keyword(self, header: Statement) -> None:
        contents, word = self._contents, header.word
        declarations.refuse_other_models(header)
        entries = list(self._scanner.entries(header)) if word in keywords.BLOCKS else []
        # Dynare's preprocessor reads these itself, so their place in the file does not matter.
        if word in keywords.DECLARATIONS.keys() | keywords.MARKS:
            declarations.read(header, contents)
        elif word == "model":
            contents.model_header = contents.model_header or header
            contents.equations += entries
        elif word == "steady_state_model":
            contents.steady_block = [*(contents.steady_block or []), *entries]
        elif word == "verbatim":
            for line in self._scanner.verbatim(header):
                self._read_matlab(line)
        elif word in keywords.OTHER_COMMANDS | keywords.OTHER_BLOCKS:
            contents.notice.skip(word, header.place)
            if not self._has_estimated:
                options.read_command(header, contents)
        elif word in keywords.STEADY | keywords.SIMULATIONS:
            self._compute(header)
        else:
            self._change(header, entries)

    def _compute(self, header: Statement) -> None:
        contents = self._contents
        contents.notice.skip(header.word, header.place)
        if self._has_estimated:
            return
        options.read_command(header, contents)
        steady.update_parameters(contents)
        contents.has_simulated |= header.word in keywords.SIMULATIONS

    def _change(self, header: Statement, entries: list[Statement]) -> None:
        """A statement whose effect depends on when it is run."""
        contents, word = self._contents, _keyword(header)
        if self._has_estimated:
            contents.notice.skip("changes after the first estimation", header.place)
        elif word == "estimation":
            self._estimate(header)
        elif word in keywords.FOR_ESTIMATION:
            likelihood_blocks.read(header, entries, contents, self._matlab.uncertainty(header))
        else:
            try:
                self._set_values(header, entries)
            except ModFileError as error:
                if word.startswith("estimated_params"):
                    raise
                contents.doubt(error)

    def _set_values(self, header: Statement, entries: list[Statement]) -> None:
        contents, word = self._contents, _keyword(header)
        uncertainty = self._matlab.uncertainty(header)
        if word in keywords.UNSUPPORTED_VALUES:
            raise header.error(f"{word} is not supported. Write the values in the file.")
        if word not in keywords.BLOCKS:
            token, tree = header.parse("assignment").children
            name = contents.require(token, header, "parameter")
            contents.workspace[name] = uncertainty or contents.attempt(tree, header, of=name)
            contents.set_parameter(name, contents.workspace[name])
        elif uncertainty:
            raise uncertainty
        elif word == "shocks":
            shocks.read_block(header, entries, contents)
        elif word in ("initval", "endval"):
            for entry in entries:
                token, tree = entry.parse("assignment").children
                name = contents.require(token, entry, "variable", "shock")
                contents.initial[name] = contents.attempt(tree, entry)
        else:
            estimated.read_block(header, entries, contents)

    def _estimate(self, header: Statement) -> None:
        contents = self._contents
        if "" in contents.doubts:
            raise contents.doubts[""]
        contents.parameters.update(contents.doubts)
        contents.doubts.clear()
        if uncertainty := self._matlab.uncertainty(header):
            contents.refuse_estimation(uncertainty)
        options.read_estimation(header, contents)
        self._has_estimated = True


def _keyword(statement: Statement) -> str:
    """The statement's first word, unless it is the name of something being assigned."""
    return "" if statement.part(len(statement.word)).code.startswith("=") else statement.word
