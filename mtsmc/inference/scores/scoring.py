"""Predictive scores: a run on the first rows of a sample, and then an update for each later row."""

import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from tqdm import tqdm

from mtsmc.data.splitting import rows_before
from mtsmc.evaluation.likelihood import likelihood_of
from mtsmc.inference import noise
from mtsmc.inference.noise import Loss
from mtsmc.inference.sampling import sample
from mtsmc.inference.scores.expanding import Expanding, Period
from mtsmc.inference.start import as_state
from mtsmc.likelihood import as_likelihood
from mtsmc.numerics.keys import as_key
from mtsmc.plan import as_ladder, set_up
from mtsmc.problem import Problem
from mtsmc.results.bands import Bands
from mtsmc.results.result import SamplerWarning
from mtsmc.results.scores import NAME, Scores
from mtsmc.results.summary import earlier_warnings
from mtsmc.runtime.config import in_float64
from mtsmc.runtime.interrupts import interruptible
from mtsmc.smc.equilibrium import CERTAIN
from mtsmc.smc.tuning import Tuning

# A filter's noise grows with the sample, so its size does too, up to this factor.
_MOST_GROWTH = 4
_NAMED = 5
_DEMEANED = (
    "prefilter subtracts the means of the whole sample, so each score has seen that much of the "
    "future. For scores in real time, estimate the means as parameters."
)


@interruptible()
@in_float64
def predictive_scores(
    key: Any,
    model: Any,
    data: Any = None,
    *,
    first: Any = None,
    order: int | None = None,
    pruning: bool | None = None,
    num_particles: int = 1000,
    filter_particles: int | None = None,
    tuning: Tuning | None = None,
    progress: bool | None = None,
    **reading: Any,
) -> Scores:
    """The log density of each period given the earlier ones, with the parameters integrated out.

    The model is estimated once, on the periods before `first`. Its particles are then updated.

    Args:
        model: a DSGE model, or a `Problem` whose target declares `first_rows`, as those of DSGE
            models and VARs do. See `Likelihood`.
        data, order, pruning, reading: for a DSGE model, as in `Model.problem`.
        first: the first period to score: a date, or a row of the sample, from 1. By default the
            second half of the sample is scored.
        num_particles, tuning, progress: as in `sample`.
        filter_particles: the size of a DSGE model's particle filter; by default it is chosen.

    Returns:
        The `scores`, their `errors`, their `cumulative` sum, `dates`, `summary()` and `to_frame()`.
    """
    if isinstance(model, Problem):
        if reading or any(x is not None for x in (data, order, pruning, filter_particles)):
            raise TypeError("A problem holds its data and options. Give them where it is made.")
    elif hasattr(model, "problem"):
        reading |= {"pruning": pruning, "num_particles": filter_particles}
        model = model.problem(data, order, **reading)
    else:
        raise TypeError(f"model must be a DSGE model or a Problem, not a {type(model).__name__}.")
    target = as_likelihood(model.target, "target")
    if target.first_rows is None or target.workers:
        raise TypeError(
            "Predictive scores need a target that JAX can trace, and that declares its `sample` "
            "and `first_rows`. See mtsmc.Likelihood."
        )
    data, presample = target.sample.data, target.sample.presample
    rows = range(rows_before(first, target.sample), len(data.values))
    short = target.shortened(rows.start)
    ladder = [each.shortened(rows.start) for each in as_ladder(model.approx) if each.first_rows]
    first_key, check_key, key = jax.random.split(as_key(key), 3)
    options: Any = {"num_particles": num_particles, "tuning": tuning, "progress": progress}
    earlier = sample(first_key, model.prior, short, approx=ladder, **options)

    space, tuning = set_up(model.prior, num_particles, tuning)
    if earlier.filter_size and target.adjustable:
        growth = min((rows.stop - presample) / (rows.start - presample), _MOST_GROWTH)
        target = target.resize(math.ceil(earlier.filter_size * growth))
    used = likelihood_of(short.resize(earlier.filter_size), space, "target")
    state = as_state(earlier, space, used, num_particles, check_key)
    swarm = Expanding(key, space, tuning, target, rows.start, state, used)

    hidden = None if progress is None else not progress
    bar = tqdm(rows, "scores", unit="period", disable=jax.process_index() > 0 or hidden)
    periods = [swarm.advance() for _ in bar]
    scores, variances, totals, draws, _ = zip(*periods, strict=True)
    bands = Bands.of(np.transpose(draws)[..., None], [NAME], rows.start + 1, data.dates)
    doubts = [*[_DEMEANED] * target.sample.is_demeaned, *_doubts(periods, bands, swarm.gap())]
    if earlier.noisy:
        doubts += noise.doubts(swarm.noise(), Loss(0.0, 0.0), 0.0)
    for doubt in doubts:
        warnings.warn(doubt, SamplerWarning, stacklevel=4)
    inherited = (*earlier.warnings, *earlier_warnings(earlier, earlier.warnings))
    return Scores(
        scores=np.array(scores),
        errors=np.sqrt(variances),
        cumulative_errors=np.sqrt(totals),
        bands=bands,
        first=earlier,
        num_evals=swarm.num_evals,
        warnings=(*(f"In the first sample: {doubt}" for doubt in inherited), *doubts),
    )


def _doubts(periods: Sequence[Period], bands: Bands, gap: float) -> Iterator[str]:
    labels = bands.dates or [f"period {label}" for label in bands.labels]
    if stalled := [label for label, x in zip(labels, periods, strict=True) if x.is_doubtful]:
        more = f" and {len(stalled) - _NAMED} more" * (len(stalled) > _NAMED)
        yield (
            f"The moves stalled in {', '.join(stalled[:_NAMED])}{more}, so the later scores may be "
            "too low. Raise num_particles, or with a particle filter use more filter particles."
        )
    if abs(gap) > CERTAIN:
        yield (
            f"The scores do not add up to the whole sample's evidence: they are off by "
            f"{abs(gap):.0f} standard errors, so the particles lagged behind the posterior. Raise "
            "num_particles or Tuning(alpha=...)."
        )
