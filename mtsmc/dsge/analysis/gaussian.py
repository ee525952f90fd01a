"""Histories and samples of a Gaussian first-order model, for many draws at once in NumPy.

The simulation smoother is that of `linear_path`, without the diffuse start. At a thousand draws it
takes less time than that one takes to compile.
"""

from collections.abc import Mapping
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from mtsmc.dsge.analysis.study import Study
from mtsmc.dsge.methods import History
from mtsmc.dsge.perturbation import take
from mtsmc.dsge.state_space import StateSpace, ends, extended
from mtsmc.filters.kalman import REDUNDANT, initial_covariance
from mtsmc.numerics.linalg import square_root

# So many elements of covariance matrices are updated together, which stay in a CPU's cache.
_CHUNK = 2**16


class _Form(NamedTuple):
    """A period's observations and new states are `on_state @ x + on_shocks @ e`, plus errors.

    Roots turn standard normals into what they name.
    """

    on_state: Any
    on_shocks: Any
    shock_roots: Any  # by period, or one for all
    error_root: Any
    start_root: Any
    first_root: Any  # None, or of all that moves the first period, less the errors
    centres: Any  # the series' steady state and trend, by period
    rule: Any  # of the variables, on `x` and `e`
    baseline: Any  # their steady state and trend, by period


def is_gaussian(study: Study) -> bool:
    """Whether `gaussian_histories` applies. A wide first period has to be in the presample."""
    options = study.model.estimation
    has_start = not options.diffuse_filter and (options.lik_init == 1 or options.presample > 0)
    return study.method.is_gaussian and has_start


