"""The Kalman filter, taking one element of each observation at a time.

Each period forms the joint normal law of the observation and the new state, then conditions on
the observed elements in turn. No matrix is inverted, so missing values and zero measurement
error need no special case.

A large model makes an associative scan over its longest run of like periods, and steps through
them only if rounding errors make the scan unsound.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from mtsmc.filters.associative import num_joins, scan_periods
from mtsmc.numerics.fallback import quick_or_safe
from mtsmc.numerics.linalg import matmul, solve_sylvester

# An element whose variance falls below this share, given the earlier ones, is a function of them.
REDUNDANT = 1e-12
# A scan pays for its compilation with this many states and series together, and periods.
_FEWEST_ROWS, _FEWEST_PERIODS = 14, 40
_SETTLING = 3
# A scan stands if its estimate of its error is below this, plus as much for each 10,000 log points.
_ROUNDING = 2e-7


class LinearModel(NamedTuple):
    """A linear Gaussian model, with standard normal shocks `e` and measurement errors `u`:

        x[t] = transition @ x[t-1] + impact @ e[t]
        y[t] = intercept + loading @ x[t-1] + feedthrough @ e[t] + u[t]

    The state before the first observation has mean zero. Its covariance is the stationary one,
    unless `initial_covariance` is given.
    """

    transition: Array
    impact: Array
    loading: Array
    feedthrough: Array
    intercept: Array
    noise_covariance: Array
    initial_covariance: Array | None = None

    @classmethod
    def observing_state(
        cls,
        transition: Array,
        impact: Array,
        observation: Array,
        noise_covariance: Array,
        intercept: ArrayLike = 0.0,
    ) -> "LinearModel":
        """The model with `y[t] = intercept + observation @ x[t] + u[t]`."""
        loading, feedthrough = observation @ transition, observation @ impact
        intercept = jnp.broadcast_to(intercept, len(observation))
        return cls(transition, impact, loading, feedthrough, intercept, noise_covariance)


@jax.tree_util.register_pytree_node_class
class ModelWithUnits(LinearModel):
    """The same tuple, from a solver that knows the balanced units of its series and its states.

    They tell rounding errors in the matrices from small effects.
    """

    units: Array

    @classmethod
    def of(cls, model: Iterable[Any], units: Array) -> "ModelWithUnits":
        made = cls(*model)
        made.units = units
        return made

    def _replace(self, **changes: Any) -> "ModelWithUnits":
        return self.of(LinearModel(*self)._replace(**changes), self.units)

    def tree_flatten(self) -> tuple[tuple, None]:
        return (tuple(self), self.units), None

    @classmethod
    def tree_unflatten(cls, _: None, leaves: tuple) -> "ModelWithUnits":
        return cls.of(*leaves)


def stationary_covariance(transition: Array, impact: Array) -> Array:
    """The covariance of `x` in the long run.

    A root on or outside the unit circle is an error, or gives NaN under `jit` and `vmap`.
    """
    transition, impact = jnp.asarray(transition, float), jnp.asarray(impact, float)
    covariance = solve_sylvester(transition, transition.T, matmul(impact, impact.T))
    if not isinstance(covariance, jax.core.Tracer) and jnp.isnan(covariance).any():
        raise ValueError(
            "The state has a unit root or an explosive one, so the filter has no stationary "
            "start. Make the model stationary, or give an initial covariance."
        )
    return covariance


def initial_covariance(model: LinearModel) -> Array:
    """That of the state before the first observation."""
    if model.initial_covariance is None:
        return stationary_covariance(model.transition, model.impact)
    return model.initial_covariance


def kalman_filter(
    model: LinearModel,
    observations: ArrayLike,
    presample: int = 0,
    first_covariance: Array | None = None,
    *,
    shock_covariances: Array | None = None,
    missing: np.ndarray | None = None,
    changes: np.ndarray | None = None,
) -> Array:
    """The exact log-likelihood, given the first `presample` periods; −inf for an invalid model.

    `first_covariance` replaces the covariance that the model implies for the first period's
    observation (less its error) and state, stacked. `shock_covariances` gives `e` a covariance
    for each period, in place of the identity; it has no effect on the stationary start.
    If the observations are traced, `missing` may say which are NaN, and `changes` may say in which
    periods the shocks' covariance differs from the one before. Those two only save time.
    """
    inputs = Inputs.of(model, observations, first_covariance, shock_covariances)

    def stepwise(inputs: Inputs) -> Array:
        return _filter(inputs)[1][presample:].sum()

    def scanning(inputs: Inputs) -> tuple[Array, Array]:
        assert run is not None
        state, before = _filter(inputs, slice(run.start))
        return scanned(inputs, run, state, before[presample:].sum())

    run = Run.longest(inputs, observations, presample, missing, changes)
    total = stepwise(inputs) if run is None else quick_or_safe(scanning, stepwise, inputs)
    return jnp.where(jnp.isnan(total), -jnp.inf, total)


def filtered_state(
    model: LinearModel,
    observations: ArrayLike,
    first_covariance: Array | None = None,
    shock_covariances: Array | None = None,
) -> tuple[Array, Array]:
    """The mean and covariance of the last period's state, given all the observations."""
    return _filter(Inputs.of(model, observations, first_covariance, shock_covariances))[0]


