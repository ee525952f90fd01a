"""The paths to which a filter gives no weight, since the model has no solution along them."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.evaluation.batching import Batch
from mtsmc.evaluation.space import Space
from mtsmc.inference.probes import Probe, thinned
from mtsmc.likelihood import Likelihood
from mtsmc.results.diagnosis import Losses
from mtsmc.runtime.staging import options_for_one_use
from mtsmc.smc.state import State

_DRAWS = 16


def at_the_posterior(probe: Probe, space: Space, likelihood: Likelihood, state: State) -> Losses:
    """The mean of what the likelihood declares."""
    causes: list[str] = []

    def shares(position: Array, key: Array) -> Array:
        assert likelihood.losses is not None
        found = likelihood.losses(space.theta(position), key, likelihood.filter_size)
        causes[:] = found
        return jnp.stack(list(found.values()))

    batch = Batch(shares, space.size, space.limits)
    batch.prepare(options_for_one_use)
    found = np.asarray(batch(probe.key(), thinned(state, _DRAWS).position))
    return Losses(dict(zip(causes, found.mean(axis=0), strict=True)))
