"""The priors of `estimated_params`. Their densities are compared with Dynare's elsewhere."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

import mtsmc
from mtsmc.dsge import ModFileError
from mtsmc.priors import Normal
from tests.oracles import assert_mean, over_keys

BASE = "var x; varexo e u; parameters a; a = 0.5; model; x = a*x(-1) + e + u; end; varobs x;"


@pytest.fixture
def prior(read):
    def of(line):
        joint = read(f"{BASE} estimated_params; {line}; end;").prior
        return joint[joint.names[0]]

    return of


def moments(distribution, low, high):
    """The mass, mean and standard deviation of the density, by quadrature."""
    grid = np.linspace(low, high, 200_001)
    density = np.exp(distribution.log_prob(grid))
    mass, first, second = (integrate.simpson(density * grid**k, x=grid) for k in range(3))
    return mass, first / mass, np.sqrt(second / mass - (first / mass) ** 2)


@pytest.mark.parametrize(
    ("fields", "low", "high"),
    [
        ("beta_pdf, 2, 0.3, 1, 4", 1, 4),
        ("gamma_pdf, 2, 0.3, 1", 1, 12),
        ("inv_gamma_pdf, 2, 0.3", 0, 30),
        ("inv_gamma2_pdf, 2, 0.3", 0, 30),
        ("inv_gamma_pdf, 2, 0.3, 0.5", 0.5, 30),
        ("inv_gamma2_pdf, 2, 0.3, -1", -1, 30),
        ("weibull_pdf, 2, 0.3, 1", 1, 9),
        ("uniform_pdf, 2, 0.3", 2 - 0.3 * 3**0.5, 2 + 0.3 * 3**0.5),
    ],
)
def test_each_shape_has_the_mean_and_sd_that_the_file_gives(prior, fields, low, high):
    distribution = prior(f"a, {fields}")
    assert distribution.normalised
    assert moments(distribution, low, high) == pytest.approx((1, 2, 0.3), abs=1e-6)


@pytest.mark.parametrize(
    ("line", "low", "high"),
    [
        ("a, , -inf, -1, normal_pdf, 0, 1", -12, -1),
        ("a, , 1.5, 2.1, weibull_pdf, 2, 0.3, 1", 1.5, 2.1),
        ("stderr e, , 0.2, 3, inv_gamma2_pdf, 0.1, 2", 0.2, 3),
        ("a, , 0.2, 3, normal_pdf, 0.5, 1, 0, 1.5", 0.2, 1.5),
        ("corr e, u, normal_pdf, 0.5, 1", -1, 1),
    ],
)
def test_truncated_draws_follow_the_density_and_survive_the_coordinates(prior, line, low, high):
    distribution = prior(line)
    mass, mean, _ = moments(distribution, low, high)
    assert not distribution.normalised and distribution.mass == pytest.approx(mass, rel=1e-6)
    assert distribution.log_prob(high + 1e-9) == -np.inf
    coordinates = distribution.coordinates(unconstrained=True)

    def draw_and_return(key):
        draw = distribution.sample(key)
        return draw, coordinates.decode(coordinates.encode(draw))[0]

    draws, returned = over_keys(draw_and_return, 5000)()
    assert low <= draws.min() and draws.max() <= high
    np.testing.assert_allclose(returned, draws, atol=1e-12)
    assert_mean(draws, mean)


@pytest.mark.slow
def test_vague_priors_give_the_closed_form_evidence(read):
    """Gamma(0.01, 0.01) above 1, and Beta(0.05, 0.05) on (-1, 1), have much mass at their ends."""
    model = read(
        f"{BASE} parameters b; estimated_params; a, gamma_pdf, 2, 10, 1;"
        "b, beta_pdf, 0, sqrt(1/1.1), -1, 1; end;"
    )

    def target(theta):
        return -3 * (theta["a"] - 1) + 4 * jnp.log((1 + theta["b"]) / 2)

    exact = 0.01 * np.log(0.01 / 3.01) + special.betaln(4.05, 0.05) - special.betaln(0.05, 0.05)
    result = mtsmc.sample(0, model.prior, target, num_particles=2000)
    assert result.log_evidence_se < 0.05
    assert result.log_evidence == pytest.approx(exact, abs=4 * result.log_evidence_se)


def test_the_notice_gives_the_gap_to_dynares_evidence(read):
    model = read(f"{BASE} estimated_params; a, , 0, inf, normal_pdf, 1, 1; end;")
    assert f"add {stats.norm.logcdf(1):.4f}" in model.notice


def test_prior_trunc_cuts_both_tails(read):
    model = read(
        f"{BASE} estimated_params; a, normal_pdf, 0, 1; end; estimation(prior_trunc=0.025);"
    )
    assert (model.prior["a"].low, model.prior["a"].high) == pytest.approx((-1.959964, 1.959964))


def test_lines_for_maximum_likelihood(prior):
    assert prior("a, 0.5, 0, 4").log_prob(3.0) == pytest.approx(-np.log(4))
    with pytest.raises(ModFileError, match="a needs a prior"):
        prior("a, 0.5").log_prob(0.5)


def test_bounds_that_leave_everything_or_nothing(prior):
    assert isinstance(prior("a, 0, -1e10, 1e10, normal_pdf, 0, 1"), Normal)
    with pytest.raises(ModFileError, match="between its bounds"):
        prior("a, 9, 8, 10, normal_pdf, 0, 1")
