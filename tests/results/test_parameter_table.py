import csv
import dataclasses
import io
from xml.etree import ElementTree

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import mtsmc
from benchmarks.problems import targets
from mtsmc import priors
from mtsmc.dsge.modfile.prior_shapes import distribution
from mtsmc.priors.marginals import NUM_DRAWS, describe
from mtsmc.results import tex
from mtsmc.results.marginals import peak, shortest_interval
from mtsmc.results.table import Table
from tests.oracles import SIGMAS

NAN, INF = np.nan, np.inf
PRIOR = {"rate": priors.Gamma(1.0, 1.0), "fixed": priors.Fixed([2.0, 3.0])}
POSTERIOR = stats.gamma(3, scale=1 / 2)


def target(theta):
    return 2 * jnp.log(theta["rate"]) - theta["rate"]


@pytest.fixture(scope="module")
def skewed(result):
    """Even quantiles of the posterior."""
    draws = POSTERIOR.ppf((np.arange(1000) + 0.5) / 1000)
    return dataclasses.replace(
        result,
        particles={"rate": draws, "fixed": np.tile([2.0, 3.0], (1000, 1))},
        weights=np.full(1000, 1e-3),
        positions=np.log(draws)[:, None],
        log_prior=-draws,
        log_likelihood=2 * np.log(draws) - draws,
    )


def test_the_mode_is_in_own_units_and_the_interval_is_the_shortest(skewed):
    names = {"tex_names": {"rate": r"\lambda", "fixed": "c"}, "long_names": {"rate": "=a & <b>"}}
    table = mtsmc.parameter_table(skewed, PRIOR, target, level=0.8, **names)
    assert table["mode"] == pytest.approx({"rate": 1.0, "fixed[0]": 2, "fixed[1]": 3}, abs=2e-4)
    start = optimize.brentq(
        lambda p: np.diff(POSTERIOR.pdf(POSTERIOR.ppf([p, p + 0.8])))[0], 1e-9, 0.1
    )
    ends = [table[f"80% HDI {end}"]["rate"] for end in ("low", "high")]
    assert_allclose(POSTERIOR.cdf(ends), [start, start + 0.8], atol=0.002)
    assert list(table["prior"].values()) == ["gamma", "fixed", "fixed"]

    assert r"$\lambda$ & =a \& \textless{}b\textgreater{} & gamma & 1 & 1 & 1.5" in table.to_latex()
    assert "$c[1]$ &" in table.to_latex()
    assert list(csv.reader(io.StringIO(table.to_csv())))[1][:3] == ["rate", "'=a & <b>", "gamma"]
    assert ElementTree.fromstring(table.to_html()).find(".//tbody/tr/td").text == "=a & <b>"
    assert table.to_frame().loc["rate", "mean"] == pytest.approx(1.5, abs=1e-3)


def test_a_noisy_likelihood_gets_marginal_modes_and_says_so(skewed):
    table = mtsmc.parameter_table(dataclasses.replace(skewed, noisy=True), PRIOR, target)
    assert "mode" not in table.columns and "exact likelihood" in table.notes[0]
    # Smoothing moves this peak by about the square of the kernel's width, 0.25.
    assert table["marginal mode"]["rate"] == pytest.approx(1.0, abs=0.08)
    assert table["marginal mode"]["fixed[1]"] == 3


def test_weights_count_and_a_peak_may_lie_on_a_bound():
    draws = np.linspace(0, 10, 4001)
    assert_allclose(shortest_interval(draws, np.exp(-draws), 0.9), [0, np.log(10)], atol=0.005)
    assert peak(draws, np.exp(-draws)) < 0.005


def test_another_prior_or_target_is_refused(result):
    known = targets.normal()
    with pytest.raises(ValueError, match=r"other parameters.*x.* against .*rate"):
        mtsmc.parameter_table(result, PRIOR)
    with pytest.raises(ValueError, match="another prior"):
        mtsmc.parameter_table(result, {"x": priors.Normal(np.zeros(2), 1.0)})
    with pytest.raises(ValueError, match="not drawn with this target"):
        mtsmc.parameter_table(result, known.prior, known.approx)


