"""A NumPyro model, as a prior and a likelihood."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.likelihood import Likelihood
from mtsmc.priors.joint import Joint
from mtsmc.priors.numpyro_laws import dressed
from mtsmc.priors.transforms import is_traced
from mtsmc.problem import Problem
from mtsmc.runtime.config import require_float64

_Sites = Callable[[Mapping[str, Any]], dict[str, Any]]


def from_numpyro(model: Callable[..., Any], *args: Any, **kwargs: Any) -> Problem:
    """The problem that `model(*args, **kwargs)` poses. It has no approximation.

    The latent sites are the parameters, and the observed ones and the factors are the likelihood.
    Deterministic sites are not among the draws; NumPyro's `Predictive` computes them.
    """
    require_float64()
    sites = functools.partial(_sites, functools.partial(model, *args, **kwargs))
    example = sites({})
    latent = {name: site["value"] for name, site in example.items() if not site["is_observed"]}
    if not latent:
        raise ValueError("The model has no latent site, so there is nothing to estimate.")
    if len(latent) == len(example):
        raise ValueError("The model observes nothing. Pass it the data that its sites take as obs.")
    names = [*latent]
    parts: dict[Any, Any] = {}
    for place, name in enumerate(names):
        if example[name]["scale"] is not None:
            raise ValueError(f"The latent site {name!r} is scaled, so its prior is no density.")
        if name in _affected(sites, latent, names[place:]):
            raise ValueError(
                f"The latent site {name!r} depends on its own values, as in `scan`. Sample its "
                "shocks in one site, and compute the path from them."
            )
        parts[name] = _law(example[name])
    for name in _affected(sites, latent, names) & {*names}:
        parts[name] = lambda theta, name=name: _law(sites(theta)[name])

    def log_likelihood(theta: Mapping[str, Any]) -> Array:
        observed = (site for site in sites(theta).values() if site["is_observed"])
        return sum(map(_log_density, observed), jnp.zeros(()))

    return Problem(Joint(parts), Likelihood(log_likelihood, unchanging=True), None)


def _sites(model: Callable[[], Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """The sample sites of one run. A latent one that is not among `values` gets a valid value."""
    from numpyro import handlers

    def value(site: dict[str, Any]) -> Any:
        if site["type"] == "plate" and site["args"][1] not in (None, site["args"][0]):
            raise ValueError(f"The plate {site['name']!r} subsamples, which biases the likelihood.")
        if site["type"] != "sample" or site["is_observed"]:
            return None
        if site["name"] in values:
            return values[site["name"]]
        dressed(law := _law(site), repr(site["name"]))  # which refuses what cannot be a prior
        return law.support.feasible_like(jnp.zeros(law.shape()))

    # `scan` takes values only by name.
    run = handlers.substitute(
        handlers.substitute(handlers.seed(model, 0), data=values), substitute_fn=value
    )
    trace = handlers.trace(run).get_trace()
    return {name: site for name, site in trace.items() if site["type"] == "sample"}


def _law(site: Mapping[str, Any]) -> Any:
    shape = site["kwargs"].get("sample_shape", ())
    return site["fn"].expand_by(shape) if shape else site["fn"]


def _affected(sites: _Sites, latent: Mapping[str, Any], names: list[str]) -> set[str]:
    """The sites whose laws are computed from these. Under `vmap`, nothing else is traced."""
    found: set[str] = set()

    def look(traced: dict[str, Any]) -> None:
        found.update(
            name for name, site in sites({**latent, **traced}).items() if is_traced(site["fn"])
        )

    jax.vmap(look)({name: np.asarray(latent[name])[None] for name in names})
    return found


def _log_density(site: Mapping[str, Any]) -> Array:
    terms = site["fn"].log_prob(site["value"])
    return jnp.sum(terms if site["scale"] is None else site["scale"] * terms)
