"""Local identification: the directions in which the parameters leave the data's law unchanged.

Those are the null space of the information. A model's rank is the same at almost all parameter
values, so the verdict is that of most draws, and an odd point raises no alarm.
"""

import collections
import copy
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from mtsmc.dsge.analysis.information import Information
from mtsmc.dsge.model import Model
from mtsmc.dsge.prior_draws import rough_draws
from mtsmc.numerics.resampling import equally_weighted
from mtsmc.priors.joint import names_of
from mtsmc.results.draws import Posterior, weighted_draws
from mtsmc.results.identification import Identification
from mtsmc.results.summary import scalars
from mtsmc.runtime.checks import require_count
from mtsmc.runtime.config import in_float64

# Derivatives are exact to 1e-11 or better, and no sample could show an effect as small as this.
_ROUNDING = 1e-8
# A smaller part in a null direction is rounding error.
_INVOLVED = 1e-5
_ASSUMED_PERIODS, _PRIOR_DRAWS = 200, 400

Draws = dict[str, np.ndarray]


class _Verdict(NamedTuple):
    groups: tuple[tuple[int, ...], ...]
    determined: tuple[int, ...]


@in_float64
def identification(
    model: Model,
    posterior: Posterior | None = None,
    data: Any = None,
    *,
    num_draws: int = 100,
    **reading: Any,
) -> Identification:
    """Which estimated parameters the first-order model's means and autocovariances leave open.

    It checks draws of the posterior, or else of the prior, or else every parameter at the model's
    values. `data` say only how long the sample is and which series it has; by default they are the
    model's own, or 200 periods. The result has the `groups` of parameters that cannot be told
    apart, `warnings` in words, each parameter's `strength`, a `summary()` and `to_frame()`.
    """
    require_count(num_draws=num_draws)
    model.method().require("smooth", "A check of identification")
    model, values = _with_sample(model, data, reading)
    draws, source, spreads = _draws(model, posterior, num_draws)
    varying = [name for name, x in draws.items() if np.ptp(spreads.get(name, x), axis=0).any()]
    of_sizes = [name for name in varying or draws if name in model.features.parameters]
    if not (names := [name for name in varying or draws if name not in of_sizes]):
        raise ValueError("There is no estimated parameter of the Gaussian model to check.")

    points = np.column_stack(list((labels := scalars({x: draws[x] for x in names})).values()))
    yardsticks, yardstick = np.abs(points), "value"
    if set(names) <= set(spreads):
        each = list(scalars({name: spreads[name] for name in names}).values())
        yardsticks = np.ptp(np.quantile(each, [0.16, 0.84], axis=1), axis=0) / 2 + 0 * points
        yardstick = "prior spread"

    information, verdicts, strengths = Information(model, values, names), [], []
    for row, (point, units) in enumerate(zip(points, yardsticks, strict=True)):
        slopes = information.slopes({name: x[row] for name, x in draws.items()})
        if slopes is not None:
            verdict, errors = _examine(slopes, np.maximum(np.abs(point), units))
            verdicts.append(verdict)
            strengths.append(units / errors)
    if not verdicts:
        raise ValueError(f"The model has no unique stable solution at {source}. See `model.solve`.")

    (verdict, count), rows = collections.Counter(verdicts).most_common(1)[0], tuple(labels)
    notes = _notes(source, len(points), len(verdicts), count, information.num_periods, of_sizes)
    return Identification(
        tuple(tuple(rows[index] for index in group) for group in verdict.groups),
        verdict.determined,
        dict(zip(rows, np.transpose(strengths), strict=True)),
        yardstick,
        tuple(notes),
        dict(model.tex_names),
    )


def _with_sample(model: Model, data: Any, reading: Mapping[str, Any]) -> tuple[Model, np.ndarray]:
    options = model.estimation
    if not model.observed:
        raise ValueError(
            "The model has no observed variables (`varobs`), so nothing is identified."
        )
    if data is None and options.datafile is None and not reading:
        count = options.nobs or options.presample + _ASSUMED_PERIODS
        return copy.copy(model), np.zeros((count, len(model.observed)))
    model, dataset = model.with_sample(data, reading)
    if np.isnan(dataset.values[options.presample :]).all():
        raise ValueError("Every value of the sample is missing, so nothing is identified.")
    return model, dataset.values


def _draws(model: Model, posterior: Posterior | None, count: int) -> tuple[Draws, str, Draws]:
    """The points to check, their source in words, and draws that show the prior's spread."""
    prior = {}
    if model.prior is not None:
        model.solver.check_known(names_of(model.prior))
        prior = rough_draws(model.prior, model.parameters, _PRIOR_DRAWS)
    if posterior is not None:
        particles, weights = weighted_draws(posterior)
        rows = equally_weighted(weights, min(count, len(weights)))
        return {name: x[rows] for name, x in particles.items()}, "the posterior's draws", prior
    if prior:
        # The last of rough draws is the median, where parameters may be equal by design.
        draws = rough_draws(model.prior, model.parameters, count + 1)
        return {name: x[:-1] for name, x in draws.items()}, "the prior's draws", prior
    known = {name: x[None] for name, x in model.parameters.items() if np.isfinite(x).all()}
    return known, "the model's values", prior


def _examine(slopes: np.ndarray, sizes: np.ndarray) -> tuple[_Verdict, np.ndarray]:
    """The verdict at one point, and each parameter's standard error."""
    triangle = slopes[:0]
    # A few rows at a time: on a busy machine, LAPACK's threads would mostly wait for each other.
    for rows in np.array_split(slopes, 1 + len(slopes) // (4 * len(sizes) + 20)):
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, rows]), mode="r"))
    lengths = np.linalg.norm(triangle, axis=0)
    # Scaled to length one, a column of rounding errors would look like an effect of its own.
    effects = lengths * np.where(sizes > 0, sizes, 1.0)
    lengths = np.where(effects > _ROUNDING * max(np.median(effects), 1.0), lengths, np.inf)
    _, values, directions = np.linalg.svd(triangle / lengths)
    rank = int(np.sum(values > _ROUNDING))

    null = directions[rank:].T @ directions[rank:]
    parts = np.sqrt(np.diag(null))
    involved = parts > _INVOLVED
    linked = (np.abs(null) > _INVOLVED * np.outer(parts, parts)) & np.outer(involved, involved)
    labels = connected_components(linked)[1]
    groups = [np.flatnonzero(labels == label) for label in dict.fromkeys(labels[involved])]
    determined = [len(group) - round(np.sum(parts[group] ** 2)) for group in groups]
    errors = np.linalg.norm(directions[:rank] / values[:rank, None], axis=0) / lengths
    verdict = _Verdict(tuple(tuple(group.tolist()) for group in groups), tuple(determined))
    return verdict, np.where(involved, np.inf, errors)


def _notes(
    source: str, tried: int, solved: int, agreeing: int, periods: float, left_out: list[str]
) -> Iterator[str]:
    where = source if tried == 1 else f"{solved:,} of {source}"
    yield f"Checked at {where}, for {periods:.0f} periods of the first-order Gaussian model."
    if solved < tried:
        yield f"At {tried - solved:,} more, the model has no unique stable solution."
    if agreeing < solved:
        yield f"The verdict is another at {solved - agreeing:,} of them."
    if left_out:
        yield f"Not checked, since they shape only higher moments: {', '.join(left_out)}."
