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
from mtsmc.evaluation.space import NO_KEY, Space
from mtsmc.inference.modes.climbing import MOST_STEPS, Landscape, climb, factor_at
from mtsmc.inference.probes import Probe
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
    land = _Posterior(space, likelihood, 1.0, draws)
    mode = land.summit(draws[best], None, max_steps)
    for _ in range(_ROUNDS):
        with contextlib.suppress(np.linalg.LinAlgError):
            land.factor = land.factor @ factor_at(land, np.zeros(space.size), mode.log_posterior)
        last, mode = mode, land.summit(land.centre[None], np.eye(space.size), max_steps)
        if mode.log_posterior < last.log_posterior + _NUDGE:
            break
    return mode


def mode_of_draws(
    space: Space, likelihood: Batched, power: float, positions: Any, heights: np.ndarray
) -> Mode:
    """Of `prior × likelihood^power`, from draws of it and their log densities in its own units."""
    land, spreads = _Posterior(space, likelihood, power, positions), positions.std(axis=0)
    spreads = np.where(spreads > 0, spreads, 1.0)
    standard = (positions - positions.mean(axis=0)) / spreads
    # Few draws have a singular covariance.
    correlation = (standard.T @ standard + np.eye(space.size)) / len(positions)
    land.factor = spreads[:, None] * np.linalg.cholesky(correlation)
    best = np.unique(heights, return_index=True)[1][-_HIGHEST:]
    return land.summit(positions[best], np.eye(space.size), MOST_STEPS)


class _Posterior(Landscape):
    """The density of the parameters themselves, at the positions `centre + factor @ point`."""

    def __init__(self, space: Space, likelihood: Batched, power: float, draws: Any) -> None:
        super().__init__(space, likelihood, power, draws)
        self._space, self.factor = space, np.diag(self.scales)

    def summit(self, starts: np.ndarray, covariance: np.ndarray | None, max_steps: int) -> Mode:
        """The highest end of the climbs from these positions, which becomes the centre."""
        points = np.linalg.solve(self.factor, (starts - self.centre).T).T
        ends, tops = climb(self, points, covariance, max_steps)
        self.centre, top = self._positions(ends[tops.argmax()]), float(tops.max())
        theta, log_prior = self._space.decode(self.centre[None])
        is_level = np.abs(self.slopes(0 * ends[:1], np.array([top]))).max() < _LEVEL
        mode = {name: np.asarray(values)[0] for name, values in theta.items()}
        return Mode(mode, top, (top - float(log_prior[0])) / self._power, bool(is_level))

    def heights(self, points: np.ndarray) -> np.ndarray:
        positions = self._positions(points)
        log_prior = self._space.decode(positions)[1]
        possible: Any = np.isfinite(log_prior)
        total = log_prior + self._power * self._likelihood(NO_KEY, positions, possible)
        return np.where(np.isfinite(total), total, -np.inf)

    def slopes(self, points: np.ndarray, heights: np.ndarray) -> np.ndarray:
        """Central differences, or those of one side beside a cliff."""
        signs, size = np.array([1.0, -1.0])[:, None, None], points.shape[1]
        nudged = points[:, None] + _NUDGE * signs[..., None] * np.eye(size)
        beside = self.heights(nudged.reshape(-1, size)).reshape(2, *points.shape)
        rises = signs * (beside - heights[:, None])
        is_known = np.isfinite(rises)
        return (
            np.where(is_known, rises, 0.0).sum(axis=0)
            / np.maximum(is_known.sum(axis=0), 1)
            / _NUDGE
        )

    @property
    def _shares_batches(self) -> bool:
        return False

    def _positions(self, points: np.ndarray) -> Any:
        return self.centre + points @ self.factor.T
