"""The description of each parameter of any prior."""

from typing import Any

import jax
import numpy as np

from mtsmc.priors.dependent import as_tuple
from mtsmc.priors.description import Description
from mtsmc.priors.distributions import Distribution
from mtsmc.priors.joint import Joint, as_prior
from mtsmc.runtime.staging import compiled

NUM_DRAWS = 20_000


def describe(prior: Any) -> dict[str, Description]:
    """By parameter: in closed form where the distribution knows one, and else from draws."""
    prior = as_prior(prior)
    if not isinstance(prior, Joint):
        return {name: Description.from_draws("joint", x) for name, x in _draws(prior).items()}
    found: dict[str, Description] = {}
    draws = _draws(prior) if prior.dependents else {}
    for names, given in prior.items():
        part, family = prior.part(names), type(given).__name__.lstrip("_")
        if part is None:
            found |= {
                name: Description.from_draws("dependent", draws[name]) for name in as_tuple(names)
            }
            continue
        known = part.describe()
        if isinstance(names, str):
            found[names] = known or Description.from_draws(family, _draws(part))
        elif isinstance(known, Description):  # of a vector, whose elements have names
            fields = [np.broadcast_to(x, np.broadcast(*known).shape or len(names)) for x in known]
            found.update(zip(names, map(Description, *fields), strict=True))
        else:
            known = known or [Description.from_draws("joint", x) for x in _draws(part, split=True)]
            found.update(zip(names, known, strict=True))
    return found


def _draws(part: Distribution, split: bool = False) -> Any:
    """With `split`, a value is taken as a tuple, even if it is a vector."""

    def one(key: jax.Array) -> Any:
        return tuple(part.sample(key)) if split else part.sample(key)

    # One at a time, since a user's prior may call LAPACK, whose batches can deadlock.
    many = compiled(lambda key: jax.lax.map(one, jax.random.split(key, NUM_DRAWS)))
    return jax.tree.map(lambda x: np.asarray(x, float), many(jax.random.key(0)))


def parts_by_name(prior: Any) -> dict[str, Distribution]:
    """The priors that are each of one parameter, and depend on no other."""
    prior = as_prior(prior)
    names = [name for name in prior if isinstance(name, str)] if isinstance(prior, Joint) else []
    return {name: part for name in names if (part := prior.part(name)) is not None}


def bounds(prior: Any) -> dict[str, tuple[float, float]]:
    """Of those that are of one number. A missing bound is infinite."""
    found = {}
    for name, part in parts_by_name(prior).items():
        ends: Any = (getattr(part, side, None) for side in ("low", "high", "shape"))
        low, high, shape = ends
        if not (np.ndim(low) or np.ndim(high) or shape):
            found[name] = (
                -np.inf if low is None else float(low),
                np.inf if high is None else float(high),
            )
    return found
