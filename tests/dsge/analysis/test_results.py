"""Decompositions, conditional forecasts and moments.

`benchmarks.correctness.analysis` holds the oracles, and runs them under every option.
"""

import math
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.correctness import analysis as checks
from benchmarks.correctness.dense import CORRELATION, DATA, ROOT, SDS, STEADY, Dense
from mtsmc.dsge import Model, analysis
from mtsmc.dsge.analysis.steering import steer
from tests.oracles import assert_mean, assert_moments, over_keys

OPTIONS = checks.OPTIONS["lik_init=2, presample, loglinear"]
WIDE = Dense(**OPTIONS)


def test_smoothed_paths_and_their_parts_under_loglinear_and_a_wide_start():
    assert np.abs(checks.smoothed(**OPTIONS)).max() < checks.LIMIT


def test_conditions_inform_the_past_and_the_free_periods():
    assert np.abs(checks.conditional(**OPTIONS)).max() < checks.LIMIT


def test_samples_are_like_the_data():
    assert np.abs(checks.moments(**OPTIONS)).max() < checks.LIMIT


def test_steering_weighs_each_start_by_the_density_of_the_condition():
    starts = np.array([0.0, 1.5, 4.0])

    def miss(start, normals):
        return start + (1 + start) * jnp.sinh(normals[0, :1]) - 2

    def draw(key):
        return steer(key, miss, jnp.asarray(starts), np.array([True, False]), 1)[:2]

    choices, normals = over_keys(draw, 4000)()
    roots = np.arcsinh((2 - starts) / (1 + starts))
    densities = stats.norm.pdf(roots) / ((1 + starts) * np.cosh(roots))
    assert_mean(choices[:, None] == np.arange(3), densities / densities.sum())
    assert_allclose(normals[:, 0, 0], roots[choices])
    assert_moments(normals[:, 0, 1], 0, 1)


def shares_by_hand(rho, factor, horizons):
    """By shock, variable and horizon."""
    impulses = np.pad(factor[None], ((0, max(horizons) - 1), (0, 0), (0, 0)))
    variances = np.cumsum(Dense(rho=rho).run(impulses) ** 2, 0)
    return (variances / variances.sum(axis=2, keepdims=True))[np.subtract(horizons, 1)].T


def as_array(shares):
    return np.array([list(bands.draws.values()) for bands in shares.values()])


def test_variance_shares_follow_each_draw_and_the_order_of_correlated_shocks():
    draws = SimpleNamespace(particles={"rho": [0.7, 1.5, -0.9]}, weights=np.ones(3))
    with pytest.warns(UserWarning, match="leave out 1 of 3 draws"):
        shares = analysis.variance_decomposition(WIDE.model, draws, [None, 5, 1], num_draws=3)
    assert list(shares) == list(SDS) and shares["e"].periods.tolist() == [1, 5, math.inf]
    factor = np.array(list(SDS.values()))[:, None] * ROOT
    exact = [shares_by_hand(rho, factor, [1, 5, 500]) for rho in (0.7, -0.9)]
    assert_allclose(as_array(shares), np.stack(exact, axis=2), atol=1e-12)
    each = analysis.variance_decomposition(WIDE.model, WIDE.posterior, 5, variables="y")
    assert each["u"].periods.tolist() == [1, 2, 3, 4, 5]
    assert_allclose(as_array(each)[:, 0, 0, [0, 4]], exact[0][:, list(STEADY).index("y"), :2])


def test_variance_shares_with_volatility_fat_tails_unit_roots_and_no_variance():
    def equations(past, now, future, e, p):
        return [
            now.level - past.level - e.a,
            now.growth - (now.level - past.level) - now.cycle,
            now.cycle - 0.5 * past.cycle - e.b,
            now.late - past.cycle,
            now.nothing - (0.1 * now.cycle + 0.2 * now.cycle - 0.3 * now.cycle),
        ]

    names = ["level", "growth", "cycle", "late", "nothing"]
    model = Model(
        equations,
        variables=names,
        shocks={"a": 1.0, "b": 2.0},
        correlations={("a", "b"): CORRELATION},
        parameters={},
        steady_state=lambda p: dict.fromkeys(names, 0.0),
    )
    draws = SimpleNamespace(particles={"df_b": [5.0, 2.0]}, weights=[1, 1])
    model = model.with_volatility("a").with_fat_tails("b")
    with pytest.warns(UserWarning, match="leave out 1 of 2 draws.*df ≤ 2"):
        shares = analysis.variance_decomposition(model, draws, [1, math.inf], num_draws=2)
    size = stats.lognorm(0.3 / np.sqrt(1 - 0.9**2) / 2)
    tail = stats.chi2(5).expect(lambda x: np.sqrt(5 / x))
    covariance = 2 * CORRELATION * size.mean() * tail
    (a, _), (along, b) = np.linalg.cholesky(
        [[size.moment(2), covariance], [covariance, 4 * stats.t.var(5)]]
    )
    of_cycle = along**2 / (along**2 + b**2)
    first, later = np.array([(a + along) ** 2, b**2]), np.array([along**2, b**2]) / 3
    of_growth = [variances[0] / variances.sum() for variances in (first, first + later)]
    exact = [[1, np.nan], of_growth, [of_cycle] * 2, [np.nan, of_cycle], [np.nan] * 2]
    assert_allclose(as_array(shares)[:, :, 0], [exact, 1 - np.array(exact)], atol=1e-9)


def forecast(conditions, **options):
    arguments = (0, WIDE.model, WIDE.posterior, DATA, 4)
    return analysis.forecast(*arguments, conditions=conditions, **options)


def test_conditions_that_take_absurd_shocks_get_a_warning():
    with pytest.warns(UserWarning, match="standard deviations in forecast period 1"):
        bands = forecast({"y": [650.0, None, 600.0], "w": [None, 0.45]})
    assert_allclose(bands["y"][:, [0, 2]], [[650, 600]] * 500)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: forecast({"R": [1.0]}), "No variable 'R'"),
        (lambda: forecast({"y": 5.0}), "list of finite numbers"),
        (lambda: forecast({"y": ["high"]}), "list of finite numbers"),
        (lambda: forecast({"y": [5.0] * 5}), "5 periods, but the horizon is 4"),
        (lambda: forecast({"y": [-1.0]}), "levels, not logs"),
        (lambda: forecast({"x": [2], "z": [3], "w": [1]}), "w in forecast period 1 .* identity"),
        (lambda: forecast({"x": [2], "y": [5]}, controlled="e"), "more conditions than shocks"),
        (lambda: forecast({"x": [None, 2]}, controlled=["v"]), "period 2 .* do not move it"),
        (lambda: forecast(None, controlled="e"), "Give those too"),
        (lambda: analysis.variance_decomposition(WIDE.model, WIDE.posterior, 0), "from 1"),
        (lambda: analysis.variance_decomposition(WIDE.model, WIDE.posterior, [2.5]), "from 1"),
        (lambda: analysis.moments(0, WIDE.model, WIDE.posterior, DATA, lags=0), "lags"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
