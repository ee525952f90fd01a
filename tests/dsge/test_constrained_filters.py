"""The exact filter for models with constraints, against plain simulation and closed forms."""

import dataclasses
import types
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import mtsmc
from mtsmc import cli, dsge, priors
from mtsmc.data import DataError
from mtsmc.dsge import Constraint, Status, analysis, regime_cache
from mtsmc.evaluation.batching import Limits
from mtsmc.evaluation.likelihood import likelihood_of
from mtsmc.evaluation.space import space_of
from mtsmc.filters import switching_particles
from mtsmc.runtime.staging import compiled, compiled_quickly
from tests.dsge.test_constraints import BLOCK, BODY, HEAD, RHO, corridor
from tests.oracles import REFERENCE

ERROR, DATA = 0.4, np.array([-0.9, -1.3, np.nan, 0.8, 2.2])
AT_RHO = types.SimpleNamespace(particles={"rho": np.array([RHO])}, weights=np.ones(1))


def estimator(target):
    """From parameters, the log of the mean of many estimates, and its standard error."""
    keys = jax.random.split(jax.random.key(0), 100)
    many = compiled(lambda theta: jax.vmap(lambda key: target(theta, key))(keys))

    def estimate(theta):
        logs = np.asarray(many(theta))
        ratios = np.exp(logs - (mean := special.logsumexp(logs) - np.log(len(logs))))
        return mean, ratios.std() / len(logs) ** 0.5

    return estimate


@pytest.fixture(scope="module")
def pegged():
    return corridor(12, observed={"y": ERROR}, prior={"rho": priors.Beta(0.5, 0.1)})


@pytest.fixture(scope="module")
def simulated(pegged):
    """Paths from the model's own law, by the one-state solver, and the data's density on each."""
    rule, rng, count = pegged.solve(), np.random.default_rng(0), 100_000
    linear = rule.linearised().linear_model(["y"], np.eye(1))
    covariance = mtsmc.filters.kalman.stationary_covariance(linear.transition, linear.impact)
    starts = rng.multivariate_normal(np.zeros(2), covariance, count, method="eigh")
    shocks = rng.normal(size=(count, len(DATA), 1))
    paths = compiled(lambda *a: jax.lax.map(lambda b: rule.deviations(*b), a, batch_size=500))
    paths = np.asarray(paths(shocks, starts))
    densities = np.exp(np.nansum(stats.norm.logpdf(DATA, paths[..., 2], ERROR), axis=1))
    return paths, densities


def test_the_mean_of_the_estimates_is_the_likelihood(pegged, simulated):
    densities, (_, target, approx) = simulated[1], pegged.problem({"y": DATA}, check=False)
    truth, error = (
        np.log(densities.mean()),
        densities.std() / densities.mean() / len(densities) ** 0.5,
    )
    mean, own_error = estimator(target)({})
    assert abs(mean - truth) < 4 * np.hypot(error, own_error) < abs(approx({}) - truth) / 3
    assert abs(target.rungs[1]({}) - truth) < abs(approx({}) - truth) / 3


@pytest.mark.parametrize("num_shocks", [1, 7])
def test_widened_draws_measure_a_far_tail_at_little_cost(num_shocks):
    normals = np.random.default_rng(0).normal(size=(100_000, num_shocks))
    draws, logs = map(np.asarray, switching_particles._widened(normals))
    weights, is_far = np.exp(logs), abs(draws[:, 0]) > 4
    for terms, truth in (weights, 1), (weights * is_far, 2 * stats.norm.sf(4)):
        assert abs(terms.mean() - truth) < 4 * stats.sem(terms) < truth / 2
    assert np.mean(weights**2) < 1.1


