"""How much each prior matters, from the draws of one run.

For an argument λ of the prior, let the *score* be `∂ log prior / ∂λ`. The derivative of the log
evidence is the score's posterior mean, and that of a posterior mean is its covariance with it.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mtsmc.inference.start import positions_of
from mtsmc.plan import set_up
from mtsmc.priors.distributions import Distribution
from mtsmc.priors.marginals import parts_by_name
from mtsmc.results.result import Result
from mtsmc.results.sensitivity import Sensitivity
from mtsmc.results.summary import errors_of_means, scalars
from mtsmc.runtime.config import in_float64

_STEP = 1e-5  # of a central difference, in prior sds


@in_float64
def prior_sensitivity(result: Result, prior: Any) -> Sensitivity:
    """How each posterior mean and the log evidence move with each prior's mean and sd.

    It needs no new run. Bounds stay where they are. A prior that is not stated by a mean and an sd,
    such as a uniform or a joint one, is left out, and the result's notes name it.
    """
    if not isinstance(result, Result):
        raise TypeError(f"result must be a Result, not {result!r}. Open a file with mtsmc.load.")
    rows, parts = np.flatnonzero(result.weights > 0), parts_by_name(prior)
    positions_of(result, rows, set_up(prior, 2, None)[0])  # It refuses another prior.
    weights, draws = result.weights[rows], {n: x[rows] for n, x in result.particles.items()}
    scores, steps, left_out = dict[str, np.ndarray](), [], []
    for name, values in draws.items():
        if not (found := [*_scores(parts.get(name), values)]):
            left_out += [name] * bool(np.ptp(values))
        for argument, score, step in found:
            scores |= {f"{argument} of {n}": x for n, x in scalars({name: score}).items()}
            steps += np.broadcast_to(step, values.shape[1:]).ravel().tolist()
    if not scores:
        raise ValueError("No prior is stated by a mean and an sd, so there is none to vary.")

    moving = {name: x - weights @ x for name, x in scalars(draws).items() if np.ptp(x)}
    changes, table = (np.column_stack(list(each.values())) for each in (moving, scores))
    means, errors = [], []
    for score in table.T:
        terms = np.column_stack([score, changes * (score - weights @ score)[:, None]])
        means.append(weights @ terms)
        errors.append(errors_of_means(terms, weights, result.families[rows]))
    sds = np.sqrt(weights @ changes**2)
    numbers = np.array(means), np.array(errors), np.array(steps), sds
    return Sensitivity(tuple(scores), tuple(moving), *numbers, tuple(left_out))


def _scores(part: Distribution | None, values: np.ndarray) -> Iterator[tuple[str, Any, Any]]:
    """For its mean and its sd: the score at each draw, and a natural size for a change."""
    if part is None or (stated := part.describe()) is None or not np.isfinite(stated.mean).all():
        return
    has_sd = np.isfinite(stated.sd).all()
    step = stated.sd if has_sd else stated.mean
    for argument in ("mean", "sd")[: 1 + has_sd]:
        move = (
            _STEP
            * step
            * np.array([argument == "mean", argument == "sd"]).reshape(2, *[1] * np.ndim(step))
        )
        above, below = (part.restated(stated.mean + x[0], stated.sd + x[1]) for x in (move, -move))
        if above is None or below is None:
            return
        change = np.asarray(above.log_prob(values) - below.log_prob(values))
        change = change - ((above.log_mass or 0.0) - (below.log_mass or 0.0))
        yield argument, change / (2 * _STEP * step), step
