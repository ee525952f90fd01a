"""Against brute force: sizes drawn from their prior, and the data's dense normal density."""

from types import SimpleNamespace

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from mtsmc import plot, priors, sample
from mtsmc.dsge import Estimation, Model, analysis
from mtsmc.priors.joint import as_prior
from tests.oracles import SIGMAS, assert_mean, assert_unbiased, over_keys, volatility_by_quadrature

MOTION, SDS, NOISE = np.array([[0.7, 0.2], [0.0, 0.4]]), np.array([0.5, 1.5]), np.array([0.3, 0.0])
CORRELATION = np.array([[1.0, 0.5], [0.5, 1.0]])
GAUSSIAN = Model(
    lambda past, now, future, e, p: [
        now.x - (p.rho * past.x + 0.2 * past.y + e.a),
        now.y - (0.4 * past.y + e.b),
    ],
    variables=["x", "y"],
    shocks={"a": 0.5, "b": 1.5},
    parameters={"rho": 0.7},
    steady_state=lambda p: {"x": 0.0, "y": 0.0},
    observed={"x": 0.3, "y": 0.0},
    correlations={("a", "b"): 0.5},
    estimation=Estimation(presample=1),
)
MODEL = GAUSSIAN.with_volatility().with_fat_tails(["a"])
DATA = np.array([[0.5, 1.0], [0.2, -0.4], [np.nan, 2.9], [3.1, np.nan], [1.4, 0.3]])
THETA = dict(rho=0.7, sv_rho_a=0.5, sv_xi_a=0.7, sv_rho_b=0.98, sv_xi_b=0.15, df_a=4.0)
POSTERIOR = SimpleNamespace(particles={k: [v] for k, v in THETA.items()}, weights=[1.0])

AR = Model(
    lambda past, now, future, e, p: [now.y - p.rho * past.y - e.e],
    variables=["y"],
    shocks=["e"],
    parameters={"rho": 0.6},
    steady_state=lambda p: {"y": 0.0},
    observed=["y"],
    estimation=Estimation(conditional_likelihood=True),
)
SHOCKS = np.random.default_rng(0).normal(size=60) + 20 * (np.arange(60) == 40)
SERIES = np.convolve(SHOCKS, 0.6 ** np.arange(60))[:60, None]


def brute_force(theta, count=50_000):
    """Weighted prior draws of the volatility, for one period more than the data's."""
    rng, periods = np.random.default_rng(0), len(DATA) + 1
    rho, xi = (np.array([theta[f"sv_{p}_{shock}"] for shock in "ab"]) for p in ("rho", "xi"))
    h, g = np.zeros((count, periods, 2)), np.ones((count, periods, 2))
    h[:, 1] = xi / np.sqrt(1 - rho**2) * rng.normal(size=(count, 2))
    for t in range(2, periods):
        h[:, t] = rho * h[:, t - 1] + xi * rng.normal(size=(count, 2))
    g[:, 1:, 0] = rng.gamma(theta["df_a"] / 2, 2 / theta["df_a"], (count, periods - 1))
    sds = (SDS * np.exp(h / 2) / np.sqrt(g)).reshape(count, -1)
    shocks = sds[:, :, None] * np.kron(np.eye(periods), CORRELATION) * sds[:, None]

    powers = [np.linalg.matrix_power(MOTION, lag) for lag in range(200)]
    usual = sum(power @ (np.outer(SDS, SDS) * CORRELATION) @ power.T for power in powers)
    seen, rows = np.isfinite(DATA.ravel()), range(len(DATA))
    on_start = np.vstack([powers[t + 1] for t in rows])[seen]
    on_shocks = np.block([[powers[t - s] * (s <= t) for s in range(periods)] for t in rows])[seen]
    fixed = on_start @ usual @ on_start.T + np.diag(np.tile(NOISE**2, len(DATA))[seen])
    covariance, y = on_shocks @ shocks @ on_shocks.T + fixed, DATA.ravel()[seen]
    inverse = np.linalg.inv(covariance)
    log_densities = -(np.linalg.slogdet(2 * np.pi * covariance)[1] + inverse @ y @ y) / 2
    log_densities -= stats.multivariate_normal.logpdf(y[:2], cov=covariance[0, :2, :2])
    weights = special.softmax(log_densities)
    return SimpleNamespace(
        log_likelihood=special.logsumexp(log_densities) - np.log(count),
        error=np.sqrt(weights @ weights - 1 / count),
        weights=weights,
        volatility=SDS * np.exp(h / 2)[:, 1:],
    )