@pytest.mark.slow
def test_one_kernel_gives_the_estimates_of_many(pegged):
    prior, target, _ = pegged.problem({"y": DATA}, check=False)
    joined, apart = (
        likelihood_of(target, space_of(prior, True, Limits(chunk_size=width)), "target")(
            jax.random.key(0), np.linspace(-1, 1, 6)[:, None]
        )
        for width in (2, 1)
    )
    assert np.isfinite(joined).all()
    assert_allclose(joined, apart, atol=1e-8)


@pytest.mark.slow
def test_regimes_and_paths_given_the_data(pegged, simulated):
    (paths, densities), count = simulated, 1000
    weights = densities / densities.sum()
    found = analysis.regimes(0, pegged, AT_RHO, {"y": DATA}, num_draws=count)
    error = 4 * np.sqrt(1 / count + weights @ weights)
    for drawn, true in [
        (found.binds["low"], paths[..., 1] < -1),
        (found.binds["high"], paths[..., 1] > 2),
        (found.smoothed["x"], paths[..., 0]),
    ]:
        sds = np.sqrt(weights @ (true - weights @ true) ** 2)
        assert np.all(abs(drawn.mean(axis=0) - weights @ true) < error * sds + 4 / count)
    assert found.watched == ("wish",) and found.spells["low"].max() > 1
    assert found.smoothed["y"].min() == pytest.approx(-1)

    # Without the constraints, the same shocks follow the linear rule.
    free, rule = found.unconstrained, pegged.solve()
    z = np.stack([free["x"][:, :-1], free["y"][:, :-1], found.smoothed["e"][:, 1:]], axis=-1)
    assert_allclose(free["y"][:, 1:], z @ rule.linearised().rule[2], atol=1e-10)

    # A response is the difference of two paths from that date's state.
    response = found.impulse_responses("e", 2, 3, size=-1)["y"][0]
    state = jnp.array([found.smoothed[name][0, 0] for name in ("x", "y")])
    now = found.smoothed["e"][0, 1]
    hit, calm = (rule.deviations(x * np.eye(4, 1), state)[:, 2] for x in (now - 1, now))
    assert_allclose(response, hit - calm, atol=1e-10)
    with pytest.raises(ValueError, match="not in the sample, which is 1 to 5"):
        found.impulse_responses("e", "2009Q1")


def test_many_states_at_once_reach_the_solution_of_each_alone(monkeypatch):
    """With so few spare slots, the cache must forget guesses."""
    monkeypatch.setattr(regime_cache, "_SPARE", 3)
    rule, z = corridor(8).solve(), np.random.default_rng(0).standard_cauchy((40, 5, 3)) * 4
    cached = regime_cache.CachedSolution(rule, (0, 1, 2))

    def period(cache, z):
        cache, slots, *found = cached.search(cache, z, jnp.zeros((5, 8, 2), bool))
        now = jnp.einsum("nij,nj->ni", cache.rules[slots, :3], jnp.c_[z, jnp.ones(5)])
        return cache, (now, *found, jax.vmap(rule.outlook)(z[:, :2], z[:, 2:]))

    now, regimes, is_solved, own = compiled_quickly(
        lambda: jax.lax.scan(period, cached.empty(5), z)[1]
    )()
    sound = own.status == Status.SOLVED
    assert 0.5 < sound.mean() < 1 and np.array_equal(is_solved & ~regimes[:, :, -1].any(-1), sound)
    assert np.array_equal(regimes[sound], own.binds[sound])
    assert_allclose(now[sound], own.deviations[sound], atol=1e-9)


def kinked(slope=2.0, **options):
    """A rate with a floor of −1. Below it, `y` moves more with the notional rate `n`."""
    return dsge.Model(
        lambda past, now, _, shocks, p: [
            now.x - p.rho * past.x - shocks.e,
            now.n - now.x - shocks.u,
            now.r - jnp.where(p.floor, -1, now.n),
            now.y - now.x - slope * (now.n - now.r),
        ],
        variables=["x", "n", "r", "y"],
        shocks={"e": 1.0, "u": 0.5},
        parameters={"rho": 0.0},
        steady_state=lambda p: dict.fromkeys("xnry", 0.0),
        observed=["y", "r"],
        prior={"rho": priors.Normal(0, 0.1)},
        estimation=dsge.Estimation(**options),
        constraints={"floor": Constraint(lambda now, p: now.n < -1, horizon=4)},
    )


