"""The VAR one equation at a time: its algebra, whole runs, and the command."""

import csv
import dataclasses

import jax
import numpy as np
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mtsmc
from mtsmc import Tuning, examples, models, priors
from mtsmc.cli import main
from mtsmc.evaluation.space import NO_KEY
from mtsmc.inference.blocks.run import shortcut
from mtsmc.likelihood import as_likelihood
from mtsmc.models.var import regression
from mtsmc.plan import Plan, as_ladder, set_up
from mtsmc.priors.elements import Elements
from tests.oracles import REFERENCE, SIGMAS, VALUES, assert_mean, assert_moments, assert_unbiased

FILE, ANSWERS = REFERENCE / "var_dgp2.csv", VALUES["var_dgp2.csv"]
PRIOR, TARGET, APPROX = models.var_sv(FILE)
EVIDENCES = {float(psi): x for psi, x in ANSWERS["approx"]["log_evidence_by_psi"].items()}


def run(**options):
    return mtsmc.sample(0, PRIOR, TARGET, approx=APPROX, **options)


def factors_of(prior=PRIOR, target=TARGET, approx=APPROX, tuning=None):
    space, tuning = set_up(prior, 1000, tuning)
    functions = {"target": as_likelihood(target, "target"), "given": as_ladder(approx)}
    return shortcut(
        Plan(space=space, tuning=tuning, num_particles=1000, psi=1, power=1, **functions)
    )


def assert_posterior(result):
    answer, table = ANSWERS["target"], result.summary()
    error = np.hypot(result.log_evidence_se, answer["log_evidence_se"])
    assert abs(result.log_evidence - answer["log_evidence"]) < SIGMAS * error < 0.3
    for name, mean in answer["mean"].items():
        assert abs(table["mean"][name] - mean) < SIGMAS * table["mc_error"][name], name
    assert not result.warnings


@pytest.fixture(scope="module")
def posterior():
    return run()


def test_the_defaults_against_the_reference(posterior):
    assert_posterior(posterior)
    assert posterior.approx.log_evidence == pytest.approx(EVIDENCES[1], abs=1e-5)
    bayes_factor = posterior.log_evidence - posterior.approx.log_evidence
    assert posterior.history.increment.sum() == pytest.approx(bayes_factor)
    assert posterior.history.temperature[-1] == 1
    # The equations' estimates add up to one of the whole likelihood, whose noise is small.
    theta = {name: draws[7] for name, draws in posterior.particles.items()}
    assert abs(TARGET(theta, jax.random.key(0)) - posterior.log_likelihood[7]) < 0.5


def test_a_start_at_a_lower_power():
    start = mtsmc.sample(1, PRIOR, APPROX, power=0.6)
    result = run(start=start)
    assert_posterior(result)
    assert result.approx is start and result.psi == 0.6
    with pytest.raises(ValueError, match="not drawn with this approx"):
        run(start=dataclasses.replace(start, log_likelihood=start.log_likelihood + 1))


def test_a_checkpoint_resumes_bit_for_bit(posterior, tmp_path):
    path = tmp_path / "run.mtsmc"
    with pytest.raises(mtsmc.SamplerError, match="In the equation of"):
        run(checkpoint=path, tuning=Tuning(max_stages=1))
    with pytest.warns(mtsmc.SamplerWarning, match="unfinished"):
        mtsmc.load(path)
    for _ in ("unfinished", "finished"):
        resumed = run(checkpoint=path)
        assert resumed.log_evidence == posterior.log_evidence
        assert resumed.num_evals == posterior.num_evals
        assert_array_equal(resumed.positions, posterior.positions)
    with pytest.raises(Exception, match="another run: psi"):
        run(checkpoint=path, psi=0.6)


@pytest.mark.parametrize("power", [0.2, 1.0])
def test_exact_draws_against_the_normal_inverse_wishart(power):
    result = mtsmc.sample(0, PRIOR, APPROX, power=power, num_particles=20000)
    assert result.log_evidence == pytest.approx(EVIDENCES[power], abs=1e-5)
    assert result.log_evidence_se == 0
    (y, x), prior = regression(APPROX.sample, 1), PRIOR["Phi", "Sigma"]
    precision = prior.precision + power * x.T @ x
    mean = np.linalg.solve(precision, prior.precision @ prior.mean + power * x.T @ y)
    residuals, shift = y - x @ mean, mean - prior.mean
    scale = prior.scale + power * residuals.T @ residuals + shift.T @ prior.precision @ shift
    sigma = stats.invwishart(prior.degrees + power * len(y), scale)
    assert_moments(result.particles["Sigma"], sigma.mean(), sigma.var())
    variances = np.outer(np.diag(np.linalg.inv(precision)), np.diag(sigma.mean()))
    assert_moments(result.particles["Phi"], mean, variances)
    assert_moments(result.particles["rho"], 0.5, 1 / 12)
    theta = {name: draws[7] for name, draws in result.particles.items()}
    assert result.log_likelihood[7] == pytest.approx(APPROX(theta))


