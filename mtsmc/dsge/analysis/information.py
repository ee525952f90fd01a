"""The information that a sample holds on the parameters, in the first-order Gaussian model.

The observed series' law is their mean, their trend and their spectrum `f`. By Whittle's formula,
`T` periods hold the information `T/2 × tr(f⁻¹ ∂f f⁻¹ ∂f)`, averaged over frequencies, and that of a
regression on a constant and time. No unit of a series enters, and a unit root needs no care. Nor
does the filter's start enter, which could make a parameter look identified by one period.

The information is kept as a factor, `slopes.T @ slopes`. Its square would lose the digits that
tell weak identification from none.
"""

import collections
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jax import Array

from mtsmc.dsge.specification import Specification
from mtsmc.dsge.state_space import Solved, StateSpace
from mtsmc.filters.unit_roots import UNIT_FROM, balanced_units
from mtsmc.priors.joint import Theta
from mtsmc.runtime.staging import compiled

_FEWEST_FREQUENCIES = 32
# A series that the others determine is given an error with this share of its variance.
_RIDGE = 1e-8
# A series' exposure to a unit root is rounding error up to this share of its loadings.
_UNEXPOSED = 1e-8


class _System(NamedTuple):
    """`(x', y − mean − slope × time) = rule @ (x, e)`. `e` ends in the measurement errors."""

    rule: Any
    covariances: Any  # of `e`, in each regime of the shocks
    mean: Any  # in the middle of the sample
    slope: Any


