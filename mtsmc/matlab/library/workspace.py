"""Functions that act on variables and on the course of the program."""

import contextlib
import fnmatch
from collections.abc import Callable, Iterator
from typing import Any

from mtsmc.matlab import work
from mtsmc.matlab.caller import Caller
from mtsmc.matlab.errors import RaisedError
from mtsmc.matlab.operators import truth
from mtsmc.matlab.parser import parse, parse_expression
from mtsmc.matlab.values import EMPTY, Value, chars, is_text, scalar, shape_of, text


def _evaluate(code: Value, *, interpreter: Caller, count: int) -> Value:
    """Interpret a text like any other code. Its errors point to the statement at hand."""
    spot = interpreter.spot
    if count:
        return tuple(interpreter.results(parse_expression(text(code), lambda _: spot.place), count))
    return interpreter.block(parse(text(code), lambda _: spot.place))


@contextlib.contextmanager
def _inside(workspace: Value, interpreter: Caller) -> Iterator[None]:
    frames = interpreter.frames
    interpreter.enter({"base": frames[0], "caller": frames[-2:][0]}[text(workspace)])
    try:
        yield
    finally:
        frames.pop()


def _evaluate_in(workspace: Value, code: Value, *, interpreter: Caller, count: int) -> Value:
    with _inside(workspace, interpreter):
        return _evaluate(code, interpreter=interpreter, count=count)


def _assign_in(workspace: Value, name: Value, value: Value, *, interpreter: Caller) -> None:
    with _inside(workspace, interpreter):
        interpreter.space(text(name))[text(name)] = value


def _declare_global(*names: Value, interpreter: Caller) -> None:
    frame = interpreter.frames[-1]
    for name in map(text, names):
        if not name.isidentifier():
            raise ValueError
        frame.global_names.add(name)
        interpreter.globals.setdefault(name, frame.variables.pop(name, EMPTY))


def _declare_persistent(*names: Value, interpreter: Caller) -> None:
    """Every call is taken for the first, so no result depends on the calls before it."""
    interpreter.frames[-1].variables.update(dict.fromkeys(map(text, names), EMPTY))


def _clear(*words: Value, interpreter: Caller) -> None:
    patterns, frame = list(map(text, words)), interpreter.frames[-1]
    keeps = patterns[:1] == ["-except"]
    if not keeps and any(pattern.startswith("-") for pattern in patterns):
        raise ValueError
    work.spend(len(frame.variables) * len(patterns) / work.OBJECTS_A_STEP)
    everything = patterns in ([], ["all"], ["variables"])
    for name in [*frame.variables, *frame.global_names - interpreter.lasting]:
        if everything or keeps != any(fnmatch.fnmatchcase(name, p) for p in patterns):
            frame.variables.pop(name, None)
            frame.global_names.discard(name)


def _exists(name: Value, kind: Value = None, *, interpreter: Caller) -> Value:
    word, wanted = text(name), None if kind is None else text(kind)
    if wanted in (None, "var") and word in interpreter.space(word):
        return scalar(1)
    work.spend(2 * work.LOOKING * len(interpreter.folders))
    paths = [folder / word for folder in interpreter.folders]
    if wanted in (None, "file", "dir") and any(path.is_dir() for path in paths):
        return scalar(7)
    if wanted in ("var", "dir"):
        return scalar(0)
    is_file = any(path.is_file() or path in interpreter.saved for path in paths)
    return scalar(2 if is_file or interpreter.knows(word) else 0)


def _raise(*parts: Value, interpreter: Caller) -> None:
    if len(parts) == 1 and 0 in shape_of(parts[0]):
        return  # An empty message raises nothing.
    message = " ".join(text(part) for part in parts if is_text(part))
    raise RaisedError(interpreter.spot.place, f"The code raises an error: {message}")


def _assert(condition: Value, *parts: Value, interpreter: Caller) -> None:
    if parts and not is_text(parts[0]):
        raise TypeError  # Octave would compare the two.
    holds = truth(condition)
    if holds is False:
        _raise(*parts, interpreter=interpreter)
    if holds is not True:
        interpreter.leave("error", ~holds)


ACTING = ["eval", "evalc", "evalin", "assignin", "str2num", "global", "clear", "clearvars"]
ACTING += ["persistent", "error", "rethrow", "assert"]

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "eval": _evaluate,
    "evalin": _evaluate_in,
    "assignin": _assign_in,
    "str2num": lambda code, *, interpreter: interpreter.evaluate(
        parse_expression(f"[{text(code)}]", lambda _: interpreter.spot.place)
    ),
    "global": _declare_global,
    "persistent": _declare_persistent,
    "clear": _clear,
    "clearvars": _clear,
    "exist": _exists,
    "error": _raise,
    "rethrow": lambda _, *, interpreter: _raise(chars("the one caught"), interpreter=interpreter),
    "assert": _assert,
    "isoctave": lambda: scalar(False),
    "matlab_ver_less_than": lambda _: scalar(False),
    "user_has_matlab_license": lambda _: scalar(True),
}
