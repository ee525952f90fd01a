"""The arguments that every command on a model file takes."""

import argparse
import re
import runpy
import sys
from pathlib import Path
from typing import Any

from mtsmc import examples
from mtsmc.dsge import Model, ModFileError
from mtsmc.dsge.modfile.macros import literal
from mtsmc.dsge.modfile.reader import Reading, read
from mtsmc.dsge.solver import Formulas


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model", help="a Dynare .mod file, or an example: new_keynesian or multicountry"
    )
    parser.add_argument(
        "-D",
        "--define",
        action="append",
        default=[],
        type=_definition,
        metavar="NAME=VALUE",
        help="set a macro variable; may be repeated",
    )
    parser.add_argument(
        "--steady-state",
        metavar="FILE.py",
        help="a Python file to run, whose function `steady_state(p)` replaces a MATLAB one",
    )


def load(args: argparse.Namespace) -> Reading:
    """The model that the arguments name. The reader's notice goes to the standard error."""
    own = [Path(args.steady_state)] if args.steady_state else []
    function = _function_in(own[0]) if own else None
    model, notice, files = read(_model_path(args.model).expanduser(), dict(args.define), function)
    if notice:
        print(f"Note: {args.translate(notice)}", file=sys.stderr)
    return Reading(model, notice, (*files, *own))


def load_model(args: argparse.Namespace) -> Model:
    return load(args).model


def _model_path(name: str) -> Path:
    """As in Dynare, the suffix may be left out. A file of the user's own hides an example."""
    for path in (Path(name), Path(f"{name}.mod")):
        if path.is_file():
            return path
    try:
        return Path(name) if Path(name).suffix else examples.path(f"{name}.mod")
    except ValueError:
        return Path(name)


def _definition(text: str) -> tuple[str, Any]:
    name, has_value, value = text.partition("=")
    if not re.fullmatch(r"[A-Za-z_]\w*", name):
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    try:
        return name, literal(value) if has_value else True
    except ModFileError as error:
        # The shell has usually eaten the quotes of a string.
        if value.isidentifier():
            return name, value
        raise argparse.ArgumentTypeError(str(error)) from None


def _function_in(path: Path) -> Formulas:
    if not path.is_file() or path.suffix != ".py":
        raise ValueError(f"--steady-state needs a Python file, and {path} is not one.")
    if not callable(function := runpy.run_path(str(path)).get("steady_state")):
        raise ValueError(f"{path} does not define a function `steady_state(p)`.")
    return function
