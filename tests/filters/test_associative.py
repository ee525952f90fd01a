"""Models large enough for the Kalman filter to scan over most of the sample."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mtsmc.filters import LinearModel, diffuse, diffuse_filter, kalman, kalman_filter
from mtsmc.filters.associative import scan_periods
from mtsmc.numerics.fallback import quick_or_safe
from mtsmc.numerics.linalg import invert_in_order
from mtsmc.runtime.staging import compiled
from tests.oracles import DenseLinear

STATES, SERIES, PERIODS = 11, 3, 75


def random_model(seed, noise=0.1):
    rng = np.random.default_rng(seed)
    transition = rng.normal(size=(STATES, STATES))
    transition *= 0.97 / np.abs(np.linalg.eigvals(transition)).max()
    impact, observation = rng.normal(size=(STATES, SERIES)), rng.normal(size=(SERIES, STATES))
    return LinearModel.observing_state(transition, impact, observation, noise * np.eye(SERIES), 1.0)


def overdifferenced():
    """The changes of stationary states, seen exactly: the filter's gain never converges."""
    model = random_model(0, 0.0)
    on_state = model.transition[:SERIES] - np.eye(SERIES, STATES)
    return model._replace(loading=on_state, feedthrough=model.impact[:SERIES])


DATA = np.random.default_rng(1).normal(size=(PERIODS, SERIES))
RAGGED = DATA.copy()
RAGGED[:60, 0] = RAGGED[62] = RAGGED[-1, 1:] = np.nan
MODELS = [random_model(2), random_model(3, 0.0), overdifferenced()]


def stacked(models):
    return jax.tree.map(lambda *leaves: np.stack(leaves), *models)


def dense(model, data, presample=0):
    whole = DenseLinear(model, len(data)).log_likelihood(data)
    return whole - (presample and DenseLinear(model, presample).log_likelihood(data[:presample]))


@pytest.mark.parametrize("length", [2, 7, 22])
def test_a_scan_alone_against_a_dense_normal(length):
    model = MODELS[0]._replace(initial_covariance=np.eye(STATES))
    on_shocks = np.vstack([model.feedthrough, model.impact])
    noise = on_shocks @ on_shocks.T + np.pad(model.noise_covariance, (0, STATES))
    on_state, values = np.vstack([model.loading, model.transition]), DATA[:length] - 1
    found = compiled(scan_periods)(on_state, noise, np.zeros(STATES), np.eye(STATES), values)
    assert abs(found.log_likelihood - dense(model, DATA[:length])) < found.error < 1e-7


@pytest.mark.parametrize(("data", "presample"), [(DATA, 0), (RAGGED, 9)])
def test_against_a_dense_normal(data, presample):
    found = compiled(jax.vmap(lambda m: kalman_filter(m, data, presample)))(stacked(MODELS))
    assert_allclose(found, [dense(model, data, presample) for model in MODELS], rtol=1e-8)


def test_extreme_models_and_unforeseen_gaps_get_what_single_steps_give():
    models, rng = [], np.random.default_rng(0)
    for seed in range(60):
        model, sizes = random_model(seed, 0.0), 10 ** rng.uniform(-6, 3, SERIES)
        models.append(
            model._replace(impact=model.impact * sizes, feedthrough=model.feedthrough * sizes)
        )
    # Shocks that may change in any period rule out a scan.
    unchanging = np.tile(np.eye(SERIES), (PERIODS, 1, 1))

    def both(model, data):
        return kalman_filter(model, data), kalman_filter(model, data, shock_covariances=unchanging)

    program = compiled(jax.vmap(both, (0, None)))
    for data in (DATA, RAGGED):
        scanning, stepping = program(stacked(models), data)
        assert np.isfinite(stepping).sum() > 20
        assert_allclose(scanning, stepping, rtol=1e-6)


