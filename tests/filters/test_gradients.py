"""Reverse-mode derivatives. With its key fixed, an estimate is smooth between its jumps."""

import jax
import numpy as np
import pytest

from mtsmc import filters
from mtsmc.runtime.staging import compiled
from tests.filters.examples import CURVED, CURVED_DATA

KEY, SERIES = jax.random.key(0), np.array([0.3, -2.0, np.nan, 0.9, 1.4, -0.2])


def curved(x):
    return CURVED._replace(hessians=x * CURVED.hessians, linear=CURVED.linear + x / 10)


# Each has a step for the differences. The last three compute in float32.
LIKELIHOODS = {
    "guided": (lambda x: filters.guided_filter(KEY, curved(x), CURVED_DATA, 4), 1e-6),
    "bootstrap": (
        lambda x: filters.quadratic_bootstrap_filter(KEY, curved(x), CURVED_DATA, 1),
        1e-2,
    ),
    "volatility on a lattice": (lambda x: filters.volatility_filter(KEY, 0.5, x, SERIES, 8), 1e-2),
    "volatility by paths": (
        lambda x: filters.volatility_filter(KEY, 0.99, x / 20, SERIES, 2),
        1e-2,
    ),
}


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_against_differences(name):
    function, step = LIKELIHOODS[name]
    both = compiled(jax.value_and_grad(function))
    (above, _), (below, _), (_, slope) = (both(0.8 + h) for h in (step, -step, 0.0))
    np.testing.assert_allclose(slope, (above - below) / (2 * step), step + 1e-5)
