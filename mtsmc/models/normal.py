"""The normal pair: a standard normal posterior, approximated by another normal."""

from typing import Any

import jax
import numpy as np
from jax import Array
from jax.scipy.stats import norm
from scipy.special import ndtr

from mtsmc.likelihood import Likelihood
from mtsmc.numerics.keys import as_key
from mtsmc.priors import Normal
from mtsmc.priors.joint import Theta
from mtsmc.problem import Problem

_PRIOR_SD = 10.0


def normal_pair(mean: float, sd: float) -> Problem:
    """A problem in one parameter `x`, with posteriors N(0, 1) and, approximately, N(mean, sd²).

    Each likelihood is its posterior over a wide normal prior, so both log evidences are zero.
    """
    prior = Normal(0.0, _PRIOR_SD)

    def likelihood(posterior: Normal) -> Likelihood:
        def log_likelihood(theta: Theta) -> Array:
            return norm.logpdf(theta["x"], posterior.mean, posterior.sd) - prior.log_prob(
                theta["x"]
            )

        return Likelihood(log_likelihood, unchanging=True)

    return Problem({"x": prior}, likelihood(Normal(0.0, 1.0)), likelihood(Normal(mean, sd)))


def simulate_normal(key: Any, mean: float, sd: float, size: int) -> Array:
    """Independent draws from N(mean, sd²): the swarm that the paper starts from."""
    return jax.vmap(Normal(mean, sd).sample)(jax.random.split(as_key(key), size))


def discrepancy(mean: float, sd: float) -> float:
    """One less the area under both N(0, 1) and N(mean, sd²): zero if equal, one if disjoint."""
    if not sd > 0:
        raise ValueError(f"sd must be positive, not {sd!r}.")
    # The densities cross where their logs, two parabolas, are equal.
    crossings = np.sort(np.roots([sd**2 - 1, 2 * mean, -(mean**2) - 2 * sd**2 * np.log(sd)]).real)
    edges = np.concatenate([[-np.inf], crossings, [np.inf]])
    return float(np.abs(np.diff(ndtr(edges) - ndtr((edges - mean) / sd))).sum() / 2)