class Inputs(NamedTuple):
    """The observation and the new state, stacked, are `on_state` times the last state and noise."""

    on_state: Array
    on_shocks: Array
    shocks: Array | None  # their covariance by period, unless it is the identity
    errors: Array  # their covariance, with zeros for the states
    covariance: Array  # of the state before the first period
    first_joint: Array | None
    observations: Array
    intercept: Array

    @classmethod
    def of(
        cls, model: LinearModel, observations: ArrayLike, first: Array | None, shocks: Array | None
    ) -> "Inputs":
        observations, (num_series, num_states) = jnp.asarray(observations), model.loading.shape
        chex.assert_shape(observations, (None, num_series))
        chex.assert_shape(model.noise_covariance, (num_series, num_series))
        noise = jnp.pad(model.noise_covariance, (0, num_states))
        inputs = cls(
            jnp.vstack([model.loading, model.transition]),
            jnp.vstack([model.feedthrough, model.impact]),
            shocks,
            noise,
            initial_covariance(model),
            None if first is None else first + noise,
            observations,
            model.intercept,
        )
        return jax.tree.map(lambda array: jnp.asarray(array, float), inputs)

    def disturbance(self, periods: slice | int) -> Array:
        """The noise's covariance: by period, if a slice of them differ."""
        scaled = self.on_shocks
        if self.shocks is not None:
            by_period = jnp.vectorize(matmul, signature="(a,b),(b,b)->(a,b)")
            scaled = by_period(self.on_shocks, self.shocks[periods])
        return matmul(scaled, self.on_shocks.T) + self.errors


class Run(NamedTuple):
    """Periods with the same shocks and the same series, over which a scan goes."""

    start: int
    stop: int
    seen: np.ndarray

    @classmethod
    def longest(
        cls, inputs: Inputs, observations: Any, presample: int, missing: Any, changes: Any
    ) -> "Run | None":
        """Less a few periods for the filter to settle; None if a scan would not pay."""
        if not isinstance(observations, jax.core.Tracer):
            missing = np.isnan(observations)
        missing = np.zeros(observations.shape, bool) if missing is None else missing
        ends = (missing[1:] != missing[:-1]).any(axis=1) | missing[1:].all(axis=1)
        ends |= inputs.shocks is not None and (changes is None or changes[1:])
        edges = np.r_[0, 1 + np.flatnonzero(ends), len(missing)]
        starts = np.maximum(edges[:-1] + _SETTLING, presample)
        longest = np.argmax(edges[1:] - starts)
        first, stop = int(starts[longest]), int(edges[1 + longest])
        # A few more single steps may leave a length that takes fewer joins, each worth three steps.
        start = min(range(first, first + 8), key=lambda t: t + 3 * num_joins(stop - t))
        pays = len(inputs.on_state) >= _FEWEST_ROWS and stop - start >= _FEWEST_PERIODS
        return cls(start, stop, ~missing[start]) if pays else None