@pytest.mark.parametrize(
    ("series", "name"),
    [(["dy", "pinfobs", "robs"], "dy, pinfobs, robs"), (None, "all seven, in the file's order")],
)
def test_the_homoskedastic_evidence_of_us_data(series, name):
    data = mtsmc.data.read(examples.path("us_quarterly"), columns=series, start="1965Q1")
    prior, _, approx = models.var_sv(data, 4)
    factors = approx.factorise(prior)
    evidence = sum(factors.log_evidence(index, 1.0) for index in range(len(data.names)))
    answer = VALUES["us_1947q3_2004q4.csv"][name]["approx_log_evidence"]
    assert evidence == pytest.approx(answer, abs=1e-4)


@pytest.mark.parametrize("psi", [None, 0.6])
def test_an_initial_density_has_the_density_that_it_claims(psi):
    """Importance sampling from it then finds the homoskedastic evidence."""
    problem, weight = factors_of(), psi or 1.0
    for index in problem.indices:
        draws = problem.factors.draw_initial(index, psi, 1.0, jax.random.key(index), 40000)
        log_weights = 0.6 * problem.approx[index](NO_KEY, draws)
        log_weights -= weight * problem.initial(psi, 1.0)[index](NO_KEY, draws)
        masses = [problem.factors.log_evidence(index, power) for power in (0.6, weight)]
        assert_unbiased(log_weights, masses[0] - masses[1])


def test_an_element_has_its_own_density():
    means, sds = np.array([0.3, 2.0]), np.array([0.4, 0.5])
    elements, grid = Elements.of(priors.Gamma(means, sds), 2), np.linspace(-3, 1.5, 5)
    for index, law in enumerate(map(stats.gamma, (means / sds) ** 2, [0, 0], sds**2 / means)):
        values, densities = jax.jit(jax.vmap(elements.decode, (None, 0)))(index, grid[:, None])
        assert_allclose(values, np.exp(grid))
        assert_allclose(densities, law.logpdf(values) + grid)


def test_a_fixed_parameter_and_another_order_of_the_prior():
    prior = {
        "xi": priors.Gamma([0.3, 2.0], 0.1),
        "rho": priors.Fixed([0.9, 0.5]),
        ("Phi", "Sigma"): PRIOR["Phi", "Sigma"],
    }
    result = mtsmc.sample(0, prior, APPROX)
    assert result.log_evidence == pytest.approx(EVIDENCES[1], abs=1e-5)
    assert (result.particles["rho"] == [0.9, 0.5]).all()
    assert_mean(result.particles["xi"], [0.3, 2.0])


def test_only_what_is_known_to_factorise_goes_by_equation():
    class Tied(priors.Normal):
        def log_prob(self, value):
            return super().log_prob(value - value[::-1] / 2)

    class Other(priors.Minnesota): ...

    assert factors_of() is not None
    for changes in (
        {"xi": Tied([0.3, 0.3], 0.1)},
        {"extra": priors.Normal(0, 1)},
        {("Phi", "Sigma"): Other(APPROX.sample.data.values)},
    ):
        assert factors_of({**PRIOR, **changes}) is None
    assert factors_of(tuning=Tuning.paper()) is None
    assert factors_of(approx=lambda theta: APPROX(theta)) is None
    assert factors_of(approx=models.var_sv(FILE, presample=5).approx) is None
    assert factors_of(*models.var_sv(FILE, filter="bootstrap")) is None


@pytest.mark.slow
def test_the_command(posterior, tmp_path, capsys):
    assert main(["var", str(FILE), "--horizon", "3", "--out", str(tmp_path)]) == 0
    bayes_factor = posterior.log_evidence - EVIDENCES[1]
    assert f"for stochastic volatility: {bayes_factor:.3f}" in capsys.readouterr().out
    for name, rows, paths in (("volatility", 100, 2), ("responses", 4, 4), ("forecast", 3, 2)):
        _, *table = csv.reader((tmp_path / f"{name}.csv").read_text().splitlines())
        percentiles = np.array(table, float)[:, 1:].reshape(rows, paths, 5)
        assert (np.diff(percentiles) >= 0).all()
        assert imread(tmp_path / f"{name}.png").std() > 0
    assert main(["var", str(FILE), "--series", "gdp", "--out", str(tmp_path)]) == 1
    assert "gdp" in capsys.readouterr().err
