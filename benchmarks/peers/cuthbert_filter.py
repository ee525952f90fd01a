"""The second-order RBC likelihood from cuthbert's particle filter."""

from typing import Any

import cuthbert
import jax
import jax.numpy as jnp
from cuthbert.smc import particle_filter
from cuthbertlib.resampling import adaptive, systematic
from jax import Array
from jax.scipy.stats import norm

from benchmarks.peers import textbook
from mtsmc.data import read


def _search(key: Array, logits: Array, particles: Any, _: int) -> tuple[Array, Array, Any]:
    """Cuthbert's own resampler calls back to the host on a CPU. This one stays in JAX."""
    ancestors = textbook.resample(key, logits).astype(int)
    return ancestors, jnp.zeros_like(logits), jax.tree.map(lambda x: x[ancestors], particles)


RESAMPLERS = {
    "its own, below half the ESS": adaptive.ess_decorator(systematic.resampling, 0.5),
    "searchsorted, every period": _search,
}


def rbc_likelihood(data: Any, num_particles: int, resampler: str) -> textbook.Likelihood:
    """A function `(theta, key)`. A particle is a state and the observation's mean."""
    observations = jnp.asarray(read(data, textbook.OBSERVED).values)

    def log_likelihood(theta: dict[str, Array], key: Array) -> Array:
        model = textbook.rbc_state_space(theta)

        def start(key: Array) -> tuple[Array, Array]:
            state = model.initial_factor @ jax.random.normal(key, (model.num_states,))
            return state, model.intercept

        def move(key: Array, particle: tuple[Array, Array], _: Array) -> tuple[Array, Array]:
            return textbook.step(model, particle[0], jax.random.normal(key, (model.num_shocks,)))

        def weigh(_: Any, particle: tuple[Array, Array], observation: Array) -> Array:
            return norm.logpdf(observation, particle[1], model.noise).sum()

        method = particle_filter.build_filter(
            start, move, weigh, num_particles, RESAMPLERS[resampler]
        )
        start_key, key = jax.random.split(key)
        # It uses a state's key twice, to draw the start and to move it. So give it another.
        first_key, key = jax.random.split(key)
        state = method.init_prepare(key=start_key)._replace(key=first_key)
        return cuthbert.filter(method, observations, state, key=key).log_normalizing_constant[-1]

    return log_likelihood
