"""Random keys as users give them."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from mtsmc.numerics import splitmix
from mtsmc.runtime.staging import compiled

# By their numbers of words. With these a seed gives one result, whatever JAX's default kind is.
_KINDS = {2: "threefry2x32", 4: "rbg"}


def as_key(key: Any) -> Array:
    """A typed JAX key, from a whole number, a typed key or a raw one."""
    if isinstance(key, int):
        return jax.random.key(key, impl=_KINDS[2])
    if isinstance(key, Array | np.ndarray | np.generic):
        if key.shape == () and jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
            return jnp.asarray(key)
        if key.shape == () and jnp.issubdtype(key.dtype, jnp.integer):
            return jax.random.key(jnp.asarray(key), impl=_KINDS[2])
        if key.ndim == 1 and key.dtype == jnp.uint32 and key.size in _KINDS:
            return jax.random.wrap_key_data(jnp.asarray(key), impl=_KINDS[key.size])
    raise TypeError(f"key must be a whole number or one JAX key, not {key!r}.")


@compiled
def subkey(key: Array, number: ArrayLike) -> Array:
    """An independent key for each number."""
    return jax.random.fold_in(splitmix.from_key(key), number)
