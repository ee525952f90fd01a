"""Checks with particle filters, VARs and more options are in benchmarks/correctness/scores.py."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mtsmc
from mtsmc import dsge, plot, priors
from mtsmc.data import Dataset
from mtsmc.smc.kernel import no_moves
from tests.oracles import SIGMAS

COUNT, PRESAMPLE, RHO = 30, 2, 0.5
Y = 1 + 0.1 * np.arange(COUNT) + np.random.default_rng(0).normal(size=COUNT)
Y[[5, 20]], Y[14] = np.nan, 12.0
DATA = Dataset(Y[:, None], ("y",), tuple(map(str, range(1991, 1991 + COUNT))))


@pytest.fixture(scope="module")
def model():
    return dsge.Model(
        lambda past, now, _, shocks, p: [now.y - p.mean - RHO * (past.y - p.mean) - shocks.e],
        variables=["y"],
        shocks=["e"],
        parameters={"mean": 0.0, "slope": 0.0},
        steady_state=lambda p: {"y": p.mean},
        observed=["y"],
        prior={"mean": priors.Normal(0.0, 3.0), "slope": priors.Normal(0.0, 1.0)},
        estimation=dsge.Estimation(order=1, presample=PRESAMPLE, observation_trends={"y": "slope"}),
    )


class Stuck:
    def init(self, positions, weights):
        return None

    def mutate(self, key, densities, stage, particles, memory):
        return particles, memory, no_moves()


def log_evidence(count):
    """The likelihood is normal in the parameters, and the presample does not inform on them."""
    rows = np.flatnonzero(~np.isnan(Y[:count]))
    covariance = RHO ** np.abs(rows[:, None] - rows) / (1 - RHO**2)
    factor, design = np.linalg.cholesky(covariance), np.column_stack([3 + 0 * rows, 1 + rows])
    errors, slopes = (np.linalg.solve(factor, x)[PRESAMPLE:] for x in (Y[rows], design))
    law = stats.multivariate_normal(cov=np.eye(len(errors)) + slopes @ slopes.T)
    return law.logpdf(errors) - np.log(np.diag(factor)[PRESAMPLE:]).sum()


def test_scores_against_the_closed_form(model):
    found = mtsmc.predictive_scores(0, model, DATA, first="1997")
    exact = np.diff([log_evidence(count) for count in range(6, COUNT + 1)])
    assert found.dates == DATA.dates[6:] and found.periods[0] == 7 and not found.warnings
    assert np.all(np.abs(found.scores - exact) <= SIGMAS * found.errors + 1e-12)
    assert np.all(np.abs(found.cumulative - exact.cumsum()) <= SIGMAS * found.cumulative_errors)
    assert found.cumulative_errors[-1] < 0.25
    assert found.first.log_evidence == pytest.approx(
        log_evidence(6), abs=SIGMAS * found.first.log_evidence_se
    )
    # Starting again would take at least as many evaluations for each period as the first run did.
    assert found.num_evals < len(exact) * found.first.num_evals

    frame = found.to_frame()
    assert_allclose(frame.loc["2011", ["score", "5%", "95%"]], 0, atol=1e-12)  # nothing observed
    assert frame.loc["1997", "5%"] < exact[0] < frame.loc["1997", "95%"]
    assert_allclose(plot.predictive_scores(found)[1].lines[0].get_ydata(), found.cumulative)
    assert not plot.predictive_scores({"a": found, "b": found})[1].lines[1].get_ydata().any()


def test_moves_that_go_nowhere_are_named_by_their_period(model):
    tuning = mtsmc.Tuning(kernel=Stuck())
    with pytest.warns(mtsmc.SamplerWarning):
        found = mtsmc.predictive_scores(0, model, DATA, first="2003", tuning=tuning)
    # The outlier forces a stage with moves. A missing value cannot.
    (doubt,) = (text for text in found.warnings if text.startswith("The moves stalled"))
    assert "2005" in doubt and "2011" not in doubt


@pytest.mark.parametrize(
    ("first", "words"), [(3, "must leave a period"), (2030, "first='2030' lies outside")]
)
def test_a_first_period_must_split_the_sample(model, first, words):
    with pytest.raises(ValueError, match=words):
        mtsmc.predictive_scores(0, model, DATA, first=first)
