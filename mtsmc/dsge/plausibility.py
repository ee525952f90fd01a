"""Doubts about data that the model could hardly have produced: a prior predictive check.

Each draw from the prior simulates one sample, with the data's missing values. A series is then
compared with its simulations by its level, and by the spread of its changes, which depends far
less on persistence than its own spread does. Priors are often off by a factor of a few, and wrong
units by a hundred, so the limits lie between.
"""

from collections.abc import Iterator, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.data import Dataset
from mtsmc.dsge.methods import Method
from mtsmc.dsge.specification import Specification
from mtsmc.dsge.trials import Trial, Trials
from mtsmc.priors.joint import Theta
from mtsmc.runtime.staging import compiled

_FAR = 10.0  # times what nine simulations in ten stay within
# Flat priors reach zero, so a quiet series must be below the typical and the quietest simulation.
_BELOW_TYPICAL, _BELOW_ALL = 15.0, 2.0
_FEWEST_DRAWS, _FEWEST_CHANGES = 5, 5
_DIFFUSE_SD = 1e8  # in balanced units
_ADVICE = (
    "Check its units: levels or growth rates, percent or fractions, annual or quarterly rates."
)


def doubts(trials: Trials, dataset: Dataset, method: Method) -> tuple[str, ...]:
    """A warning for each series that lies absurdly far from its simulations."""
    usable = [trial for trial in trials if trial.is_finite] if trials.draws else []
    if len(usable) < _FEWEST_DRAWS:
        return ()
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        paths, unknown = np.stack([_simulate(rng, trial) for trial in usable], axis=1)
        found = tuple(_compare(dataset, paths, unknown))
        if found and not method.is_linear:
            paths += _curvature(rng, trials.model, method, usable)
            found = tuple(_compare(dataset, paths, unknown))
    return found


def _simulate(rng: np.random.Generator, trial: Trial) -> np.ndarray:
    """A first-order sample, and what an unknown start along the unit roots adds to it."""
    linear, roots = trial.linear, trial.shock_roots
    # The wide start of lik_init=2 is a device, and says nothing about the data's scale.
    starts = (trial.start_root * (not trial.starts_wide), _DIFFUSE_SD * trial.unit_roots)
    state = np.stack([root @ rng.normal(size=root.shape[1]) for root in starts])
    shocks = np.einsum("tij,tj->ti", roots, rng.normal(size=roots.shape[:2]))
    states = []
    for push in shocks @ linear.impact.T:
        states.append(state)
        state = state @ linear.transition.T
        state[0] += push
    paths = np.stack(states, axis=1) @ linear.loading.T
    errors = rng.normal(size=trial.trend.shape) @ trial.noise_root.T
    paths[0] += linear.intercept + trial.trend + shocks @ linear.feedthrough.T + errors
    return paths


def _curvature(
    rng: np.random.Generator, model: Specification, method: Method, usable: Sequence[Trial]
) -> np.ndarray:
    """What the rule's nonlinear terms add to a sample. They can be all that moves a series."""

    @compiled
    def difference(theta: Theta, normals: Array) -> Array:
        rule = method.stable.solve(model, theta).solution
        first = rule.linearised()
        shocks = dict(zip(model.shocks, first.shock_factor @ normals, strict=True))
        linear, curved = (solution.simulate(shocks) for solution in (first, rule))
        units = first.steady_state if model.estimation.loglinear else dict.fromkeys(linear, 1.0)
        return jnp.stack([(curved[v] - linear[v]) / units[v] for v in model.observed], axis=1)

    shape = (len(model.shocks), len(usable[0].trend))
    paths = [difference(trial.theta, rng.normal(size=shape)) for trial in usable]
    return np.nan_to_num(np.array(jax.device_get(paths)))


def _compare(dataset: Dataset, paths: np.ndarray, unknown: np.ndarray) -> Iterator[str]:
    for column, name in enumerate(dataset.names):
        present = ~np.isnan(dataset.values[:, column])
        arguments = dataset.values[present, column], paths[:, present, column]
        if doubt := _doubt(*arguments, unknown[:, present, column]):
            yield f"The series {name} lies far from what the model can produce: {doubt}. {_ADVICE}"


def _doubt(series: np.ndarray, simulated: np.ndarray, unknown: np.ndarray) -> str | None:
    is_long = len(series) > _FEWEST_CHANGES
    # A unit root lets a series take any level.
    if np.median(_size(unknown)) <= np.median(_size(simulated)):
        centre = np.median(simulated)
        reach = np.quantile(np.abs(simulated - centre), 0.9)
        if abs(series.mean() - centre) > _FAR * reach:
            return (
                f"its mean is {series.mean():.4g}, but under the prior most values lie between "
                f"{centre - reach:.4g} and {centre + reach:.4g}"
            )
        if is_long and _is_far_below(size := _size(series), sizes := _size(simulated)):
            return f"its root mean square is {size:.3g}, {_against(sizes)}"
    if not is_long:
        return None
    spread, spreads, widest = (
        np.diff(values).std(axis=-1) for values in (series, simulated, simulated + unknown)
    )
    if spread > _FAR * np.quantile(widest, 0.9) or _is_far_below(spread, spreads):
        return f"its changes have a standard deviation of {spread:.3g}, {_against(spreads)}"
    return None


def _size(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(values**2, axis=-1))


def _is_far_below(value: np.ndarray, simulated: np.ndarray) -> bool:
    return bool(value < min(np.median(simulated) / _BELOW_TYPICAL, simulated.min() / _BELOW_ALL))


def _against(simulated: np.ndarray) -> str:
    return f"but under the prior that is typically {np.median(simulated):.3g}"
