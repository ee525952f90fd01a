"""Dynare's macro processor, which rewrites the text before anything else reads it.

As in Dynare, it knows nothing of comments: a directive inside `/* */` still counts.
"""

import contextlib
import dataclasses
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from mtsmc.dsge.modfile import macro_values as values
from mtsmc.dsge.modfile.macro_expressions import Evaluator
from mtsmc.dsge.modfile.parsing import parse
from mtsmc.dsge.modfile.source import ModFileError, Place, Text, read_lines

MAX_EXPANDED_CHARACTERS = 4_000_000
MAX_DIRECTIVE_DEPTH = 40

_DIRECTIVE = re.compile(r"\s*@#\s*(\w*)")
_CONTINUED = re.compile(r"\\\\\s*(//.*)?$")
_SUBSTITUTION = re.compile(r'@\{((?:"[^"]*"|[^"}])*+)(\}?)')
_CLOSERS = {"if": "endif", "ifdef": "endif", "ifndef": "endif", "for": "endfor"}


@dataclasses.dataclass
class _Line:
    """Plain text, or a directive and its argument. Branches and loops hold their lines."""

    directive: str | None
    text: str
    place: Place  # of `text`
    body: list["_Line"] = dataclasses.field(default_factory=list)
    alternatives: list["_Line"] = dataclasses.field(default_factory=list)


def expand(path: Path, defines: Mapping[str, Any], *, flat_ranges: bool = False) -> Text:
    """The text of a file after its macros have run, with `defines` set beforehand."""
    expander = _Expander(path.parent, defines, Evaluator(flat_ranges))
    expander.text.files.append(path)
    expander.run(_structure(path), 0)
    return expander.text


def literal(text: str) -> Any:
    """The value of a macro expression that is given outside any file."""
    place = Place(repr(text), 1, 1)
    with _located(place):
        tree = parse("macros.lark", "expression", text, place.after)
        return Evaluator().evaluate(tree.children[0], {})


@contextlib.contextmanager
def _located(place: Place) -> Iterator[None]:
    try:
        yield
    except ModFileError:
        raise
    except (TypeError, ValueError, ArithmeticError, RecursionError) as error:
        raise ModFileError(place, f"In this macro, {error}.") from None


def _lines(path: Path, asked_at: Place | None) -> Iterator[_Line]:
    numbered = enumerate(read_lines(path, asked_at), 1)
    for number, text in numbered:
        place = Place(str(path), number, 1)
        if not (directive := _DIRECTIVE.match(text)):
            yield _Line(None, text, place)
            continue
        parts = [text[directive.end() :]]
        while continued := _CONTINUED.search(parts[-1]):
            parts[-1:] = parts[-1][: continued.start()], next(numbered, (0, ""))[1]
        yield _Line(directive[1].lower(), " ".join(parts), place.after(directive.end()))


def _structure(path: Path, asked_at: Place | None = None) -> list[_Line]:
    opened = [_Line(None, "", Place(str(path), 1, 1))]
    for line in _lines(path, asked_at):
        innermost = opened[-1]
        branch, closer = (innermost.alternatives or [innermost])[-1], _closer(innermost)
        if line.directive in ("else", "endif", "endfor") and line.text.strip()[:1] not in "/%;":
            raise ModFileError(line.place, f"Nothing may follow @#{line.directive}.")
        if line.directive is not None and line.directive == closer:
            opened.pop()
        elif (
            line.directive in ("else", "elseif")
            and closer == "endif"
            and branch.directive != "else"
        ):
            innermost.alternatives.append(line)
        elif line.directive in ("else", "elseif", "endif", "endfor"):
            raise ModFileError(line.place, f"This @#{line.directive} belongs to nothing.")
        else:
            branch.body.append(line)
            if _closer(line):
                opened.append(line)
    if closer := _closer(opened[-1]):
        raise ModFileError(opened[-1].place, f"This @#{opened[-1].directive} has no @#{closer}.")
    return opened[0].body


def _closer(line: _Line) -> str | None:
    return _CLOSERS.get(line.directive or "")


def _plain_text(branch: _Line) -> str:
    """The lines under a directive, as they are written."""
    lines, pending = [], list(branch.body)
    while pending:
        line = pending.pop()
        lines.append(line.text)
        pending += [*line.body, *line.alternatives]
    return "\n".join(reversed(lines))


