"""What the sampler decides between its legs: by counts, never a clock, so a key gives one result.

**Where to start.** A leg's number of stages is the length of its path, `∫ sd(Δ) dφ`, where
`Δ = log M1 − ψ log M0` is the log weight of the whole step. That length can be predicted from the
starting swarm alone. Regress Δ on the swarm's own log density: the slope `b` says how much the
swarm must shrink, and the residual how far it must shift. For normal densities, with `λ = 1 + bφ`,
the two parts of the variance of Δ then fall as `1/λ²` and `1/λ³` along the path.

**Whether a leg is short.** A finished swarm that keeps most of its ESS for the whole leg cannot
lag, and needs only a few moves. What a filter's noise takes of the ESS says nothing about lag.
"""

from typing import Any

import numpy as np
from scipy.special import softmax

from mtsmc.evaluation.likelihood import Batched
from mtsmc.inference.probes import Probe
from mtsmc.policy import POLICY
from mtsmc.smc.bridge import slope
from mtsmc.smc.mixture import MANY_PARAMETERS
from mtsmc.smc.state import State


def path_length(positions: Any, log_density: Any, log_weights: np.ndarray) -> float:
    """Predicted from draws of the starting density, with their log weights for the whole step."""
    log_density = np.asarray(log_density)
    valid = np.isfinite(log_density) & np.isfinite(log_weights)
    if valid.sum() < 10:
        return np.inf
    # The worst draws die in the first stage however bad they are, so they must not set the scale.
    kept = valid & (log_weights >= np.quantile(log_weights[valid], 0.03))
    x, y = (values[kept] - values[kept].mean() for values in (log_density, log_weights))
    # A large shift would drown the slope, so take the linear terms out first, if the draws allow.
    bowl, linear = x, positions[kept] - positions[kept].mean(axis=0)
    if 2 * linear.shape[1] < len(x):
        basis = np.linalg.qr(linear)[0]
        bowl = x - basis @ (basis.T @ x)
    slope = bowl @ y / max(bowl @ bowl, 1e-300)
    shrinking, shifting = np.var(slope * x), np.var(y - slope * x)
    end = max(1 + slope, 1 / POLICY.most_widening)
    precisions = np.geomspace(1, end, 50)
    speeds = np.sqrt(shrinking / precisions**2 + shifting / precisions**3)
    steps = np.linspace(0, 1, 50) if abs(slope) < 1e-6 else (precisions - 1) / (end - 1)
    return float(np.trapezoid(speeds, steps) - np.log(valid.mean()))


def is_short(probe: Probe, likelihood: Batched, state: State) -> bool:
    """For the leg that begins in this state."""

    def weights(state: State) -> np.ndarray:
        return softmax(state.log_weights + state.power * slope(state))

    if state.particles.position.shape[1] < MANY_PARAMETERS:
        return False
    first = weights(state)
    share = 1 / (len(first) * first @ first)
    if likelihood.noisy and POLICY.noisy_share < share <= POLICY.short_share:
        # Independent noise drops out of the mean product of two weights.
        estimates: Any = probe(likelihood, state.particles.position)
        again = state.particles._replace(log_target=estimates)
        share = 1 / (len(first) * first @ weights(state._replace(particles=again)))
    return bool(share > POLICY.short_share)
