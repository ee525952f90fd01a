"""The search for a guide: a normal law of all shocks that is close to their posterior.

Each pass solves a linear stand-in for the model, and the next is built around the result. The
first is the first-order model. The last one's likelihood approximates the model's own.
"""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from mtsmc.filters.guide_pass import Around, Guide, Pass, corrections, mean_path, solve_around
from mtsmc.filters.loops import bounded_while
from mtsmc.filters.quadratic import Measurements, QuadraticModel, measurements
from mtsmc.filters.quadratic_rule import Rule, times
from mtsmc.numerics.fallback import throughout_the_batch
from mtsmc.numerics.platforms import looping_on_cpu

T = TypeVar("T")

_MOST_PASSES = 20
# Below the first misfit, a pass's likelihood and its corrections hardly change any more. Particles
# still gain from a better path, down to the second.
_NEAR, _SETTLED = 3.0, 0.3
# The misfit grows like the sixth power of the path, so this one is 1e8 standard deviations out.
_RUNAWAY = 1e48
# A batch makes as many passes as its slowest member. So few particles stop at this misfit instead.
_FEW_PARTICLES, _ROUGH = 8, 1.0
# Far from the data, whole steps overshoot. A step that undoes this much of the last one shows it,
# and steps then shrink. Otherwise they grow back.
_OVERSHOOT, _SHRINK, _GROW = 0.3, 0.5, 1.2
# On complete data, the first-order model's covariances change little after so many periods.
_TRANSIENT = 24
# With more states and shocks, a batch of searches leaves a CPU's cache, and gains nothing from
# sharing operations. One at a time, each also stops as soon as it has settled.
_WIDEST_BATCHED = 12


class _Search(NamedTuple):
    num_passes: Array
    around: Around  # where the next pass linearises
    step: Array  # in the shocks, from the last pass's linearisation to its mean path
    share: Array  # of that step that was taken
    misfit: Array  # the least so far
    guide: Guide  # of the pass that had it
    first_order: Array  # the first pass's `_log_mass`


def guide_likelihood(
    model: QuadraticModel, observations: ArrayLike, *, pruned: bool = False
) -> Array:
    """An approximate log-likelihood, without random numbers. It is exact for a linear model."""
    data, log_constant = measurements(model, observations)
    total = log_constant + _log_mass(find_guide(Rule.of(model, pruned), data, _NEAR))
    return jnp.where(jnp.isfinite(total), total, -jnp.inf)


def tolerance_for(rule: Rule, num_particles: int) -> float:
    """The misfit below which another pass would cost a filter more than it gains."""
    is_batched = rule.linear.shape[1] <= _WIDEST_BATCHED
    return _ROUGH if is_batched and num_particles <= _FEW_PARTICLES else _SETTLED


def find_guide(rule: Rule, data: Measurements, tolerance: float = _SETTLED) -> Guide:
    """Damped Gauss–Newton iteration towards the middle of the posterior."""

    def search(rule: Rule, data: Measurements) -> Guide:
        return _discounted(_search(rule, data, tolerance))

    if rule.linear.shape[1] <= _WIDEST_BATCHED:
        return search(rule, data)
    return looping_on_cpu(search, lambda one, size, _: lax.map(one, jnp.arange(size)))(rule, data)


