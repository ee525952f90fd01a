"""The options that change the posterior, from wherever a file sets them.

Dynare keeps its options in one global struct. So each is noted as it is set, a later value
replaces an earlier one, and they are judged together at the end.
"""

import dataclasses
import re
from pathlib import Path
from typing import Any

from mtsmc.dsge.modfile import option_table as table
from mtsmc.dsge.modfile import requested
from mtsmc.dsge.modfile.brackets import Option, items_in, options_of, split
from mtsmc.dsge.modfile.contents import Contents
from mtsmc.dsge.modfile.mode_file import guess_in
from mtsmc.dsge.modfile.periods import label_of
from mtsmc.dsge.modfile.records import Setting
from mtsmc.dsge.modfile.scanner import Statement
from mtsmc.dsge.modfile.source import ModFileError
from mtsmc.dsge.modfile.spelling import suggestion

_HARMLESS = frozenset().union(*table.HARMLESS.values())
_MATTER = table.HONOURED.keys() | table.REFUSED.keys()
_OF_RESULTS = table.HARMLESS["results that are not given"]
_FLAGS = ("prefilter", "loglinear", "logdata", "conditional_likelihood", "pruning")
_FOR_PARTICLES = ("filter_algorithm", "nonlinear_filter_initialization")
_DATA_SUFFIXES = (".m", ".mat", ".csv", ".xlsx", ".xls")
# Below this, `prior_trunc` only keeps Dynare's bounds finite.
_NEGLIGIBLE_TAIL = 1e-8


def read_command(command: Statement, contents: Contents) -> None:
    """Note what a command other than `estimation` leaves behind for it."""
    if command.word == "steady" and "nocheck" in options_of(command):
        _set_nocheck(True, contents)
    if command.word not in table.SHARING_COMMANDS:
        return
    given = options_of(command)
    if option := given.get("partial_information"):
        raise option.whole.error("Partial information is not supported.")
    for name in filter(carried_over(command).__contains__, given):
        contents.settings[name] = Setting(given[name].text, given[name].whole)
        contents.notice.remark(
            f"As in Dynare, the {name} of {command.word} applies to the likelihood too."
            + (" Solutions stay in levels." if name == "loglinear" else "")
        )


def _set_nocheck(is_on: bool, contents: Contents) -> None:
    contents.options["nocheck"] = is_on
    if is_on:
        contents.notice.remark(
            "As in Dynare, nocheck accepts the steady-state formulas even where the equations do "
            "not hold. What they are off by, such as a drift, is left out of the solution."
        )


def carried_over(command: Statement) -> set[str]:
    """The options of this command that `read_command` hands to the likelihood."""
    if command.word not in table.SHARING_COMMANDS:
        return set()
    # An estimation resets the order, and has a pruning of its own.
    return _MATTER - {"order", "pruning", "presample" if "realtime" in command.word else ""}


def read_estimation(command: Statement, contents: Contents) -> None:
    contents.settings["order"] = Setting("1", command)
    for option in options_of(command).values():
        try:
            _read_option(option, contents)
        except ModFileError as error:
            contents.refuse_estimation(error)
    requested.read_command(command, [], contents)


def assign(field: str, value: Any, statement: Statement, contents: Contents) -> None:
    """Note `options_.field = value`, where an error stands for a value that is not known."""
    if field == "steadystate.nocheck" and isinstance(value, int | float):
        _set_nocheck(bool(value), contents)
        return
    fields = table.FIELDS.keys() | table.REFUSED_FIELDS
    replaces_some = not field or any(known.startswith(f"{field}.") for known in fields)
    if replaces_some or any(f"{field}.".startswith(f"{f}.") for f in table.REFUSED_FIELDS):
        target = f"options_.{field}".rstrip(".")
        message = f"Setting {target} may change the posterior, and is not supported."
        contents.refuse_estimation(statement.error(message))
        return
    name = table.FIELDS.get(field, field.lower())
    name = "conf_sig" if field == "forecasts.conf_sig" else name
    if name not in _MATTER | table.REQUESTS or field in ("order", "pruning"):
        _skip(name, statement, contents)
        return
    if isinstance(value, ModFileError):
        value = statement.error(f"The value of options_.{field} is not known. {value.message}")
    elif not isinstance(value, str):
        value = f"{value:.15g}" if isinstance(value, int | float) else str(value)
    if name in table.REQUESTS:
        requested.read_option(name, Setting(value, statement), contents)
        return
    contents.settings[name] = Setting(value, statement)
    if value == table.UNSET.get(name):
        del contents.settings[name]


