"""The results that a file asks for, in the options of `estimation` and in other commands.

Whatever any command asks for is computed, over the posterior. A request changes neither the model
nor its posterior, so one that cannot be read is left out, with a remark.
"""

import contextlib
import dataclasses
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from lark import Token

from mtsmc.dsge.modfile import option_table as table
from mtsmc.dsge.modfile.brackets import items_in, options_of, split
from mtsmc.dsge.modfile.contents import Contents
from mtsmc.dsge.modfile.periods import grouped, paired
from mtsmc.dsge.modfile.records import Setting
from mtsmc.dsge.modfile.scanner import Statement
from mtsmc.dsge.modfile.source import ModFileError
from mtsmc.dsge.modfile.translation import expression_in
from mtsmc.dsge.requests import LONGEST_HORIZON, Requests, Scenario

# Dynare's defaults.
_RESPONSES, _FORECAST, _CONDITIONAL_FORECAST, _CONDITIONAL_LEVEL = 40, 5, 40, 0.8

# The flags of `estimation`, and the fields of `Requests` that they turn on.
_FLAGS = {
    "smoother": ("smoothed",),
    "filtered_vars": ("filtered",),
    "moments_varendo": ("moments", "variance_decomposition"),
}
_RANGE = re.compile(r"(\d{1,9})(?::(\d{1,9}))?")


def read_command(
    command: Statement, entries: list[Statement], contents: Contents, *, is_late: bool = False
) -> list[str]:
    """Note what `estimation`, or one of `REQUESTING_COMMANDS`, asks for.

    A command `is_late` if it follows the estimation. Returns the names of its other options.
    """
    others: list[str] = []
    with _or_left_out(contents):
        given = {n: Setting(o.text, o.whole) for n, o in options_of(command).items()}
        known = table.REQUESTING_COMMANDS.get(command.word, table.REQUESTS)
        others += [name for name in given if name not in known]
        given = {name: setting for name, setting in given.items() if name in known}
        match command.word:
            case "conditional_forecast_paths":
                contents.paths = {}  # If the block cannot be read, an earlier one must not count.
                contents.paths = _paths(entries, contents, is_late)
            case "shock_groups":
                name = _text(given["name"]) if "name" in given else "default"
                contents.groups[name] = dict(_group(entry, contents) for entry in entries)
            case "conditional_forecast":
                _add(contents, scenario=_scenario(command, given, contents))
            case _:
                _read_plain_command(command, given, contents)
    return others


def read_option(name: str, setting: Setting, contents: Contents) -> None:
    """One of `REQUESTS`."""
    with _or_left_out(contents):
        match name:
            case "irf":
                _add(contents, responses=_count(setting, 0))
            case "forecast":
                _add(contents, forecast=_count(setting, 0))
            case "sub_draws":
                _add(contents, num_draws=_count(setting, 1, 1_000_000))
            case "irf_shocks":
                _add(contents, response_shocks=_shocks(setting, contents))
            case "conditional_variance_decomposition":
                _add(contents, variance_decomposition=True, variance_periods=_periods(setting))
            case "conf_sig":
                _add(contents, forecast_level=_share(setting))
            case "mh_conf_sig":
                _add(contents, level=_share(setting))
            case _ if _text(setting).lower() in ("0", "false"):
                pass
            case "bayesian_irf":
                contents.wants_responses = True
            case "consider_all_endogenous":
                _add(contents, variables=tuple(contents.names("variable")))
            case "consider_only_observed":
                _add(contents, variables=tuple(contents.observed))
            case "nograph" | "posterior_nograph":
                _add(contents, figures=False)
            case _:
                _add(contents, **dict.fromkeys(_FLAGS[name], True))


def settle(contents: Contents) -> Requests:
    """All that the file asks for."""
    if contents.wants_responses and contents.requests.responses is None:
        _add(contents, responses=_RESPONSES)
    if (scenario := contents.requests.scenario) and contents.options.get("loglinear"):
        # Dynare then takes the logs of the variables, and our forecasts are of their levels.
        with np.errstate(over="ignore"):
            paths = {name: tuple(np.exp(path).tolist()) for name, path in scenario.paths.items()}
        _add(contents, scenario=dataclasses.replace(scenario, paths=paths))
    return contents.requests


def _read_plain_command(command: Statement, given: dict[str, Setting], contents: Contents) -> None:
    for name in filter(table.REQUESTS.__contains__, given):
        read_option(name, given[name], contents)
    field = "decomposed" if command.word == "shock_decomposition" else "variables"
    with _or_left_out(contents):
        _add(contents, **{field: _variables(command, contents)})
    match command.word:
        case "stoch_simul":
            contents.wants_responses = True
            has_moments = "nomoments" not in given
            has_shares = has_moments and "nodecomposition" not in given
            _add(contents, moments=has_moments, variance_decomposition=has_shares)
        case "forecast":
            _add(
                contents, forecast=_count(given["periods"], 0) if "periods" in given else _FORECAST
            )
        case "shock_decomposition":
            _add(contents, historical_decomposition=True)
            if setting := given.get("use_shock_groups"):
                if (name := _text(setting) or "default") not in contents.groups:
                    raise setting.statement.error(f"No shock_groups block is named {name}.")
                _add(contents, shock_groups=contents.groups[name])
        case "identification":
            _add(contents, identification=True)


