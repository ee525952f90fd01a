import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mtsmc
from mtsmc import models
from mtsmc.data import Dataset
from tests.oracles import (
    REFERENCE,
    VALUES,
    assert_mean,
    assert_moments,
    assert_unbiased,
    over_keys,
    volatility_by_quadrature,
)

# Two lags, so that their order matters.
THETA = {
    "Phi": np.array([[0.5, 0.1], [-0.2, 0.3], [0.2, 0.0], [0.1, -0.3], [1.0, -0.5]]),
    "Sigma": np.array([[2.0, 0.9], [0.9, 1.5]]),
    "rho": np.array([0.8, 0.4]),
    "xi": np.array([0.5, 0.3]),
}
FACTOR = np.linalg.cholesky(THETA["Sigma"])
POSTERIOR = SimpleNamespace(particles={k: v[None] for k, v in THETA.items()}, weights=[1.0])
DATA = Dataset(
    np.random.default_rng(0).normal(0, 2, (8, 2)), ["a", "b"], list(map(str, range(2001, 2009)))
)


def predicted(y):
    """The conditional mean of each row from the third, and of the one after the last."""
    return y[1:] @ THETA["Phi"][:2] + y[:-1] @ THETA["Phi"][2:4] + THETA["Phi"][4]


def shocks(y):
    return np.linalg.solve(FACTOR, (y[2:] - predicted(y)[:-1]).T)


EXACT = list(map(volatility_by_quadrature, THETA["rho"], THETA["xi"], shocks(DATA.values)))


@pytest.mark.parametrize("number", [1, 2, 3])
def test_reference_likelihoods(number):
    name, theta = f"var_dgp{number}.csv", models.var_sv_dgp(number)
    problem, reference = models.var_sv(REFERENCE / name), VALUES[name]
    assert problem.approx(theta) == pytest.approx(reference["approx"]["loglik_at_truth"], abs=1e-5)
    draws = over_keys(lambda key: problem.target(theta, key), 200)()
    # The reference has three decimals.
    assert_unbiased(draws, reference["target"]["loglik_at_truth"], slack=5e-4)
    assert draws.std() < 0.05


@pytest.mark.parametrize("filter", ["guided", "bootstrap"])
def test_two_lags_against_quadrature_and_invalid_parameters(filter):
    target = models.var_sv(DATA, 2, filter).target
    estimates = over_keys(lambda key, theta: target(theta, key), 2000)
    exact = sum(part.log_likelihood for part in EXACT) - 6 * np.log(np.linalg.det(FACTOR))
    assert_unbiased(estimates(THETA), exact)
    for invalid in ({"Sigma": THETA["Sigma"] - 1.4 * np.eye(2)}, {"rho": np.array([0.5, 1.1])}):
        assert (estimates(THETA | invalid) == -np.inf).all()


def test_two_lags_without_volatility_against_scipy():
    residuals = DATA.values[2:] - predicted(DATA.values)[:-1]
    expected = stats.multivariate_normal(cov=THETA["Sigma"]).logpdf(residuals).sum()
    assert_allclose(models.var_sv(DATA, 2).approx(THETA), expected, rtol=1e-12)


def test_a_presample_gives_other_lags_the_same_rows(result):
    short, long = (models.var_sv(DATA, lags, presample=3).approx for lags in (1, 2))
    theta = THETA | {"Phi": THETA["Phi"] * np.array([1, 1, 0, 0, 1])[:, None]}
    residuals = DATA.values[3:] - DATA.values[2:-1] @ THETA["Phi"][:2] - THETA["Phi"][4]
    expected = stats.multivariate_normal(cov=THETA["Sigma"]).logpdf(residuals).sum()
    assert_allclose([long(theta), short(theta | {"Phi": THETA["Phi"][[0, 1, 4]]})], expected)
    posterior = SimpleNamespace(**vars(POSTERIOR), sample=long.sample)
    assert models.var_sv_volatility(0, posterior, DATA, num_draws=5).dates == DATA.dates[3:]

    def on(*likelihoods):
        return [dataclasses.replace(result, sample=f and f.sample) for f in likelihoods]

    assert "a, b; 2004 to 2008 (5 annual periods" in mtsmc.compare(on(short, long)).notes[0]
    assert "also the sample of 'model 2'" in mtsmc.compare(on(short, None)).notes[1]
    with pytest.raises(ValueError, match=r"(?s)different data.*2003 to 2008"):
        mtsmc.compare(on(short, models.var_sv(DATA, 2).approx))


def test_the_simulator_follows_both_laws_of_motion():
    y, h = map(np.asarray, models.simulate_var_sv(0, THETA, 5000))
    assert_moments(shocks(y).T * np.exp(-h / 2), 0.0, 1.0)
    assert_moments((h[1:] - THETA["rho"] * h[:-1]) / THETA["xi"], 0.0, 1.0)


def test_volatility_against_quadrature():
    bands = models.var_sv_volatility(0, POSTERIOR, DATA, num_draws=4000)
    assert bands.dates == DATA.dates[2:]
    variances = FACTOR**2 @ [part.smoothed @ np.exp(part.h) for part in EXACT]
    assert_mean(np.stack([bands["a"], bands["b"]], axis=1) ** 2, variances)