class _Expander:
    def __init__(self, folder: Path, defines: Mapping[str, Any], evaluator: Evaluator) -> None:
        self.text, self._folders, self._evaluator = Text(), [folder], evaluator
        # `@#ifdef mtsmc` lets one file serve Dynare too.
        self._scope = {n: values.from_python(v) for n, v in {"mtsmc": True, **defines}.items()}
        # Loops meet the same expressions and files again and again.
        self._trees: dict[tuple[str, str], Any] = {}
        self._files: dict[Path, list[_Line]] = {}

    def run(self, lines: list[_Line], depth: int) -> None:
        for line in lines:
            with _located(line.place):
                self._evaluator.spend(4)
                if depth > MAX_DIRECTIVE_DEPTH:
                    raise ValueError(
                        f"includes, loops and branches are nested more than {MAX_DIRECTIVE_DEPTH} "
                        "deep. A file may be including itself"
                    )
                if line.directive is None:
                    self._substitute(line)
                else:
                    self._obey(line, depth + 1)

    def _obey(self, line: _Line, depth: int) -> None:
        match line.directive:
            case "define":
                name, formals, body = self._parse("definition", line.text, line.place)
                if formals and body:
                    self._evaluator.functions[name] = (formals.children, body)
                else:
                    self._scope[name] = self._evaluator.evaluate(body, self._scope) if body else 1.0
            case "if" | "ifdef" | "ifndef":
                branches = [line, *line.alternatives]
                if branch := next(filter(self._holds, branches), None):
                    self.run(branch.body, depth)
                for other in (other for other in branches if other is not branch):
                    if (place := other.place) not in self.text.left_out:
                        directive = f"@#{line.directive} {line.text.strip()}"
                        self.text.left_out[place] = directive, _plain_text(other)
            case "for":
                member, condition = self._parse("loop", line.text, line.place)
                for _ in self._evaluator.bindings(member, condition, self._scope):
                    self.run(line.body, depth)
            case "include":
                self.run(self._included(line), depth)
            case "includepath":
                self._folders.append(self._folders[0] / self._path(line))
            case "error":
                raise ModFileError(line.place, values.to_text(self._value(line.text, line.place)))
            case "echo" | "echomacrovars" | "line":
                pass
            case _:
                raise ModFileError(line.place, f"There is no directive @#{line.directive}.")

    def _holds(self, branch: _Line) -> bool:
        if branch.directive == "else":
            return True
        if branch.directive in ("ifdef", "ifndef"):
            name = self._parse("definition", branch.text, branch.place)[0]
            defined = name in self._scope or name in self._evaluator.functions
            return defined == (branch.directive == "ifdef")
        with _located(branch.place):
            return values.truth(self._value(branch.text, branch.place))

    def _included(self, line: _Line) -> list[_Line]:
        name = self._path(line)
        self._evaluator.spend(20 * len(self._folders))
        for folder in [*self._folders, Path(line.place.file).parent]:
            if (path := folder / name).is_file():
                if path not in self._files:
                    self._evaluator.spend(path.stat().st_size // 8)
                    self._files[path] = _structure(path, line.place)
                    self.text.files.append(path)
                return self._files[path]
        raise ModFileError(line.place, f"There is no file {name!r} in {self._folders[0]}.")

    def _path(self, line: _Line) -> str:
        return values.require(self._value(line.text, line.place), str).replace("\\", "/")

    def _substitute(self, line: _Line) -> None:
        done = 0
        for match in _SUBSTITUTION.finditer(line.text):
            place = line.place.after(match.start())
            if not match[2]:
                raise ModFileError(place, "This @{ has no closing brace.")
            self._write(line.text[done : match.start()], line.place.after(done))
            self._write(values.to_text(self._value(match[1], place.after(2))), place)
            done = match.end()
        self._write(line.text[done:] + "\n", line.place.after(done))

    def _write(self, piece: str, place: Place) -> None:
        self.text.append(piece, place)
        if self.text.size > MAX_EXPANDED_CHARACTERS:
            raise ValueError(f"the text passes the limit of {MAX_EXPANDED_CHARACTERS:,} characters")

    def _value(self, text: str, place: Place) -> Any:
        with _located(place):
            return self._evaluator.evaluate(self._parse("expression", text, place)[0], self._scope)

    def _parse(self, start: str, text: str, place: Place) -> list[Any]:
        if (start, text) not in self._trees:
            self._evaluator.spend(len(text))
            self._trees[start, text] = parse("macros.lark", start, text, place.after).children
        return self._trees[start, text]
