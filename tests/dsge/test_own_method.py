"""A kind of solution that the package does not know: an autoregression with a floor.

    y[t] = max(notional[t], floor),    notional[t] = rho × y[t-1] + e[t]

The notional value is observed, so the shocks are known and the likelihood has a closed form.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from numpy.testing import assert_allclose
from scipy import special, stats

import mtsmc
from mtsmc import dsge, priors
from mtsmc.dsge import analysis
from mtsmc.dsge.methods import History, Method
from mtsmc.dsge.requests import Requests
from mtsmc.dsge.rule import Rule
from mtsmc.dsge.state_space import Solved, ends
from mtsmc.report.requested import Requested
from mtsmc.report.writer import Report
from tests.oracles import SIGMAS

FLOOR = -0.5


@dataclasses.dataclass
class Floored(Rule):
    linear: dsge.Solution

    def initial_state(self, states=None):
        return jnp.zeros(1) if states is None else states

    def step(self, state, shocks):
        notional = (self.linear.rule @ jnp.concatenate([state, shocks]))[0]
        return jnp.maximum(notional, FLOOR)[None], jnp.stack(
            [notional, jnp.maximum(notional, FLOOR)]
        )

    def linearised(self):
        return self.linear


class Inversion(Method):
    def solve(self, model, theta):
        solution, parameters = super().solve(model, theta)
        return Solved(Floored(solution), parameters)

    def likelihood(self, model, sample, filter, num_particles):
        def exact(space):
            shocks = self._inverted(space, jnp.zeros(space.gaps.shape))[1]
            return jnp.sum(norm.logpdf(shocks), where=~jnp.isnan(space.gaps))

        return self.declared(model, sample, exact, label="with a floor")

    def draw_history(self, key, space, num_particles, smooth=True):
        states, shocks, variables = self._inverted(space, jax.random.normal(key, space.gaps.shape))
        return History(variables, shocks, jnp.ones_like(shocks), *ends(space.model, states), 0.0)

    def _inverted(self, space, otherwise):
        def period(state, now):
            seen, drawn = now
            shocks = jnp.where(
                jnp.isnan(seen), drawn, seen - space.rule.step(state, 0 * drawn)[1][0]
            )
            following, variables = space.rule.step(state, shocks)
            return following, (state, shocks, variables)

        return jax.lax.scan(period, space.rule.initial_state(), (space.gaps, otherwise))[1]


MODEL = dsge.Model(
    lambda past, now, _, shocks, p: [
        now.notional - p.rho * past.y - shocks.e,
        now.y - now.notional,
    ],
    variables=["notional", "y"],
    shocks=["e"],
    parameters={"rho": 0.8},
    steady_state=lambda p: {"notional": 0.0, "y": 0.0},
    observed=["notional"],
    prior={"rho": priors.Uniform(0.0, 0.95)},
).with_method(Inversion())
SHOCKS = np.random.default_rng(1).normal(size=40)


@pytest.fixture(scope="module")
def data():
    return {"notional": np.asarray(MODEL.solve().simulate({"e": SHOCKS})["notional"])}


@pytest.fixture(scope="module")
def result(data):
    prior, target, approx = MODEL.problem(data)
    return mtsmc.sample(0, prior, target, approx=approx)


def lagged(data):
    return np.r_[0.0, np.maximum(data["notional"][:-1], FLOOR)]


def test_estimation_against_quadrature(data, result):
    assert_allclose(data["notional"], 0.8 * lagged(data) + SHOCKS)
    grid = 0.95 * (np.arange(2000) + 0.5) / 2000
    values = stats.norm.logpdf(data["notional"], grid[:, None] * lagged(data)).sum(axis=1)
    exact = special.logsumexp(values) - np.log(len(grid))
    assert abs(result.log_evidence - exact) < SIGMAS * result.log_evidence_se
    table = result.summary().columns
    assert abs(table["mean"][0] - special.softmax(values) @ grid) < SIGMAS * table["mc_error"][0]
    assert [leg.label for leg in result.legs] == ["first order", "with a floor"]


def test_every_path_respects_the_floor(data, result):
    responses = analysis.impulse_responses(MODEL, result, "e", 1, size=-3)
    assert_allclose(responses["y"][:, 0], FLOOR)
    assert responses["notional"][:, 1].mean() == pytest.approx(FLOOR * result.mean()["rho"], 0.01)
    smoothed = analysis.smoothed(0, MODEL, result, data, num_draws=50)
    assert_allclose(smoothed["y"], np.tile(np.maximum(data["notional"], FLOOR), (50, 1)))
    assert analysis.forecast(0, MODEL, result, data, num_draws=50)["y"].min() == FLOOR
    parts = analysis.historical_decomposition(0, MODEL, result, data, num_draws=50)
    assert_allclose(parts["e"]["y"], smoothed["y"], atol=1e-12)
    assert analysis.simulate(0, MODEL, 50).variables["y"].min() == FLOOR


def test_the_report_refuses_what_would_ignore_the_floor(data, result, tmp_path):
    model, report = MODEL.with_method(Inversion()), Report(tmp_path, "none", str)
    model.requests = Requests(responses=4, variance_decomposition=True, forecast=4)
    with pytest.warns(
        UserWarning, match="Variance decomposition.*ignore what the method Inversion"
    ):
        Requested(report, 0, model, result, data, {}).add_all(print)
    assert "Impulse responses" in report.finish("A floor", "", []).read_text("utf-8")
    assert {path.stem for path in tmp_path.glob("*.csv")} == {"responses", "forecast"}
    with pytest.raises(ValueError, match="takes no order but 1"):
        MODEL.problem(data, order=2)
