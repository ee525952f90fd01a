"""Compile the sampler's own programs while a large likelihood compiles on another core."""

import jax
import numpy as np

from mtsmc.evaluation.likelihood import Batched, TracedDensity
from mtsmc.evaluation.space import Space
from mtsmc.numerics.keys import as_key, subkey
from mtsmc.smc import Adaptive, tempering
from mtsmc.smc.tuning import Tuning

_LARGE = 1500  # statements


def rehearse(space: Space, likelihood: Batched, tuning: Tuning, num_particles: int) -> None:
    """One stage and a finish with the prior as the likelihood, which is thrown away."""
    is_alone = jax.process_count() == 1
    if not isinstance(likelihood, TracedDensity) or type(tuning.kernel) is not Adaptive:
        return
    # Processes evaluate together, so all must do the same, whichever has compiled first.
    if likelihood.profile.statements < _LARGE or (likelihood.is_compiled and is_alone):
        return
    arguments = (
        subkey(as_key(0), np.uint32(0)),  # of the kind that legs have
        space.densities(space.density),
        tuning.replace(kernel=Adaptive(max_moves=1)),
    )
    state = tempering.step(*arguments, tempering.from_prior(*arguments, num_particles, 1.0))[0]
    tempering.finish(*arguments, state)