def gaussian_histories(
    study: Study, horizon: int, conditions: Mapping[str, np.ndarray] | None = None
) -> History:
    """One for each draw at which the model has a likelihood."""
    model, skip, generator = study.model, study.presample, study.generator()
    form = _forms(study, horizon, conditions)
    values = extended(study.dataset.values, horizon, conditions or {})
    count, width = len(form.centres), max(_CHUNK // form.on_state.shape[1] ** 2, 1)
    chunks = (jax.tree.map(itemgetter(slice(i, i + width)), form) for i in range(0, count, width))
    z = np.concatenate([_smoothed(generator, chunk, values)[:, skip:] for chunk in chunks])
    states, shocks = np.split(z, [len(model.states)], axis=2)
    sds = np.linalg.norm(form.shock_roots, axis=3)[:, -z.shape[1] :] * np.ones_like(shocks)
    start, end = (np.stack([x, x], axis=1) for x in ends(model, states.swapaxes(0, 1)))
    variables = form.baseline[:, skip:] + z @ form.rule.mT
    return History(variables, shocks, sds, start, end, np.zeros(count))


def gaussian_samples(study: Study) -> np.ndarray:
    """Data that the model generates from its own start, by draw, period and series."""
    form, generator, samples = _forms(study, 0, None), study.generator(), []

    def draw(root: np.ndarray) -> np.ndarray:
        return root @ generator.normal(size=(len(root), root.shape[2], 1))

    state = draw(form.start_root)
    for root in _roots(form):
        sample, state = np.split(form.on_state @ state + draw(root), form.centres.shape[2:], 1)
        samples.append(sample[..., 0])
    return form.centres + np.stack(samples, axis=1)


def _forms(study: Study, horizon: int, conditions: Mapping[str, np.ndarray] | None) -> _Form:
    return study.keep_finite(study.at_each_draw(_form, horizon=horizon, conditions=conditions))


def _form(_: Any, space: StateSpace) -> _Form:
    model, form, solution = space.model, space.first_order(), space.solution
    linear, by_period, first = form.linear, form.shock_covariances, form.first_covariance
    rule = take(solution.rule, solution.rows([*space.observed, *model.states]))
    start = initial_covariance(linear)
    return _Form(
        rule[:, : len(start)],
        rule[:, len(start) :],
        solution.shock_factor[None] if by_period is None else jax.vmap(square_root)(by_period),
        jnp.pad(square_root(linear.noise_covariance), ((0, len(start)), (0, 0))),
        square_root(start) if first is None else jnp.zeros_like(start),
        None if first is None else square_root(first),
        linear.intercept + space.trend,
        take(solution.rule, space.rows(model.variables)),
        space.levels(model.variables) + space.trend_of(model.variables),
    )


def _roots(form: _Form) -> list[np.ndarray]:
    """By period, of what the shocks and errors add to the observations and the new states."""
    roots = [
        np.concatenate([form.on_shocks @ root, form.error_root], axis=2)
        for root in form.shock_roots.swapaxes(0, 1)
    ]
    roots *= form.centres.shape[1] // len(roots)
    if form.first_root is not None:
        roots[0] = np.concatenate([form.first_root, form.error_root], axis=2)
    return roots


def _smoothed(generator: np.random.Generator, form: _Form, values: np.ndarray) -> np.ndarray:
    """One path of `(x[t-1], e[t])` for each draw. Vectors are columns."""
    on_state, start_root, num_series = form.on_state, form.start_root, values.shape[1]
    count, num_shocks = len(on_state), form.on_shocks.shape[2]
    roots, present, gaps = _roots(form), ~np.isnan(values), values - form.centres
    start, *normals = (generator.normal(size=(count, x.shape[2], 1)) for x in [start_root, *roots])

    # The filter's mean starts from a simulation, whose shocks it takes as known.
    state, covariance, updates = start_root @ start, start_root @ start_root.mT, []
    across = np.ascontiguousarray(on_state.mT)
    for period, (root, seen) in enumerate(zip(roots, map(np.flatnonzero, present), strict=True)):
        if period == 0 or root is not roots[period - 1]:
            disturbance = root @ root.mT
        mean = on_state @ state + root @ normals[period]
        joint = on_state @ covariance @ across + disturbance
        rows, errors = joint.take(seen, 1), gaps[:, period, :, None] - mean[:, :num_series]
        whitening = _whitening(rows.take(seen, 2))
        news, gains = whitening @ errors.take(seen, 1), whitening @ rows[..., num_series:]
        state = mean[:, num_series:] + gains.mT @ news
        # Without the copy, NumPy takes a routine for symmetric products that is slow at this size.
        covariance = joint[:, num_series:, num_series:] - gains.mT.copy() @ gains
        covariance = (covariance + covariance.mT) / 2
        updates.append((seen, whitening, news, gains))

    score = np.zeros_like(state)
    for period, (seen, whitening, news, gains) in reversed(list(enumerate(updates))):
        both = np.concatenate([np.zeros((count, num_series, 1)), score], axis=1)
        both[:, seen] = whitening.mT @ (news - gains @ score)
        normals[period] += roots[period].mT @ both
        score = across @ both

    states = [start_root @ (start + start_root.mT @ score)]
    for root, drawn in zip(roots[:-1], normals, strict=False):
        states.append(on_state[:, num_series:] @ states[-1] + root[:, num_series:] @ drawn)
    shocks = form.shock_roots @ np.stack([drawn[:, :num_shocks] for drawn in normals], axis=1)
    return np.concatenate([np.stack(states, axis=1), shocks], axis=2)[..., 0]


def _whitening(covariances: np.ndarray) -> np.ndarray:
    """The inverse Cholesky factors. An element that the earlier ones determine gets a zero row."""
    size, by_element = covariances.shape[1], covariances.transpose(1, 2, 0)
    table = np.empty((size, 2 * size, len(covariances)))
    table[:, :size], table[:, size:] = by_element, np.eye(size)[..., None]
    for i in range(size):
        is_open = table[i, i] > REDUNDANT * by_element[i, i]
        table[i] *= is_open / np.sqrt(np.where(is_open, table[i, i], 1.0))
        table[i + 1 :] -= table[i, i + 1 : size, None] * table[i]
    return np.ascontiguousarray(table[:, size:].transpose(2, 0, 1))
