"""The `shocks` block, and the covariances of shocks and measurement errors that follow."""

import functools
import math
from typing import Any, NamedTuple

import jax.numpy as jnp

from mtsmc.dsge.disturbances import Quantity, value_of
from mtsmc.dsge.equations import Values
from mtsmc.dsge.modfile import surprises
from mtsmc.dsge.modfile.brackets import options_of
from mtsmc.dsge.modfile.contents import Contents
from mtsmc.dsge.modfile.records import Moment
from mtsmc.dsge.modfile.scanner import Statement


class Covariances(NamedTuple):
    """The arguments of `Model` that describe its disturbances."""

    shocks: dict[str, Quantity]
    observed: dict[str, Quantity]
    correlations: dict[tuple[str, str], Quantity]
    parameters: dict[str, float]


def read_block(header: Statement, entries: list[Statement], contents: Contents) -> None:
    given = options_of(header, only=("overwrite", "surprise", "learnt_in"))
    if "surprise" in given:
        surprises.read_block("overwrite" in given, entries, contents)
        return
    moments = {} if "overwrite" in given else dict(contents.moments)
    subject: list[Any] = []
    for entry in entries:
        if entry.word in ("periods", "values"):
            contents.notice.skip("deterministic shocks", entry.place)
            continue
        tree = entry.parse("shock")
        if tree.data == "subject":
            subject = [(tree.children[0], entry)]
            continue
        if tree.data == "stderr" and not subject:
            raise entry.error("This stderr needs `var name;` before it.")
        named = subject if tree.data == "stderr" else [(t, entry) for t in tree.children[:-1]]
        names = tuple(contents.require(*pair, "shock", "variable") for pair in named)
        moments[frozenset(names)], subject = _moment(tree, names, entry, contents), []
    if contents.has_simulated and contents.moments:
        contents.notice.remark("The shocks change between simulations. The last values count.")
    contents.moments = moments


def check_pair(names: tuple[str, ...], entry: Statement, contents: Contents) -> None:
    if len(names) == 2 and (len(set(names)) < 2 or len({contents.kinds[n] for n in names}) > 1):
        raise entry.error("This needs two different shocks, or two different observed variables.")


def _moment(tree: Any, names: tuple[str, ...], entry: Statement, contents: Contents) -> Moment:
    check_pair(names, entry, contents)
    moment = Moment("stderr" if len(names) == 1 else str(tree.data), names, 0.0, entry)
    value = contents.value(tree.children[-1], entry, of=f"the {moment.kind} of {', '.join(names)}")
    limits = {"variance": (0, math.inf), "correlation": (-1, 1)}
    low, high = limits.get(tree.data, (-math.inf, math.inf))
    if not (low <= value <= high and math.isfinite(value)):
        raise entry.error(f"A {tree.data} cannot be {value:g}.")
    return moment._replace(value=math.sqrt(value) if tree.data == "variance" else value)


def covariances(contents: Contents, estimated: dict[frozenset[str], Moment]) -> Covariances:
    """Each moment becomes a parameter, such as `stderr_e`, unless it is zero for good."""
    sds: dict[str, Quantity] = dict.fromkeys([*contents.names("shock"), *contents.observed], 0.0)
    correlations: dict[Any, Quantity] = {}
    parameters = {}
    for key, moment in (contents.moments | estimated).items():
        for name in key - sds.keys():
            raise moment.statement.error(f"{name} has a measurement error, but is not in varobs.")
        quantity: Quantity = moment.value
        is_taken = moment.parameter in contents.kinds or moment.parameter in parameters
        if is_taken and key in estimated:
            raise moment.statement.error(f"The name {moment.parameter} is needed for this.")
        if moment.kind == "covariance":
            quantity = functools.partial(_as_correlation, moment, sds)
        elif not is_taken and (moment.value or key in estimated):
            quantity, parameters[moment.parameter] = moment.parameter, moment.value
        if moment.kind == "stderr":
            sds[moment.names[0]] = quantity
        else:
            correlations[moment.names] = quantity
    groups = ({name: sds[name] for name in g} for g in (contents.names("shock"), contents.observed))
    return Covariances(next(groups), next(groups), correlations, parameters)


def _as_correlation(covariance: Moment, sds: dict[str, Quantity], p: Values) -> Any:
    """A covariance stays what it is when the standard deviations are estimated, as in Dynare."""
    first, second = (value_of(sds[name], p) for name in covariance.names)
    return covariance.value / jnp.abs(first * second) if covariance.value else 0.0
