"""The guide's own likelihood, and the guided filter's noise, on a long sample of a pruned model."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from mtsmc.filters import QuadraticModel, guide, guided_filter
from mtsmc.filters.guide import guide_likelihood
from mtsmc.runtime.staging import compiled
from tests.filters.examples import CURVED, CURVED_DATA, FLAT, LINEAR, linear_data, with_gaps
from tests.oracles import DenseLinear

PERIODS, DRAWS = 60, 64


def growth_model(error, curvature=0.02):
    """A persistent state is seen only in changes, and its level scales the impact of its shock."""
    transition, impact = np.array([[0.98, 0.0], [0.1, 0.5]]), np.array([[0.3, 0.0], [0.2, 0.6]])
    first, zero = np.hstack([transition, impact]), np.zeros((2, 2))
    hessians = np.zeros((2, 4, 4))
    hessians[0, 0, 2] = hessians[0, 2, 0] = hessians[1, 1, 1] = hessians[1, 3, 3] = curvature
    full = np.hstack([transition, zero, impact])
    linear = np.vstack([full, np.hstack([zero, first]), full - np.diag([1, 0]) @ np.eye(2, 6)])
    hessians = np.concatenate([hessians, 0 * hessians, hessians])
    start = np.tile(np.diag([1.5, 0.7]), (2, 1))
    return QuadraticModel(np.zeros(6), linear, hessians, start, np.zeros(2), np.full(2, error))


def simulate(model):
    rng, rows = np.random.default_rng(0), []
    state = model.initial_factor @ rng.normal(size=2)
    for _ in range(PERIODS):
        z = np.append(state, rng.normal(size=2))
        state, signals = np.split(model.linear @ z + model.hessians @ z[2:] @ z[2:] / 2, [4])
        rows.append(signals + model.noise * rng.normal(size=2))
    return np.array(rows)


@compiled
@jax.vmap
def approximate(model, data):
    return guide_likelihood(model, data, pruned=True)


@compiled
def estimates(model, data):
    keys = jax.random.split(jax.random.key(0), DRAWS)
    return jax.vmap(lambda key: guided_filter(key, model, data, 8, pruned=True))(keys)


def side_by_side(models, data):
    return np.array(approximate(jax.tree.map(lambda *a: np.stack(a), *models), np.stack(data)))


def test_on_a_linear_model_the_guide_has_the_exact_likelihood():
    data = with_gaps(linear_data())
    exact = DenseLinear(LINEAR, 8).log_likelihood(data)
    assert compiled(guide_likelihood)(FLAT, data) == pytest.approx(exact, abs=1e-9)


# A gap leaves more shocks than series, and then the filter cannot cope with the tiniest errors.
@pytest.mark.parametrize(("error", "gaps"), [(1e-2, False), (1e-2, True), (1e-4, False)])
def test_the_filter_is_quiet_and_the_guide_close_to_it(error, gaps):
    """The bounds are what a sampler needs. The first-order model must miss them."""
    model = growth_model(error)
    data = with_gaps(simulate(model)) if gaps else simulate(model)
    draws = estimates(model, data)
    close, linear = side_by_side([model, growth_model(error, 0.0)], [data, data])
    truth = special.logsumexp(draws, b=1 / DRAWS)
    assert draws.std() < 0.5
    assert abs(close - truth) < 0.25 < abs(linear - truth)


def test_a_search_that_does_not_settle_makes_no_false_peak():
    """By Markov's inequality, no true likelihood beats that of the data's own model by much."""
    data, curvatures = simulate(growth_model(0.1)), np.append(0.02, np.linspace(0.15, 0.3, 400))
    own, *others = side_by_side([growth_model(0.1, c) for c in curvatures], [data] * 401)
    assert max(others) < own + np.log(400 / 0.01)


def test_a_value_does_not_depend_on_its_neighbours_in_a_batch():
    model, hard = growth_model(0.1), growth_model(1e-3, 0.3)
    data, invalid = simulate(model), model._replace(linear=np.nan * model.linear)
    alone = side_by_side([model, model], [data, data])[0]
    beside_hard = side_by_side([model, hard], [data, with_gaps(data)])
    beside_invalid = side_by_side([model, invalid], [data, data])
    assert beside_hard[0] == pytest.approx(alone, abs=1e-9) and np.isfinite(beside_hard[1])
    assert beside_invalid[0] == pytest.approx(alone, abs=1e-9) and beside_invalid[1] == -np.inf


def test_a_large_model_takes_its_turn_in_a_batch_and_has_derivatives(monkeypatch):
    data, curvatures, h = simulate(growth_model(0.1)), np.array([0.01, 0.02]), 1e-6
    below, above = (
        side_by_side([growth_model(0.1, c) for c in curvatures + change], [data, data])
        for change in (-h, h)
    )
    monkeypatch.setattr(guide, "_WIDEST_BATCHED", 0)
    unit = growth_model(0.1, 1.0)

    def value(curvature):
        model = unit._replace(hessians=curvature * unit.hessians)
        return guide_likelihood(model, data, pruned=True)

    values, slopes = compiled(jax.vmap(lambda c: jax.jvp(value, (c,), (c / c,))))(curvatures)
    assert_allclose(values, (below + above) / 2, atol=1e-6)
    assert_allclose(slopes, (above - below) / (2 * h), rtol=1e-5)


def test_an_unpruned_model_is_not_taken_for_a_pruned_one():
    with pytest.raises(ValueError, match="second half"):
        guided_filter(jax.random.key(0), CURVED, CURVED_DATA, 8, pruned=True)
