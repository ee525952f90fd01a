"""The VAR with stochastic volatility as a product of its equations, for the sampler.

In the recursive form of `var_conjugate`, each equation has its own `rho` and `xi` too, so both
posteriors are products. An equation's position holds:

- its coefficients, less their homoskedastic posterior mean, in units that make that posterior
  about standard normal; and then standard normal padding, up to the size of the last equation;
- the log of its error's standard deviation, in units of a typical one;
- `rho` and `xi` in their unconstrained coordinates, unless they are fixed.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import stats
from scipy import linalg, special

from mtsmc.evaluation.batching import Limits
from mtsmc.evaluation.space import space_of
from mtsmc.filters import volatility_filter
from mtsmc.models.var_conjugate import Conjugate, reduced_form, upper_triangle
from mtsmc.models.var_laplace import initial_of
from mtsmc.numerics import splitmix
from mtsmc.numerics.keys import subkey
from mtsmc.priors import Joint, Minnesota
from mtsmc.priors.distributions import Distribution
from mtsmc.priors.elements import Elements

_CONJUGATE, _VOLATILITY = ("Phi", "Sigma"), ("rho", "xi")
_LOG_ROOT = np.log(2 * np.pi) / 2


def by_equation(
    regressors: np.ndarray, outcomes: np.ndarray, series: Sequence[str], prior: Distribution
) -> "Equations | None":
    """None, unless the prior is Minnesota for `Phi` and `Sigma`, and elementwise for the rest."""
    if not isinstance(prior, Joint) or _CONJUGATE not in prior:
        return None
    # A subclass may have another density.
    if type(minnesota := prior[_CONJUGATE]) is not Minnesota:
        return None
    if minnesota.mean.shape != (regressors.shape[1], len(series)):
        return None
    others = {}
    for name in prior:
        if name != _CONJUGATE:
            if name not in _VOLATILITY or not (each := Elements.of(prior.part(name), len(series))):
                return None
            others[str(name)] = each
    return Equations(np.hstack([regressors, outcomes]), series, prior, others)


class _Initials(NamedTuple):
    """By equation: a Student t of the coefficients and padding, and a logistic of the log sd."""

    means: np.ndarray
    whiteners: np.ndarray
    degrees: np.ndarray
    centres: np.ndarray
    scales: np.ndarray


class Equations:
    """The `Factors` of the VAR whose regressors and series are the columns of `table`."""

    def __init__(
        self, table: np.ndarray, series: Sequence[str], prior: Joint, others: Mapping[str, Elements]
    ) -> None:
        minnesota = prior[_CONJUGATE]
        self.names = tuple(f"the equation of {name}" for name in series)
        self._table, self._order, self._others = table, list(prior), others
        self._prior = Conjugate.of(minnesota.dummies(), minnesota.degrees, len(series))
        self._posterior = self._prior.updated(table, 1.0)
        self._units = self._posterior.residuals / np.sqrt(self._posterior.degrees)
        self._to_weights = linalg.solve_triangular(self._posterior.triangle, np.eye(table.shape[1]))
        self._free = {name: prior[name] for name, each in others.items() if each.size}
        self._log_sd = table.shape[1] - 1  # its place in a position
        self.size = self._log_sd + 1 + len(self._free)
        self.has_target = len(others) == len(_VOLATILITY)
        self._initials = functools.cache(self._fit_initials)

    def log_prior(self, index: Array, position: Array) -> Array:
        of_volatility = sum(density for _, density in self._volatility(index, position).values())
        return self._log_conjugate(index, position) + of_volatility

    def _log_conjugate(self, index: Array, position: Array) -> Array:
        """The prior of all but `rho` and `xi`."""
        prior, posterior = self._prior, self._posterior
        # The Jacobian, less what the units of the standard deviation take from the density.
        constants = prior.log_constants - posterior.log_volumes
        constants -= (
            prior.degrees * np.log(self._units) + (self._log_sd - prior.columns) * _LOG_ROOT
        )
        unused = np.arange(self._log_sd) >= _at(prior.columns, index)
        padding = jnp.where(unused, position[: self._log_sd], 0.0)
        return (
            _at(constants, index)
            - _at(prior.columns + prior.degrees, index) * position[self._log_sd]
            - jnp.sum(self._errors(prior.triangle, index, position) ** 2) / 2
            - jnp.sum(padding**2) / 2
        )

    def log_approx(self, index: Array, position: Array) -> Array:
        errors = self._errors(upper_triangle(self._table), index, position)
        normal = -jnp.sum(errors**2) / 2 - len(self._table) * _LOG_ROOT
        return normal - self._log_scale(index, position)

    def log_target(self, index: Array, position: Array, key: Array, filter_size: int) -> Array:
        volatility, errors = (
            self._volatility(index, position),
            self._errors(self._table, index, position),
        )
        total = volatility_filter(
            key, volatility["rho"][0], volatility["xi"][0], errors, filter_size
        )
        # The filter would take NaN for a missing value.
        return jnp.where(
            jnp.isnan(errors).any(), -jnp.inf, total - self._log_scale(index, position)
        )

    def draw(self, index: int, psi: float, key: Array, count: int) -> np.ndarray:
        rng = np.random.default_rng(np.asarray(splitmix.words_of(key)))
        weights, sds = self._prior.updated(self._table, psi).draw(index, rng, count)
        column, unit = self._prior.columns[index], self._units[index]
        parts = [
            weights @ self._posterior.triangle[:column].T / unit,
            rng.normal(size=(count, self._log_sd - column)),
            np.log(sds / unit),
        ]
        return self._with_volatility(index, key, parts)

    def log_initial(self, index: Array, position: Array, psi: float | None, power: float) -> Array:
        initial, size = self._initials(psi, power), self._log_sd
        constants = (
            special.gammaln((initial.degrees + size) / 2)
            - special.gammaln(initial.degrees / 2)
            - size / 2 * np.log(np.pi * initial.degrees)
            + np.linalg.slogdet(initial.whiteners)[1]
        )
        mean, whitener, degrees, centre, scale = (_at(part, index) for part in initial)
        distance = jnp.sum((whitener @ (position[:size] - mean)) ** 2)
        return (
            _at(constants, index)
            - (degrees + size) / 2 * jnp.log1p(distance / degrees)
            + stats.logistic.logpdf(position[size], centre, scale)
            - self._log_conjugate(index, position)
        )

    def draw_initial(
        self, index: int, psi: float | None, power: float, key: Array, count: int
    ) -> np.ndarray:
        rng = np.random.default_rng(np.asarray(splitmix.words_of(key)))
        mean, whitener, degrees, centre, scale = (
            part[index] for part in self._initials(psi, power)
        )
        noise = rng.normal(size=(len(mean), count)) / np.sqrt(rng.chisquare(degrees, count))
        coefficients = mean + np.sqrt(degrees) * np.linalg.solve(whitener, noise).T
        return self._with_volatility(index, key, [coefficients, rng.logistic(centre, scale, count)])

    def log_evidence(self, index: int, psi: float) -> float:
        return float(self._prior.log_evidences(self._table, psi)[index])

    def join(self, positions: np.ndarray) -> np.ndarray:
        count, n = positions.shape[1], len(self.names)
        rotated = np.stack([self._rotated(np, i, positions[i]) for i in range(n)], axis=1)
        phi, lower = reduced_form(self._units[:, None] * rotated @ self._to_weights.T)
        lower[:, range(n), range(n)] = positions[..., self._log_sd].T + np.log(self._units)
        parts: dict[Any, np.ndarray] = {
            _CONJUGATE: np.hstack([phi.reshape(count, -1), lower[:, *np.tril_indices(n)]]),
            **dict(zip(self._free, positions.T[self._log_sd + 1 :], strict=True)),
        }
        return np.hstack([parts[name] for name in self._order if name in parts])

    def _with_volatility(self, index: int, key: Array, parts: list[np.ndarray]) -> np.ndarray:
        """Positions of these columns, and of `rho` and `xi` from their prior."""
        if not self._free:
            return np.column_stack(parts)
        space = space_of(self._free, True, Limits())
        draws = space.draw(subkey(key, np.uint32(0)), len(parts[0]))
        return np.column_stack([*parts, draws[:, index :: len(self.names)]])

    def _fit_initials(self, psi: float | None, power: float) -> _Initials:
        count, size = len(self.names), self._log_sd
        means, whiteners = np.zeros((count, size)), np.tile(np.eye(size), (count, 1, 1))
        fits = [initial_of(self._prior, self._table, i, psi, power) for i in range(count)]
        for i, (fit, unit) in enumerate(zip(fits, self._units, strict=True)):
            used = slice(column := len(fit.weights))
            rows = self._posterior.triangle[used, : column + 1]
            means[i, used] = rows @ np.append(fit.weights, 1.0) / unit
            whiteners[i, used, used] = unit * fit.root @ self._to_weights[used, used]
        degrees, centres, spreads = np.transpose(
            [(f.degrees, f.log_sd, f.log_sd_spread) for f in fits]
        )
        scales = spreads * np.sqrt(3) / np.pi
        return _Initials(means, whiteners, degrees, centres - np.log(self._units), scales)

    def _rotated(self, xp: Any, index: Any, position: Any) -> Any:
        """The equation's weights, times the posterior's triangle, over its unit."""
        posterior, places = self._posterior, np.arange(self._log_sd + 1)
        column, own = (xp.asarray(x)[index] for x in (posterior.columns, posterior.degrees**0.5))
        return xp.where(places < column, position[..., : len(places)], own * (places == column))

    def _errors(self, rows: np.ndarray, index: Array, position: Array) -> Array:
        """The equation's error in each of these rows, over its standard deviation."""
        rotated = self._rotated(jnp, index, position) * jnp.exp(-position[self._log_sd])
        return jnp.matmul(rows @ self._to_weights, rotated)

    def _log_scale(self, index: Array, position: Array) -> Array:
        return len(self._table) * (position[self._log_sd] + _at(np.log(self._units), index))

    def _volatility(self, index: Array, position: Array) -> dict[str, tuple[Array, Array]]:
        """The equation's `rho` and `xi`, each with the log prior density of its coordinate."""
        found, start = {}, self._log_sd + 1
        for name, each in self._others.items():
            found[name] = each.decode(index, position[start : start + each.size])
            start += each.size
        return found


def _at(values: np.ndarray, index: Array) -> Array:
    return jnp.asarray(values)[index]