@pytest.fixture(scope="module")
def truth():
    return brute_force(THETA)


@pytest.fixture(scope="module")
def estimates():
    """Of the target, its rung and the Gaussian model."""
    _, target, approx = MODEL.problem(DATA, check=False)
    return over_keys(lambda key, x: (target(x, key), target.rungs[1](x), approx(x)), 1500)


def assert_same_mean(draws, values, weights):
    """Two samples agree, within the errors of both."""
    mean = np.tensordot(weights, values, 1)
    error = np.sqrt(np.tensordot(weights**2, (values - mean) ** 2, 1))
    assert_mean(draws, mean, slack=SIGMAS * error + 1e-6)


@pytest.mark.slow
def test_the_estimate_is_unbiased_with_correlation_gaps_noise_and_a_presample(estimates, truth):
    target, rung, gaussian = estimates(THETA)
    assert_unbiased(target, truth.log_likelihood, slack=SIGMAS * truth.error)
    assert abs(rung[0] - truth.log_likelihood) < abs(gaussian[0] - truth.log_likelihood)


@pytest.mark.parametrize(("xi", "df"), [(1e-6, 1e7), (0.0, np.inf)])
def test_calm_and_thin_shocks_give_the_kalman_likelihood(estimates, xi, df):
    target, rung, gaussian = estimates(THETA | {"sv_xi_a": xi, "sv_xi_b": xi, "df_a": df})
    assert_unbiased(target, gaussian[0])
    assert_allclose(rung, gaussian, atol=0.01)


def test_the_rung_is_smooth_enough_for_the_differences_that_climb_it(estimates):
    low, middle, high = (estimates(THETA | {"sv_xi_a": 0.7 + x})[1][0] for x in (-1e-6, 0, 1e-6))
    assert_allclose(high - middle, middle - low, rtol=1e-3)
    assert high != low


@pytest.mark.parametrize("bad", [{"sv_rho_a": 1.0}, {"df_a": -1.0}, {"rho": 1.2}])
def test_invalid_parameters_have_no_likelihood(estimates, bad):
    assert np.all(np.array(estimates(THETA | bad)[:2]) == -np.inf)


def test_volatility_bears_a_shock_of_twenty_standard_deviations():
    target = AR.with_volatility().problem(SERIES, check=False).target
    run = over_keys(lambda key, rho, xi: target({"sv_rho_e": rho, "sv_xi_e": xi}, key), 300)
    for rho, xi in [(0.9, 0.3), (0.2, 1.5), (0.99, 0.1), (0.5, 0.1)]:
        draws = run(rho, xi)
        assert_unbiased(draws, volatility_by_quadrature(rho, xi, SHOCKS, 10).log_likelihood)
        assert draws.std() < 0.5


def test_fat_tails_bear_it_too_with_a_unit_root_and_changing_scales():
    model = AR.with_fat_tails()
    model.estimation = Estimation(order=1, diffuse_filter=True, shock_scales={"e": {10: 3.0}})
    target = model.problem(np.cumsum(SHOCKS)[:, None], check=False).target
    run = over_keys(lambda key, df: target({"rho": 1.0, "df_e": df}, key), 300)
    scales = np.where(np.arange(60) == 9, 3.0, 1.0)
    for df in (1.0, 4.0, 50.0):
        draws = run(df)
        diffuse = stats.norm.logpdf(0.0)  # All that the first observation adds.
        assert_unbiased(draws, diffuse + stats.t.logpdf(SHOCKS, df, scale=scales)[1:].sum())
        assert draws.std() < 0.5


