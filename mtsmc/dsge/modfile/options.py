"""Options in brackets, and those of `estimation` that change the likelihood."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from lark import Token

from mtsmc.dsge.modfile.contents import Contents
from mtsmc.dsge.modfile.scanner import Statement
from mtsmc.dsge.modfile.source import ModFileError

_FLAGS = ("prefilter", "loglinear", "logdata", "pruning")
_WHOLE_NUMBERS = {
    **dict.fromkeys(["first_obs", "nobs"], (r"[1-9]\d*", "one whole number from 1")),
    "presample": (r"\d+", "a whole number"),
    **dict.fromkeys(["lik_init", "order"], (r"[12]", "1 or 2")),
}
# These leave the likelihood as it is only at some values.
_NEUTRAL_VALUES = {
    "kalman_algo": r"[012]",
    "nonlinear_filter_initialization": r"1",
    "qz_criterium": r"1(\.0*|\.0000\d*)?|0?\.9999\d*",
}
# These steer Dynare's optimiser, sampler, numerical methods or reports.
_IGNORED = re.compile(
    r"""(mh|mcmc|mode|posterior|load|irf|graph|plot|smooth|filtered|forecast|consider|conditional
    |raftery|geweke|lyapunov|sylvester|resampling|optim|dr|use|analytic|additional)\w*
    |\w+_(irf|tol|approximation|threshold|optimizer)
    |no(_\w+|graph|display|diagnostic|print|constant)
    |filter_(algorithm|covariance|decomposition|step_ahead)
    |aim_solver|ar|conf_sig|contemporaneous_correlation|cova_compute|cpf_weights|dirname|tex
    |fast_kalman_filter|huge_number|keep_kalman_algo_if_singularity_is_detected|lik_algo
    |moments_varendo|number_of_particles|particle_filter_options|selected_variables_only
    |rescale_prediction_error_covariance|solve_algo|sub_draws|taper_steps|k_order_solver""",
    re.VERBOSE,
)
_DATA_SUFFIXES = (".m", ".mat", ".csv", ".xlsx", ".xls")


class Option(NamedTuple):
    name: Token
    text: str  # without quotes; empty for a flag


def options_in(group: Any) -> dict[str, Option]:
    """The options of a parse tree, by their names in lower case."""

    def text(piece: Any) -> str:
        return piece.strip("'\"") if isinstance(piece, Token) else "[...]"

    found = (option.children for option in group.children) if group else ()
    return {name.lower(): Option(name, "".join(map(text, value))) for name, *value in found}


def options_of(command: Statement) -> dict[str, Option]:
    return options_in(command.parse("command").children[1])


def read_simulation(command: Statement, contents: Contents) -> None:
    given = options_of(command)
    if option := given.get("partial_information"):
        raise command.error("Partial information is not supported.", option.name)
    # Dynare's options are global, so this one carries over to an estimation.
    if "loglinear" in given:
        contents.options["loglinear"] = True
        contents.notice.remark("loglinear applies to the likelihood. Solutions stay in levels.")


def read_estimation(command: Statement, contents: Contents) -> None:
    contents.options["order"] = 1
    for key, option in options_of(command).items():
        try:
            _apply(key, option, command, contents)
        except ModFileError as error:
            contents.refuse_estimation(error)


def _apply(key: str, option: Option, command: Statement, contents: Contents) -> None:
    def require(pattern: str, what: str) -> str:
        if not re.fullmatch(pattern, option.text):
            raise command.error(f"{key} is supported only as {what}.", option.name)
        return option.text

    if key in _FLAGS:
        contents.options[key] = require("|0|1|true|false", "0 or 1") not in ("0", "false")
    elif key in _WHOLE_NUMBERS:
        contents.options[key] = int(require(*_WHOLE_NUMBERS[key]))
    elif key in _NEUTRAL_VALUES:
        require(_NEUTRAL_VALUES[key], "its default")
    elif key == "prior_trunc":
        tails = require(r"0|0?\.[0-4]\d*|\d(\.\d*)?[eE]-0*([2-9]|[1-9]\d+)", "a small probability")
        contents.prior_trunc = float(tails) if float(tails) > 1e-8 else 0.0
    elif key == "datafile":
        contents.options[key] = _data_file(option.text, contents)
    elif key == "xls_sheet":
        contents.options[key] = option.text
    elif _IGNORED.fullmatch(key):
        contents.notice.skip("estimation's options for Dynare's own algorithms", command.place)
    else:
        raise command.error(f"The estimation option {key} is not supported.", option.name)


def _data_file(name: str, contents: Contents) -> Path | None:
    """Beside the model, and with whichever suffix exists, if none is given."""
    path = contents.path.absolute().parent / name.replace("\\", "/")
    found = [file for suffix in _DATA_SUFFIXES if (file := Path(f"{path}{suffix}")).is_file()]
    if path.is_file() or not found:
        return path
    if len(found) > 1:
        contents.notice.remark(f"Several files match datafile={name}, so none is used.")
        return None
    return found[0]
