"""What the sampler decides between its legs: by counts, never a clock, so a key gives one result.

**Where to start.** A leg's number of stages is the length of its path, `∫ sd(Δ) dφ`, where
`Δ = log M1 − ψ log M0` is the log weight of the whole step. That length can be predicted from the
starting swarm alone. Regress Δ on the swarm's own log density: the slope `b` says how much the
swarm must shrink, and the residual how far it must shift. For normal densities, with `λ = 1 + bφ`,
the two parts of the variance of Δ then fall as `1/λ²` and `1/λ³` along the path.

**Whether a leg is short.** A finished swarm that keeps most of its ESS for the whole leg cannot
lag, and needs only a few moves. What a filter's noise takes of the ESS says nothing about lag.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import softmax

from mtsmc.evaluation.likelihood import Batched
from mtsmc.evaluation.space import Space
from mtsmc.inference.probes import Probe, thinned
from mtsmc.policy import POLICY
from mtsmc.smc.bridge import slope
from mtsmc.smc.state import State


def nearest_start(
    probe: Probe, space: Space, target: Batched, power: float, states: Sequence[State]
) -> int | None:
    """Which of these states, in the order that they were reached. None means the prior."""
    lengths: dict[int | None, float] = {}
    for index in reversed(range(len(states))):
        some = thinned(states[index], POLICY.num_probes)
        tempered = float(states[index].temperature) * np.asarray(some.log_target)
        log_weights = power * probe(target, some.position) - tempered
        lengths[index] = path_length(some.position, some.log_prior + tempered, log_weights)
        shortest = min(lengths.values())
        if shortest < POLICY.short_path or shortest < min(
            lengths[index] / POLICY.clearly_longer, POLICY.long_path
        ):
            break
    else:
        draws = space.draw(probe.key(), POLICY.num_probes)
        log_prior = space.density(probe.key(), draws)
        lengths[None] = path_length(draws, log_prior, power * probe(target, draws))
    limit = POLICY.clearly_longer * min(lengths.values())
    return next((index for index, length in lengths.items() if length <= limit < np.inf), None)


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


def has_holes(probe: Probe, space: Space, target: Batched, approx: Batched, draws: Any) -> bool:
    """Whether the target is positive at some of these draws where `approx` is zero."""
    possible = np.isfinite(space.density(probe.key(), draws))
    holes = draws[possible & (np.asarray(approx(probe.key(), draws)) == -np.inf)][
        : POLICY.num_probes
    ]
    return bool(len(holes) and np.isfinite(probe(target, holes)).any())


def is_short(probe: Probe, likelihood: Batched, state: State) -> bool:
    """For the leg that begins in this state."""

    def weights(state: State) -> np.ndarray:
        return softmax(state.log_weights + state.power * slope(state))

    first = weights(state)
    share = 1 / (len(first) * first @ first)
    if likelihood.noisy and POLICY.noisy_share < share <= POLICY.short_share:
        # Independent noise drops out of the mean product of two weights.
        estimates: Any = probe(likelihood, state.particles.position)
        again = state.particles._replace(log_target=estimates)
        share = 1 / (len(first) * first @ weights(state._replace(particles=again)))
    return bool(share > POLICY.short_share)