class Information:
    """Of the sample `values` on the parameters `names`. Only which values are missing matters."""

    def __init__(self, model: Specification, values: np.ndarray, names: Sequence[str]) -> None:
        self._model, self._values, self._names = model, values, names
        counts = np.sum(~np.isnan(values[model.estimation.presample :]), axis=0)
        self._seen, self._num_states = np.flatnonzero(counts), len(model.states)
        self.num_periods = float(counts[self._seen].mean())
        self._regimes, self._shares = _regimes(model, len(values))
        self._derivatives = compiled(jax.jacfwd(self._system, has_aux=True))

    def slopes(self, theta: Theta) -> np.ndarray | None:
        """A column for each element of each parameter; None if the model has no solution."""
        vector = np.concatenate([np.ravel(theta[name]) for name in self._names])
        changes, system = jax.device_get(self._derivatives(vector, theta))
        if not all(np.isfinite(array).all() for array in (*system, *changes)):
            return None
        n, p, count = self._num_states, len(self._seen), self.num_periods
        frequencies, weights = _frequencies(max(_FEWEST_FREQUENCIES, 2 * len(vector) // p), count)
        (transition, impact), (loading, feedthrough) = (
            np.hsplit(rows, [n]) for rows in np.vsplit(system.rule, [n])
        )
        resolvent = np.linalg.inv(np.exp(1j * frequencies)[:, None, None] * np.eye(n) - transition)
        of_states = resolvent @ impact
        response, on_states = feedthrough + loading @ of_states, loading @ resolvent

        rows, lowest = [], []
        regimes = zip(self._shares, system.covariances, changes.covariances, strict=True)
        for share, covariance, d_covariance in regimes:
            spectra = response @ covariance @ response.conj().mT
            whitening = _whitening(spectra)
            white = whitening @ response
            right = covariance @ white.conj().mT
            to_series = np.dstack([whitening @ on_states, whitening])
            from_series = np.hstack([of_states @ right, right])
            half = np.asarray(_between(to_series, changes.rule, from_series))
            half = half + np.asarray(_between(white, d_covariance / 2, white.conj().mT))
            whole = half + half.conj().swapaxes(1, 2)
            # The real part is symmetric and the other antisymmetric, so their sum loses nothing.
            scales = np.sqrt(count * share * weights / 2)[:, None, None, None]
            rows.append((scales * (whole.real + whole.imag)).reshape(-1, len(vector)))
            # A constant has no phase, so leads and lags between the series say nothing about it.
            lowest.append(np.sqrt(count * share) * _whitening(spectra[:1].real)[0])
        return np.vstack([*rows, self._regression(changes, np.vstack(lowest), transition, loading)])

    def _regression(
        self, changes: _System, whitening: np.ndarray, transition: np.ndarray, loading: np.ndarray
    ) -> np.ndarray:
        """The rows for the means and trends, less what a diffuse start could explain as well."""
        weights = scipy.linalg.block_diag(whitening, self.num_periods / np.sqrt(12) * whitening)
        rows = weights @ np.vstack([changes.mean, changes.slope])
        if not (self._model.estimation.diffuse_filter and transition.size):
            return rows
        _, basis, count = scipy.linalg.schur(
            transition, sort=lambda real, imaginary: np.hypot(real - 1, imaginary) < 1 - UNIT_FROM
        )
        levels = basis[:, :count]
        free = np.vstack([loading @ levels, loading @ (transition @ levels - levels)])
        free[np.abs(free) < _UNEXPOSED * np.tile(np.abs(loading).sum(axis=1), 2)[:, None]] = 0.0
        explained = scipy.linalg.orth(weights @ free, _UNEXPOSED) if free.any() else weights[:, :0]
        return rows - explained @ (explained.T @ rows)

    def _system(self, vector: Array, theta: Theta) -> tuple[_System, _System]:
        model, ends = self._model, np.cumsum([theta[name].size for name in self._names])
        pieces = zip(self._names, jnp.split(vector, ends[:-1]), strict=True)
        theta = theta | {name: piece.reshape(theta[name].shape) for name, piece in pieces}
        space, seen = StateSpace(model, Solved.of(model, theta), self._values), self._seen
        noise = model.error_law.covariance(space.parameters)
        linear = space.solution.in_own_units().linear_model(space.observed, noise)
        shocks: Any = model.shock_law.covariance(space.parameters)[None]
        if model.estimation.is_heteroskedastic:
            shocks = jnp.asarray(space.first_order().shock_covariances)[self._regimes]
        of_states = jnp.pad(
            jnp.hstack([linear.transition, linear.impact]), ((0, 0), (0, len(noise)))
        )
        of_series = jnp.hstack([linear.loading, linear.feedthrough, jnp.eye(len(noise))])
        # The states' units change nothing but rounding errors, and which of them look small.
        units = balanced_units(linear)[1]
        of_z = jnp.pad(units, (0, of_series.shape[1] - len(units)), constant_values=1)
        system = _System(
            jnp.vstack([of_states / units[:, None], of_series[seen]]) * of_z,
            jax.vmap(jax.scipy.linalg.block_diag, (0, None))(shocks, noise),
            (linear.intercept + space.trend.mean(axis=0))[seen],
            jnp.asarray(space.trend[-1] - space.trend[0])[seen] / max(len(self._values) - 1, 1),
        )
        return system, system


def _regimes(model: Specification, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A row for each way in which the shocks are scaled, and its share of the sample."""
    options, rows = model.estimation, collections.defaultdict(list)
    tables = [*options.shock_scales.values(), *options.shock_values.values()]
    for row in range(options.presample, count):
        # The first row belongs to the start, which no scale changes.
        rows[tuple(x.get(options.first_obs + row) if row else None for x in tables)].append(row)
    sizes = np.array([len(alike) for alike in rows.values()])
    return np.array([alike[0] for alike in rows.values()]), sizes / sizes.sum()


def _frequencies(count: int, num_periods: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for a mean over (0, π), dense where persistent series have their peak.

    The first is the lowest frequency that the sample can show, and stands for all below it.
    """
    nodes, weights = _legendre(count - 1)
    lowest, roots = 1 / (1 + num_periods), (nodes + 1) / 2
    shares = np.append(lowest, lowest + (1 - lowest) * roots**2)
    return np.pi * shares, np.append(lowest, (1 - lowest) * roots * weights)


_legendre = functools.cache(np.polynomial.legendre.leggauss)


def _whitening(spectra: np.ndarray) -> np.ndarray:
    """For each, the `W` that makes `W f W*` the identity."""
    sds = np.sqrt(np.abs(np.diagonal(spectra, 0, 1, 2)))
    sds = np.where(sds > 0, sds, 1.0)[:, None, :]
    coherences = spectra / sds / sds.mT + _RIDGE * np.eye(spectra.shape[1])
    return np.linalg.inv(np.linalg.cholesky(coherences)) / sds


@compiled
def _between(left: Any, changes: Any, right: Any) -> Any:
    """`left[k] @ changes[..., j] @ right[k]`, by frequency `k`, row, column and parameter `j`."""
    return jnp.einsum("krbj,kbc->krcj", jnp.einsum("kra,abj->krbj", left, changes), right)