def test_forecasts_start_from_the_last_volatility():
    bands = models.var_sv_forecast(0, POSTERIOR, DATA, 2, history=2, num_draws=8000)
    assert bands.dates == ("2007", "2008", "2009", "2010")
    paths = np.stack([bands["a"], bands["b"]], axis=-1)
    assert (paths[:, :2] == DATA.values[-2:]).all()
    rho, xi, steps = THETA["rho"][:, None], THETA["xi"][:, None], np.array([1, 2])
    variances = np.exp(xi**2 * (1 - rho ** (2 * steps)) / (1 - rho**2) / 2) * [
        part.filtered[-1] @ np.exp(part.h[:, None] * decay)
        for part, decay in zip(EXACT, rho**steps, strict=True)
    ]
    assert_moments(np.array([shocks(path) for path in paths]), 0.0, variances)


@pytest.mark.parametrize(("date", "periods"), [(None, slice(None)), ("2005", slice(2, 3))])
def test_responses_against_the_companion_matrix(date, periods):
    bands = models.var_sv_responses(0, POSTERIOR, DATA, 5, date=date, num_draws=4000)
    companion = np.vstack([THETA["Phi"][:4].T, np.eye(2, 4)])
    powers = np.array([np.linalg.matrix_power(companion, step)[:2, :2] for step in range(6)])
    for index, (shock, part) in enumerate(zip("ab", EXACT, strict=True)):
        paths = np.stack([bands[shock]["a"], bands[shock]["b"]], axis=-1)
        sizes = paths[:, 0, index] / FACTOR[index, index]
        assert_allclose(paths, sizes[:, None, None] * (powers @ FACTOR[:, index]), atol=1e-12)
        assert_mean(sizes**2, np.mean(part.smoothed[periods] @ np.exp(part.h)))


def test_only_the_default_filter_may_be_resized():
    options = [{}, {"num_particles": 12}, {"filter": "bootstrap"}]
    targets = [models.var_sv(DATA, **option).target for option in options]
    assert [(t.num_particles, t.adjustable) for t in targets] == [
        (8, True),
        (12, False),
        (100, False),
    ]


HOLED = np.where(np.arange(16).reshape(8, 2) == 5, np.nan, DATA.values)
HOMOSKEDASTIC = SimpleNamespace(particles={"Phi": [0.0], "Sigma": [1.0]}, weights=[1.0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: models.var_sv(HOLED), "column 'y2' at data row 3"),
        (lambda: models.var_sv(DATA, 8), "8 lags needs more than the 8 rows"),
        (lambda: models.var_sv(DATA, 0), "lags must be"),
        (lambda: models.var_sv(DATA, 2, presample=1), "presample must be .* at least 2"),
        (lambda: models.var_sv(DATA, filter="kalman"), "'guided' or 'bootstrap'"),
        (lambda: models.var_sv(DATA, num_particles=0), "num_particles"),
        (lambda: models.var_sv(DATA, 2).target(THETA | {"rho": 0.9}, 0), "one value a series"),
        (lambda: models.var_sv_dgp(4), "1, 2 and 3"),
        (lambda: models.simulate_var_sv(0, THETA | {"rho": [1, 0.5]}), "no stationary start"),
        (lambda: models.simulate_var_sv(0, THETA | {"Sigma": -np.eye(2)}), "positive definite"),
        (lambda: models.simulate_var_sv(0, THETA | {"Phi": np.eye(2)}), r"Phi has shape \(2, 2\)"),
        (lambda: models.var_sv_volatility(0, HOMOSKEDASTIC, DATA), "needs rho, xi"),
        (lambda: models.var_sv_volatility(0, POSTERIOR, DATA.values[:, :1]), "of 2 series"),
        (lambda: models.var_sv_forecast(0, POSTERIOR, DATA, 0), "horizon"),
        (lambda: models.var_sv_responses(0, POSTERIOR, DATA, -1), "horizon"),
        (lambda: models.var_sv_responses(0, POSTERIOR, DATA, date="2002"), "2002"),
        (lambda: models.var_sv_responses(0, POSTERIOR, DATA.values, date="2005"), "with dates"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("stretch", "lags", "said"),
    [
        (np.full(12, 2e-9), 1, "rate stands still from row 31 to row 42"),
        (np.linspace(1e-9, 2e-9, 12), 2, "rate is a straight line from row 31 to row 42"),
        (np.full(3, 2e-9), 1, None),
        # So many lags fit these rows at a price that outweighs the gain.
        (np.full(12, 2e-9), 8, None),
    ],
)
def test_a_series_without_surprises_is_named(stretch, lags, said):
    prices, rate = np.random.default_rng(0).normal(size=(2, 60)) * [[1e6], [1e-9]]
    rate[30 : 30 + len(stretch)] = stretch
    warnings = models.var_sv({"prices": prices, "rate": rate}, lags).target.sample.warnings
    assert [said in warning for warning in warnings] == [True] * bool(said)
