"""An unbiased and nearly exact likelihood for one series with stochastic volatility:

    y[t] = exp(h[t] / 2) × normal,    h[t] = rho × h[t-1] + xi × normal

Each period gets a few evenly spaced quantiles of a distribution around the posterior of `h[t]`,
with one random offset, and the filter sums over every path through that lattice. The offsets
make the sum unbiased. The integrand is smooth, so the noise falls exponentially with the size.

Where `h` barely moves, its steps are finer than the lattice. But there its posterior is nearly
normal, and importance sampling of whole paths takes over. The choice depends on no random number.
"""

from typing import NamedTuple, Protocol

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from mtsmc.filters.particle import check_size, normals
from mtsmc.filters.volatility_guide import Guide, find_guide
from mtsmc.numerics import splitmix
from mtsmc.numerics.fallback import unless_sound

# With this many points a period, the noise is about that of float32.
_FINEST = 32


class Chain(Protocol):
    """Standard normal `z[t] = correlation × z[t-1] + innovation × normal`, and what it omits."""

    @property
    def correlation(self) -> Array: ...

    @property
    def innovation(self) -> Array: ...

    def gaps(self, z: Array) -> Array:
        """The log of the posterior's density over the chain's is their sum; by period and point."""


class _Lattice(NamedTuple):
    """By period and point. The log weight of a step is `−(arrival[j] − departure[i])²`."""

    z: Array
    departure: Array  # of the last period's points
    arrival: Array
    log_sums: Array  # over the paths that end at each point, up to a constant


def volatility_filter(
    key: Array, rho: ArrayLike, xi: ArrayLike, series: ArrayLike, num_particles: int
) -> Array:
    """The log of an unbiased estimate of the likelihood. `h` starts from its stationary law.

    `num_particles` is the number of points a period, or of pairs of paths. At most 32 are used.
    """
    check_size(num_particles)
    guide, log_scale = _guide(rho, xi, series)
    key, size = splitmix.from_key(key), min(num_particles, _FINEST)

    def from_paths() -> Array:
        log_weights = _sample_paths(jax.random.fold_in(key, 0), guide, size)[1]
        return jax.nn.logsumexp(log_weights.astype(float)) - np.log(log_weights.size)

    on_lattice = _sum_lattice(key, guide, size)[1]
    total = log_scale + unless_sound(on_lattice, ~_too_coarse(guide, size), from_paths)
    return jnp.where((jnp.abs(rho) < 1) & ~jnp.isnan(total), total, -jnp.inf)


def volatility_smoother(key: Array, rho: ArrayLike, xi: ArrayLike, series: ArrayLike) -> Array:
    """One draw of the `(T,)` path of `h`, given the whole series."""
    guide, _ = _guide(rho, xi, series)
    z, _ = draw_path(splitmix.from_key(key), guide, _FINEST)
    return jnp.where(jnp.abs(rho) < 1, guide.mean + guide.sd * z, jnp.nan).astype(float)


def draw_path(key: Array, guide: Chain, size: int) -> tuple[Array, Array]:
    """A path of `z`, and the log of an estimate of the expectation of `exp(sum of gaps)`.

    Weighted by that estimate, the path is an exact draw from the posterior.
    """
    key, choice_key = jax.random.split(key)
    lattice, log_mean = _sum_lattice(key, guide, size)

    def backward(onward: Array, points: _Lattice) -> tuple[Array, Array]:
        index = jnp.argmax(points.log_sums + onward)
        return -((points.arrival[index] - points.departure) ** 2), points.z[index]

    noise = jax.random.gumbel(choice_key, lattice.z.shape, jnp.float32)
    noisy = lattice._replace(log_sums=lattice.log_sums + noise)
    on_lattice = lax.scan(backward, jnp.zeros_like(lattice.z[0]), noisy, reverse=True)[1]
    paths, log_weights = _sample_paths(key, guide, size)
    sampled = paths[:, jax.random.categorical(choice_key, log_weights)]
    from_paths = jax.nn.logsumexp(log_weights.astype(float)) - np.log(log_weights.size)
    is_coarse = _too_coarse(guide, size)
    return jnp.where(is_coarse, sampled, on_lattice), jnp.where(is_coarse, from_paths, log_mean)


def _guide(rho: ArrayLike, xi: ArrayLike, series: ArrayLike) -> tuple[Guide, Array]:
    """Float32 is enough for the rest: `z` and the gaps are of order one."""
    rho, xi, series = (jnp.asarray(array, float) for array in (rho, xi, series))
    chex.assert_rank([rho, xi, series], [0, 0, 1])
    guide, log_scale = find_guide(rho, xi, series)
    return jax.tree.map(lambda array: array.astype(jnp.float32), guide), log_scale


def _too_coarse(guide: Chain, size: int) -> Array:
    """The lattice's spacing falls like `size ** -0.5`. The two methods' noise crosses near here."""
    return size * jnp.mean(guide.innovation**2) < 2.5


def _sum_lattice(key: Array, guide: Chain, size: int) -> tuple[_Lattice, Array]:
    """The lattice, and the log of its estimate of the expectation of `exp(sum of gaps)`."""
    # Logistic quantiles have tails as heavy as the posterior's. More points buy both a finer
    # lattice and a wider one.
    width, index = size**0.5 / 2, np.arange(size, dtype=np.float32)
    offsets = jax.random.uniform(key, (len(guide.innovation), 1), jnp.float32) + 2.0**-24
    below, above = jnp.log(index + offsets), jnp.log(index[::-1] + (1 - offsets))
    z = width * (below - above)
    log_weights = guide.gaps(z) - below - above

    def period(log_sums: Array, now: tuple) -> tuple[Array, tuple]:
        departure, arrival, log_weights = now
        peak = log_sums.max()
        # Term by term, XLA fuses this into one loop, at twice the speed of a reduction.
        steps = (log_sums[i] - peak - (arrival - departure[i]) ** 2 for i in range(size))
        log_sums = jnp.log(sum(jnp.exp(step + log_weights) for step in steps))
        return log_sums, (peak, log_sums)

    unit = 0.5**0.5 / guide.innovation[:, None]
    departure, arrival = jnp.roll(z, 1, axis=0) * guide.correlation[:, None] * unit, z * unit
    inputs = (departure, arrival, log_weights)
    last, (peaks, log_sums) = lax.scan(period, jnp.zeros(size, jnp.float32), inputs)
    constants = np.log(width * size / np.sqrt(2 * np.pi)) - jnp.log(guide.innovation).astype(float)
    # The first period has no predecessor, so each of its points was counted `size` times.
    total = jnp.sum(constants + peaks) + jax.nn.logsumexp(last) - np.log(size)
    return _Lattice(z, departure, arrival, log_sums), total


def _sample_paths(key: Array, guide: Chain, num_pairs: int) -> tuple[Array, Array]:
    """Paths of `z` from the guide, and their log weights. Pairs `±z` cancel the gaps' cubes."""

    def period(z: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        correlation, shock = now
        z = correlation * z + shock
        return z, z

    shocks = guide.innovation[:, None] * normals(
        key, (len(guide.innovation), num_pairs), jnp.float32
    )
    z = lax.scan(period, jnp.zeros_like(shocks[0]), (guide.correlation, shocks))[1]
    paths = jnp.hstack([z, -z])
    return paths, guide.gaps(paths).sum(axis=0)
