"""A VAR's likelihoods for any number of first rows of its sample, which may be traced."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.data.splitting import first_rows, rows_before
from mtsmc.filters import volatility_filter
from mtsmc.models.var import orthogonalised, regression, var_sv
from mtsmc.numerics import splitmix
from mtsmc.priors.joint import Theta, as_prior
from mtsmc.problem import Filtered, Problem


def is_var(problem: Problem) -> bool:
    """Of our likelihoods, only a VAR's come with factors."""
    return getattr(problem.approx or problem.target, "factorise", None) is not None


class GrowingVar:
    """Of a problem from `var_sv`, whose target may be its approximation."""

    def __init__(self, problem: Problem, first: Any) -> None:
        self._prior, self._target = problem.prior, problem.target
        shapes = jax.eval_shape(as_prior(problem.prior).sample, jax.random.key(0))
        self.sample = self._target.sample  # type: ignore[attr-defined]
        self._lags = (shapes["Phi"].shape[0] - 1) // len(self.sample.data.names)
        self.shortest, self.caveats = rows_before(first, self.sample), ()

    def __call__(self, theta: Theta, count: Any, key: Array, *, filter_size: Any) -> Array:
        """The target of the first `count` rows."""
        errors, log_scale = orthogonalised(theta, *regression(self.sample, self._lags))
        seen = np.arange(self.sample.presample, len(self.sample.data.values)) < count
        if isinstance(self._target, Filtered):
            keys = jax.random.split(splitmix.from_key(key), len(errors))
            arguments = keys, theta["rho"], theta["xi"], jnp.where(seen, errors, jnp.nan)
            each = jax.vmap(volatility_filter, (0, 0, 0, 0, None))(*arguments, filter_size)
        else:
            each = jnp.where(seen, -(errors**2 + np.log(2 * np.pi)) / 2, 0.0)
        # The filter takes NaN for a missing value, but here it marks an invalid Sigma.
        return jnp.where(jnp.isnan(errors).any(), -jnp.inf, each.sum() - seen.sum() * log_scale)

    def shortened(self) -> Problem:
        """The problem of the `shortest` rows, under the same prior."""
        target, rows = self._target, first_rows(self.sample, self.shortest)
        is_fixed = isinstance(target, Filtered) and not target.adjustable
        size = target.num_particles if is_fixed else None  # type: ignore[attr-defined]
        short = var_sv(rows.data, self._lags, num_particles=size, presample=rows.presample)
        if isinstance(target, Filtered):
            return short._replace(prior=self._prior)
        assert short.approx is not None
        return Problem(self._prior, short.approx, None)
