"""The flags that ask for results, in place of a model file's own requests or beside them."""

import argparse
import dataclasses
import math
from collections.abc import Sequence
from typing import Any

from mtsmc.data.errors import listed
from mtsmc.dsge import Model
from mtsmc.dsge.requests import LONGEST_HORIZON, Requests, Scenario
from mtsmc.report.requested import FORECAST
from mtsmc.runtime.checks import require_count, require_share

_RESPONSES = 21
# The first two need no pass over the data, so they are cheap at either order.
_DEFAULTS = Requests(responses=_RESPONSES, variance_decomposition=True, shock_sizes=True)
_WITH_CONSTRAINTS = Requests(responses=_RESPONSES, regimes=True, forecast=FORECAST)
# Each result's name, and what its field of `Requests` holds if no horizon is given.
_RESULTS: dict[str, Any] = {
    "responses": _RESPONSES,
    "variance-decomposition": True,
    "shock-sizes": True,
    "regimes": True,
    "smoothed": True,
    "filtered": True,
    "historical-decomposition": True,
    "forecast": FORECAST,
    "moments": True,
    "identification": True,
    "predictive-scores": True,
    "prior-sensitivity": True,
}
_NOT_IN_ALL = ("filtered", "predictive-scores")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "results; by default, those that the file asks for"
    ).add_argument
    many: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add(
        "--results",
        **many,
        metavar="NAME",
        help=f"these in place of the file's: {', '.join(_RESULTS)}; or none; or all, which leaves "
        f"out {' and '.join(_NOT_IN_ALL)}",
    )
    add("--variables", **many, metavar="NAME", help="to show, or all; default: the observed")
    add("--irf", type=int, metavar="PERIODS", help=f"of the responses; default: {_RESPONSES}")
    add("--irf-shocks", **many, metavar="SHOCK", help="that get responses; default: all")
    add("--irf-date", metavar="DATE", help="with constraints, for responses from its state")
    add("--variance-periods", **many, metavar="N", help="horizons of the variance decomposition")
    add("--forecast", type=int, metavar="PERIODS", help="to forecast")
    add(
        "--condition",
        action="append",
        type=_path,
        metavar="NAME=X,X",
        help="forecast given this path, such as r=4,4,3.5; may be repeated",
    )
    add("--controlled", **many, metavar="SHOCK", help="that meet the conditions; default: all")
    add("--anticipated", action="store_true", help="agents know the conditions from the start")
    add(
        "--shock-group",
        action="append",
        type=_group,
        metavar="NAME=E,E",
        help="add up these shocks in decompositions; may be repeated",
    )
    add("--recursive", metavar="DATE", help="forecast from this date, or row, and each later one")
    add("--level", type=float, help="of intervals and bands; default: 0.9")
    add("--draws", type=int, help="from the posterior, in the bands; default: 300 to 1000")
    add("--path-particles", type=int, help="of the filters behind smoothed paths and forecasts")


def requests(args: argparse.Namespace, model: Model) -> Requests:
    """The flags, over the file's requests, over the defaults. All is checked before the run."""
    _check_numbers(args)
    asked = model.requests.over(_WITH_CONSTRAINTS if model.constraints else _DEFAULTS)
    if args.keep_draws:
        asked = asked.over(Requests(smoothed=True, forecast=FORECAST))
    if args.irf_date and not model.constraints:
        raise ValueError("--irf-date is for a model with occbin_constraints.")
    if args.results:
        asked = _chosen(_names("--results", args.results, [*_RESULTS, "all", "none"]), asked)
    everything = args.variables == ["all"] and "all" not in model.variables
    shown = (
        model.variables if everything else _names("--variables", args.variables, model.variables)
    )
    periods = _periods(args.variance_periods)
    flags = Requests(
        variables=shown or None,
        decomposed=shown or None,
        responses=args.irf,
        response_date=args.irf_date,
        shock_groups=_groups(args.shock_group, model),
        recursive=_origin(args.recursive),
        response_shocks=_names("--irf-shocks", args.irf_shocks, model.shocks) or None,
        variance_decomposition=bool(periods) or None,
        variance_periods=periods or None,
        forecast=args.forecast,
        scenario=_scenario(args, model, asked.scenario),
        level=args.level,
        forecast_level=args.level,
        num_draws=args.draws,
        figures=args.figures,
    )
    return flags.over(asked)