@pytest.mark.slow
def test_an_outlier_that_either_of_two_fat_tailed_shocks_could_explain():
    model = Model(
        lambda past, now, future, e, p: [now.y - past.y - e.a - e.b],
        variables=["y"],
        shocks={"a": 0.8, "b": 0.5},
        parameters={},
        steady_state=lambda p: {"y": 0.0},
        observed=["y"],
        estimation=Estimation(diffuse_filter=True),
    ).with_fat_tails()
    target = model.problem(np.cumsum(SHOCKS)[:, None], num_particles=32, check=False).target
    draws = over_keys(lambda key: target({"df_a": 3.0, "df_b": 2.0}, key), 300, 4)()
    a, step = np.linspace(-60, 80, 7001, retstep=True)
    joint = stats.t.pdf(a, 3.0, scale=0.8) * stats.t.pdf(SHOCKS[1:, None] - a, 2.0, scale=0.5)
    assert_unbiased(draws, stats.norm.logpdf(0.0) + np.log(step * joint.sum(axis=1)).sum())


def test_volatility_paths_follow_the_data_and_go_on_after_them(truth):
    bands = analysis.volatility(0, MODEL, POSTERIOR, DATA, horizon=1, num_draws=1000)
    assert list(bands.periods) == [2, 3, 4, 5, 6]
    draws = np.stack([bands["a"], bands["b"]], axis=-1)
    assert_same_mean(np.log(draws), np.log(truth.volatility), truth.weights)


@pytest.mark.slow
def test_outliers_and_forecasts_allow_for_the_volatility():
    model, data = AR.with_volatility(), SERIES[:42]
    point = SimpleNamespace(particles={"sv_xi_e": [0.5]}, weights=[1.0])
    exact = volatility_by_quadrature(0.9, 0.5, np.append(SHOCKS[:42], np.nan), 10)
    chances = np.sum(exact.smoothed[:-1] * (abs(SHOCKS[:42, None]) > 3 * np.exp(exact.h / 2)), 1)
    bands = analysis.outliers(0, model, point, data, num_particles=4)
    # The oracle's grid blurs the threshold by up to half a cell.
    assert_mean(bands["e"], chances, slack=exact.smoothed.max(axis=1)[:-1] / 2)
    spikes = plot.probabilities(bands)[0].collections[0].get_segments()
    assert_allclose([top for _, (_, top) in spikes], bands.mean()["e"])
    plt.close("all")

    ahead = analysis.forecast(0, model, point, data, horizon=1, num_particles=4)["y"]
    log_squares = np.log((ahead - 0.6 * data[-1]) ** 2)
    assert_mean(log_squares, exact.smoothed[-1] @ exact.h - np.euler_gamma - np.log(2))


def test_a_simulation_follows_the_definitions():
    data, variables, shocks, volatility = jax.device_get(analysis.simulate(0, MODEL, 20_000, THETA))
    h = 2 * np.log(volatility["a"] / 0.5)
    standard = {
        "steps": (h[1:] - 0.5 * h[:-1]) / 0.7,
        "t": stats.norm.ppf(stats.t.cdf(shocks["a"] / volatility["a"], 4)),
        "normal": shocks["b"] / volatility["b"],
        "noise": (data[:, 0] - variables["x"]) / 0.3,
    }
    assert min(stats.kstest(draws, "norm").pvalue for draws in standard.values()) > 1e-4
    assert_mean(standard["t"] * standard["normal"] > 0, 0.5 + np.arcsin(0.5) / np.pi)
    assert_allclose(data[1:, 1], 0.4 * data[:-1, 1] + shocks["b"][1:], atol=1e-9)


def test_the_new_parameters_have_priors_and_leave_the_original_alone():
    assert list(MODEL.prior) == ["sv_rho_a", "sv_rho_b", "sv_xi_a", "sv_xi_b", "df_a"]
    assert GAUSSIAN.prior is None and list(GAUSSIAN.parameters) == ["rho"]
    assert_allclose(MODEL.prior["df_a"].log_prob(5.0), stats.gamma.logpdf(5, 4, scale=1.5))
    edited = GAUSSIAN.with_fat_tails("b")
    edited.prior["df_b"] = fixed = priors.Fixed(5.0)
    assert edited.with_fat_tails().prior["df_b"] is fixed


