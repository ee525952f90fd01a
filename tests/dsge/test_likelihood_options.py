"""Unit roots, trends, changing shocks and a known start, against Dynare 6.3 and closed forms."""

import copy
import dataclasses
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.dynare.likelihoods import CASES, THETA
from mtsmc.dsge import Estimation, Model, SolutionError, analysis
from tests.oracles import assert_moments

DYNARE = {
    "trends in logs": -20.4294276151,
    "changing correlated shocks": -28.7417572155,
    "local trend with everything": -75.7848030326,
    "second difference": -132.5859098032,
    "drift": -25.2716460107,
}
Y = np.array([[0.9], [0.4], [-0.3], [0.2], [0.8]])
AR = Model(
    lambda past, now, future, e, p: [now.y - p.rho * past.y - e.e],
    variables=["y"],
    shocks={"e": 0.5},
    parameters={"rho": 0.6, "slope": 0.25, "noise": 0.0},
    steady_state=lambda p: {"y": 0.0},
    observed={"y": "noise"},
)


def autoregression(**options):
    model = copy.copy(AR)
    model.estimation = Estimation(**{"order": 1, **options})
    return model


@pytest.mark.parametrize("name", DYNARE)
def test_against_dynare(read, name):
    problem = read(CASES[name].text).problem(CASES[name].data, check=False)
    assert problem.target(THETA) == pytest.approx(DYNARE[name], abs=1e-7)


def test_a_known_start_and_a_trend_at_both_orders():
    options = {"conditional_likelihood": True, "observation_trends": {"y": "slope"}, "first_obs": 2}
    data = np.vstack([[9.0], Y + 0.1 * np.arange(2, 7)[:, None]])
    problem = autoregression(**options).problem(data, order=2, check=False)
    on_shocks = 0.5 * np.tril(0.6 ** np.subtract.outer(range(5), range(5)))
    exact = stats.multivariate_normal.logpdf(
        Y[:, 0], cov=on_shocks @ on_shocks.T + 0.09 * np.eye(5)
    )
    theta = {"slope": 0.1, "noise": 0.3}
    assert problem.approx(theta) == pytest.approx(exact, abs=1e-9)
    assert problem.target(theta, jax.random.key(0)) == pytest.approx(exact, abs=1e-5)


def test_a_random_walk_with_a_trend_and_a_wild_period_is_smoothed_and_forecast():
    model = autoregression(
        diffuse_filter=True, observation_trends={"y": "slope"}, shock_scales={"e": {3: 2, 6: 3}}
    )
    data = np.array([[np.nan], [50.0], [np.nan], [56.0], [57.0]])
    point = SimpleNamespace(particles={"rho": [1.0]}, weights=[1.0])
    paths = analysis.forecast(0, model, point, data, 1, history=5, num_draws=2000)["y"]
    # Period 3 is a bridge whose steps have the variances 1 and 1/4.
    mean = [49.75, 50, 50.25 + 0.8 * 5.5, 56, 57, 57.25]
    assert_moments(paths, np.array(mean), np.array([0.25, 0, 0.2, 0, 0, 2.25]))


def test_a_double_unit_root_is_solved_and_a_slightly_explosive_one_is_not():
    model = Model(
        lambda past, now, future, e, p: [now.y - p.a * past.y + past.z - e.e, now.z - past.y],
        variables=["y", "z"],
        shocks=["e"],
        parameters={"a": 2.0},
        steady_state=lambda p: {"y": 0.0, "z": 0.0},
    )
    solution = model.solve(theta={"a": 2.0})
    assert_allclose(solution.rule, [[2, -1, 1], [1, 0, 0]], atol=1e-12)
    with pytest.raises(SolutionError, match="No stable solution"):
        model.solve(theta={"a": 2 + 1e-9})


def test_a_triple_unit_root_has_the_likelihood_of_its_third_differences():
    def equations(past, now, _, e, p):
        return [now.y - past.y - past.b, now.b - past.b - past.c, now.c - past.c - p.sd * e.e]

    model = Model(
        equations,
        variables=["y", "b", "c"],
        shocks=["e"],
        parameters={"sd": 1.0},
        steady_state=lambda p: dict.fromkeys("ybc", 0.0),
        observed=["y"],
        estimation=Estimation(order=1, diffuse_filter=True, presample=3),
    )
    y = np.random.default_rng(0).normal(size=12).cumsum().cumsum()
    found = model.problem(y[:, None], check=False).target({"sd": 2.0})
    assert found == pytest.approx(stats.norm.logpdf(np.diff(y, 3), 0, 2).sum(), abs=1e-6)


def test_what_dynare_leaves_out_is_said(read):
    model = read(CASES["drift"].text)
    model.estimation = dataclasses.replace(
        model.estimation, observation_trends={}, shock_scales={"u": {1: 2.0}}
    )
    drift, start = model.problem(CASES["drift"].data).target.sample.warnings
    assert "model.mod:6) does not hold" in drift and "shock u has its usual variance" in start


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"diffuse_filter": True, "order": 2}, "cannot honour diffuse_filter"),
        ({"shock_values": {"e": {2: 1.0}}, "order": 2}, "cannot honour heteroskedastic_shocks"),
        ({"shock_scales": {"e": {2: 1.0}}, "conditional_likelihood": True}, "cannot be combined"),
        ({"shock_scales": {"u": {2: 1.0}}}, "'u' is not a shock"),
        ({"shock_scales": {"e": {0: 1.0}}}, "periods from 1"),
        ({"shock_scales": {"e": {2: 1}}, "shock_values": {"e": {2: 1}}}, "both .* in period 2"),
        ({"observation_trends": {"x": 1.0}}, "'x', which is not an observed variable"),
        ({"diffuse_filter": True, "lik_init": 2}, "two different starts"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        autoregression(**options).problem(Y)
