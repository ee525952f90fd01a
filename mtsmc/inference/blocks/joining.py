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
from mtsmc.likelihood import Likelihood
from mtsmc.numerics.resampling import equally_weighted
from mtsmc.results import decisions
from mtsmc.results.building import STAGE, draws_at
from mtsmc.results.result import Result

_FAMILIES = 50


def exact(factored: Factored, positions: np.ndarray, power: float, function: Likelihood) -> Result:
    """Of draws from `prior × approx^power`, by factor and particle. It has a single stage."""
    count, factors = positions.shape[1], factored.factors
    evidence = sum(factors.log_evidence(index, power) for index in factored.indices)
    history = np.zeros(1, STAGE).view(np.recarray)
    history.temperature, history.increment, history.acceptance = power, evidence, 1.0
    history.ess = history.num_evals = count
    return Result(
        log_evidence=evidence,
        log_evidence_se=0.0,
        history=history,
        num_evals=count,
        approx=None,
        psi=0.0,
        power=power,
        log_likelihood=factored.approx(NO_KEY, np.hstack(list(positions))),
        families=np.arange(count),
        invalid_share=0.0,
        warnings=function.sample.warnings if function.sample else (),
        decisions=(decisions.EXACT,),
        complete=True,
        **_draws(factored, positions, function),
    )


def _draws(factored: Factored, positions: np.ndarray, function: Likelihood) -> dict[str, Any]:
    whole = factored.factors.join(positions)
    weights = np.full(len(whole), 1 / len(whole))
    return draws_at(whole, factored.space, function) | {"weights": weights}


def joined(
    factored: Factored,
    parts: Sequence[Result],
    function: Likelihood,
    first: Result | None,
    decided: Sequence[str],
) -> Result:
    """Of a leg for each factor of `function`. A factor's evaluation counts as its share of one."""
    plain, count = [powers.uncorrected(part) for part in parts], len(parts[0].weights)
    rows = [equally_weighted(part.weights, count) for part in plain]

    def stacked(name: str) -> np.ndarray:
        return np.stack([getattr(part, name)[i] for part, i in zip(parts, rows, strict=True)])

    doubts, names = function.sample.warnings if function.sample else (), factored.factors.names
    result = dataclasses.replace(
        plain[0],
        log_evidence=sum(part.log_evidence for part in plain),
        log_evidence_se=float(np.linalg.norm([part.log_evidence_se for part in parts])),
        history=history([part.history for part in parts]),
        num_evals=-(-sum(part.num_evals for part in parts) // len(parts)),
        approx=first,
        psi=_mean([part.psi for part in parts]),
        log_likelihood=stacked("log_likelihood").sum(axis=0),
        families=np.arange(count) * _FAMILIES // count,
        invalid_share=float(1 - np.prod([1 - part.invalid_share for part in parts])),
        warnings=(*doubts, *_by_place([part.warnings for part in parts], names)),
        decisions=(*decided, *_by_place([part.decisions for part in parts], names)),
        complete=all(part.complete for part in parts),
        **_draws(factored, stacked("positions"), function),
    )
    if any(part.log_corrections is None for part in parts):
        return result
    return powers.corrected(result, stacked("log_corrections").sum(axis=0))


def history(histories: Sequence[np.recarray]) -> np.recarray:
    """Stage by stage: the mean temperature, the sums of increments and costs, else the worst."""
    whole = np.zeros(max(map(len, histories)), STAGE).view(np.recarray)
    temperatures = np.zeros(len(histories))
    for stage, record in enumerate(whole):
        active = [stage < len(each) for each in histories]
        now = np.concatenate([each[stage : stage + 1] for each in histories])
        temperatures[active] = now["temperature"]
        for name in STAGE.names or ():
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


def _by_place(messages: Sequence[Sequence[str]], names: Sequence[str]) -> list[str]:
    """From those of each factor."""
    places: dict[str, list[str]] = {}
    for own, name in zip(messages, names, strict=True):
        for message in own:
            places.setdefault(message, []).append(name)
    return [f"In {' and '.join(where)}: {message}" for message, where in places.items()]
