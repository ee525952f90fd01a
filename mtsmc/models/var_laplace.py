"""A rough posterior of one equation with stochastic volatility, for the sampler to start from.

The homoskedastic posterior is a treacherous start. It pins the error's standard deviation to the
size of the residuals. With persistent volatility that parameter is nearly free, since `h` can make
up the difference, and it goes where it gives the coefficients the best prior. Tempering releases it
only in the last stage, and so misses that region: on seven US series, by six log points.

So this initial importance density leaves it wide. The coefficients come from weighted least
squares, under a smoothed path of the volatility, or else from the homoskedastic posterior. A poor
fit costs stages, but changes neither the posterior nor the evidence.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from mtsmc.models.var_conjugate import Conjugate, upper_triangle

_ROUNDS, _NEWTON_STEPS, _CLOSE = 6, 8, 0.05
# The smoother's law of motion, whose `xi` is the likeliest of these.
_RHO, _XIS = 0.9, (0.1, 0.2, 0.4, 0.8, 1.6)
# Least squares takes the path for known, and so is too sure.
_WIDENING = 1.1
_LEAST_SPREAD = 0.3


class Initial(NamedTuple):
    """A Student t of the weights on the regressors, and the mean and spread of `log(sd)`."""

    weights: np.ndarray
    root: np.ndarray  # the triangle whose square is the t's inverse scale matrix
    degrees: float
    log_sd: float
    log_sd_spread: float


def initial_of(
    prior: Conjugate, table: np.ndarray, index: int, psi: float | None, power: float
) -> Initial:
    """Of one equation, with the likelihood of the rows of `table` raised to `power`.

    With a `psi`, the weights have their marginal law under `prior × homoskedastic^psi`.
    """
    initial = _weighted(prior, table, index, power)
    if psi is None:
        return initial
    posterior = prior.updated(table, psi)
    weights, root = _least_squares(posterior.triangle, prior.columns[index])
    degrees = posterior.degrees[index]
    sd = posterior.residuals[index] / np.sqrt(degrees)
    return initial._replace(weights=weights[:-1], root=root / sd, degrees=degrees)


def _weighted(prior: Conjugate, table: np.ndarray, index: int, power: float) -> Initial:
    column, posterior = prior.columns[index], prior.updated(table, power)
    dummies, rows = prior.triangle[:, : column + 1], table[:, : column + 1]
    log_sd = np.log(posterior.residuals[index] ** 2 / posterior.degrees[index]) / 2
    path = np.full(len(rows), 2 * log_sd)  # of the log variance
    for _ in range(_ROUNDS):
        scaled = [dummies * np.exp(-log_sd), rows * np.sqrt(power * np.exp(-path))[:, None]]
        weights, root = _least_squares(upper_triangle(np.vstack(scaled)), column)
        path = _log_variances(_expected_squares(rows, weights, root))
        # The residuals ask for one standard deviation, and the prior of the weights for another.
        from_prior = _expected_squares(dummies, weights, root).sum()
        ends = np.array([path.mean(), np.log(from_prior / (prior.degrees[index] + column))]) / 2
        log_sd = ends.mean()
    # Half the homoskedastic posterior's degrees of freedom give heavier tails than it has.
    degrees, spread = posterior.degrees[index] / 2, np.hypot(ends.std(), _LEAST_SPREAD)
    return Initial(weights[:-1], root / _WIDENING, degrees, log_sd, spread)


def _least_squares(triangle: np.ndarray, column: int) -> tuple[np.ndarray, np.ndarray]:
    """The weights that end in a one at `column`, and the triangle of the columns before it."""
    root = triangle[:column, :column]
    return np.append(-linalg.solve_triangular(root, triangle[:column, column]), 1.0), root


def _expected_squares(rows: np.ndarray, weights: np.ndarray, root: np.ndarray) -> np.ndarray:
    """Of each row's error, over the uncertainty in the weights."""
    whitened = linalg.solve_triangular(root, rows[:, :-1].T, trans="T")
    return (rows @ weights) ** 2 + np.sum(whitened**2, axis=0)


def _log_variances(squares: np.ndarray) -> np.ndarray:
    """The mode of the path, under the law that Laplace's method finds likeliest."""
    fits = [_smoothed(squares, xi) for xi in _XIS]
    return max(fits, key=lambda fit: fit[0])[1]


def _smoothed(squares: np.ndarray, xi: float) -> tuple[float, np.ndarray]:
    """The log-likelihood up to a constant, and the path, around a level that is its own mean."""
    bands = np.array([[1 + _RHO**2], [-_RHO]]) / xi**2 * np.ones(len(squares))
    bands[0, [0, -1]] = 1 / xi**2

    def pull(path: np.ndarray) -> np.ndarray:
        h = path - path.mean()
        return bands[0] * h + np.convolve(h, [bands[1, 0], 0, bands[1, 0]])[1:-1]

    padded = np.pad(squares, 2, mode="edge")
    path = np.log(np.convolve(padded, np.full(5, 0.2), "valid"))
    for _ in range(_NEWTON_STEPS):
        curvature = squares * np.exp(-path) / 2
        factor = linalg.cholesky_banded(bands + [[1], [0]] * curvature, lower=True)
        step = linalg.cho_solve_banded((factor, True), curvature - 0.5 - pull(path))
        path += np.clip(step, -1, 1)
        if np.abs(step).max() < _CLOSE:
            break
    misfit = path + squares * np.exp(-path) + (path - path.mean()) * pull(path)
    return -np.sum(misfit / 2 + np.log(xi * factor[0])), path
