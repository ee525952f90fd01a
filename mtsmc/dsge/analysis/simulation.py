"""Samples from a first-order model, with its volatility, fat tails and measurement errors."""

import copy
import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mtsmc.dsge.estimation import in_rows
from mtsmc.dsge.methods import Linear
from mtsmc.dsge.methods.volatile import Sized
from mtsmc.dsge.model import Model
from mtsmc.dsge.specification import as_theta
from mtsmc.dsge.state_space import SMALLEST_LOGGED, StateSpace
from mtsmc.filters.kalman import initial_covariance
from mtsmc.filters.shock_guide import Law
from mtsmc.numerics.keys import as_key
from mtsmc.numerics.linalg import square_root
from mtsmc.numerics.splitmix import to_threefry
from mtsmc.runtime.checks import require_count
from mtsmc.runtime.staging import compiled, is_tracing


class Simulation(NamedTuple):
    """`data` has a column for each observed variable. The rest are `(T,)` paths by name."""

    data: Array
    variables: dict[str, Array]  # without trends or measurement errors
    shocks: dict[str, Array]
    volatility: dict[str, Array]  # each shock's `sd × exp(h/2)`


class Sample(NamedTuple):
    """By period."""

    data: Array  # as the likelihood sees them
    deviations: Array  # of each row of the solution
    shocks: Array
    volatility: Array


def simulate(
    key: Any, model: Model, num_periods: int, theta: Mapping[str, Any] | None = None
) -> Simulation:
    """A first-order sample, with `theta` in place of some of the parameters.

    The state starts as the filters assume, and the rows are those of a data file, from the first.
    """
    require_count(num_periods=num_periods)
    model = copy.copy(model)
    model.estimation = in_rows(dataclasses.replace(model.estimation, first_obs=1), None)
    if not is_tracing():
        model.solve(theta=theta)  # It explains a model without a solution.

    @compiled
    def run(key: Array, theta: dict[str, Array]) -> Simulation:
        solved = (model.own_method or Linear()).solve(model, theta)
        space = StateSpace(model, solved, np.zeros((num_periods, len(model.observed))))
        key, levels, options = to_threefry(key), space.solution.levels, model.estimation
        covariance = initial_covariance(space.first_order().linear)
        start = draw_normals(jax.random.split(key, 4)[2], covariance, 1)[0]
        data, deviations, *by_shock = draw_sample(key, space, start)
        variables = levels + deviations
        if options.loglinear:
            is_logged = levels > SMALLEST_LOGGED
            variables = jnp.where(is_logged, levels * jnp.exp(deviations / levels), variables)
        return Simulation(
            jnp.exp(data) if options.loglinear and not options.logdata else data,
            space.solution.by_name(variables),
            *(dict(zip(model.shocks, x.T, strict=True)) for x in by_shock),
        )

    sample = run(as_key(key), as_theta(theta))
    if not is_tracing() and not all(np.isfinite(x).all() for x in jax.tree.leaves(sample)):
        raise ValueError(
            "The simulation is not finite. The model needs a stationary start, each sv_rho must "
            "lie between −1 and 1, and each df must be positive."
            + " A constraint may also have had no solution, or too long a spell."
            * bool(model.constraints)
        )
    return sample


def draw_sample(key: Array, space: StateSpace, start: Array, skip: int = 0) -> Sample:
    """All but the first `skip` periods of the state space, from the states `start`."""
    model, keys, volatile = space.model, jax.random.split(key, 4), Sized(space)
    sds = volatile.sds[skip:]
    h, g = _sizes(keys[0], model.features.law(model.shocks, space.parameters), sds.shape)
    volatility = sds * jnp.exp(h / 2)
    shocks = volatility * draw_normals(keys[1], volatile.correlation, len(sds)) / jnp.sqrt(g)
    deviations = space.rule.deviations(shocks, space.rule.initial_state(start))
    signals = (space.solution.levels + deviations)[:, np.array(space.rows(model.observed), int)]
    errors = draw_normals(keys[3], model.error_law.covariance(space.parameters), len(sds))
    return Sample(signals + space.trend[skip:] + errors, deviations, shocks, volatility)


def _sizes(key: Array, law: Law, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """`h` and `g`, by period and shock."""
    h, g, (key, tail_key) = jnp.zeros(shape), jnp.ones(shape), jax.random.split(key)
    if law.rho is not None and law.xi is not None:
        rho, steps = law.rho, law.xi * jax.random.normal(key, (shape[0] + 1, shape[1]))
        start = steps[0] / jnp.sqrt(1 - rho**2)
        h = lax.scan(lambda h, step: (rho * h + step,) * 2, start, steps[1:])[1]
    if law.df is not None:
        is_normal = law.df == jnp.inf
        half = jnp.where(is_normal | ~(law.df > 0), 1.0, law.df / 2)
        g = jnp.where(is_normal, 1.0, jax.random.gamma(to_threefry(tail_key), half, shape) / half)
        g = jnp.where(law.df > 0, g, jnp.nan)
    return h, g


def draw_normals(key: Array, covariance: Array, count: int) -> Array:
    """By rows."""
    # A product that is written out would compile the generator once for each of its terms.
    return jax.random.normal(key, (count, len(covariance))) @ square_root(covariance).T
