"""SplitMix64 as a JAX key type: `jax.random` works on it, at a fraction of Threefry's cost.

The generator is that of Steele, Lea and Flood (2014), "Fast splittable pseudorandom number
generators", with the constants of Java's `SplittableRandom`. Its n-th output is a hash of
`seed + n × gamma`, so any part of a stream can be computed in parallel.
"""

import math

import jax
import jax.extend.random
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mtsmc.runtime.config import require_float64

_GAMMA = np.uint64(0x9E3779B97F4A7C15)
# Arbitrary constants that keep a key's children apart from its own random bits.
_SPLIT, _FOLD = np.uint64(0x243F6A8885A308D3), np.uint64(0x13198A2E03707344)


def outputs(seed: Array, counters: Array) -> Array:
    """The generator's outputs at these positions of the stream, counted from zero."""
    z = seed + (counters + np.uint64(1)) * _GAMMA
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def _seed(words: Array) -> Array:
    return (words[0].astype(jnp.uint64) << np.uint64(32)) | words[1].astype(jnp.uint64)


def _words(seed: Array) -> Array:
    shifts = np.array([32, 0], np.uint64)
    return (seed[..., None] >> shifts).astype(jnp.uint32)


def _stream(seed: Array, shape: tuple[int, ...]) -> Array:
    return outputs(seed, lax.iota(jnp.uint64, math.prod(shape)).reshape(shape))


def _random_bits(words: Array, width: int, shape: tuple[int, ...]) -> Array:
    return (_stream(_seed(words), shape) >> np.uint64(64 - width)).astype(f"uint{width}")


_IMPLEMENTATION = jax.extend.random.define_prng_impl(
    key_shape=(2,),
    seed=lambda seed: _words(jnp.asarray(seed).astype(jnp.uint64)),
    split=lambda words, shape: _words(_stream(_seed(words) ^ _SPLIT, shape)),
    random_bits=_random_bits,
    fold_in=lambda words, data: _words(outputs(_seed(words) ^ _FOLD, jnp.uint64(data))),
    name="splitmix64",
    tag="splitmix",
)


def from_key(key: Array) -> Array:
    """A SplitMix key that depends on every word of any JAX key, typed or raw."""
    require_float64()
    words = words_of(key)
    seed = _stream(_seed(words), ())
    for start in range(2, len(words), 2):
        seed = _stream(seed ^ _seed(words[start:]), ())
    return jax.random.wrap_key_data(_words(seed), impl=_IMPLEMENTATION)


def words_of(key: Array) -> Array:
    """The numbers in a key. A raw key is those already, whatever JAX's default kind may be."""
    return jax.random.key_data(key) if jnp.issubdtype(key.dtype, jax.dtypes.prng_key) else key


def to_threefry(key: Array) -> Array:
    """JAX's default kind of key, for users' code: parts of `jax.random` take no other."""
    return jax.random.wrap_key_data(words_of(key)[..., :2], impl="threefry2x32")