def _add(contents: Contents, **fields: Any) -> None:
    """Lists are joined, and no command takes back a result or shortens its horizon."""
    for name, new in fields.items():
        if (old := getattr(contents.requests, name)) is not None:
            if new is None:
                continue
            if isinstance(new, tuple):
                new = tuple(dict.fromkeys(old + new))
            elif isinstance(new, bool) or name in ("responses", "forecast"):
                new = max(old, new)
        contents.requests = dataclasses.replace(contents.requests, **{name: new})


@contextlib.contextmanager
def _or_left_out(contents: Contents) -> Iterator[None]:
    try:
        yield
    except ModFileError as error:
        contents.notice.remark(f"Left out a request for results. {error}")


def _scenario(command: Statement, given: dict[str, Setting], contents: Contents) -> Scenario:
    if not contents.paths:
        raise command.error("conditional_forecast needs conditional_forecast_paths before it.")
    shocks, periods, level = map(given.get, ("controlled_varexo", "periods", "conf_sig"))
    longest = max(map(len, contents.paths.values()))
    if shocks:
        contents.notice.remark(
            "Unlike in Dynare, the shocks of controlled_varexo meet the conditions together, and "
            "are random again once those end. So the later bands are wider."
        )
    return Scenario(
        contents.paths,
        _shocks(shocks, contents) if shocks else None,
        max(_count(periods, 1) if periods else _CONDITIONAL_FORECAST, longest),
        _share(level) if level else _CONDITIONAL_LEVEL,
    )


def _group(entry: Statement, contents: Contents) -> tuple[str, tuple[str, ...]]:
    label, *members = split(entry, "=")
    if len(members) != 1:
        raise entry.error("Expected `name = shock, shock;`.")
    shocks = (_declared(name, "shock", contents) for name in split(members[0], ", \t\n"))
    return label.code.strip("'\""), tuple(shocks)


def _paths(
    entries: list[Statement], contents: Contents, is_late: bool
) -> dict[str, tuple[float, ...]]:
    paths = {}
    expected = "`var name; periods ...; values ...;`"
    for subject, periods, values in grouped(entries, expected, "values"):
        name, path = _declared(subject, "variable", contents), {}
        for span, text in paired(periods, values, "periods of the forecast"):
            path.update(dict.fromkeys(span, _value(text, contents, is_late)))
        if not 0 < max(path, default=0) <= LONGEST_HORIZON:
            raise periods.error(f"The periods must lie from 1 to {LONGEST_HORIZON:,}.")
        if len(path) < max(path):
            contents.notice.remark(f"As in Dynare, the path of {name} is 0 in periods left out.")
        paths[name] = tuple(path.get(period, 0.0) for period in range(1, max(path) + 1))
    return paths


def _value(text: Statement, contents: Contents, is_late: bool) -> float:
    tree = expression_in(text)
    # In Dynare, the estimation and the MATLAB after it would have changed what a name stands for.
    if is_late and any(part.data == "name" for part in tree.iter_subtrees()):
        raise text.error("After the estimation, a path's values must be written as numbers.")
    if not math.isfinite(value := contents.value(tree, text)):
        raise text.error(f"A path cannot be {value:g}.")
    return value


def _variables(command: Statement, contents: Contents) -> tuple[str, ...] | None:
    """Those listed after the options."""
    rest = command.part(len(command.word))
    # The bracket that closes the options ends the first part.
    listed = split(rest, ", \t\n)")[1 if rest.code.startswith("(") else 0 :]
    return tuple(dict.fromkeys(_declared(x, "variable", contents) for x in listed)) or None


def _shocks(setting: Setting, contents: Contents) -> tuple[str, ...]:
    value = setting.statement.part(setting.statement.code.find("=") + 1)
    items = items_in(value) if value.code.startswith("(") else [value]
    if not (names := [name for item in items for name in split(item, " \t\n")]):
        raise value.error("Expected the names of shocks.")
    return tuple(dict.fromkeys(_declared(name, "shock", contents) for name in names))


def _declared(name: Statement, kind: str, contents: Contents) -> str:
    return contents.require(Token("NAME", name.code, 0), name, kind)


def _text(setting: Setting) -> str:
    if isinstance(setting.text, ModFileError):
        raise setting.text
    return setting.text


def _count(setting: Setting, least: int, most: int = LONGEST_HORIZON) -> int:
    if not (re.fullmatch(r"\d{1,9}", text := _text(setting)) and least <= int(text) <= most):
        raise setting.statement.error(f"Expected a whole number from {least} to {most:,}.")
    return int(text)


def _share(setting: Setting) -> float:
    with contextlib.suppress(ValueError):
        if 0 < (share := float(_text(setting))) < 1:
            return share
    raise setting.statement.error("Expected a number between 0 and 1.")


def _periods(setting: Setting) -> tuple[int, ...]:
    """From `4`, `[1 4 8]` or `[1:4]`."""
    items = re.sub(r"\s*:\s*", ":", _text(setting)).strip("[]").replace(",", " ").split()
    periods: set[int] = set()
    for found in map(_RANGE.fullmatch, items or [""]):
        first, last = (int(found[1]), int(found[2] or found[1])) if found else (0, 0)
        if not 1 <= first <= last <= LONGEST_HORIZON:
            message = f"Expected periods from 1 to {LONGEST_HORIZON:,}, such as [1 4 8]."
            raise setting.statement.error(message)
        periods.update(range(first, last + 1))
    return tuple(sorted(periods))
