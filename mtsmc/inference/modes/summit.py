"""The joint posterior mode, by a short climb from the best particles.

The particles give the posterior's shape, in which the climb is nearly Newton's method. Its slopes
are differences of the likelihood that the sampler has compiled, so nothing is compiled again.
"""

from typing import Any

import numpy as np

from mtsmc.evaluation.likelihood import Batched
from mtsmc.evaluation.space import NO_KEY, Space
from mtsmc.inference.modes.climbing import Landscape, climb
from mtsmc.inference.modes.mode import Mode

_STARTS = 3
# In posterior standard deviations.
_NUDGE, _LEVEL = 1e-4, 0.1


class _Posterior(Landscape):
    """The density of the parameters themselves, at points in which the draws are standard."""

    def __init__(self, space: Space, likelihood: Batched, power: float, draws: Any) -> None:
        super().__init__(space, likelihood, power, draws)
        self._space, spreads = space, draws.std(axis=0)
        spreads = np.where(spreads > 0, spreads, 1.0)
        standard = (draws - draws.mean(axis=0)) / spreads
        # Few draws have a singular covariance.
        correlation = (standard.T @ standard + np.eye(space.size)) / len(draws)
        self._factor = spreads[:, None] * np.linalg.cholesky(correlation)

    def points(self, positions: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self._factor, (positions - self.centre).T).T

    def positions(self, points: np.ndarray) -> Any:
        return self.centre + points @ self._factor.T

    def heights(self, points: np.ndarray) -> np.ndarray:
        positions = self.positions(points)
        log_prior = self._space.decode(positions)[1]
        possible: Any = np.isfinite(log_prior)
        total = log_prior + self._power * self._likelihood(NO_KEY, positions, possible)
        return np.where(np.isfinite(total), total, -np.inf)

    @property
    def _shares_batches(self) -> bool:
        return False

    def slopes(self, points: np.ndarray, heights: np.ndarray) -> np.ndarray:
        """Forward differences, or backward ones beside a cliff."""
        steps = np.broadcast_to(_NUDGE * np.eye(size := points.shape[1]), (*points.shape, size))
        ahead = self.heights((points[:, None] + steps).reshape(-1, size)).reshape(points.shape)
        rises, blocked = ahead - heights[:, None], ahead == -np.inf
        if blocked.any():
            behind = self.heights((points[:, None] - steps)[blocked])
            rises[blocked] = heights[np.nonzero(blocked)[0]] - behind
        return np.where(np.isfinite(rises), rises / _NUDGE, 0.0)


def summit(
    space: Space, likelihood: Batched, power: float, positions: Any, heights: np.ndarray
) -> Mode:
    """Of `prior × likelihood^power`, from draws of it and their log densities in its own units."""
    land = _Posterior(space, likelihood, power, positions)
    best = np.unique(heights, return_index=True)[1][-_STARTS:]
    ends, tops = climb(land, land.points(positions[best]), np.eye(space.size))
    end, top = ends[[tops.argmax()]], float(tops.max())
    theta, log_prior = space.decode(land.positions(end))
    is_level = np.abs(land.slopes(end, np.array([top]))).max() < _LEVEL
    mode = {name: np.asarray(values)[0] for name, values in theta.items()}
    return Mode(mode, top, (top - float(log_prior[0])) / power, bool(is_level))