@pytest.mark.parametrize(
    ("shape", "arguments", "bounds", "family"),
    [
        ("inv_gamma_pdf", (0.1, 2.0, NAN, NAN), (-INF, INF), "inverse gamma"),
        ("inv_gamma_pdf", (0.1, INF, NAN, NAN), (-INF, INF), "inverse gamma"),
        ("inv_gamma2_pdf", (0.3, 0.2, NAN, NAN), (-INF, INF), "inverse gamma 2"),
        ("gamma_pdf", (2.0, 0.5, 1.0, NAN), (-INF, INF), "gamma on [1, inf)"),
        ("beta_pdf", (0.2, 0.3, -1.0, 1.0), (-INF, INF), "beta on [-1, 1]"),
        ("beta_pdf", (0.5, 0.1, NAN, NAN), (0.01, 0.99), "beta"),
        ("normal_pdf", (1.5, 0.25, NAN, NAN), (1.0, 9.0), "normal, cut to [1, 9]"),
        ("weibull_pdf", (1.0, 0.5, NAN, NAN), (-INF, 2.0), "Weibull, cut to [0, 2]"),
        ("uniform_pdf", (0.5, 12**-0.5, NAN, NAN), (-INF, INF), "uniform on [0, 1]"),
    ],
)
def test_dynares_shapes_are_described_as_the_file_states_them(shape, arguments, bounds, family):
    found = describe({"x": distribution(shape, arguments, *bounds, 0.0)})["x"]
    assert found.family == family
    assert_allclose(found[1:], arguments[:2], rtol=1e-9)


def test_other_priors_have_their_moments():
    dist = pytest.importorskip("numpyro.distributions")
    minnesota = priors.Minnesota(np.random.default_rng(0).normal(size=(20, 2)), repeats=8)
    found = describe(
        {
            "sds": priors.InvGamma(0.4, [0.5, 2.0, 5.0]),
            "cut": dist.TruncatedNormal(1.0, 2.0, low=0.0),
            "cauchy": dist.HalfCauchy(1.0),
            ("Phi", "Sigma"): minnesota,
        }
    )
    law = stats.gengamma(2.5, -2, scale=0.4 * 2.5**0.5)
    assert_allclose(found["sds"].mean, [INF, 0.4 * np.pi**0.5, law.mean()])
    assert_allclose(found["sds"].sd, [INF, INF, law.std()])
    assert found["cut"] == ("Normal, cut to [0, inf)", 1, 2)
    assert found["cauchy"] == ("HalfCauchy", INF, INF)
    wishart = stats.invwishart(minnesota.degrees, minnesota.scale)
    assert_allclose(found["Sigma"][1:], [wishart.mean(), np.sqrt(wishart.var())])
    variances = np.outer(np.diag(np.linalg.inv(minnesota.precision)), np.diag(wishart.mean()))
    assert_allclose(found["Phi"].sd ** 2, variances)


def test_a_users_prior_is_simulated_unless_its_tails_are_too_heavy():
    class Own:
        def sample(self, key):
            a, b = jax.random.normal(key, (2,))
            return {"light": 1 + 2 * a, "heavy": a / b}

        def log_prob(self, theta):
            raise AssertionError

    found = describe(Own())
    assert_allclose(found["light"][1:], [1, 2], atol=SIGMAS * 2 / NUM_DRAWS**0.5)
    assert np.isnan(found["heavy"][1:]).all() and "simulated" in found["heavy"].family


@pytest.mark.parametrize(
    "name",
    [r"{\rho_{a}}", r"\sigma^2_\mathrm{e}", r"100(\beta^{-1}-1)", r"\frac{\bar\pi}{\hat y_t}"],
)
def test_a_formula_is_kept(name):
    assert tex.as_formula(name) == f"${name}$"


@pytest.mark.parametrize(
    "name",
    [
        r"\input{x}",
        "^^5cinput x",
        "a$ b",
        "a & b",
        r"a \\",
        "5%",
        "{a",
        "a}{",
        "a_b_c",
        "a^",
        "\\",
        r"\bar",
    ],
)
def test_anything_else_leaves_the_row_its_own_name(name):
    table = Table("parameter", ("a_1",), {"sd": np.array([INF])}, tex_names={"a_1": name})
    assert "\na\\_1 & $\\infty$ \\\\\n" in table.to_latex()
