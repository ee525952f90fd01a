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
from mtsmc.priors.transforms import Coordinates, Covariance, Interval, Product


class Minnesota(Distribution):
    """The joint prior of `(Phi, Sigma)`: write `{("Phi", "Sigma"): Minnesota(data)}`.

    `Phi` is `(n × lags + 1, n)`: one column an equation, lags first, the constant last. `Sigma`
    is inverse Wishart, and `Phi` given `Sigma` is matrix normal around independent random walks.
    The density is with respect to `Phi` and the lower triangle of `Sigma`.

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
        data = np.asarray(data, float)
        if data.ndim != 2 or len(data) < 2 or not np.isfinite(data).all():
            raise ValueError("The Minnesota prior needs a (T, n) array with no missing values.")
        if not isinstance(lags, int | np.integer) or lags < 1:
            raise ValueError(f"lags must be a positive integer, not {lags!r}.")
        if not (tightness > 0 and persistence > 0 and repeats >= 1):
            raise ValueError("tightness and persistence must be positive, and repeats at least 1.")
        mean, sd, n = data.mean(axis=0), data.std(axis=0, ddof=1), data.shape[1]
        if (constant := np.flatnonzero(np.ptp(data, axis=0) == 0)).size:
            raise ValueError(f"Series {constant[0] + 1} is constant, so it cannot scale a prior.")

        on_lags = tightness * np.kron(np.arange(1, lags + 1.0) ** decay, sd)
        regressors = np.vstack(
            [
                np.hstack([np.diag(on_lags), np.zeros((n * lags, 1))]),
                persistence * np.append(np.tile(mean, lags), 1.0),
            ]
        )
        # These dummies are as many as the coefficients, and random walks fit them exactly. So
        # only the dummies for Sigma leave residuals, and only they add degrees of freedom.
        self.mean = np.eye(n * lags + 1, n)
        self.precision = regressors.T @ regressors
        self.scale = repeats * np.diag(sd**2)
        self.degrees = repeats * n
        self._regressors = regressors

    def dummies(self) -> np.ndarray:
        """Rows of regressors and then outcomes, whose sums of squares are the prior's."""
        fitted = np.hstack([self._regressors, self._regressors @ self.mean])
        return np.vstack([fitted, np.hstack([np.zeros(self.mean.T.shape), np.sqrt(self.scale)])])

    def sample(self, key: Array) -> tuple[Array, Array]:
        k, n = self.mean.shape
        chi_key, normal_key = jax.random.split(key)
        noise = jax.random.normal(normal_key, (k + n, n))
        # Bartlett's decomposition of a Wishart matrix.
        chi = np.sqrt(2) * jnp.exp(log_gamma_draw(chi_key, (self.degrees - np.arange(n)) / 2) / 2)
        root = solve_triangular(jnp.tril(noise[k:], -1) + jnp.diag(chi), jnp.sqrt(self.scale))
        spread = matmul(jnp.asarray(np.linalg.inv(self._regressors)), matmul(noise[:k], root))
        return spread + self.mean, matmul(root.T, root)

    def log_prob(self, value: tuple[Array, Array]) -> Array:
        (k, n), (phi, sigma) = self.mean.shape, map(jnp.asarray, value)
        factor = cholesky(sigma)
        residuals = jnp.vstack(
            [matmul(jnp.asarray(self._regressors), phi - self.mean), np.sqrt(self.scale)]
        )
        constant = (
            n * np.linalg.slogdet(self._regressors)[1]
            - n * k / 2 * np.log(2 * np.pi)
            + self.degrees / 2 * np.linalg.slogdet(self.scale / 2)[1]
            - special.multigammaln(self.degrees / 2, n)
        )
        density = (
            constant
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
        of_rows = np.sum(np.linalg.inv(self._regressors) ** 2, axis=1)
        sd = np.sqrt(np.outer(of_rows, np.diag(mean)))
        return (
            Description("Minnesota", self.mean if excess > 0 else np.nan, sd),
            Description("inverse Wishart", mean, np.sqrt(spread)),
        )

    def coordinates(self, unconstrained: bool) -> Coordinates:
        return Product([Interval(self.mean.shape), Covariance(self.mean.shape[1], unconstrained)])