def _read_option(option: Option, contents: Contents) -> None:
    name, statement = option.name, option.whole
    for stray in split(option.value, " \t\n")[1:]:
        if stray.word in _MATTER:
            raise stray.error(f"Is a comma missing before {stray.word}?")
    if name == "particle_filter_options":
        _read_particle_options(option, contents)
    elif name in _MATTER:
        contents.settings[name] = Setting(option.text, statement)
    elif name in _HARMLESS:
        _skip(name, statement, contents)
    elif name not in table.REQUESTS:
        hint = suggestion(name, _MATTER | _HARMLESS | table.REQUESTS)
        raise statement.error(f"Dynare 6 has no estimation option {name}.{hint}")


def _skip(name: str, statement: Statement, contents: Contents) -> None:
    """An option that asks for a result is named, since its user will look for that result."""
    what = f"the option {name}" if name in _OF_RESULTS else "options for Dynare's own algorithms"
    contents.notice.skip(what, statement.place)


def _read_particle_options(option: Option, contents: Contents) -> None:
    items = items_in(option.value) if option.value.code.startswith("(") else [option.whole]
    if len(items) % 2:
        raise option.whole.error("Expected particle_filter_options=('name', value, ...).")
    for key, value in zip(items[::2], items[1::2], strict=True):
        name = key.code.strip("'\"")
        if name == "pruning":
            contents.settings[name] = Setting(value.code.strip("'\""), key)
        elif name not in table.HARMLESS_FOR_PARTICLES:
            hint = suggestion(name, {"pruning", *table.HARMLESS_FOR_PARTICLES})
            raise key.error(f"particle_filter_options has no option {name}.{hint}")


def settle(contents: Contents) -> None:
    """Turn the options, as they stand at last, into the arguments of `Estimation`."""
    values, errors = {}, {}
    for name, setting in contents.settings.items():
        try:
            values[name] = _checked(name, setting)
        except ModFileError as error:
            errors[name] = error

    def is_on(name: str) -> bool:
        return values.get(name, "0").lower() not in ("0", "false")

    options = contents.options
    options |= {name: is_on(name) for name in _FLAGS if name in values}
    for name in values.keys() & {"first_obs", "nobs", "presample", "order", "lik_init"}:
        if span := re.fullmatch(table.RANGE, values[name]):
            first, options[name] = sorted(map(int, span.groups()))
            contents.requests = dataclasses.replace(contents.requests, recursive=first)
        elif re.fullmatch(table.DATE, values[name]):
            options[name] = label_of(values[name])
        else:
            options[name] = int(values[name].strip("[]"))
    options |= {name: values[name] for name in ("xls_sheet", "xls_range") if values.get(name)}
    if values.get("datafile"):
        options["datafile"] = _data_file(values["datafile"], contents)
    if (tails := float(values.get("prior_trunc", 0))) > _NEGLIGIBLE_TAIL:
        contents.prior_trunc = tails

    options["guess"] = guess_in(contents)
    errors.pop("mode_file", None)

    is_diffuse = is_on("diffuse_filter") or values.get("kalman_algo") in ("3", "4")
    is_diffuse |= options.get("lik_init") == 3
    if is_diffuse or is_on("conditional_likelihood"):
        options |= {"lik_init": 1, "diffuse_filter": not is_on("conditional_likelihood")}
        errors.pop("lik_init", None)
    if options.get("lik_init") != 2:
        errors.pop("harvey_scale_factor", None)
    if not is_on("heteroskedastic_filter"):
        _drop_heteroskedasticity(contents)
    for name, refusal in errors.items():
        if name in _FOR_PARTICLES and options.get("order") == 1:
            contents.notice.remark(f"{name} has no effect at order=1, and is not used at order=2.")
        else:
            contents.refuse_estimation(refusal)


def _checked(name: str, setting: Setting) -> str:
    text, statement = setting
    if isinstance(text, ModFileError):
        raise text
    if name in table.REFUSED:
        # `dsge_var=0` asks for a DSGE-VAR, but `options_.dsge_var = 0` turns one off.
        if text not in ("0", "false") or statement.word == name:
            raise statement.error(f"{name} is not supported. {table.REFUSED[name]}")
    elif not re.fullmatch(table.HONOURED[name].pattern, text, re.IGNORECASE):
        wanted = table.HONOURED[name].description
        raise statement.error(f"{name}={text} is not supported. It must be {wanted}.")
    elif name == "prior_trunc" and float(text) >= 0.5:
        raise statement.error(f"prior_trunc={text} would leave nothing of a prior.")
    return text


def _drop_heteroskedasticity(contents: Contents) -> None:
    if contents.sizes:
        contents.sizes.clear()
        contents.notice.remark(
            "As in Dynare, heteroskedastic_shocks has no effect unless the estimation has the "
            "option heteroskedastic_filter."
        )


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
