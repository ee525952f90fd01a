"""The table that describes a posterior."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from mtsmc.results.outcome import Outcome
from mtsmc.results.table import Table
from mtsmc.runtime.config import in_float64
from mtsmc.runtime.staging import compiled
from mtsmc.smc.lineage import variance_of_mean

_variance_of_mean = in_float64(compiled(variance_of_mean))


def scalars(parameters: Mapping[str, Any], leading: int = 1) -> dict[str, np.ndarray]:
    """Every element of every parameter, under a name like "Phi[0,1]", along the leading axes."""
    return {
        f"{name}[{','.join(map(str, index))}]" if index else name: np.asarray(values)[..., *index]
        for name, values in parameters.items()
        for index in np.ndindex(np.shape(values)[leading:])
    }


def errors_of_means(values: np.ndarray, weights: np.ndarray, families: np.ndarray) -> np.ndarray:
    """The Monte Carlo error of each column's weighted mean."""
    labels = np.unique(families, return_inverse=True)[1]
    return np.sqrt(np.asarray(_variance_of_mean(values, weights, labels)))


def summarise(result: Outcome) -> Table:
    columns, kept = scalars(result.particles), result.weights > 0
    draws = np.column_stack(list(columns.values()))
    changes = np.where(kept[:, None], draws - draws[kept][0], 0.0)
    low, median, high = np.quantile(
        draws[kept], [0.05, 0.5, 0.95], axis=0, weights=result.weights[kept], method="inverted_cdf"
    )
    mean, sd = (np.array(list(scalars(x, 0).values())) for x in (result.mean(), result.sd()))
    error = errors_of_means(changes, result.weights, result.families)
    statistics = {"mean": mean, "mc_error": error, "sd": sd, "5%": low, "50%": median, "95%": high}
    return Table("parameter", tuple(columns), statistics, _notes(result))


def size_of(result: Outcome) -> str:
    """Its numbers of particles and stages, in words."""
    plural = "" if result.num_stages == 1 else "s"
    return f"{len(result.weights):,} particles, {result.num_stages} stage{plural}"


def earlier_warnings(result: Outcome, known: Collection[str], skip: int = 0) -> list[str]:
    """Those of the legs before the last but for the first `skip`, unless they are `known`."""
    return [
        f"{'First leg' if number == 1 else f'Leg {number}'}: {warning}"
        for number, leg in enumerate(result.legs[skip:-1], 1 + skip)
        for warning in leg.warnings
        if warning not in known
    ]


def has_bayes_factor(result: Outcome) -> bool:
    """Against its approximation."""
    is_whole = result.approx is not None and result.approx.power == result.power == 1
    return is_whole and result.complete and (not result.sample or result.sample.is_comparable)


def _notes(result: Outcome) -> tuple[str, ...]:
    notes = [] if result.complete else ["UNFINISHED: these are not draws from the posterior."]
    notes += [f"Sample: {result.sample}"] * (result.sample is not None)
    notes.append(f"Log evidence{_evidence(result)}")
    doubts = [*result.warnings, *earlier_warnings(result, result.warnings)]
    effort = size_of(result)
    for number, leg in enumerate(result.legs[:-1], 1):
        name = f"approximation {number}" if result.rungs else "the approximation"
        notes.append(f"Log evidence of {name}{_evidence(leg)}")
    if has_bayes_factor(result):
        notes.append(
            f"Log Bayes factor against {'approximation 1' if result.rungs else 'the approximation'}"
            f": {result.log_evidence_ratio:.3f} ± {result.log_evidence_ratio_se:.3f}"
        )
    if result.approx is not None:
        effort += f" from psi = {result.psi:.2g}"
    if result.num_modes:
        effort += f" from {result.num_modes} mode{'s' * (result.num_modes > 1)}"
    effort += f", {result.num_evals:,} evaluations of the target"
    notes.append(effort + (f" (filter size {result.filter_size})" if result.filter_size else ""))
    leg = result.approx if result.approx and result.psi else result
    if leg.approx is None or leg.psi == 0:
        notes += [f"Invalid prior draws: {leg.invalid_share:.1%}"] * (leg.invalid_share > 0)
    return (*notes, *(f"Warning: {doubt}" for doubt in doubts))


def _evidence(result: Outcome) -> str:
    power = "" if result.power == 1 else f" at power {result.power:g}"
    if power and result.noisy and result.log_corrections is None:
        power += " of its noisy estimate"
    return f"{power}: {result.log_evidence:.3f} ± {result.log_evidence_se:.3f}"
