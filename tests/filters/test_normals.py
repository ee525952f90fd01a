import jax
import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from mtsmc.filters import particle
from mtsmc.numerics import splitmix


def test_the_series_are_accurate_to_float32_even_at_extreme_bits(monkeypatch):
    rng = np.random.default_rng(0)
    high = np.append(2 ** rng.uniform(0, 30.99, 5000), [0, 0]).astype(np.int64)
    low = np.append(rng.integers(-(2**31), 2**31, 5000), [-(2**31), 2**31 - 1])
    bits = np.append(high << 33 | low % 2**32, -1).view(np.uint64)
    monkeypatch.setattr(particle.jax.random, "bits", lambda key, shape, dtype: key)
    *draws, all_ones = np.asarray(jax.jit(lambda bits: particle.normals(bits, bits.shape))(bits))
    expected = np.sqrt(-2 * np.log((high + 0.5) / 2**31)) * np.sin(np.pi * low / 2**32)
    assert_allclose(draws, expected, rtol=1e-6, atol=1e-6)
    assert all_ones == 0


def test_draws_are_standard_normal():
    draw = jax.jit(lambda key: particle.normals(splitmix.from_key(key), (500_000,)))
    assert stats.kstest(draw(jax.random.key(0)), "norm").pvalue > 1e-5
