"""Mistakes that would leave a model without a likelihood, caught before the sampler starts."""

import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from mtsmc.dsge.solution import Solution
from mtsmc.dsge.status import SolutionError
from mtsmc.priors.joint import Joint, as_prior

if TYPE_CHECKING:
    from mtsmc.dsge.model import Model

_PRIOR_DRAWS = 20


def check_names(variables: Any, shocks: Any, observed: Any) -> None:
    for kind, names in (("variables", variables), ("shocks", shocks), ("observed", observed)):
        if isinstance(names, str):
            raise TypeError(f"{kind} must be a list of names, such as {names.split()}.")
        if repeated := {name for name in names if list(names).count(name) > 1}:
            raise ValueError(f"{kind} names {', '.join(sorted(repeated))} more than once.")
    if unknown := [name for name in observed if name not in variables]:
        raise ValueError(f"{unknown[0]!r} is observed, but is not a variable of the model.")


def check_order(order: int) -> None:
    if order not in (1, 2):
        raise ValueError(f"order must be 1 or 2, not {order!r}.")


def check_estimable(model: "Model", order: int) -> None:
    """What can be seen without solving the model."""
    if model.prior is not None:
        prior = as_prior(model.prior)
        key = jax.random.key(0)
        names = prior.names if isinstance(prior, Joint) else jax.eval_shape(prior.sample, key)
        model._solver.check_known(names)
    exact, num_shocks = model._errors.absent, len(model.shocks) - len(model._shocks.absent)
    remedy = (
        "Give each observed variable a standard deviation, or set its variance to a share of "
        "the series' own: `model.with_measurement_error(0.1, data)`, or `--measurement-error 0.1`."
    )
    if order == 2 and exact:
        raise ValueError(
            f"A particle filter needs measurement error, and there is none for {', '.join(exact)}. "
            f"{remedy} Order 1 can do without."
        )
    if len(exact) > num_shocks:
        raise ValueError(
            f"The model is stochastically singular: {len(exact)} series are observed without "
            f"error, but it has only {num_shocks} shocks. {remedy}"
        )


def check_solutions(model: "Model", order: int) -> None:
    """Pass as soon as the model has a likelihood at its own parameters or at a prior draw."""
    flaws, failures = [], []
    for theta in _trials(model):
        try:
            flaws.append(_flaw(model, model.solve(theta=theta), order))
        except SolutionError as error:
            failures.append(error)
        if None in flaws:
            return
    if flaws:
        raise ValueError(flaws[0])
    # The rest of the prior may still hold solutions, so this is no reason to stop.
    warnings.warn(
        f"The model has no solution at any of the {len(failures)} parameter values tried. "
        f"At its own: {failures[0]}",
        stacklevel=3,
    )


def _trials(model: "Model") -> Iterator[dict[str, Any]]:
    yield {}
    if model.prior is not None:
        sample = jax.jit(as_prior(model.prior).sample)
        yield from map(sample, jax.random.split(jax.random.key(0), _PRIOR_DRAWS))


def _flaw(model: "Model", solution: Solution, order: int) -> str | None:
    options = model.estimation
    levels = np.asarray(solution.levels)[list(solution._rows(model.observed))]
    for name, level in zip(model.observed, levels, strict=True):
        if options.loglinear and level <= 0:
            return f"loglinear needs a positive steady state, and that of {name} is {level:.6g}."
        if options.prefilter and abs(np.log(level) if options.loglinear else level) > 1e-9:
            return (
                f"prefilter removes the mean of the data, but {name} has the steady state "
                f"{level:.6g}. Drop prefilter, or centre the observed variables."
            )
    starts_wide = options.lik_init == 2 and (order == 1 or options.presample > 0)
    if solution._largest_root() > 1 - 1e-8 and not starts_wide:
        return (
            "The model has a unit root, so the filter has no stationary start. Make the model "
            "stationary, or use lik_init=2, with a presample at order 2."
        )
    return None