def _chosen(names: Sequence[str], asked: Requests) -> Requests:
    """Only these results, at the file's horizons."""
    fields: dict[str, Any] = {}
    for name, default in _RESULTS.items():
        is_chosen = name in names or ("all" in names and name not in _NOT_IN_ALL)
        field = name.replace("-", "_")
        fields[field] = is_chosen and (getattr(asked, field) or default)
    return dataclasses.replace(
        asked, **fields, scenario=asked.scenario if fields["forecast"] else None
    )


def _scenario(args: argparse.Namespace, model: Model, own: Scenario | None) -> Scenario | None:
    if args.condition:
        names = _names("--condition", [name for name, _ in args.condition], model.variables)
        if len(names) < len(args.condition):
            raise ValueError("--condition gives one variable two paths.")
        own = Scenario(dict(args.condition))
    shocks = _names("--controlled", args.controlled, model.shocks)
    if own is None:
        if shocks:
            raise ValueError("--controlled needs a --condition for these shocks to meet.")
        if args.anticipated:
            raise ValueError("--anticipated needs a --condition for agents to know.")
        return None
    longest = max(map(len, own.paths.values()))
    horizon = max(args.forecast, longest) if args.forecast else own.horizon
    if args.anticipated and not (shocks or own.shocks):
        raise ValueError("--anticipated needs the --controlled shocks that are announced.")
    level, anticipated = args.level or own.level, args.anticipated or own.anticipated
    return Scenario(own.paths, shocks or own.shocks, horizon, level, anticipated)


def _groups(given: list[tuple[str, str]] | None, model: Model) -> dict[str, tuple[str, ...]] | None:
    groups = {name: _names("--shock-group", [shocks], model.shocks) for name, shocks in given or ()}
    members = [shock for shocks in groups.values() for shock in shocks]
    if len(groups) < len(given or ()) or len(set(members)) < len(members):
        raise ValueError("--shock-group names a group or a shock twice.")
    return groups or None


def _group(text: str) -> tuple[str, str]:
    name, _, shocks = (part.strip() for part in text.partition("="))
    if not (name and _items([shocks])):
        raise argparse.ArgumentTypeError(
            f"expected a name and shocks, such as demand=e,u: {text!r}"
        )
    return name, shocks


def _origin(text: str | None) -> int | str | None:
    """A number of four digits is a year."""
    return int(text) if text and text.isdecimal() and len(text) < 4 else text


def _check_numbers(args: argparse.Namespace) -> None:
    for flag, periods in (("--irf", args.irf), ("--forecast", args.forecast)):
        if periods is not None and not 0 <= periods <= LONGEST_HORIZON:
            raise ValueError(f"{flag} must be from 0 to {LONGEST_HORIZON:,}, not {periods}.")
    for flag, count in (("--draws", args.draws), ("--path-particles", args.path_particles)):
        if count is not None:
            require_count(2, **{flag: count})
    if args.level is not None:
        require_share("(0, 1)", **{"--level": args.level})


def _items(given: Sequence[str] | None) -> tuple[str, ...]:
    """Spaces and commas both separate them."""
    return tuple(dict.fromkeys(" ".join(given or ()).replace(",", " ").split()))


def _names(flag: str, given: Sequence[str] | None, known: Sequence[str]) -> tuple[str, ...]:
    for name in (names := _items(given)):
        if name not in known:
            raise ValueError(f"{flag} names {name!r}, which is not among {listed(known)}.")
    return names


def _periods(given: Sequence[str] | None) -> tuple[int, ...]:
    for text in (items := _items(given)):
        if not (text.isdecimal() and 1 <= int(text) <= LONGEST_HORIZON):
            raise ValueError(
                f"--variance-periods must be from 1 to {LONGEST_HORIZON:,}, not {text!r}. The "
                "unconditional shares are always given."
            )
    return tuple(sorted(set(map(int, items))))


def _path(text: str) -> tuple[str, tuple[float, ...]]:
    name, _, values = text.partition("=")
    try:
        path = tuple(map(float, values.split(",")))
    except ValueError:
        path = ()
    if not (name.strip() and path and all(map(math.isfinite, path))):
        raise argparse.ArgumentTypeError(
            f"expected a name and numbers, such as r=4,4,3.5: {text!r}"
        )
    return name.strip(), path