def _search(rule: Rule, data: Measurements, tolerance: float) -> _Search:
    n, num_periods, (rows, width) = rule.num_states, len(data.values), rule.linear.shape
    alike = jnp.all((data.whitening == 0) == (data.whitening[0] == 0))

    def settled(search: _Search) -> Array:
        # Even a mild model gains from the second pass, which is the first to have corrections.
        return ~(search.misfit > tolerance) & (search.num_passes > 1)

    def finished(search: _Search) -> Array:
        return throughout_the_batch(settled(search)) | (search.num_passes >= _MOST_PASSES)

    def improve(last: _Search) -> _Search:
        solved, first = solve_around(rule, data, last.around), last.num_passes == 0
        path, prices = mean_path(rule, solved)
        step = path - last.around.path
        misfit, missed = _misfit(rule, data, solved, step, prices)
        # Far from the answer, the cost that was missed is known only in size.
        cost = solved.guide.cost + jnp.where(misfit < _NEAR, missed, jnp.abs(missed))
        better = first | (~settled(last) & (misfit < jnp.maximum(last.misfit, tolerance)))
        latest = (misfit, solved.guide._replace(cost=cost))
        least, guide = _choose(better, latest, (last.misfit, last.guide))
        turned = jnp.sum(step[:, n:] * last.step) < -_OVERSHOOT * jnp.sum(last.step**2)
        share = jnp.minimum(last.share * jnp.where(turned, _SHRINK, _GROW), 1.0)
        linear = jnp.where(first, _log_mass(solved.guide), last.first_order)
        search = _Search(last.num_passes + 1, last.around, step[:, n:], share, least, guide, linear)

        keep = ~first & (misfit < _NEAR)
        brief = first & alike
        count = jnp.where(throughout_the_batch(brief), min(_TRANSIENT, num_periods), num_periods)
        count = jnp.where(throughout_the_batch(keep | settled(search)), 0, count)
        held = jnp.minimum(jnp.arange(num_periods), jnp.where(brief, _TRANSIENT - 1, num_periods))
        fresh = tuple(each[held] for each in corrections(rule, solved, count))
        goal = Around(path, prices, *_choose(keep, last.around[2:], fresh))
        # Where the iteration runs away, the steady state is the safer place to linearise.
        goal = _choose(misfit < _RUNAWAY, goal, rest)
        around = jax.tree.map(lambda old, new: old + share * (new - old), last.around, goal)
        return search._replace(around=around)

    rest = Around(*(jnp.zeros((num_periods, size)) for size in (width, rows, rows, width)))
    k, num_initial = rule.num_shocks, rule.initial_factor.shape[1]
    num_shadows = 0 if rule.shadow is None else n
    by_period = [(k, 1 + width), (k, 1 + rows), (1 + n, 1 + n), (num_shadows,)]
    shapes = [(num_initial, 1 + num_initial), *((num_periods, *s) for s in by_period), (), ()]
    one, blank = jnp.ones(()), Guide(*map(jnp.zeros, shapes))
    start = _Search(jnp.zeros((), int), rest, rest.path[:, n:], one, one, blank, one)
    return bounded_while(lambda search: ~finished(search), improve, start, _MOST_PASSES)


def _discounted(search: _Search) -> Guide:
    """The guide, which keeps less of its gain over the first-order model the more it misfits.

    The stand-in of a search that never came near is no density of the data: its linear costs can
    be hugely negative. A sampler would find such a false peak and stay on it.
    """
    gain = jnp.maximum(_log_mass(search.guide) - search.first_order, 0.0)
    doubt = 1 - _NEAR / jnp.maximum(search.misfit, _NEAR)
    return search.guide._replace(cost=search.guide.cost + 2 * doubt * gain)


def _log_mass(guide: Guide) -> Array:
    """The stand-in's log-likelihood, but for the constant of the measurement errors."""
    return guide.log_volume - guide.cost / 2


def _misfit(
    rule: Rule, data: Measurements, solved: Pass, step: Array, prices: Array
) -> tuple[Array, Array]:
    """How much the terms that the tangent leaves out matter at the end of the step.

    Returns their squared size, both in standard deviations and in log density, summed over the
    periods; and what they add to the cost, to first order.
    """
    n, left_out = rule.num_states, times(rule.slopes(step), step) / 2
    states, signals = left_out[:, :n], left_out[:, n:, None]
    later = states * times(solved.guide.costs_to_go[:, 1:, 1:], states)
    now = jax.vmap(Measurements.whiten)(data, signals) ** 2
    effects = jnp.sum(prices * left_out, axis=1)
    return later.sum() + now.sum() + jnp.sum(effects**2), 2 * effects.sum()


def _choose(condition: Array, this: T, that: T) -> T:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), this, that)