def test_series_without_error_above_the_floor_at_it_and_missing_there():
    y, r = np.array([0.3, -1.2, -2.5, -0.7, -0.9]), np.array([-0.2, -1, np.nan, np.nan, -0.95])
    model = kinked(shock_scales={"u": {3: 0.0, 4: 0.0}})
    _, target, _ = model.problem({"y": y, "r": r}, check=False)
    # At the floor y = 3e + 2u + 2, which has the variance 10, and the covariance 3.5 with n.
    floor = stats.norm.logcdf(-1, 0.35 * (y[1] - 2), (1.25 - 0.35 * 3.5) ** 0.5)
    terms = [
        stats.norm.logpdf(y[[0, 4]]).sum() + stats.norm.logpdf((r - y)[[0, 4]], 0, 0.5).sum(),
        stats.norm.logpdf(y[1], 2, 10**0.5) + floor,
        stats.norm.logpdf(y[2], 2, 3) + stats.norm.logpdf(y[3]),
    ]
    mean, error = estimator(target)({})
    assert abs(mean - sum(terms)) < 4 * error < 0.05
    assert target.rungs[1]({}) == pytest.approx(sum(terms), abs=0.1)
    assert "exactly at its bound" in target.sample.warnings[-1] and not target.sample.is_comparable


@pytest.mark.slow
def test_exact_data_that_no_filter_can_explain():
    zero = corridor(observed={"y": "rho"})
    zero.parameters["rho"] = 0.0
    with pytest.raises(ValueError, match="declared with no error at all"):
        zero.problem({"y": DATA}, check=False)
    with pytest.raises(DataError, match=r"r has no .* period 2 it is -1.1, beyond its bound of -1"):
        kinked().problem({"y": [0.0, 0.1], "r": [0.0, -1.1]}, check=False)
    with pytest.raises(ValueError, match=r"no exact filter.* period 2 .*constraint binds.*error"):
        kinked(-1, shock_scales={"u": {2: 0.0}}).problem(
            {"y": [0, 1], "r": [0, np.nan]}, check=False
        )


@pytest.mark.slow
def test_the_reference_likelihood_and_the_kalman_one_out_of_reach():
    with warnings.catch_warnings(action="ignore"):
        _, target, _ = dsge.read_mod(REFERENCE / "nk_bound.mod").problem(check=False)
    estimate = estimator(target)
    mean, error = estimate({"r_floor": 0.05})
    assert abs(mean + 161.621) < 4 * np.hypot(error, 0.043) < 0.3
    assert estimate({"r_floor": -99.0}) == pytest.approx((-170.25898, 0), abs=1e-5)
    exported = jax.export.export(jax.jit(jax.vmap(target)), platforms=["cuda"])
    module = exported({"tau": np.ones(2)}, jax.random.split(jax.random.key(0))).mlir_module()
    assert "custom_call" not in module


@pytest.mark.slow
def test_a_run_reports_the_paths_without_a_solution():
    """Below −1 there is none, so the likelihood is that of a normal cut off there."""
    model = dsge.Model(
        lambda past, now, _, shocks, p: [now.x - p.rho * past.x - shocks.e - 9 * p.on],
        variables=["x"],
        shocks=["e"],
        parameters={"rho": 0.0, "sd": 1.0},
        steady_state=lambda p: {"x": 0.0},
        observed={"x": "sd"},
        prior={"sd": priors.Uniform(0.999, 1.001)},
        constraints={"on": Constraint(lambda now, p: now.x < -1, horizon=4)},
    )
    prior, target, approx = model.problem({"x": [-1.0, 0.0]}, check=False)
    with pytest.warns(mtsmc.SamplerWarning, match=r"% reach a state with no consistent regimes"):
        result = mtsmc.sample(0, prior, target, approx=approx, num_particles=200)
    y = np.array([-1.0, 0.0])
    truth = stats.norm.logpdf(y, 0, 2**0.5) + stats.norm.logsf(-1, y / 2, 0.5**0.5)
    assert abs(result.log_evidence - truth.sum()) < 4 * result.log_evidence_se


