"""One result from those of independent factors.

Row `i` of the whole is made of row `i` of each factor. Resampling keeps relatives side by side, so
rows that are far apart are nearly independent in every factor. Errors of means therefore take runs
of neighbouring rows for families.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from mtsmc.evaluation.space import NO_KEY
from mtsmc.inference import powers
from mtsmc.inference.blocks.factors import Factored
from mtsmc.inference.leg import RECORD
from mtsmc.numerics.resampling import equally_weighted
from mtsmc.results.result import Result

_FAMILIES = 50


def exact(factored: Factored, positions: np.ndarray, power: float, function: Any) -> Result:
    """Of draws from `prior × approx^power`, by factor and particle. It has a single stage."""
    count, factors = positions.shape[1], factored.factors
    evidence = sum(factors.log_evidence(index, power) for index in factored.indices)
    history = np.zeros(1, RECORD).view(np.recarray)
    history.temperature, history.increment, history.acceptance = power, evidence, 1.0
    history.ess = history.num_evals = count
    whole = factors.join(positions)
    theta, log_prior = factored.space.decode(whole)  # type: ignore[arg-type]
    return Result(
        particles={name: np.array(draws) for name, draws in theta.items()},
        weights=np.full(count, 1 / count),
        log_evidence=evidence,
        log_evidence_se=0.0,
        history=history,
        num_evals=count,
        approx=None,
        psi=0.0,
        power=power,
        log_prior=np.array(log_prior),
        log_likelihood=factored.approx(NO_KEY, np.hstack(list(positions))),
        noisy=False,
        families=np.arange(count),
        invalid_share=0.0,
        filter_size=None,
        dates=function.dates,
        warnings=function.sample.warnings if function.sample else (),
        complete=True,
        sample=function.sample,
        positions=whole,
        label=function.label,
    )


def joined(
    factored: Factored, parts: Sequence[Result], function: Any, first: Result | None
) -> Result:
    """Of a leg for each factor of `function`. A factor's evaluation counts as its share of one."""
    plain, count = [powers.uncorrected(part) for part in parts], len(parts[0].weights)
    rows = [equally_weighted(part.weights, count) for part in plain]

    def stacked(name: str) -> np.ndarray:
        return np.stack([getattr(part, name)[i] for part, i in zip(parts, rows, strict=True)])

    whole = factored.factors.join(stacked("positions"))
    theta, log_prior = factored.space.decode(whole)  # type: ignore[arg-type]
    doubts = function.sample.warnings if function.sample else ()
    result = dataclasses.replace(
        plain[0],
        particles={name: np.array(draws) for name, draws in theta.items()},
        weights=np.full(count, 1 / count),
        log_evidence=sum(part.log_evidence for part in plain),
        log_evidence_se=float(np.linalg.norm([part.log_evidence_se for part in parts])),
        history=history([part.history for part in parts]),
        num_evals=-(-sum(part.num_evals for part in parts) // len(parts)),
        approx=first,
        psi=_mean([part.psi for part in parts]),
        log_prior=np.array(log_prior),
        log_likelihood=stacked("log_likelihood").sum(axis=0),
        families=np.arange(count) * _FAMILIES // count,
        invalid_share=float(1 - np.prod([1 - part.invalid_share for part in parts])),
        filter_size=function.num_particles,
        dates=function.dates,
        warnings=(*doubts, *_warnings(parts, factored.factors.names)),
        complete=all(part.complete for part in parts),
        sample=function.sample,
        positions=whole,
        label=function.label,
    )
    if any(part.log_corrections is None for part in parts):
        return result
    return powers.corrected(result, stacked("log_corrections").sum(axis=0))


def history(histories: Sequence[np.recarray]) -> np.recarray:
    """Stage by stage: the mean temperature, the sums of increments and costs, else the worst."""
    whole = np.zeros(max(map(len, histories)), RECORD).view(np.recarray)
    temperatures = np.zeros(len(histories))
    for stage, record in enumerate(whole):
        active = [stage < len(each) for each in histories]
        now = np.concatenate([each[stage : stage + 1] for each in histories])
        temperatures[active] = now["temperature"]
        for name in RECORD.names or ():
            record[name] = _OVER_FACTORS.get(name, np.max)(now[name])
        record["temperature"] = _mean(temperatures)
        record["num_evals"] = now["num_evals"].sum() // len(histories)
    return whole


_OVER_FACTORS: dict[str, Any] = {
    "ess": np.min,
    "acceptance": np.min,
    "scale": np.min,
    "increment": np.sum,
    "seconds": np.sum,
}


def _mean(values: Any) -> float:
    """Measured from the first value, equal values come out exact."""
    return float(values[0] + np.mean(np.subtract(values, values[0])))


def _warnings(parts: Sequence[Result], names: Sequence[str]) -> list[str]:
    places: dict[str, list[str]] = {}
    for part, name in zip(parts, names, strict=True):
        for warning in part.warnings:
            places.setdefault(warning, []).append(name)
    return [f"In {' and '.join(where)}: {warning}" for warning, where in places.items()]