def scanned(
    inputs: Inputs, run: Run, state: tuple[Array, Array], before: Array
) -> tuple[Array, Array]:
    """The log-likelihood and whether it is sound, given the filter's state and sum at the run."""
    periods, disturbance = slice(run.start, run.stop), inputs.disturbance(run.start)
    sound = inputs.shocks is None or jnp.all(inputs.shocks[periods] == inputs.shocks[run.start])
    rows = np.flatnonzero(np.append(run.seen, np.ones(len(state[0]), bool)))
    values = (inputs.observations[periods] - inputs.intercept)[:, run.seen]
    over = scan_periods(inputs.on_state[rows], disturbance[np.ix_(rows, rows)], *state, values)
    total = before + over.log_likelihood
    if run.stop < len(inputs.observations):
        total += _filter(inputs, slice(run.stop, None), over[:2])[1].sum()
    sound &= over.error < _ROUNDING * (1 + jnp.abs(total) / 1e4)
    sound &= jnp.isfinite(total) & jnp.isnan(inputs.observations[periods][:, ~run.seen]).all()
    # An invalid model needs no second look.
    return total, sound | jnp.isnan(inputs.covariance).any()


def _filter(
    inputs: Inputs, periods: slice = slice(None), start: tuple[Array, ...] | None = None
) -> tuple[tuple[Array, Array], Array]:
    """The law of the last state, and the log density of each period."""
    on_state, num_series = inputs.on_state, inputs.observations.shape[1]
    num_states = on_state.shape[1]
    # XLA computes an unrolled one afresh wherever it is used, which suits only the smallest models.
    inner_product = matmul if num_series <= 2 and num_states <= 5 else jnp.matmul

    def period(carry: tuple, row: tuple) -> tuple[tuple, tuple]:
        (mean, covariance), (values, present, is_first, own) = carry, row
        mean = matmul(on_state, mean) - values
        joint = matmul(inner_product(on_state, covariance), on_state.T)
        joint += disturbance if own is None else own
        if inputs.first_joint is not None:
            joint = jnp.where(is_first, inputs.first_joint, joint)
        floors = jnp.where(present, REDUNDANT * jnp.diag(joint[:num_series]), jnp.inf)
        law, errors = conditioned(joint, mean, floors)
        return law, (*errors, floors)

    present = ~jnp.isnan(inputs.observations[periods])
    observations = jnp.where(present, inputs.observations[periods], 0.0)
    values = jnp.pad(observations - inputs.intercept, ((0, 0), (0, num_states)))
    disturbance = inputs.disturbance(periods)
    by_period = disturbance if disturbance.ndim == 3 else None
    rows = (values, present, np.arange(len(inputs.observations))[periods] == 0, by_period)
    start = start or (jnp.zeros(num_states), inputs.covariance)
    last, (errors, variances, floors) = lax.scan(period, start, rows)
    return last, log_densities(errors, variances, floors, observations)


def conditioned(joint: Array, mean: Array, floors: Array) -> tuple[tuple[Array, Array], ...]:
    """The mean and covariance of a normal's last elements, given that its first ones are zero.

    Those have a floor each. Also returns their errors and variances, given the earlier ones.
    """
    count = len(floors)
    seen, hidden = jnp.split(jnp.column_stack([joint, mean]), [count])
    seen = _condition_in_turn(seen, floors)
    variances, news = jnp.diag(seen), seen[:, count:]
    gains = news[:, :-1].T * _precision(variances, floors)
    rest = hidden[:, count:] - matmul(gains, news)
    # Rounding leaves an asymmetric part, which nothing else would damp.
    return (rest[:, -1], (rest[:, :-1] + rest[:, :-1].T) / 2), (news[:, -1], variances)


def log_densities(errors: Array, variances: Array, floors: Array, observations: Array) -> Array:
    """By period. An element with a variance up to its floor adds nothing, unless it is off."""
    redundant = variances <= floors
    variances = jnp.where(redundant, 1.0, variances)
    contradicts = errors**2 > 100 * floors + 1e-24 * observations**2
    terms = -(jnp.log(2 * jnp.pi * variances) + errors**2 / variances) / 2
    return jnp.where(redundant, jnp.where(contradicts, -jnp.inf, 0.0), terms).sum(axis=1)


def _condition_in_turn(table: Array, floors: Array) -> Array:
    """Condition each row, an element's covariances and its forecast error, on the earlier rows."""
    finished = []
    for i, floor in enumerate(jnp.unstack(floors)):
        finished.append(jnp.pad(table[0], (i, 0)))
        table = table[1:, 1:] - table[1:, :1] * _precision(table[0, 0], floor) * table[0, 1:]
    return jnp.stack(finished)


def _precision(variance: Array, floor: Array) -> Array:
    """Zero for an element that is missing, or that the earlier ones determine."""
    return 1 / jnp.where(variance <= floor, jnp.inf, variance)
