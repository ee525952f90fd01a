"""The posterior mode, by L-BFGS from the best of many prior draws."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mtsmc.evaluation.likelihood import TracedDensity, likelihood_of
from mtsmc.evaluation.space import NO_KEY
from mtsmc.inference.probes import Probe
from mtsmc.numerics.keys import as_key
from mtsmc.runtime.checks import require_count
from mtsmc.runtime.config import in_float64
from mtsmc.runtime.interrupts import interruptible
from mtsmc.runtime.staging import compiled
from mtsmc.sampler import set_up

_DRAWS = 1000
# A search ends when the log posterior has gained less than this in each of so many steps.
_GAIN, _QUIET_STEPS = 1e-10, 3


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
    """The highest point found of `prior × target`, for an exact likelihood written in JAX.

    The search runs over logs and logits, but the density is that of the parameters themselves.
    """
    require_count(num_starts=num_starts, max_steps=max_steps)
    space, _ = set_up(prior, _DRAWS, None)
    likelihood, probe = likelihood_of(target, space, "target"), Probe(as_key(key))
    if not isinstance(likelihood, TracedDensity) or likelihood.noisy:
        raise ValueError(
            "find_mode needs gradients: an exact likelihood (no `key`) written in JAX."
        )
    draws = space.draw(probe.key(), max(_DRAWS, num_starts))
    heights = space.decode(draws)[1] + probe(likelihood, draws)
    if not np.isfinite(heights.max()):
        raise ValueError("The log posterior is +inf at some prior draw, or finite at none.")
    scales = np.subtract(*np.quantile(np.asarray(draws), [0.75, 0.25], axis=0))

    def loss(scaled: Array) -> Array:
        position = scaled * scales
        log_prior = jnp.sum(space.prior.log_prob(space.theta(position)))
        value = log_prior + likelihood.of_position(position, NO_KEY)
        return jnp.where(jnp.isfinite(value), -value, jnp.inf)

    search = compiled(lambda start: _minimise(_reversible(loss), start, max_steps))
    best = [row for row in np.argsort(-heights)[:num_starts] if np.isfinite(heights[row])]
    ends = [search(draws[row] / scales) for row in best]
    value, scaled, converged = min(ends, key=lambda end: float(end[0]))
    theta, log_prior = space.decode(np.asarray(scaled)[None] * scales)
    mode = {name: np.asarray(values)[0] for name, values in theta.items()}
    return Mode(mode, -float(value), -float(value) - float(log_prior[0]), bool(converged))


def _reversible(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """Optax differentiates in reverse, which a `while` loop does not allow; forward mode does."""

    @jax.custom_jvp
    def wrapped(point: Array) -> Array:
        return function(point)

    @wrapped.defjvp
    def derivative(points: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        slope, value = jax.jacfwd(lambda x: (function(x),) * 2, has_aux=True)(points[0])
        return value, jnp.where(jnp.isfinite(slope), slope, 0.0) @ tangents[0]

    return wrapped


def _minimise(loss: Callable[[Array], Array], start: Array, max_steps: int) -> tuple:
    import optax  # It takes a while to import, and only this needs it.

    optimiser = optax.lbfgs(
        linesearch=optax.scale_by_zoom_linesearch(40, initial_guess_strategy="one")
    )

    def step(carry: tuple) -> tuple:
        count, quiet, point, value, slope, state = carry
        change, state = optimiser.update(
            slope, state, point, value=value, grad=slope, value_fn=loss
        )
        new, new_slope = (optax.tree.get(state, name) for name in ("value", "grad"))
        quiet = jnp.where(value - new > _GAIN, 0, quiet + 1)
        moved, stayed = (point + change, new, new_slope), (point, value, slope)
        kept = jax.tree.map(lambda a, b: jnp.where(new <= value, a, b), moved, stayed)
        return count + 1, quiet, *kept, state

    first = (0, 0, start, *jax.value_and_grad(loss)(start), optimiser.init(start))
    _, quiet, point, value, slope, _ = lax.while_loop(
        lambda carry: (carry[0] < max_steps) & (carry[1] < _QUIET_STEPS), step, first
    )
    return value, point, (quiet == _QUIET_STEPS) & (jnp.abs(slope).max() < 0.1)
