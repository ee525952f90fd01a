"""Mistakes that would leave a model without a likelihood, caught before the sampler starts."""

import itertools
import warnings
from collections.abc import Iterator, Mapping

import numpy as np

from mtsmc.data import DataError, Dataset
from mtsmc.dsge.methods import Method
from mtsmc.dsge.plausibility import doubts
from mtsmc.dsge.prior_draws import rough_draws
from mtsmc.dsge.reach import unreached
from mtsmc.dsge.singularity import singularity
from mtsmc.dsge.specification import Specification
from mtsmc.dsge.trials import Trial, Trials
from mtsmc.priors.joint import names_of
from mtsmc.runtime.activity import doing

_PRIOR_DRAWS, _DRAWS_IF_LARGE, _LARGE = 50, 10, 200  # The last counts variables.
# A flaw that this many solutions share is the model's.
_ENOUGH_FLAWS = 20
_UNIT_ROOT = (
    "The model has a unit root, so the filter has no stationary start. Make the model stationary, "
    "or use diffuse_filter at order 1, or lik_init=2 with a presample at order 2."
)


def check_estimable(model: Specification) -> None:
    """What can be seen without solving the model."""
    if model.prior is not None:
        model.solver.check_known(names_of(model.prior))
    options = model.estimation
    for name in options.observation_trends.keys() - set(model.observed):
        raise ValueError(f"observation_trends names {name!r}, which is not an observed variable.")
    for name in {*options.shock_scales, *options.shock_values} - set(model.shocks):
        raise ValueError(f"The heteroskedastic shock {name!r} is not a shock of the model.")
    if options.is_heteroskedastic and options.conditional_likelihood:
        raise ValueError("heteroskedastic_shocks cannot be combined with conditional_likelihood.")


def check_observed(dataset: Dataset) -> None:
    is_empty = [np.isnan(series).all() for series in dataset.values.T]
    if empty := list(itertools.compress(dataset.names, is_empty)):
        span = f" from {dataset.dates[0]} to {dataset.dates[-1]}" if dataset.dates else ""
        raise DataError(
            f"The sample{span} has no values for {', '.join(empty)}: every one is missing. Check "
            "the data, or take that series out of the observed variables (`varobs`)."
        )


def check_regular(model: Specification, dataset: Dataset, draws: Mapping[str, np.ndarray]) -> None:
    """Refuse a model that is stochastically singular, at its own parameters and at `draws`."""
    few = {name: values[:_ENOUGH_FLAWS] for name, values in draws.items()}
    flaw = None
    for trial in Trials(model, dataset.values, few):
        if trial.is_finite and (flaw := singularity(trial, dataset)) is None:
            return
    if flaw:
        raise ValueError(flaw)


@doing("checking the model against the data")
def examine(model: Specification, dataset: Dataset, method: Method) -> tuple[str, ...]:
    """Refuse a model that has no likelihood of these data, and return any doubts about them.

    It passes as soon as it has one at its own parameters or at a draw from its prior.
    """
    trials, flaws = Trials(model, dataset.values, _prior_draws(model)), []
    for trial in itertools.islice((trial for trial in trials if trial.is_solved), _ENOUGH_FLAWS):
        if (flaw := _flaw(model, trial, method) or method.flaw(trial, dataset)) is None:
            remarks = (*_remarks(model, trial), *unreached(trials, trial, method))
            return (*remarks, *doubts(trials, dataset, method))
        flaws.append(flaw)
    if flaws:
        raise ValueError(flaws[0])
    # The rest of the prior may still hold solutions, so this is no reason to stop.
    own = next(iter(trials))
    if model.solver.misjudged(own.solution, own.linearisation):
        raise ValueError(_UNIT_ROOT)
    warnings.warn(
        f"The model has no solution at any of the {1 + len(trials.draws)} parameter values tried. "
        f"At its own: {model.solver.failure(own.solution, own.linearisation)}",
        stacklevel=3,
    )
    return ()


def _prior_draws(model: Specification) -> dict[str, np.ndarray]:
    """Empty if the prior is absent or incomplete, which leaves a likelihood to maximise."""
    count = _DRAWS_IF_LARGE if model.solver.size.variables > _LARGE else _PRIOR_DRAWS
    try:
        return {} if model.prior is None else rough_draws(model.prior, model.parameters, count)
    except (ValueError, NotImplementedError):
        return {}


def _flaw(model: Specification, trial: Trial, method: Method) -> str | None:
    options, solution = model.estimation, trial.solution
    levels = solution.levels[list(solution.rows(model.observed))]
    for name, level, unit in zip(model.observed, levels, trial.series_units, strict=True):
        if options.loglinear and level <= 0:
            return f"loglinear needs a positive steady state, and that of {name} is {level:.6g}."
        if options.prefilter and abs(np.log(level) if options.loglinear else level) > 1e-7 * unit:
            return (
                f"prefilter removes the mean of the data, but {name} has the steady state "
                f"{level:.6g}. Drop prefilter, or centre the observed variables."
            )
    starts_wide = options.lik_init == 2 and (method.is_linear or options.presample > 0)
    has_start = starts_wide or options.diffuse_filter or options.conditional_likelihood
    if not has_start and solution.largest_root() > 1 - 1e-8:
        return _UNIT_ROOT
    if not trial.is_finite:
        return "The measurement errors, the trends or the state's first covariance are not finite."
    return None


def _remarks(model: Specification, trial: Trial) -> Iterator[str]:
    """Where following Dynare leaves out something that the user wrote."""
    options, labels = model.estimation, model.solver.equations.labels
    drifting = list(itertools.compress(labels, ~trial.linearisation.holds))
    if drifting and not options.observation_trends:
        yield (
            f"Equation {drifting[0]} does not hold at the steady state. As in Dynare, "
            f"{'nocheck' if options.nocheck else 'diffuse_filter'} lets that pass and leaves the "
            "drift out of the likelihood. Give it to the observed variables with "
            "observation_trends."
        )
    changes = [*options.shock_scales.items(), *options.shock_values.items()]
    early = [shock for shock, periods in changes if options.first_obs in periods]
    if early and not options.presample:
        yield (
            f"As in Dynare, the heteroskedastic shock {early[0]} has its usual variance in the "
            "sample's first period, which belongs to the filter's start."
        )
