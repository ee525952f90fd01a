"""A VAR's ragged edge: the last periods, in which some series are not yet published."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mtsmc.numerics.linalg import cholesky, solve_triangular
from mtsmc.priors.joint import Theta

_CANDIDATES = 200  # paths of the volatility


def nowcast(
    key: Array, theta: Theta, recent: Array, h: Array, edge: np.ndarray
) -> tuple[Array, Array]:
    """One draw of these rows given the values that they have, and the last row's `h`.

    `h` has candidates for the log variances before the edge. Given a path of them, the rows are
    normal. A path is chosen by the density that it gives to the published values.
    """
    (length, n), seen, factor = (
        edge.shape,
        np.flatnonzero(~np.isnan(edge)),
        cholesky(theta["Sigma"]),
    )
    keys = jax.random.split(key, 3)

    def rows(shocks: Array) -> Array:
        def period(recent: Array, shocks: Array) -> tuple[Array, Array]:
            y = jnp.append(recent, 1.0) @ theta["Phi"] + factor @ shocks
            return jnp.concatenate([y, recent[:-n]]), y

        return lax.scan(period, recent, shocks.reshape(length, n))[1].ravel()

    def whitened(path: Array, misses: Array) -> tuple[Array, Array, Array]:
        loadings = slopes[seen] * jnp.exp(path.ravel() / 2)
        root = cholesky(loadings @ loadings.T)
        both = solve_triangular(root, jnp.column_stack([misses, loadings]))
        return (
            -jnp.sum(both[:, 0] ** 2) / 2 - jnp.log(jnp.diag(root)).sum(),
            both[:, 0],
            both[:, 1:],
        )

    calm, slopes = rows(jnp.zeros(edge.size)), jax.jacfwd(rows)(jnp.zeros(edge.size))
    steps = theta["xi"] * jax.random.normal(keys[0], (length, _CANDIDATES, n))
    starts = jnp.resize(h, (_CANDIDATES, n))
    paths = lax.scan(lambda h, step: (theta["rho"] * h + step,) * 2, starts, steps)[1].swapaxes(
        0, 1
    )
    densities, misses, loadings = jax.vmap(whitened, (0, None))(
        paths, edge.ravel()[seen] - calm[seen]
    )
    chosen, normals = (
        jax.random.categorical(keys[1], densities),
        jax.random.normal(keys[2], (edge.size,)),
    )
    normals += loadings[chosen].T @ (misses[chosen] - loadings[chosen] @ normals)
    drawn = calm + slopes @ (jnp.exp(paths[chosen].ravel() / 2) * normals)
    return jnp.where(np.isnan(edge), drawn.reshape(edge.shape), edge), paths[chosen, -1]