def with_unit_root(seed, delay):
    """A random walk feeds the first series after `delay` periods, or never if that is None."""
    model, chain = random_model(seed), np.eye(STATES, k=-1)
    is_own = np.arange(STATES) < 6
    transition = np.where(is_own[:, None], chain, np.where(is_own, 0.0, model.transition / 2))
    transition[0, 0] = 1.0
    loading = np.where(is_own, 0.0, model.loading)
    loading[0, delay or 0] = delay is not None
    return model._replace(transition=transition, loading=loading)


@pytest.fixture
def verdicts(monkeypatch):
    """Makes the filters return their scan's result, its verdict and that of single steps."""
    for module in (kalman, diffuse):
        monkeypatch.setattr(
            module, "quick_or_safe", lambda quick, safe, x: jnp.array([*quick(x), safe(x)])
        )


def test_a_diffuse_filter_scans_once_the_data_have_revealed_all_that_they_will(verdicts):
    # The diffuse direction is that of the walk alone, so it takes time to reach a series.
    start = np.eye(STATES), np.eye(STATES, 1)
    models = stacked([with_unit_root(0, delay) for delay in (0, 1, None, 5)])
    both = compiled(jax.vmap(lambda model: diffuse_filter(model, DATA[:67], 1, start=start)))
    scanning, is_sound, stepping = both(models).T
    assert is_sound.tolist() == [1, 1, 1, 0]
    assert_allclose(scanning[:3], stepping[:3], rtol=1e-9)
    assert abs(scanning[3] - stepping[3]) > 0.1


def test_shocks_that_change_leave_a_scan_over_the_periods_between(verdicts):
    @compiled
    def both(scales):
        changes = np.isin(np.arange(PERIODS), [5, 65, 66])
        covariances = scales[:, None, None] * np.eye(SERIES)
        return kalman_filter(MODELS[0], DATA, shock_covariances=covariances, changes=changes)

    scales = np.r_[np.ones(5), np.full(60, 2.0), 50.0, np.ones(9)]
    scanning, is_sound, stepping = both(scales)
    assert is_sound and scanning == pytest.approx(stepping, rel=1e-9)
    assert not both(np.where(np.arange(PERIODS) == 30, 3.0, scales))[1]


def test_a_join_may_have_negative_pivots():
    """Its determinant is positive, but it is not symmetric."""
    matrix = np.array([[-1.0, 2.0], [-3.0, 4.0]])
    inverse, log_determinant = invert_in_order(matrix, False)
    assert_allclose([*(inverse @ matrix).ravel(), log_determinant], [1, 0, 0, 1, np.log(2)])
    assert np.isnan(invert_in_order(matrix)[1])
    assert np.isnan(invert_in_order(matrix[::-1], False)[1])


@pytest.mark.slow
def test_the_gradient_against_differences_of_a_dense_normal():
    model, direction = MODELS[0], random_model(5)
    slopes = compiled(jax.grad(lambda m: kalman_filter(m, DATA)))(model)
    ends = [jax.tree.map(lambda a, b, h=h: a + h * b, model, direction) for h in (1e-6, -1e-6)]
    expected = (dense(ends[0], DATA) - dense(ends[1], DATA)) / 2e-6
    assert_allclose(sum(map(np.vdot, slopes[:-1], direction[:-1])), expected, rtol=1e-5)


def test_an_unsound_quick_formula_spoils_no_derivative():
    def square(x):
        return quick_or_safe(lambda x: (jnp.sqrt(x) ** 4, x > 0), jnp.square, x)

    points = np.array([-3.0, 2.0])
    assert_allclose(jax.jit(jax.vmap(jax.grad(square)))(points), 2 * points)
    assert_allclose(jax.jit(jax.vmap(jax.hessian(square)))(points), 2)


def test_a_cpu_mends_only_the_unsound_members_of_a_batch():
    mended, points = [], np.array([-3.0, 2.0, -1.0, 4.0])

    def safe(x):
        jax.debug.callback(mended.append, x)
        return x**2

    def square(x):
        return quick_or_safe(lambda x: (jnp.sqrt(x) ** 4, x > 0), safe, x)

    assert_allclose(jax.jit(jax.vmap(square))(points), points**2)
    assert mended == [-3, -1]