def test_a_prior_of_the_users_own_is_extended():
    model = AR.with_volatility()
    model.prior = SimpleNamespace(
        sample=lambda key: {"rho": jax.random.normal(key)}, log_prob=lambda x: -(x["rho"] ** 2)
    )
    prior = as_prior(model.with_fat_tails().prior)
    expected = stats.gamma.logpdf(5, 4, scale=1.5) - 0.25
    assert_allclose(prior.log_prob({"rho": 0.5, "df_e": 5.0}), expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MODEL.problem(DATA, order=2), "need order=1"),
        (lambda: MODEL.solve(order=2), "need order=1"),
        (lambda: analysis.smoothed(0, MODEL, POSTERIOR, DATA, order=2), "need order=1"),
        (lambda: MODEL.problem(DATA, filter="bootstrap", check=False), "must be 'guided'"),
        (lambda: analysis.filtered(0, MODEL, POSTERIOR, DATA), "no filtered paths"),
        (lambda: analysis.outliers(0, MODEL, POSTERIOR, DATA, threshold=0), "positive number"),
        (lambda: GAUSSIAN.with_volatility(["c"]), "No shock 'c'. The model has: a, b"),
        (lambda: GAUSSIAN.with_fat_tails([]), "empty"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def posterior_by_quadrature(series):
    """The log evidence and the means of (sd, rho, xi), by a forward filter on a grid of `h`."""
    sd, xi, z = np.geomspace(0.05, 8, 40), np.arange(1, 25) / 12, np.linspace(-5, 5, 61)
    nodes, shares = np.polynomial.legendre.leggauss(16)
    rho = 0.95 * (nodes + 1) / 2
    heights = np.zeros((len(rho), len(sd), len(xi)))
    for height, r, share in zip(heights, rho, shares / 2, strict=True):
        moves = special.softmax(stats.norm.logpdf(z, r * z[:, None], np.sqrt(1 - r**2)), axis=1)
        sds = sd[:, None, None] * np.exp(xi[:, None] / np.sqrt(1 - r**2) * z / 2)
        law = special.softmax(-(z**2) / 2)
        for y in series:
            law = (law @ moves) * np.exp(-((y / sds) ** 2) / 2) / (np.sqrt(2 * np.pi) * sds)
        height += share * law.sum(axis=2)
    of_sd = stats.gamma.pdf(sd, 4, scale=0.25) * sd * np.log(sd[1] / sd[0])
    heights *= of_sd[:, None] * stats.gamma.pdf(xi, 4, scale=0.125) / 12
    grids = np.meshgrid(rho, sd, xi, indexing="ij")
    means = [np.average(grids[axis], weights=heights) for axis in (1, 0, 2)]
    return np.log(heights.sum()), np.array(means)


@pytest.mark.slow
def test_a_volatile_posterior_against_quadrature():
    model = Model(
        lambda past, now, future, e, p: [now.y - e.e],
        variables=["y"],
        shocks={"e": "sd"},
        parameters={"sd": 1.0},
        steady_state=lambda p: {"y": 0.0},
        observed=["y"],
        estimation=Estimation(presample=1),
    ).with_volatility()
    model.prior = {
        "sd": priors.Gamma(1.0, 0.5),
        "sv_rho_e": priors.Uniform(0.0, 0.95),
        "sv_xi_e": priors.Gamma(0.5, 0.25),
    }
    series = SHOCKS[:40] * np.where(np.arange(40) < 20, 2.0, 0.5)
    prior, target, gaussian = model.problem(series[:, None], check=False)
    result = sample(0, prior, target, approx=lambda theta: gaussian(theta))
    assert len(result.legs) == 3 and not result.warnings
    evidence, means = posterior_by_quadrature(series[1:])
    table = result.summary().columns
    assert abs(result.log_evidence - evidence) < SIGMAS * result.log_evidence_se
    assert np.all(np.abs(table["mean"] - means) < SIGMAS * table["mc_error"])
