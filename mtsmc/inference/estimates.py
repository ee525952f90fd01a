"""The table of an empirical paper: each parameter's prior beside its posterior."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from mtsmc.evaluation.likelihood import likelihood_of
from mtsmc.evaluation.space import NO_KEY, Space
from mtsmc.inference.modes.mode import Mode, mode_of_draws
from mtsmc.inference.start import agree, positions_of
from mtsmc.plan import set_up
from mtsmc.priors import description
from mtsmc.priors.marginals import NUM_DRAWS, describe
from mtsmc.results.marginals import peak, shortest_interval
from mtsmc.results.result import Result
from mtsmc.results.summary import scalars
from mtsmc.results.table import Table
from mtsmc.runtime.checks import require_share
from mtsmc.runtime.config import in_float64

_CHECKED = 8


@in_float64
def parameter_table(
    result: Result,
    prior: Any,
    target: Callable[..., Any] | None = None,
    *,
    level: float = 0.9,
    tex_names: Mapping[str, str] | None = None,
    long_names: Mapping[str, str] | None = None,
) -> Table:
    """Each parameter's prior family, mean and sd, and its posterior mean, sd, mode and interval.

    Args:
        result, prior, target: a run, and what `sample` was given for it. If the target is exact,
            the column "mode" is the joint posterior mode, in the parameters' own units. A noisy
            likelihood cannot be climbed. Then, or without a target, the column is "marginal mode":
            the peak of each parameter's own density.
        level: the probability within each highest-density interval (HDI).
        tex_names: formulas for `to_latex`, without dollar signs, such as `model.tex_names`.
        long_names: words for a column "description", such as `model.long_names`.
    """
    if not isinstance(result, Result):
        raise TypeError(f"result must be a Result, not {result!r}. Open a file with mtsmc.load.")
    require_share("(0, 1)", level=level)
    space, rows = set_up(prior, 2, None)[0], np.flatnonzero(result.weights > 0)
    positions = positions_of(result, rows, space)
    draws, weights = scalars(result.particles), result.weights[rows]

    columns = _of_prior(prior, result)
    columns |= {"mean": _column(result.mean()), "sd": _column(result.sd())}
    mode = None if target is None or result.noisy else _mode(result, space, target, rows, positions)
    if mode is None:
        columns["marginal mode"] = np.array([peak(x[rows], weights) for x in draws.values()])
    else:
        columns["mode"] = _column({name: mode.theta[name] for name in result.particles})
    low, high = np.array([shortest_interval(x[rows], weights, level) for x in draws.values()]).T
    columns |= {f"{100 * level:g}% HDI low": low, f"{100 * level:g}% HDI high": high}

    owners = {row: name for name, x in result.particles.items() for row in scalars({name: x})}
    if any(words := [(long_names or {}).get(name, "") for name in owners.values()]):
        columns = {"description": np.array(words), **columns}
    formulas = {
        row: formula + row.removeprefix(name)
        for row, name in owners.items()
        if (formula := (tex_names or {}).get(name))
    }
    return Table("parameter", tuple(draws), columns, tuple(_notes(result, mode, columns)), formulas)


def _column(parameters: Mapping[str, Any]) -> np.ndarray:
    return np.array(list(scalars(parameters, 0).values()))


def _of_prior(prior: Any, result: Result) -> dict[str, np.ndarray]:
    described = describe(prior)
    each = [
        [np.broadcast_to(field, draws.shape[1:]).ravel() for field in described[name]]
        for name, draws in result.particles.items()
    ]
    family, *moments = map(np.concatenate, zip(*each, strict=True))
    # An inverse gamma's moments come back from its other parameters a few roundings off.
    mean, sd = (np.array([float(f"{x:.10g}") for x in column]) for column in moments)
    return {"prior": family, "prior mean": mean, "prior sd": sd}


def _mode(result: Result, space: Space, target: Any, rows: np.ndarray, positions: Any) -> Mode:
    likelihood, stored = likelihood_of(target, space, "target"), result.log_likelihood[rows]
    if likelihood.noisy or not agree(likelihood(NO_KEY, positions[:_CHECKED]), stored[:_CHECKED]):
        raise ValueError(
            "The result was not drawn with this target: at its particles, the target does not give "
            "the log-likelihoods that it holds."
        )
    heights = result.log_prior[rows] + result.power * stored
    return mode_of_draws(space, likelihood, result.power, positions, heights)


def _notes(result: Result, mode: Mode | None, columns: Mapping[str, Any]) -> Iterator[str]:
    if not result.complete:
        yield "UNFINISHED: these are not draws from the posterior."
    if result.power != 1:
        yield f"The likelihood is raised to the power {result.power:g}."
    if mode is None:
        why = "an exact likelihood" if result.noisy else "the target"
        yield f"A marginal mode is the peak of one parameter's density. The joint mode needs {why}."
    else:
        yield (
            f"The mode is that of the joint posterior. The log prior plus log-likelihood is "
            f"{mode.log_posterior:.3f} there."
        )
    if mode is not None and not mode.converged:
        yield (
            "Warning: the mode is only the highest point found. The posterior still rises there, "
            "as it does towards a bound or the edge of determinacy."
        )
    if any(description.CUT in family for family in columns["prior"]):
        yield "The mean and sd of a prior that is cut are those before the cut."
    if any(description.SIMULATED in family for family in columns["prior"]):
        yield (
            f"Simulated moments come from {NUM_DRAWS:,} draws, and are nan if the tails are too "
            "heavy to tell that they exist."
        )
