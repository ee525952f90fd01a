"""Draws from `prior × likelihood^power`, when the likelihood is only estimated.

A leg raises the estimate to the power, and so reaches `prior × E[estimate^power]`. Below one that
is too low, and the more so where the noise is larger. It does no harm in a first leg, since the
second takes the same estimates out again. A result in its own right is reweighted: fresh
estimates at each particle measure `E[estimate]^power / E[estimate^power]`.
"""

import dataclasses

import numpy as np
from scipy.special import logsumexp

from mtsmc.evaluation.likelihood import Batched
from mtsmc.inference.probes import Probe
from mtsmc.results.result import Result

_FEWEST, _MOST = 16, 128
# The jackknife removes most of a bias this large.
_SMALL_BIAS = 0.015


def corrections(
    probe: Probe,
    likelihood: Batched,
    positions: np.ndarray,
    weights: np.ndarray,
    power: float,
) -> tuple[np.ndarray, bool]:
    """Each particle's log correction, and whether enough estimates were made to trust them."""
    estimates = np.zeros((len(positions), 0))
    while True:
        more = [probe(likelihood, positions) for _ in range(estimates.shape[1] or _FEWEST)]
        estimates = np.column_stack([estimates, *more])
        plain, bias = _measure(estimates, power)
        if (trusted := abs(weights @ bias) < _SMALL_BIAS) or estimates.shape[1] >= _MOST:
            return plain - bias, bool(trusted)


def _measure(estimates: np.ndarray, power: float) -> tuple[np.ndarray, np.ndarray]:
    """The log corrections, and their biases by the jackknife."""
    count = estimates.shape[1]

    def log_ratio(logs: np.ndarray) -> np.ndarray:
        size = np.log(logs.shape[1])
        with np.errstate(invalid="ignore"):
            ratio = power * (logsumexp(logs, 1) - size) - (logsumexp(power * logs, 1) - size)
        return np.where(np.isfinite(ratio), ratio, 0.0)

    plain = log_ratio(estimates)
    without = [log_ratio(np.delete(estimates, column, axis=1)) for column in range(count)]
    return plain, (count - 1) * (np.mean(without, axis=0) - plain)


def corrected(result: Result, log_corrections: np.ndarray) -> Result:
    """The result for the likelihood's power, from that for the estimate's."""
    new = _reweighted(result, log_corrections)
    error = np.hypot(result.log_evidence_se, np.linalg.norm(new.weights - result.weights))
    return dataclasses.replace(new, log_evidence_se=float(error), log_corrections=log_corrections)


def uncorrected(result: Result) -> Result:
    """The result as its leg reached it, from which another leg can go on exactly."""
    if result.log_corrections is None:
        return result
    return dataclasses.replace(_reweighted(result, -result.log_corrections), log_corrections=None)


def _reweighted(result: Result, log_factors: np.ndarray) -> Result:
    change = float(logsumexp(log_factors, b=result.weights))
    weights = result.weights * np.exp(log_factors - change)
    return dataclasses.replace(result, weights=weights, log_evidence=result.log_evidence + change)
