import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mtsmc import models
from mtsmc.data import read
from mtsmc.priors import Minnesota
from mtsmc.runtime.staging import compiled
from tests.oracles import REFERENCE, VALUES, assert_moments, over_keys


def from_dummies(data, lags, tightness=1.0, persistence=1.0, repeats=3, decay=1.0):
    """The mean, precision, scale and degrees of freedom, by least squares on dummy rows."""
    mean, sd, n = data.mean(axis=0), data.std(axis=0, ddof=1), data.shape[1]
    rows = [persistence * np.concatenate([np.tile(mean, lags), [1], mean])]
    for lag, i in np.ndindex(lags, n):
        rows.append(np.zeros_like(rows[0]))
        rows[-1][lag * n + i] = tightness * sd[i] * (lag + 1) ** decay
        rows[-1][i - n] = tightness * sd[i] * (lag == 0)
    rows += [np.append(np.zeros(n * lags + 1), row) for row in np.diag(sd)] * repeats
    x, y = np.split(np.array(rows), [-n], axis=1)
    coefficients = np.linalg.lstsq(x, y)[0]
    residuals = y - x @ coefficients
    return coefficients, x.T @ x, residuals.T @ residuals, len(x) - x.shape[1]


def log_density(phi, sigma, mean, precision, scale, degrees):
    given_sigma = stats.matrix_normal(mean, np.linalg.inv(precision), sigma)
    return given_sigma.logpdf(phi) + stats.invwishart(degrees, scale).logpdf(sigma)


def series(n):
    return np.random.default_rng(n).normal(np.arange(1, n + 1), np.arange(n, 0, -1), (30, n))


@pytest.mark.parametrize(("n", "lags"), [(1, 1), (4, 3)])
def test_density_is_that_of_the_dummy_observations(n, lags):
    options = {"tightness": 2.0, "persistence": 0.5, "repeats": 4, "decay": 2.0}
    phi, sigma = np.random.default_rng(0).normal(size=(n * lags + 1, n)), np.eye(n) + 0.5
    density = compiled(Minnesota(series(n), lags, **options).log_prob)
    expected = log_density(phi, sigma, *from_dummies(series(n), lags, **options))
    assert_allclose(density((phi, sigma)), expected, rtol=1e-10)
    assert density((phi, sigma - 1.6 * np.eye(n))) == -np.inf


def test_draws_have_the_moments_of_the_density():
    mean, precision, scale, degrees = from_dummies(series(2), 2, repeats=10)
    phi, sigma = over_keys(Minnesota(series(2), 2, repeats=10).sample, 20_000)()
    wishart = stats.invwishart(degrees, scale)
    assert_moments(sigma, wishart.mean(), wishart.var())
    whitened = np.linalg.cholesky(precision).T @ (phi - mean)
    whitened = np.linalg.solve(np.linalg.cholesky(sigma), whitened.mT)
    assert_moments(whitened, 0.0, 1.0)


@pytest.mark.parametrize("number", [1, 2, 3])
def test_reference_prior_and_evidence(number):
    """Evidence is prior × likelihood / posterior at any point, and the posterior is conjugate."""
    name, theta = f"var_dgp{number}.csv", models.var_sv_dgp(number)
    data = read(REFERENCE / name).values
    problem, point = models.var_sv(data), (theta["Phi"], theta["Sigma"])
    minnesota = problem.prior["Phi", "Sigma"]
    joint, log_prior, log_likelihood = compiled(
        lambda: (problem.prior.log_prob(theta), minnesota.log_prob(point), problem.approx(theta))
    )()
    assert joint == pytest.approx(VALUES[name]["log_prior_at_truth"], abs=1e-5)

    mean, precision, scale, degrees = from_dummies(data, 1)
    x, y = np.column_stack([data[:-1], np.ones(100)]), data[1:]
    for psi, expected in VALUES[name]["approx"]["log_evidence_by_psi"].items():
        psi = float(psi)
        sharper = precision + psi * x.T @ x
        centre = np.linalg.solve(sharper, precision @ mean + psi * x.T @ y)
        wider = scale + psi * y.T @ y + mean.T @ precision @ mean - centre.T @ sharper @ centre
        posterior = log_density(*point, centre, sharper, wider, degrees + psi * len(y))
        assert log_prior + psi * log_likelihood - posterior == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": np.ones(5)}, r"\(T, n\) array"),
        ({"data": [[1.0], [np.nan]]}, "missing"),
        ({"data": [[1.0, 2.0], [3.0, 2.0]]}, "Series 2 is constant"),
        ({"lags": 0}, "lags"),
        ({"lags": 1.5}, "lags"),
        ({"tightness": 0}, "tightness"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Minnesota(**{"data": series(2), **arguments})
