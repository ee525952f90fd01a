"""The moments of samples that the model generates, beside those of the data."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.dsge import checks
from mtsmc.dsge.analysis.gaussian import gaussian_samples, is_gaussian
from mtsmc.dsge.analysis.simulation import draw_normals, draw_sample
from mtsmc.dsge.analysis.solutions import Dynamics
from mtsmc.dsge.analysis.study import Study
from mtsmc.dsge.methods import Linear
from mtsmc.dsge.model import Model
from mtsmc.dsge.state_space import StateSpace
from mtsmc.filters.kalman import stationary_covariance
from mtsmc.filters.unit_roots import UNIT_FROM
from mtsmc.results.draws import Posterior
from mtsmc.results.moments import Moments
from mtsmc.runtime.checks import require_count
from mtsmc.runtime.config import in_float64


@in_float64
def moments(
    key: Any,
    model: Model,
    posterior: Posterior,
    data: Any = None,
    *,
    lags: int = 5,
    order: int | None = None,
    pruning: bool | None = None,
    num_draws: int = 1000,
    **reading: Any,
) -> Moments:
    """A posterior predictive check of means, sds, correlations and `lags` autocorrelations.

    At each draw the model generates one sample like the data: as long, with the same values
    missing, and with measurement errors, trends and volatility. The series are those that the
    likelihood sees after the presample, so logs under `loglinear`. Under `prefilter` there are no
    means. Samples start from the stationary law, or with unit roots from the smoothed first state.
    """
    require_count(lags=lags)
    study = Study(key, model, posterior, data, reading, order, pruning, num_draws)
    checks.check_observed(study.dataset)
    model, options = study.model, study.model.estimation
    values = study.dataset.values[study.presample :]

    def from_the_beginning(key: Array, space: StateSpace) -> Array:
        key, start_key = jax.random.split(key)
        start = jnp.zeros(len(model.states))
        if not options.conditional_likelihood:
            covariance = stationary_covariance(*space.first_order().linear[:2])
            start = draw_normals(start_key, covariance, 1)[0]
        return draw_sample(key, space, start).data[study.presample :]

    def first_state(key: Array, space: StateSpace) -> Array:
        method = study.method if study.method.is_linear else Linear()
        return method.draw_history(jax.random.fold_in(key, 1), space, study.num_particles).start[0]

    def from_the_data(key: Array, space: StateSpace, start: Array) -> Array:
        return draw_sample(key, space, start, study.presample).data

    if _starts_anywhere(study):
        starts = study.at_each_draw(first_state, linearised=True)
        samples = study.at_each_draw(from_the_data, starts)
    elif is_gaussian(study) and options.lik_init == 1:
        samples = gaussian_samples(study)[:, study.presample :]
    else:
        samples = study.at_each_draw(from_the_beginning)
    samples = np.where(np.isnan(values), np.nan, study.keep_finite(samples))
    return Moments.of(model.observed, values, samples, lags, means=not options.prefilter)


def _starts_anywhere(study: Study) -> bool:
    """Whether unit roots leave the first state without a law."""
    options = study.model.estimation
    if options.conditional_likelihood or not options.allows_unit_roots:
        return False
    return bool((Dynamics(study.solved.solution, ()).largest_roots() > UNIT_FROM).any())
