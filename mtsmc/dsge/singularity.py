"""Find an observation that the earlier ones determine, so that the data have no density.

That depends on the model and on which values are missing, not on the numbers. A square-root
filter gives each observation's standard deviation given the earlier ones, precisely enough to
tell zero from small.
"""

from collections.abc import Sequence

import numpy as np

from mtsmc.data import Dataset
from mtsmc.dsge.trials import Trial

# Zero, as a share of the terms that make up a series, and of the largest in balanced units.
_OWN, _LARGEST = 1e-7, 1e-13
_REMEDY = (
    "or add measurement error, for instance as a share of each series' variance: "
    "`model.with_measurement_error(0.1, data)`, or `--measurement-error 0.1`."
)


def singularity(trial: Trial, dataset: Dataset) -> str | None:
    """The message that names the series in an identity, if there is one."""
    present = ~np.isnan(dataset.values)
    if trial.has_full_noise or not (place := _first_determined(trial, present)):
        return None
    period, series = place
    present = present[: period + 1].copy()
    present[period, series + 1 :] = False
    now = present & (np.arange(period + 1) == period)[:, None]
    within_a_period = _first_determined(trial, now) == place
    involved = _needed(trial, now if within_a_period else present, place)
    others = [dataset.names[i] for i in involved if i != series]
    name = dataset.names[series]
    when = dataset.dates[period] if dataset.dates else f"period {period + 1} of the sample"
    if others:
        timing = "in the same period" if within_a_period else "across periods"
        cause = f"an exact identity ties {name} to {_listed(others)} {timing}, first in {when}"
        advice = "Drop one of these series, leave it missing where they overlap,"
    else:
        cause = f"no shock moves {name} in {when}"
        advice = "Drop that series, give a variance to a shock that moves it,"
    return f"The model is stochastically singular: {cause}. {advice} {_REMEDY}"


def _needed(trial: Trial, present: np.ndarray, place: tuple[int, int]) -> Sequence[int]:
    """The series without which the observation at `place` would not be determined."""
    for series in range(present.shape[1]):
        fewer = present & (np.arange(present.shape[1]) != series)
        fewer[place] = True
        if _first_determined(trial, fewer) == place:
            present = fewer
    return np.flatnonzero(present.any(axis=0)).tolist()


def _first_determined(trial: Trial, present: np.ndarray) -> tuple[int, int] | None:
    """The period and the series of the first observation that has no variance left."""
    linear, num_series = trial.linear, present.shape[1]
    on_state = np.vstack([linear.loading, linear.transition])
    on_shocks = np.vstack([linear.feedthrough, linear.impact])
    noise = np.pad(trial.noise_root, ((0, len(linear.transition)), (0, 0)))
    root, sizes = np.hstack([trial.start_root, trial.diffuse]), np.zeros(len(on_state))
    for period, (seen, shocks) in enumerate(zip(present, trial.shock_roots, strict=False)):
        new = np.hstack([on_shocks @ shocks, noise])
        terms = np.abs(on_state) @ np.linalg.norm(root, axis=1) + np.linalg.norm(new, axis=1)
        sizes = np.maximum(sizes, terms)
        (series,) = np.nonzero(seen)
        rows = np.concatenate([series, np.arange(num_series, len(on_state))])
        lower = np.transpose(np.linalg.qr(np.hstack([on_state @ root, new])[rows].T, mode="r"))
        sds = np.abs(np.diag(lower))[: len(series)]
        floors = _OWN * sizes + _LARGEST * (sizes / trial.units).max() * trial.units
        for i in series[sds <= floors[series]][:1]:
            return period, int(i)
        root = lower[len(series) :, len(series) :]
    return None


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
