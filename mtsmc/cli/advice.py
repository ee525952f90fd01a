"""The library gives its advice in Python's terms. A command gives it in those of its own flags."""

import argparse
import re
from collections.abc import Callable, Iterable
from pathlib import Path

# Options that a model file has too: a message about one may well be quoting the file.
_ALSO_DYNARES = ("order", "pruning", "model", "data", "presample", "irf", "forecast")
_FLAGS = {
    "num_particles": "--particles",
    "columns": "--column",
    "defines": "--define",
    "num_draws": "--draws",
}
# Advice stands as a word by itself, unlike a part of a path or an argument in a call.
_BEGIN, _END = r"(?<![^\s(])(?<!\S\()", r"(?=[.,;:)]*(?:\s|$))"
# The tuning's other fields have no flags. `--start` is the data's.
_TUNED = "(alpha|max_stages|memory_budget)"
_PHRASES = {
    rf"`?Tuning\({_TUNED}=(?:\.\.\.|([\w.+-]+))\)`?": r"\1=\2",
    r"smc\.Adaptive\((max_moves=\d+)\)": r"\1",
    r"`model\.with_measurement_error\(.*?\)`, or ": "",
    r"`steady_state=`, or ": "",
    r" Simulate chosen shocks, or use `model\.without_constraints\(\)`\.": "",
    r" \(`defines` in Python\)": "",
    r" The error's `result` holds the state reached\.": "",
    r"check with mtsmc\.replicate": "compare runs with another --seed",
    r", or give the kernel more moves": "",
    r"use a finer schedule": "raise alpha=",
    r"give another path or delete it": "pass --overwrite or another --out",
    r"key was \[0, (\d+)\], not \[0, (\d+)\]": r"--seed was \1, not \2",
    rf"the tuning's {_TUNED}": r"\1=",
    r"(as many|more) filter particles": r"\g<0> (--filter-particles)",
    r"(bands may be off\. Raise) num_particles": r"\1 path_particles=",
    rf"{_BEGIN}`?num_particles`?{_END}": "num_particles=",
    r"\bpsi(?= must| was)": "psi=",
}
_QUOTED = r"""'[^']*'|"[^"]*\""""
_VALUE = rf"{_QUOTED}|\[[^]]*\]|\{{[^}}]*\}}|-?[\d.]*\d(?:e[-+]?\d+)?|\w*"
_OPTION = rf"{_BEGIN}`?(\w+)=({_VALUE})`?{_END}"
# Outside an option's value, a quotation or a statement such as `estimation(...)` is the user's.
_USERS = rf"{_BEGIN}(?:{_QUOTED}|[a-z_]+\([^()]*\))"


def translator(
    parser: argparse.ArgumentParser, given: Iterable[object] = ()
) -> Callable[[object], str]:
    """A function that rewrites `name=value` in a message as the parser's flag, if it has one.

    The user's own words stay as they are: quotations, and the paths and names among `given`.
    """
    flags = {flag for action in parser._actions for flag in action.option_strings}

    def as_flag(match: re.Match) -> str:
        name, value = match.groups()
        flag = _FLAGS.get(name, f"--{name.replace('_', '-')}")
        negation = flag.replace("--", "--no-")
        if value == "False" and negation in flags:
            return negation
        if flag not in flags or name in _ALSO_DYNARES:
            return match[0]
        if value in ("", "True"):
            return flag
        if value[0] in "[{":
            items = re.sub(r"""['"]\s*:\s*['"]""", "=", value)
            each = re.findall(rf"{_QUOTED}|-?\d[\d.]*", items)
            return " ".join(f"{flag} {_unquoted(item)}" for item in each) or flag
        return f"{flag} {_unquoted(value)}"

    def reword(text: str) -> str:
        for pattern, replacement in _PHRASES.items():
            text = re.sub(pattern, replacement, text)
        return re.sub(_OPTION, as_flag, text)

    items = (item for value in given for item in (value if isinstance(value, list) else [value]))
    typed = [str(item) for item in items if isinstance(item, str | Path)]
    at_risk = [re.escape(word) for word in typed if reword(word) != word]
    scanner = re.compile(f"(?P<users>{'|'.join([*at_risk, _USERS])})|{_OPTION}")

    def translate(message: object) -> str:
        text, start, pieces = str(message), 0, []
        for match in scanner.finditer(text):
            if match["users"]:
                pieces += [reword(text[start : match.start()]), match[0]]
                start = match.end()
        return "".join([*pieces, reword(text[start:])])

    return translate


def _unquoted(value: str) -> str:
    """Without its quotes, if a shell needs none and the end of a sentence cannot blur it."""
    return value[1:-1] if re.fullmatch(r"""['"]\w[\w:=-]*['"]""", value) else value
