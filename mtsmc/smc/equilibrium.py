"""Has the swarm arrived? Once it has, moves leave every expectation as it is.

A swarm can trail its density by many standard deviations while its ESS and its acceptance rate look
healthy, and while its particles forget where they were. But it then *drifts*: the moves change its
mean log density, or the mean or the spread of a coordinate, by more than chance would.
"""

import jax.numpy as jnp
from jax import Array

from mtsmc.runtime.staging import compiled
from mtsmc.smc.bridge import Exponents, raised
from mtsmc.smc.state import Particles

# In standard errors. Moves go on beyond this drift: a false alarm costs only one more.
SUSPECT = 2.5
# A drift that puts a result in doubt must be one that chance all but never gives.
CERTAIN = 4.0
# Particles that keep this correlation are mostly where they were, and may hide a drift.
STUCK = 0.5


def mean_change(changes: Array, weights: Array) -> tuple[Array, Array]:
    """The weighted mean of each of `(N, m)` changes, and its standard error if none is expected."""
    terms = weights[:, None] * jnp.where(jnp.isfinite(changes), changes, 0.0)
    return terms.sum(axis=0), jnp.sqrt(jnp.sum(terms**2, axis=0))


@compiled
def drift(before: Particles, after: Particles, exponents: Exponents, weights: Array) -> Array:
    """In standard errors: of the log density, or of the most telling of the other measures."""
    old, new = (jnp.where(weights[:, None] > 0, x.position, 0.0) for x in (before, after))
    centre = weights @ (old + new) / 2
    changes = [
        exponents.log_ratio(after, before),
        raised(after.log_target - before.log_target, exponents.target),
        new - old,
        jnp.abs(new - centre) - jnp.abs(old - centre),
    ]
    means, errors = mean_change(jnp.column_stack(changes), weights)
    squares = jnp.where(errors > 0, means / errors, 0.0) ** 2
    # The largest of m squared standard normals is about 2 log m by chance.
    return jnp.sqrt(jnp.maximum(squares[0], squares[1:].max() - 2 * jnp.log(len(squares) - 1.0)))


def lag(before: Array, after: Array, weights: Array) -> Array:
    """How far a stage's increment of the log evidence may be off, beyond its usual error.

    The arguments are the log weights of the stage's correction, at the particles before and after
    the moves. The log evidence is convex in the temperature, so their mean change bounds the error.
    """
    mean, error = mean_change((after - before)[:, None], weights)
    return jnp.maximum(jnp.abs(mean) - SUSPECT * error, 0.0)[0]
