"""How far to raise the temperature: as far as keeps a share of the effective sample size."""

import jax.numpy as jnp
from jax import Array, lax

# The search is over the log of the step, since first steps of 1e-8 are normal. With a very
# wide prior they can be far smaller still.
_SMALLEST_LOG_STEP = -700.0
_BISECTIONS = 28


def effective_size(log_weights: Array) -> Array:
    """The ESS: `N` for equal weights, one if a single particle has them all."""
    weights = jnp.exp(log_weights - log_weights.max())
    return weights.sum() ** 2 / jnp.sum(weights**2)


def adaptive_step(
    log_weights: Array, slopes: Array, remaining: Array, alpha: Array, last_alpha: Array
) -> Array:
    """The step at which the ESS falls to `alpha` times its present value.

    It is all that is `remaining`, if that leaves at least `last_alpha` times the value.
    Particles with zero likelihood die at any step, however small, so "present" is without them.
    The ESS need not fall steadily, but bisection keeps a root in its bracket all the same.
    """
    present = effective_size(jnp.where(jnp.isfinite(slopes), log_weights, -jnp.inf))

    def bisect(count: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = jnp.where(count == 0, high, (low + high) / 2)
        goal = jnp.where(count == 0, last_alpha, alpha) * present
        enough = effective_size(log_weights + jnp.exp(middle) * slopes) >= goal
        return jnp.where(enough, middle, low), jnp.where(enough, high, middle)

    whole = jnp.log(remaining)
    low, _ = lax.fori_loop(0, _BISECTIONS, bisect, (jnp.array(_SMALLEST_LOG_STEP), whole))
    return jnp.where(low == whole, remaining, jnp.exp(low))
