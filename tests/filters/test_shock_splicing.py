"""Spliced paths of the shocks' sizes, against Kalman filters on whole paths."""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose
from scipy.special import logsumexp

from mtsmc.filters import LinearModel, kalman_filter
from mtsmc.filters.shock_messages import Smoother
from mtsmc.filters.shock_splicing import _looking_ahead, splice
from tests.oracles import SIGMAS, assert_unbiased, over_keys

RNG, PERIODS, PRESAMPLE = np.random.default_rng(0), 12, 1
MATRICES = [0.5 * RNG.normal(size=shape) for shape in [(2, 2), (2, 3), (2, 2), (2, 3)]]
MODEL = LinearModel(*MATRICES, np.ones(2), np.diag([0.1, 0.0]), np.eye(2))
DATA = 1 + 0.4 * RNG.normal(size=(PERIODS, 2))
DATA[3, 0] = np.nan
CORRELATION = np.array([[1, 0.6, 0], [0.6, 1, -0.3], [0, -0.3, 1]])
USUAL = np.ones((PERIODS, 3))


def exact(sds):
    covariances = sds[:, :, None] * CORRELATION * sds[:, None]
    return kalman_filter(MODEL, DATA, PRESAMPLE, shock_covariances=covariances)


def sizes(key, count):
    logs = 0.5 * jax.random.normal(key, (count, PERIODS, 3))
    return jnp.exp(logs.at[:, :PRESAMPLE].set(0.0))


def test_spliced_paths_keep_their_own_likelihoods_and_an_unbiased_mean():
    def estimate(key):
        (first, second), own = jax.random.split(key), np.zeros((16, PERIODS - PRESAMPLE))
        sds = sizes(first, 16)
        found = splice(second, Smoother(MODEL, DATA, CORRELATION), PRESAMPLE, USUAL, sds, own)
        path = sds[found.sources[0], np.arange(PRESAMPLE, PERIODS)]
        return found, exact(jnp.vstack([USUAL[:PRESAMPLE], path]))

    found, again = over_keys(estimate, 2000)()
    assert np.mean(np.ptp(found.sources[:, 0], axis=1) > 0) > 0.3
    assert_allclose(found.log_likelihoods[:, 0], again, rtol=1e-9)
    whole = np.asarray(jax.jit(lambda key: jax.vmap(exact)(sizes(key, 200_000)))(jax.random.key(1)))
    truth = logsumexp(whole) - np.log(len(whole))
    error = np.exp(whole - truth).std() / np.sqrt(len(whole))
    assert_unbiased(logsumexp(found.log_weights, axis=1) - np.log(16), truth, SIGMAS * error)


def test_looking_ahead_is_exact_while_later_sizes_are_the_usual_ones():
    @jax.jit
    def both(sds):
        smoother = Smoother(MODEL, DATA, CORRELATION)
        (usual, steps), changed = smoother.forward(USUAL), smoother.forward(sds)[0]
        at = jax.tree.map(lambda x: x[5], (changed, usual, smoother.backward(steps)[0]))
        covariances = (x[:, :, None] * CORRELATION * x[:, None] for x in (sds, USUAL))
        new, old = (kalman_filter(MODEL, DATA, 5, shock_covariances=x) for x in covariances)
        return _looking_ahead(*at), new - old

    ours, expected = both(np.where(np.arange(PERIODS)[:, None] < 5, [3.0, 0.4, 2.0], USUAL))
    assert abs(expected) > 0.01
    assert_allclose(ours, expected, rtol=1e-8)
