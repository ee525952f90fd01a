import jax
import numpy as np
import pytest
from scipy import stats

from mtsmc.smc import Particles, equilibrium, funnel, mixture
from mtsmc.smc.bridge import Exponents
from tests.oracles import SIGMAS

COUNT, SIZE = 1000, 5
WEIGHTS = np.full(COUNT, 1 / COUNT)


def drifts(change):
    """Of many swarms of standard normals, after a step that keeps that law, and then `change`."""
    before, noise = np.random.default_rng(0).normal(size=(2, 400, COUNT, SIZE))

    def drift(*positions):
        swarms = (Particles(x, 0 * x[:, 0], -(x**2).sum(1) / 2, 0 * x[:, 0]) for x in positions)
        return equilibrium.drift(*swarms, Exponents(1.0, 0.0), WEIGHTS)

    return np.asarray(jax.jit(jax.vmap(drift))(before, change(0.6 * before + 0.8 * noise)))


def test_a_swarm_at_rest_seldom_seems_to_drift():
    found = drifts(lambda x: x)
    assert (
        np.mean(found > equilibrium.SUSPECT) < 0.06 and np.mean(found > equilibrium.CERTAIN) < 0.01
    )


@pytest.mark.parametrize(("shift", "factor"), [(0.25, 1.0), (0.0, 0.75)])
def test_a_change_in_one_coordinate_is_a_drift(shift, factor):
    first = np.eye(SIZE)[0]
    found = drifts(lambda x: x * factor**first + shift * first)
    assert np.mean(found > equilibrium.CERTAIN) > 0.95


@pytest.mark.parametrize("side", [1, -1], ids=["a variance", "a precision"])
def test_dilations_keep_a_funnel_and_travel_along_it(side):
    """The effects scatter around a common mean, which the scale leaves alone."""
    z = np.random.default_rng(0).normal(size=(COUNT, SIZE))
    start = np.column_stack(
        [z[:, 0], 1.5 * z[:, 1], z[:, :1] + np.exp(1.5 * side * z[:, 1:2]) * z[:, 2:]]
    )

    def log_density(x):
        effects = stats.norm.logpdf(x[:, 2:], x[:, :1], np.exp(side * x[:, 1:2])).sum(axis=1)
        return effects + stats.norm.logpdf(x[:, :2], 0, [1, 1.5]).sum(axis=1)

    fitted = mixture.refit(mixture.initial(start, WEIGHTS), start, WEIGHTS, float(COUNT))
    found, strengths = funnel.scales_in(fitted, start, WEIGHTS)
    assert found and np.sign(strengths).tolist() == [0, side, 0, 0, 0]
    key, rng, now = jax.random.key(0), np.random.default_rng(1), start
    for _ in range(40):
        key, _, new, log_jacobians = funnel.propose(key, strengths, now, WEIGHTS)
        ratios = log_density(np.asarray(new)) - log_density(now) + np.asarray(log_jacobians)
        now = np.where((np.log(rng.random(COUNT)) < ratios)[:, None], new, now)
    assert np.corrcoef(start[:, 1], now[:, 1])[0, 1] < 0.3
    assert stats.kstest(now[:, 1] / 1.5, "norm").pvalue > 2 * stats.norm.sf(SIGMAS)


def test_a_normal_has_no_scale():
    positions = np.random.default_rng(0).normal(size=(COUNT, SIZE)).cumsum(axis=1)
    fitted = mixture.refit(mixture.initial(positions, WEIGHTS), positions, WEIGHTS, float(COUNT))
    assert not funnel.scales_in(fitted, positions, WEIGHTS)[0]
