"""Doubts about data that the model could hardly have produced: a prior predictive check.

Each draw from the prior simulates one sample, with the data's missing values. A series is then
compared with its simulations by its level, and by the spread of its changes, which depends far
less on persistence than its own spread does. Priors are often off by a factor of a few, and wrong
units by a hundred, so the limits lie between.
"""

from collections.abc import Iterator

import numpy as np

from mtsmc.data import Dataset
from mtsmc.dsge.methods import Method
from mtsmc.dsge.trials import Trial, Trials, signals_under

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
            # The rule's nonlinear terms can be all that moves a series.
            signals, shape = signals_under(method, trials.model), usable[0].shock_roots.shape[:2]
            both = np.array([signals(trial.theta, rng.normal(size=shape)) for trial in usable])
            paths += np.nan_to_num(both[:, 1] - both[:, 0])
            found = tuple(_compare(dataset, paths, unknown))
    return found


def _simulate(rng: np.random.Generator, trial: Trial) -> np.ndarray:
    """A first-order sample, and what an unknown start along the unit roots adds to it."""
    # The wide start of lik_init=2 is a device, and says nothing about the data's scale.
    roots = (trial.start_root * (not trial.starts_wide), _DIFFUSE_SD * trial.unit_roots)
    start, unknown = (root @ rng.normal(size=root.shape[1]) for root in roots)
    normals = rng.normal(size=trial.shock_roots.shape[:2])
    errors = rng.normal(size=trial.trend.shape) @ trial.noise_root.T
    sample = trial.linear.intercept + trial.trend + trial.signals(normals, start) + errors
    return np.stack([sample, trial.signals(0 * normals, unknown)])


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