@pytest.mark.slow
def test_the_report_and_forecasts_respect_the_bound(tmp_path, capsys, monkeypatch):
    priors = "estimated_params; stderr e, inv_gamma_pdf, 1, 0.3; end;\n"
    errors = "shocks; var e; stderr 1; var y; stderr 0.2; end; varobs y;\n"
    (tmp_path / "m.mod").write_text(HEAD + BODY + BLOCK + errors + priors)
    rows = zip(range(2001, 2009), [0.3, -0.4, -1.1, -0.9, 0.2, 0.5, -1.0, -1.0], strict=True)
    (tmp_path / "d.csv").write_text("date,y\n" + "".join(f"{t},{y}\n" for t, y in rows))
    monkeypatch.setattr(cli, "use_persistent_cache", lambda: None)
    monkeypatch.chdir(tmp_path)
    command = "estimate m.mod --data d.csv --order 1 --particles 200 --irf-date"
    assert cli.main(f"{command} 2013".split()) == 1 and not (tmp_path / "m-run").exists()
    assert "'2013' is not in the sample, which is 2001 to 2008" in capsys.readouterr().err
    assert cli.main(f"{command} 2003".split()) == 0
    assert "Log Bayes factor against the model without constraints" in capsys.readouterr().out
    page = (tmp_path / "m-run" / "report.html").read_text()
    assert "failed" not in page and "of e in 2003" in page

    def table(name):
        return np.genfromtxt(tmp_path / "m-run" / f"{name}.csv", delimiter=",", skip_header=1)

    assert table("forecast")[:, 3].min() == pytest.approx(-1)
    assert table("binds")[2, 2] > 0.6 > 0.01 > table("binds")[5, 2]
    assert table("unconstrained")[2, 2] < -1.2


def test_regimes_need_a_constraint(pegged):
    with pytest.raises(ValueError, match="no constraints"):
        analysis.regimes(0, pegged.without_constraints(), AT_RHO, {"y": DATA})


@pytest.mark.slow
def test_a_presample_hands_over_the_kalman_filters_state():
    model = kinked()
    model.estimation = dataclasses.replace(model.estimation, presample=1)
    data = {"y": [0.5, 1.0, 0.2], "r": [0.4, 1.5, 0.1]}
    _, target, approx = model.problem(data, check=False)
    assert target({"rho": 0.8}, jax.random.key(0)) == pytest.approx(approx({"rho": 0.8}), abs=1e-6)


@pytest.mark.slow
def test_a_model_without_states():
    model = dsge.Model(
        lambda _, now, __, shocks, p: [now.x - shocks.e, now.y - jnp.where(p.on, -1, now.x)],
        variables=["x", "y"],
        shocks=["e"],
        parameters={},
        steady_state=lambda p: {"x": 0.0, "y": 0.0},
        observed={"y": 0.3},
        constraints={"on": Constraint(lambda now, p: now.x < -1, horizon=3)},
    )
    x, y = np.linspace(-8, 8, 20_001), np.array([[-1.1], [0.4]])
    truth = np.trapezoid(stats.norm.pdf(x) * stats.norm.pdf(y, np.maximum(x, -1), 0.3), x)
    mean, error = estimator(model.problem(y, check=False).target)({})
    assert abs(mean - np.log(truth).sum()) < 4 * error < 0.15
