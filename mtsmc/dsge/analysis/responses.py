"""Impulse responses: how a shock moves the expected path of each variable.

At second order the effect depends on the state and on the other shocks, and the *generalised*
response averages over both. Under pruning, they enter only through products with the impulse,
and have mean zero. So the average is the difference of two paths from the steady state, with and
without the impulse, and needs no simulation. It is right to second order without pruning too.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.dsge.checks import check_order
from mtsmc.dsge.model import Model
from mtsmc.priors.joint import Theta
from mtsmc.results.bands import Bands, Posterior, over_posterior
from mtsmc.runtime.checks import require_count
from mtsmc.runtime.config import in_float64


@in_float64
def impulse_responses(
    model: Model,
    posterior: Posterior,
    shock: str,
    horizon: int = 20,
    *,
    size: float = 1.0,
    order: int | None = None,
    num_draws: int = 1000,
) -> Bands:
    """Each variable's response to `size` standard deviations of `shock`, in periods 0 to `horizon`.

    Correlated shocks are orthogonalised in the model's order, so later ones move along.
    """
    order = model.estimation.order if order is None else order
    check_order(order)
    require_count(0, horizon=horizon)
    if shock not in model.shocks:
        raise ValueError(f"No shock {shock!r}. The model has: {', '.join(model.shocks)}.")
    if np.ndim(size) or not np.isfinite(size):
        raise ValueError(f"size must be a finite number of standard deviations, not {size!r}.")

    def response(theta: Theta, _: Array) -> Array:
        solution = model.solve(order, pruning=True, theta=theta)
        impulse = size * solution.shock_factor[:, model.shocks.index(shock)]
        shocks = jnp.pad(impulse[:, None], ((0, 0), (0, horizon)))
        hit, calm = (
            solution.simulate(dict(zip(model.shocks, paths, strict=True)))
            for paths in (shocks, jnp.zeros_like(shocks))
        )
        return jnp.stack([hit[name] - calm[name] for name in model.variables], axis=1)

    return Bands.of(over_posterior(0, response, posterior, num_draws), model.variables, 0, None)
