"""What a likelihood's noise costs a run, and how many filter particles tame it.

An unbiased estimate whose log has the standard deviation σ gets its mean from draws about σ
standard deviations above the usual. Where σ is large, no run sees such draws. That region is then
short of particles, and the evidence is short of its mass, while the run looks as steady as any.
So the typical noise says too little: what counts is the noisiest part of the posterior.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mtsmc.evaluation.likelihood import Batched
from mtsmc.evaluation.space import Space
from mtsmc.inference.probes import Probe, thinned
from mtsmc.policy import POLICY
from mtsmc.smc.state import State

# So many particles are estimated once more, and so many points around the swarm twice.
_INSIDE, _AROUND = 192, 48
# Of the points whose two estimates are this far apart, so many are measured, so many times.
_SUSPICIOUS, _SUSPECTS, _REPEATS = 2.5, 8, 32
# A spread from so few repeats may be too small by this factor.
_DOUBT = 1.4


def choose_filter_size(
    probe: Probe, of_size: Callable[[int], Batched], size: int, state: State
) -> tuple[int, dict[int, float]]:
    """Enough filter particles for the swarm's draws, and the noise at each size that was tried."""
    largest, noises = size * POLICY.most_growth, dict[int, float]()
    while size < largest and size not in noises and len(noises) < POLICY.most_resizes:
        noises[size] = probe.noise(of_size(size), state)
        size = min(size * growth(noises[size]), largest)
    return size, noises


def growth(noise: float) -> int:
    """The factor by which a filter with this noise grows in one go."""
    excess = min(noise / POLICY.wanted_noise, 4.0) if noise > POLICY.tolerated_noise else 1.0
    return int(2 ** np.ceil(2 * np.log2(excess)))


class Loss(NamedTuple):
    share: float  # roughly, of the posterior, that noise has kept from the swarm
    worst_noise: float  # among the places that add to it


def loss(probe: Probe, space: Space, likelihood: Batched, state: State) -> Loss:
    """What noise has cost a finished leg."""
    some, power = thinned(state, min(_INSIDE, len(state.log_weights))), float(state.power)
    # The most recent draws decide where the particles are.
    draws = min(int(state.num_evals), 5 * len(state.log_weights))
    inside = _Suspects.among(probe, likelihood, some.position, some.log_target)
    missed = np.minimum(inside.missed(power, draws), 0.85)
    thinned_out = inside.loss(missed / (1 - missed), power)

    # The noisiest regions hold no particles at all, so look just beside the swarm as well.
    pairs = np.arange(min(_AROUND, len(some.position) // 2))
    points = some.position.mean(axis=0) + some.position[pairs] - some.position[-1 - pairs]
    points = points[np.isfinite(space.density(probe.key(), points))]
    around = _Suspects.among(probe, likelihood, points, probe(likelihood, points))
    log_means = around.medians + (_DOUBT * around.spreads) ** 2 / 2
    heights = np.asarray(space.density(probe.key(), around.points)) + power * log_means
    relative = np.exp(np.minimum(heights - np.median(some.log_prior + power * some.log_target), 0))
    return max(thinned_out, around.loss(relative * around.missed(power, draws), power))


class _Suspects(NamedTuple):
    """Points where two estimates were far apart, measured more closely. The noisiest is first."""

    points: Any
    medians: np.ndarray
    spreads: np.ndarray
    share: float  # of all points, that each of these stands for

    @classmethod
    def among(cls, probe: Probe, likelihood: Batched, points: Any, first: Any) -> "_Suspects":
        with np.errstate(invalid="ignore"):
            found = np.flatnonzero(np.abs(probe(likelihood, points) - first) > _SUSPICIOUS)
        chosen = points[found[:: -(-len(found) // _SUSPECTS) or 1]]
        estimates = probe(likelihood, np.repeat(chosen, _REPEATS, axis=0)).reshape(-1, _REPEATS)
        medians, spreads = np.reshape([_median_and_spread(row) for row in estimates], (-1, 2)).T
        order, share = np.argsort(-spreads), len(found) / max(len(chosen) * len(points), 1)
        return cls(chosen[order], medians[order], spreads[order], share)

    def missed(self, power: float, draws: int) -> np.ndarray:
        """The share of each likelihood that lies in estimates higher than any that were drawn."""
        as_noisy = draws * self.share * np.arange(1, len(self.spreads) + 1)
        return special.ndtr(power * self.spreads + special.ndtri(1 / np.maximum(as_noisy, 2)))

    def loss(self, each: np.ndarray, power: float) -> Loss:
        worst = power * self.spreads[each > 0.1].max(initial=0.0)
        return Loss(float(self.share * each.sum()), float(worst))


def _median_and_spread(estimates: np.ndarray) -> tuple[float, float]:
    """A filter's rare, very low estimates do no harm, so they must not raise the spread."""
    if not (finite := estimates[np.isfinite(estimates)]).size:
        return -np.inf, 0.0
    median = float(np.median(finite))
    upwards = np.sqrt(2 * np.mean(np.maximum(finite - median, 0) ** 2))
    return median, float(min(upwards, finite.std()))


def doubts(typical: float, loss: Loss, error: float) -> Iterator[str]:
    """`typical` is the standard deviation of the log-likelihood estimate at the posterior.

    The error bar allows for the loss, so one that is small beside the other `error` needs no word.
    """
    if typical > POLICY.noise_limit:
        yield (
            f"The likelihood is too noisy: its log has a standard deviation of {typical:.1f} at "
            f"the posterior. Use about {min(typical, 100) ** 2:.0f} times as many filter particles."
        )
    elif loss.share > POLICY.much_lost and (
        loss.share > 2 * error or loss.worst_noise > POLICY.beyond_reach
    ):
        yield (
            "The likelihood is too noisy in a part of the posterior, so that part is short of "
            f"particles, and the log evidence may be too low by {loss.share:.2f} or more. Use at "
            "least four times as many filter particles."
        )
