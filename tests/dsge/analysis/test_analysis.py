"""A model without expectations, so that its state-space form can be written down by hand."""

import copy
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mtsmc.data import Dataset
from mtsmc.dsge import Estimation, Model, analysis
from mtsmc.filters import LinearModel, QuadraticModel
from tests.oracles import DenseLinear, assert_mean, assert_moments, quadratic_by_quadrature


def equations(past, now, future, e, p):
    return [
        now.x - (p.rho * past.x + p.bend * past.x**2 + 0.2 * past.x * e.e + e.e),
        now.y - (1 + past.x + 0.8 * e.e + 0.6 * e.e**2),
    ]


MODEL = Model(
    equations,
    variables=["x", "y"],
    shocks={"e": 0.5},
    parameters={"rho": 0.7, "bend": 0.1, "noise": 0.7},
    steady_state=lambda p: {"x": 0.0, "y": 1.0},
    observed={"y": "noise"},
)
DATA = Dataset(np.array([[2.6], [np.nan], [0.4]]), ["y"], ["1999Q2", "1999Q3", "1999Q4"])
MANY = {"num_draws": 3000}


def posterior(weights=(1.0,), **particles):
    return SimpleNamespace(particles={"rho": [0.7], **particles}, weights=weights)


def linear(rho):
    one = np.ones((1, 1))
    return LinearModel(rho * one, 0.5 * one, one, 0.4 * one, np.ones(1), 0.49 * one)


def quadratic(pruning):
    """The signal is `y` less one."""
    hessians = np.array([[[0.2, 0.1], [0.1, 0]], [[0, 0], [0, 0.3]]])
    rule, start = np.array([[0.7, 0.5], [1, 0.4]]), np.array([[0.5 / np.sqrt(1 - 0.7**2)]])
    if pruning:
        rule = np.array([[0.7, 0, 0.5], [0, 0.7, 0.5], [1, 0, 0.4]])
        hessians, start = np.insert(hessians, 1, 0, axis=0), np.vstack([start, start])
    return QuadraticModel(np.zeros(len(rule)), rule, hessians, start, np.ones(1), np.array([0.7]))


def assert_as_on_the_grid(draws, values, log_weights):
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    weights /= weights.sum(axis=-1, keepdims=True)
    mean = np.sum(weights * values, axis=-1)
    assert_moments(draws, mean, np.sum(weights * values**2, axis=-1) - mean**2)


def test_kalman_smoothing_mixes_over_the_posterior_and_skips_the_presample():
    model = copy.copy(MODEL)
    model.estimation = Estimation(presample=1, order=1)
    mixture = posterior([1, 3, 0], rho=[-0.5, 0.9, 0.1])
    bands = analysis.smoothed(0, model, mixture, DATA, **MANY)
    assert bands.dates == DATA.dates[1:] and bands.periods.tolist() == [2, 3]
    parts = [DenseLinear(linear(rho), 3) for rho in (-0.5, 0.9)]
    paths = {"states": bands["x"], "signals": bands["y"] - 1, "shocks": bands["e"] / 0.5}
    for name, draws in paths.items():
        laws = np.array([part.given(DATA.values, getattr(part, name)[1:, 0]) for part in parts])
        mean = [0.25, 0.75] @ laws[:, 0]
        assert_moments(draws, mean, [0.25, 0.75] @ (laws[:, 1] + (laws[:, 0] - mean) ** 2))


@pytest.mark.slow
def test_particle_filtering_against_quadrature_and_its_warning():
    options = {"num_particles": 200, **MANY}
    bands = analysis.filtered(0, MODEL, posterior(noise=[0.7]), DATA, **options)
    exact = quadratic_by_quadrature(quadratic(pruning=False), DATA.values)
    assert_as_on_the_grid(bands["y"] - 1, exact.signals[:, 0], exact.log_weights)
    assert_as_on_the_grid(bands["e"] / 0.5, exact.shocks[:, 0], exact.log_weights)
    with pytest.warns(UserWarning, match="Raise num_particles"):
        analysis.filtered(0, MODEL, posterior(noise=[1e-4]), DATA, **options)


@pytest.mark.slow
def test_pruned_history_and_forecast_against_quadrature():
    bands = analysis.forecast(0, MODEL, posterior(), DATA, 1, history=9, pruning=True, **MANY)
    assert bands.dates == (*DATA.dates, "2000Q1") and list(bands.draws) == ["x", "y"]
    padded = np.vstack([DATA.values, [np.nan]])
    exact = quadratic_by_quadrature(quadratic(pruning=True), padded, num_nodes=17)
    signals, draws = exact.signals[:, 0], bands["y"] - 1
    assert_as_on_the_grid(draws, signals, exact.log_weights[-1])
    # Products of neighbours show that each draw is one path.
    products = draws[:, 1:] * draws[:, :-1]
    assert_as_on_the_grid(products, signals[1:] * signals[:-1], exact.log_weights[-1])


def test_first_order_responses_follow_each_draw_and_the_correlation():
    model = Model(
        lambda past, now, future, e, p: [now.x - p.rho * past.x - e.u, now.y - e.v],
        variables=["x", "y"],
        shocks={"u": 2.0, "v": 3.0},
        correlations={("u", "v"): 0.5},
        parameters={"rho": 0.0},
        steady_state=lambda p: {"x": 0.0, "y": 0.0},
    )
    draws = posterior([1, 1, 1], rho=[0.5, 1.5, -0.9])
    with pytest.warns(UserWarning, match="leave out 1 of 3 draws: the model has no solution"):
        bands = analysis.impulse_responses(model, draws, "u", 3, size=-1, order=1, num_draws=3)
    assert bands.periods.tolist() == [0, 1, 2, 3]
    assert_allclose(bands["x"], -2 * np.array([[0.5], [-0.9]]) ** np.arange(4))
    assert_allclose(bands["y"], [[-1.5, 0, 0, 0]] * 2)


def test_generalised_responses_against_averaging_over_states_and_shocks():
    def simulate(shocks):
        x = first = np.zeros(shocks.shape[1])
        for e in shocks:
            y = 1 + x + 0.8 * e + 0.6 * e**2
            x, first = 0.7 * x + 0.1 * first**2 + 0.2 * first * e + e, 0.7 * first + e
            yield x, y

    shocks = np.random.default_rng(0).normal(0, 0.5, (45, 20_000))
    hit = shocks - (np.arange(45) == 40)[:, None]
    effects = (np.array(list(simulate(hit))) - list(simulate(shocks)))[40:].T
    bands = analysis.impulse_responses(MODEL, posterior(), "e", 4, size=-2, num_draws=1)
    assert_mean(effects, [bands["x"][0], bands["y"][0]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: analysis.impulse_responses(MODEL, posterior(), "z"), "No shock 'z'.* has: e"),
        (lambda: analysis.impulse_responses(MODEL, posterior(), "e", -1), "horizon"),
        (lambda: analysis.impulse_responses(MODEL, posterior(), "e", size=np.nan), "size"),
        (lambda: analysis.impulse_responses(MODEL, posterior(mu=[0]), "e"), "no parameter 'mu'"),
        (lambda: analysis.smoothed(0, MODEL, posterior(), DATA, order=3), "order must be 1 or 2"),
        (lambda: analysis.smoothed(0, MODEL, posterior(), DATA, num_particles=0), "num_particles"),
        (lambda: analysis.filtered(0, MODEL, posterior()), "no data"),
        (lambda: analysis.forecast(0, MODEL, posterior(), DATA, 0), "horizon"),
        (lambda: analysis.forecast(0, MODEL, posterior(), DATA, history=-1), "history"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
