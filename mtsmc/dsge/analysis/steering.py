"""Draw future shocks given that some variables follow a path exactly, under any rule.

The future's standard normals split into the directions that move those variables at first order,
and the rest. The rest are drawn freely, and Newton's method solves for the former. The density of
that solution, over the Jacobian, is the density of the path given all else. So it is the weight
by which one of several candidates is chosen, along with the state that it started from.
"""

from collections.abc import Callable, Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mtsmc.dsge.methods import History, Method, Quadratic
from mtsmc.dsge.methods.quadratic import as_starts, second_order_history
from mtsmc.dsge.state_space import StateSpace
from mtsmc.filters.quadratic_paths import run_particles
from mtsmc.numerics.linalg import (
    cholesky,
    invert_in_order,
    magnitude,
    matmul,
    solve,
    solve_triangular,
)

_MOST_STEPS = 12
_SETTLED = 1e-9  # standard deviations


def steered_history(
    key: Array,
    space: StateSpace,
    method: Method,
    num_particles: int,
    paths: Mapping[str, np.ndarray],
    controlled: Sequence[str] | None,
) -> History:
    """With `controlled`, the state and the other shocks keep their law given the data alone."""
    wanted, (key, future_key) = np.column_stack(list(paths.values())), jax.random.split(key)
    model, horizon = space.model, len(wanted)
    if controlled:
        past = method.draw_history(key, space, num_particles)
        sds, moves = past.sds[-horizon:], np.isin(model.shocks, controlled)
        starts = jnp.stack([past.end] * (1 if method.is_linear else num_particles))
    elif not isinstance(method, Quadratic):
        raise ValueError(f"With {type(method).__name__}, name the `controlled` shocks.")
    else:
        measured, values = space.second_order()
        swarm = run_particles(key, measured, values[:-horizon], True, num_particles)
        sds = space.usual_sds(horizon)
        starts, moves = as_starts(space, swarm.last_states.T), np.ones(len(model.shocks), bool)

    root = cholesky(model.shock_law.correlation(space.parameters))
    rows = np.array(space.rows(model.variables))
    baseline = space.levels(model.variables) + space.trend_of(model.variables)[-horizon:]

    def future(start: Array, normals: Array) -> tuple[Array, Array]:
        shocks = sds[: len(normals)] * matmul(normals, root.T)
        return baseline[: len(normals)] + space.rule.deviations(shocks, start)[:, rows], shocks

    periods, columns = np.nonzero(~np.isnan(wanted))
    places = periods, np.array([model.variables.index(name) for name in paths])[columns]

    def miss(start: Array, normals: Array) -> Array:
        return future(start, normals[: periods[-1] + 1])[0][places] - wanted[periods, columns]

    choice, normals, noise = steer(future_key, miss, starts, moves, horizon)
    if controlled:
        past = past._replace(variables=past.variables[:-horizon], shocks=past.shocks[:-horizon])
    else:
        path = swarm.ancestry(swarm.ancestors[-1, choice])
        past = second_order_history(space, path, swarm.error)
    variables, shocks = future(starts[choice], normals)
    return past._replace(
        variables=jnp.vstack([past.variables, variables]),
        shocks=jnp.vstack([past.shocks, shocks]),
        sds=jnp.vstack([past.sds[: len(past.shocks)], sds]),
        noise=past.noise + noise,
    )


def steer(
    key: Array,
    miss: Callable[[Array, Array], Array],
    starts: Array,
    moves: np.ndarray,
    horizon: int,
) -> tuple[Array, Array, Array]:
    """One of `starts`, normals by period and shock that leave no `miss`, and the weights' noise."""
    keys, count, shape = jax.random.split(key, 3), len(starts), (horizon, len(moves))
    own, shared = jax.random.normal(keys[0], (count, *shape)), jax.random.normal(keys[1], shape)
    slopes = jax.jacrev(miss, 1)(jnp.zeros_like(starts[0]), jnp.zeros(shape)) * moves
    slopes = slopes.reshape(len(slopes), -1)
    # In these units the directions are orthonormal, and a linear model's Jacobian is the identity.
    whitening = solve_triangular(cholesky(matmul(slopes, slopes.T)), jnp.eye(len(slopes)))
    directions = matmul(whitening, slopes)

    def candidate(start: Array, normals: Array) -> tuple[Array, Array]:
        rest = normals.ravel() - matmul(directions.T, matmul(directions, normals.ravel()))

        def placed(along: Array) -> Array:
            return (rest + matmul(directions.T, along)).reshape(shape)

        def gap(along: Array) -> tuple[Array, Array]:
            return (matmul(whitening, miss(start, placed(along))),) * 2

        def newton(carry: tuple) -> tuple:
            steps, along, *_ = carry
            jacobian, value = jax.jacfwd(gap, has_aux=True)(along)
            step = solve(jacobian, value)
            size = magnitude(step) / (1 + magnitude(along))
            return steps + 1, along - step, size, jacobian

        first = (0, jnp.zeros(len(slopes)), jnp.inf, jnp.eye(len(slopes)))
        _, along, step, jacobian = lax.while_loop(
            lambda carry: (carry[0] < _MOST_STEPS) & (carry[2] > _SETTLED), newton, first
        )
        cost = jnp.sum(along**2) + invert_in_order(matmul(jacobian.T, jacobian))[1]
        is_found = (step <= _SETTLED) & jnp.isfinite(cost)
        return placed(along), jnp.where(is_found, -cost / 2, -jnp.inf)

    normals, log_weights = jax.vmap(candidate)(starts, jnp.where(moves, own, shared))
    choice = jax.random.categorical(keys[2], log_weights)
    return choice, normals[choice], jnp.sum(jax.nn.softmax(log_weights) ** 2) - 1 / count
