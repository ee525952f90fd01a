"""Exponential tails for proposals, which a mixture has from 16 parameters on."""

import jax
import numpy as np
from scipy import stats

from mtsmc import smc
from mtsmc.inference.checkpoint.leaves import flattened, rebuilt
from mtsmc.smc import mixture, tempering
from mtsmc.smc.stretch import Stretch
from tests.oracles import assert_mean, keys

COUNT, SIZE = 1000, mixture.MANY_PARAMETERS
WEIGHTS = np.full(COUNT, 1 / COUNT)


def fitted(points):
    fit = mixture.initial(points, WEIGHTS)
    for _ in range(12):
        fit = mixture.refit(fit, points, WEIGHTS, np.array(float(COUNT)))
    return fit


def test_undoing_a_stretch_gives_the_points_and_their_slopes():
    rng = np.random.default_rng(0)
    by, plain = Stretch(*rng.random((3, 2, 5))), 3 * rng.normal(size=(2, 7, 5))
    points, slopes = jax.jvp(by.apply, (plain,), (np.ones_like(plain),))
    np.testing.assert_allclose(by.undo(points), (plain, slopes), 1e-10)


def test_the_fit_finds_the_long_side_and_its_draws_have_its_density():
    points = np.log(np.random.default_rng(0).exponential(size=(COUNT, SIZE)))
    fit = fitted(points)
    assert np.all(fit.stretch.below > fit.stretch.above)
    draws = [mixture.draw(key, fit, points) for key in keys(10)]
    ratios = np.exp(
        [stats.gumbel_l.logpdf(x).sum(axis=1) - mixture.log_density(fit, x) for x in draws]
    ).ravel()
    assert_mean(ratios, 1.0)
    # The best normal has no finite variance of these ratios at all.
    assert ratios.var() < 3


def test_a_narrow_normal_ridge_is_not_bent():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(COUNT, 1)) + 0.01 * rng.normal(size=(COUNT, SIZE))
    by = fitted(points).stretch
    # Two sds out, `c` moves a point by `4 c`, which must not take it off the ridge.
    assert 4 * np.max([by.below, by.above]) < 0.01


def test_a_memory_of_format_1_opens_without_a_stretch():
    points, kernel = np.random.default_rng(0).normal(size=(COUNT, SIZE)), smc.Adaptive()
    state = tempering.swarm(points, WEIGHTS, WEIGHTS, np.zeros(COUNT))
    leaves = flattened(state._replace(memory=kernel.init(points, WEIGHTS)))
    old = {name: x for name, x in leaves.items() if "stretch" not in name}
    assert len(old) == len(leaves) - len(Stretch._fields)
    np.testing.assert_equal(flattened(rebuilt(old, kernel)), leaves)
