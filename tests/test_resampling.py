import functools

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mtsmc.numerics import resampling
from mtsmc.numerics.resampling import SCHEMES
from tests.oracles import assert_mean, over_keys

# One size on each side of the switch from comparing pairs to a scatter.
KINDS = [(7, np.float64), (50, np.float32)]


@functools.cache
def resampler(scheme):
    return over_keys(SCHEMES[scheme], 1000)


def copies(ancestors):
    return np.sum(ancestors[..., None] == np.arange(ancestors.shape[-1]), axis=-2)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("size", "dtype"), KINDS)
@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(data=st.data())
def test_only_particles_with_weight_are_chosen(scheme, size, dtype, data):
    weight = st.one_of(st.just(0.0), st.floats(-30, 30).map(lambda power: 10**power))
    weights = np.array(data.draw(st.lists(weight, min_size=size, max_size=size).filter(any)), dtype)
    ancestors = resampler(scheme)(weights)
    assert ancestors.min() >= 0 and ancestors.max() < size
    assert (weights[ancestors] > 0).all()
    assert (np.diff(ancestors) >= 0).all()


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("size", "dtype"), KINDS)
def test_copies_are_proportional_to_weights(scheme, size, dtype):
    weights = np.random.default_rng(0).uniform(0.2, 3, size).astype(dtype)
    counts, expected = copies(resampler(scheme)(weights)), size * weights / weights.sum()
    assert_mean(counts, expected, slack=1 / len(counts))
    if scheme == "multinomial":
        assert_mean((counts - expected) ** 2, expected * (1 - expected / size))
    else:
        assert np.abs(counts - expected).max() < (1 if scheme == "systematic" else 2)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("x64", [True, False])
def test_extreme_offsets_skip_zero_weights_at_both_ends(scheme, x64, monkeypatch):
    """The uniform draws that break a resampler are too rare to wait for."""
    size, dtype = 100_000, np.float64 if x64 else np.float32
    weights = np.random.default_rng(1).random(size).astype(np.float32)
    weights[:3] = weights[-3:] = weights[::7] = 0

    def resample(weights, offset):
        monkeypatch.setattr(
            resampling.jax.random, "uniform", lambda _, shape=(): jax.numpy.full(shape, offset)
        )
        return SCHEMES[scheme](None, weights)

    with jax.enable_x64(x64):
        resample = jax.jit(resample)
        for offset in (dtype(0), np.nextafter(dtype(1), dtype(0))):
            ancestors = np.asarray(resample(weights, offset))
            assert ancestors.min() >= 0 and ancestors.max() < size
            assert (weights[ancestors] > 0).all()


@pytest.mark.parametrize("scheme", ["systematic", "stratified"])
def test_equal_weights_keep_every_particle(scheme):
    assert (resampler(scheme)(np.full(7, 0.1)) == np.arange(7)).all()
