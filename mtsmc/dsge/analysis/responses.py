"""Impulse responses: how a shock moves the expected path of each variable.

At second order the effect depends on the state and on the other shocks, and the *generalised*
response averages over both. Under pruning, they enter only through products with the impulse,
and have mean zero. So the average is the difference of two paths from the steady state, with and
without the impulse, and needs no simulation. It is right to second order without pruning too.
For any other rule, that difference is the response from the steady state.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.dsge.analysis.solutions import Dynamics, chosen_names, first_order_solutions
from mtsmc.dsge.model import Model
from mtsmc.priors.joint import Theta
from mtsmc.results.bands import Bands
from mtsmc.results.draws import OverDraws, Posterior, resampled, select, usable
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

    Correlated shocks are orthogonalised in the model's order, so later ones move along. Responses
    are in the model's units, also under `loglinear`: divide by the steady state for those of logs.
    """
    method = model.method(order).stable
    unit = impulse(model, shock, horizon, size)
    key, theta = resampled(0, posterior, num_draws)
    normals = np.tile(unit, (num_draws, 1))

    def response(draw: tuple[Theta, Array], _: Array) -> Array:
        rule = method.solve(model, draw[0]).solution
        shocks = jnp.pad((rule.linearised().shock_factor @ draw[1])[None], ((0, horizon), (0, 0)))
        effects = rule.deviations(shocks) - rule.deviations(jnp.zeros_like(shocks))
        return effects[:, : len(model.variables)]

    if method.is_linear:
        solution = first_order_solutions(model, theta).solution
        impulses = np.matmul(solution.shock_factor, normals[..., None])
        each = Dynamics(solution, model.variables).responses(impulses, horizon + 1)
        paths = np.stack([effects[..., 0] for effects in each], axis=1)
    else:
        # With the impulse as an input, all shocks share one program.
        paths = OverDraws(response, (theta, normals))(key, (theta, normals))
    return Bands.of(select(paths, usable(paths)), model.variables, 0, None)


def impulse(model: Model, shock: str, horizon: int, size: float) -> np.ndarray:
    """The standardised shocks, once the arguments are checked."""
    require_count(0, horizon=horizon)
    chosen_names([shock], model.shocks, "shock")
    if np.ndim(size) or not np.isfinite(size):
        raise ValueError(f"size must be a finite number of standard deviations, not {size!r}.")
    return size * np.eye(len(model.shocks))[model.shocks.index(shock)]
