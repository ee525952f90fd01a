"""The joint posterior mode, in the parameters' own units.

The climbs are those of the search for modes. Their slopes are differences of the likelihood that
the sampler compiles, so nothing is compiled again. Once the posterior's shape is known, from its
draws or from the curvature at a first top, a climb is nearly Newton's method.
"""

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mtsmc.evaluation.likelihood import Batched, likelihood_of
from mtsmc.evaluation.space import Space
from mtsmc.inference.modes.climbing import MOST_STEPS, climb, factor_at
from mtsmc.inference.modes.landscape import Asking, Landscape
from mtsmc.inference.probes import Probe, Tally
from mtsmc.numerics.keys import as_key
from mtsmc.plan import set_up
from mtsmc.runtime.checks import require_count
from mtsmc.runtime.config import in_float64
from mtsmc.runtime.interrupts import interruptible

_DRAWS = 1000  # of the prior, of which the highest start a climb
_HIGHEST = 3  # of a posterior's draws, which do
_ROUNDS = 4  # of measuring the shape and climbing again, at most
_NUDGE = 1e-4  # standard deviations, for a difference
_LEVEL = 0.01  # the slope over a standard deviation, up to which a point is a top


class Mode(NamedTuple):
    """The highest point of the posterior that a search reached."""

    theta: dict[str, np.ndarray]
    log_posterior: float  # the log prior plus the log-likelihood
    log_likelihood: float
    converged: bool  # False if the search ran out of steps, or ended on a slope


@interruptible()
@in_float64
def find_mode(
    key: Any, prior: Any, target: Callable[..., Any], *, num_starts: int = 4, max_steps: int = 1000
) -> Mode:
    """The highest point found of `prior × target`, for an exact likelihood.

    The search runs over logs and logits, but the density is that of the parameters themselves.
    """
    require_count(num_starts=num_starts, max_steps=max_steps)
    space, _ = set_up(prior, _DRAWS, None)
    likelihood, probe = likelihood_of(target, space, "target"), Probe(as_key(key))
    if likelihood.noisy:
        raise ValueError("find_mode needs an exact likelihood, but this one takes a `key`.")
    draws = np.asarray(space.draw(probe.key(), max(_DRAWS, num_starts)))
    heights = space.decode(draws)[1] + probe(likelihood, draws)  # type: ignore[arg-type]
    if not np.isfinite(heights.max()):
        raise ValueError("The log posterior is +inf at some prior draw, or finite at none.")
    best = [row for row in np.argsort(-heights)[:num_starts] if np.isfinite(heights[row])]
    land = _Posterior(space, likelihood, 1.0, draws, Tally())
    mode = land.summit(draws[best], None, max_steps)
    for _ in range(_ROUNDS):
        with contextlib.suppress(np.linalg.LinAlgError):
            land.axes = factor_at(land, land.centre, mode.log_posterior)
        last, mode = mode, land.summit(land.centre[None], np.eye(space.size), max_steps)
        if mode.log_posterior < last.log_posterior + _NUDGE:
            break
    return mode


def mode_of_draws(
    space: Space, likelihood: Batched, power: float, positions: Any, heights: np.ndarray
) -> Mode:
    """Of `prior × likelihood^power`, from draws of it and their log densities in its own units."""
    land = _Posterior(space, likelihood, power, positions, Tally())
    spreads = np.where(np.ptp(positions, axis=0) > 0, positions.std(axis=0), 1.0)
    standard = (positions - positions.mean(axis=0)) / spreads
    # Few draws have a singular covariance.
    correlation = (standard.T @ standard + np.eye(space.size)) / len(positions)
    land.axes = spreads[:, None] * np.linalg.cholesky(correlation)
    best = np.unique(heights, return_index=True)[1][-_HIGHEST:]
    return land.summit(positions[best], np.eye(space.size), MOST_STEPS)


class _Posterior(Landscape):
    """The density of the parameters themselves."""

    def summit(self, starts: np.ndarray, covariance: np.ndarray | None, max_steps: int) -> Mode:
        """The highest end of the climbs from these positions, which becomes the centre."""
        ends, tops = climb(self, starts, covariance, max_steps)
        self.centre, top = ends[tops.argmax()], float(tops.max())
        theta, log_prior = self.space.decode(self.centre[None])
        is_level = np.abs(self.answer([self.slope(self.centre, top)])).max() < _LEVEL
        mode = {name: np.asarray(values)[0] for name, values in theta.items()}
        return Mode(mode, top, (top - float(log_prior[0])) / self.power, bool(is_level))

    def log_prior(self, positions: Any) -> Any:
        return self.space.decode(positions)[1]

    def slope(self, position: np.ndarray, height: float) -> Asking[np.ndarray]:
        """Central differences, or those of one side beside a cliff."""
        beside = yield self.heights, position + _NUDGE * np.vstack([self.axes.T, -self.axes.T])
        rises = (beside - height).reshape(2, -1) * [[1], [-1]]
        return np.ma.masked_invalid(rises).mean(axis=0).filled(0.0) / _NUDGE
