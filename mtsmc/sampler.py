"""The sampler as pure functions, for use under `jit` and `vmap`."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from mtsmc.evaluation.batching import Limits
from mtsmc.evaluation.likelihood import likelihood_of
from mtsmc.evaluation.space import Space, space_of
from mtsmc.numerics.keys import as_key
from mtsmc.priors.joint import Theta
from mtsmc.runtime.checks import require_count, require_share
from mtsmc.runtime.config import require_float64
from mtsmc.runtime.staging import repeat
from mtsmc.smc import tempering
from mtsmc.smc.state import Info, State
from mtsmc.smc.tuning import Tuning

# Fitting the mixture holds about this many numbers for each coordinate of each particle.
_WORKING_COPIES = 60


class Sampler:
    """One leg: from the prior, or from a leg for `approx`, to `prior × target^power`.

    Model tempering is two legs, where the first has `power=psi`:

        first = Sampler(prior, cheap, power=0.5)
        second = Sampler(prior, costly, approx=cheap)
        state = second.run(key_2, first.run(key_1))

    With a noisy target and `power` below one, it is the estimate that is raised to the power. That
    suits a first leg. For the likelihood's own power use `sample`, which corrects for the noise.

    Nothing is raised for a run that fails or ends in doubt: see `state.status`. Unlike `sample`, it
    makes one attempt, and does not search for modes that its particles have missed.
    """

    def __init__(
        self,
        prior: Any,
        target: Callable[..., Any],
        *,
        approx: Callable[..., Any] | None = None,
        power: float = 1.0,
        num_particles: int = 1000,
        tuning: Tuning | None = None,
    ) -> None:
        require_float64()
        require_share("(0, 1]", power=power)
        self._space, self._tuning = set_up(prior, num_particles, tuning)
        self._power, self._num_particles = float(power), int(num_particles)
        cheap = None if approx is None else likelihood_of(approx, self._space, "approx")
        self._densities = self._space.densities(likelihood_of(target, self._space, "target"), cheap)

    def init(self, key: Any, start: State | None = None) -> State:
        """The state before the first stage. With `approx`, `start` is its leg's last state."""
        if (start is None) != (self._densities.approx is None):
            raise ValueError("`approx` and `start`, the last state of its leg, go together.")
        arguments = as_key(key), self._densities, self._tuning
        if start is None:
            return tempering.from_prior(*arguments, self._num_particles, self._power)
        return tempering.from_state(*arguments, start, self._power)

    def step(self, key: Any, state: State) -> tuple[State, Info]:
        """One stage, or nothing once `state.running` is false. All stages may share one key."""
        return tempering.step(as_key(key), self._densities, self._tuning, state)

    def finish(self, key: Any, state: State) -> State:
        """After the last stage, improve the evidence by bridge sampling, if the tuning says so."""
        return tempering.finish(as_key(key), self._densities, self._tuning, state)[0]

    def run(self, key: Any, start: State | None = None) -> State:
        """`init`, every `step`, and `finish`."""
        state = self.init(key, start)
        state = repeat(lambda state: state.running, lambda state: self.step(key, state)[0], state)
        return self.finish(key, state)

    def draws(self, state: State) -> tuple[Theta, Array]:
        """The particles, as a dict of `(N, ...)` parameters, and weights that sum to one."""
        return self._space.decode(state.particles.position)[0], jnp.exp(state.log_weights)


def set_up(prior: Any, num_particles: int, tuning: Tuning | None) -> tuple[Space, Tuning]:
    """Check the options, and that the swarm will fit in memory."""
    require_count(2, num_particles=num_particles)
    if not isinstance(tuning, Tuning | None):
        raise TypeError(f"tuning must be a Tuning, such as Tuning.paper(), not {tuning!r}.")
    tuning = tuning or Tuning()
    space = space_of(prior, tuning.unconstrained, Limits(tuning.memory_budget, tuning.chunk_size))
    needed = 8.0 * _WORKING_COPIES * num_particles * (space.size + 1)
    space.limits.require(needed, f"A swarm of {num_particles:,} particles", "Use fewer")
    return space, tuning
