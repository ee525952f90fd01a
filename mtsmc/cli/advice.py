"""The library gives its advice in Python's terms. A command gives it in those of its own flags."""

import argparse
import re
from collections.abc import Callable

# Options that a model file has too: a message about one may well be quoting the file.
_ALSO_DYNARES = ("order", "pruning", "model", "data", "presample")
_FLAGS = {
    "num_particles": "--particles",
    "columns": "--column",
    "defines": "--define",
    "num_draws": "--draws",
}
_PHRASES = {
    r"Tuning\((\w+)=\.\.\.\)": r"\1=",
    r"`model\.with_measurement_error\(.*?\)`, or ": "",
    r"`steady_state=`, or ": "",
    r" \(`defines` in Python\)": "",
    r" The error's `result` holds the state reached\.": "",
    r"check with mtsmc\.replicate": "compare runs with another --seed",
    r", or give the kernel more moves": "",
    r"use a finer schedule": "raise alpha=",
    r"give another path or delete it": "pass --overwrite or another --out",
    r"key was \[0, (\d+)\], not \[0, (\d+)\]": r"--seed was \1, not \2",
    r"the tuning's (\w+)": r"\1=",
    r"(as many|more) filter particles": r"\g<0> (--filter-particles)",
    r"(bands may be off\. Raise) num_particles": r"\1 path_particles=",
    r"\bnum_particles\b(?!=)": "num_particles=",
    r"\bpsi(?= must| was)": "psi=",
}
_OPTION = re.compile(
    r"""(?<![\w.-])`?(\w+)=('[^']*'|"[^"]*"|\[[^]]*\]|\{[^}]*\}|[\w:-]*(?:\.\w+)?)`?"""
)


def translator(parser: argparse.ArgumentParser) -> Callable[[object], str]:
    """A function that rewrites `name=value` in a message as the parser's flag, if it has one."""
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
            each = re.findall(r"""'[^']*'|"[^"]*"|-?\d[\d.]*""", items)
            return " ".join(f"{flag} {_unquoted(item)}" for item in each) or flag
        return f"{flag} {_unquoted(value)}"

    def translate(message: object) -> str:
        text = str(message)
        for pattern, replacement in _PHRASES.items():
            text = re.sub(pattern, replacement, text)
        return _OPTION.sub(as_flag, text)

    return translate


def _unquoted(value: str) -> str:
    """Without its quotes, if a shell needs none and the end of a sentence cannot blur it."""
    return value[1:-1] if re.fullmatch(r"""['"]\w[\w:=-]*['"]""", value) else value
