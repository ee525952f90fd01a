"""The Minnesota prior of a VAR, by dummy observations (Del Negro and Schorfheide, 2012)."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from scipy import special

from mtsmc.numerics.linalg import cholesky, matmul, solve_triangular
from mtsmc.priors.description import Description
from mtsmc.priors.distributions import Distribution, log_gamma_draw
from mtsmc.priors.transforms import (
    Coordinates,
    Covariance,
    Interval,
    Product,
    arrays_for,
    is_traced,
)


class Minnesota(Distribution):
    """The joint prior of `(Phi, Sigma)`: write `{("Phi", "Sigma"): Minnesota(data)}`.

    `Phi` is `(n × lags + 1, n)`: one column an equation, lags first, the constant last. `Sigma`
    is inverse Wishart, and `Phi` given `Sigma` is matrix normal around independent random walks.
    The density is with respect to `Phi` and the lower triangle of `Sigma`. The data, `tightness`,
    `persistence` and `decay` may be traced.

    Args:
        data: `(T, n)` observations. Their means and standard deviations scale the prior.
        lags: the order of the VAR.
        tightness: λ1, the weight on the random walks.
        persistence: λ2, the weight on "series at their means stay there".
        repeats: λ3, how many times the dummy observations for `Sigma` appear.
        decay: the weight on lag `l` grows as `l ** decay`.
    """

    def __init__(
        self,
        data: ArrayLike,
        lags: int = 1,
        *,
        tightness: float = 1.0,
        persistence: float = 1.0,
        repeats: int = 3,
        decay: float = 1.0,
    ) -> None:
        xp = arrays_for(data, tightness, persistence, decay)
        table = xp.asarray(data, float)
        is_known = not is_traced(data)
        if table.ndim != 2 or len(table) < 2 or (is_known and not np.isfinite(data).all()):
            raise ValueError("The Minnesota prior needs a (T, n) array with no missing values.")
        if not isinstance(lags, int | np.integer) or lags < 1:
            raise ValueError(f"lags must be a positive integer, not {lags!r}.")
        if not (all(is_traced(x) or x > 0 for x in (tightness, persistence)) and repeats >= 1):
            raise ValueError("tightness and persistence must be positive, and repeats at least 1.")
        if is_known and (constant := np.flatnonzero(np.ptp(np.asarray(data), axis=0) == 0)).size:
            raise ValueError(f"Series {constant[0] + 1} is constant, so it cannot scale a prior.")
        mean, sd, n = table.mean(axis=0), table.std(axis=0, ddof=1), table.shape[1]

        # The dummies' regressors are a diagonal and a last row, so they invert by hand.
        diagonal = xp.append(
            tightness * xp.kron(np.arange(1, lags + 1.0) ** decay, sd), persistence
        )
        means = xp.outer(np.eye(n * lags + 1)[-1], xp.append(xp.tile(mean, lags), 0.0))
        self._regressors = xp.diag(diagonal) + persistence * means
        self._inverse = xp.diag(1 / diagonal) - means / diagonal
        # These dummies are as many as the coefficients, and random walks fit them exactly. So
        # only the dummies for Sigma leave residuals, and only they add degrees of freedom.
        self.mean = np.eye(n * lags + 1, n)
        self.precision = self._regressors.T @ self._regressors
        self.scale, self._root = repeats * xp.diag(sd**2), xp.diag(repeats**0.5 * sd)
        self.degrees = repeats * n
        self._log_constant = (
            n * xp.log(diagonal).sum()
            - self.mean.size / 2 * np.log(2 * np.pi)
            + self.degrees / 2 * xp.log(repeats * sd**2 / 2).sum()
            - special.multigammaln(self.degrees / 2, n)
        )

    def dummies(self) -> np.ndarray:
        """Rows of regressors and then outcomes, whose sums of squares are the prior's."""
        fitted = np.hstack([self._regressors, self._regressors @ self.mean])
        return np.vstack([fitted, np.hstack([np.zeros(self.mean.T.shape), self._root])])

    def sample(self, key: Array) -> tuple[Array, Array]:
        k, n = self.mean.shape
        chi_key, normal_key = jax.random.split(key)
        noise = jax.random.normal(normal_key, (k + n, n))
        # Bartlett's decomposition of a Wishart matrix.
        chi = np.sqrt(2) * jnp.exp(log_gamma_draw(chi_key, (self.degrees - np.arange(n)) / 2) / 2)
        root = solve_triangular(jnp.tril(noise[k:], -1) + jnp.diag(chi), jnp.asarray(self._root))
        spread = matmul(jnp.asarray(self._inverse), matmul(noise[:k], root))
        return spread + self.mean, matmul(root.T, root)

    def log_prob(self, value: tuple[Array, Array]) -> Array:
        (k, n), (phi, sigma) = self.mean.shape, map(jnp.asarray, value)
        factor = cholesky(sigma)
        residuals = jnp.vstack([matmul(jnp.asarray(self._regressors), phi - self.mean), self._root])
        density = (
            self._log_constant
            - (self.degrees + n + k + 1) * jnp.log(jnp.diag(factor)).sum()
            - jnp.sum(solve_triangular(factor, residuals.T) ** 2) / 2
        )
        return jnp.where(jnp.isfinite(density), density, -jnp.inf)

    def describe(self) -> tuple[Description, Description]:
        scale, variances = self.scale, np.diag(self.scale)
        excess = self.degrees - len(scale)  # Each variance is inverse gamma, with one degree more.
        mean = np.where(np.eye(len(scale), dtype=bool), np.inf, np.nan)
        spread = np.full(scale.shape, np.inf)
        if excess > 1:
            mean = scale / (excess - 1)
        if excess > 3:
            spread = (excess + 1) * scale**2 + (excess - 1) * np.outer(variances, variances)
            spread /= excess * (excess - 1) ** 2 * (excess - 3)
        of_rows = np.sum(self._inverse**2, axis=1)
        sd = np.sqrt(np.outer(of_rows, np.diag(mean)))
        return (
            Description("Minnesota", self.mean if excess > 0 else np.nan, sd),
            Description("inverse Wishart", mean, np.sqrt(spread)),
        )

    def coordinates(self, unconstrained: bool) -> Coordinates:
        return Product([Interval(self.mean.shape), Covariance(self.mean.shape[1], unconstrained)])
