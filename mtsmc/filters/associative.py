"""The associative-scan Kalman filter: many periods at once, by joining spans of time in pairs.

Given the state `x` before it, a *span* of periods has a normal last state, and observations
whose log density is quadratic in `x`. Two neighbours make one longer span (Särkkä and
García-Fernández, 2021). If the model and the observed series stay the same, spans of one
length differ only in their vectors. So `T` periods cost about `log2(T)` steps on matrices, and one
product a step for all the data. Nothing has to converge, so the result is exact.

Covariances are measured from the filter's own, where the scan begins. That keeps them small, and
lets a model have no measurement error. They may then be negative, which the algebra allows.

The data's terms can be huge and cancel, so a scan also estimates its own rounding error.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mtsmc.numerics.linalg import crossprod, invert_in_order, magnitude


class Scanned(NamedTuple):
    mean: Array
    covariance: Array
    log_likelihood: Array
    error: Array  # a rough bound on that of the log-likelihood; NaN if it is meaningless


class _Span(NamedTuple):
    """The last state is `motion @ x + shift` with this `spread`. The log density of the
    observations is `score @ x − x @ information @ x / 2`, and a constant.
    """

    motion: Array
    spread: Array
    information: Array


class _Joint(NamedTuple):
    """What the vectors need of a step on matrices, as factors on their right."""

    spread: Array  # of the earlier span
    inverse: Array
    information: Array  # of the later span
    backwards: Array
    forwards: Array


def num_joins(num_periods: int) -> int:
    """The steps on matrices that a scan takes."""
    return len(_doubles(num_periods))


def scan_periods(
    on_state: Array, disturbance: Array, mean: Array, covariance: Array, values: Array
) -> Scanned:
    """From this law of the state, over `values` that are complete.

    Each period's observation and state, stacked, are `on_state` times the last state, plus a
    normal error whose covariance is `disturbance`.
    """
    (num_periods, p), n = values.shape, len(mean)
    joint = on_state @ covariance @ on_state.T + disturbance
    precision, log_determinant = invert_in_order(joint[:p, :p])
    # Each element of the observation moves the shift and the score by a row of this.
    effects = precision @ jnp.hstack([joint[:p, p:], on_state[:p]])
    both = crossprod(effects, jnp.hstack([joint[:p, p:], on_state[:p]]))
    spread = joint[p:, p:] - both[:n, :n] - covariance
    one = _Span(on_state[p:] - both[:n, n:], (spread + spread.T) / 2, both[n:, n:])

    def grow(span: _Span, doubles: Any) -> tuple[_Span, tuple]:
        return _join(span, _Span._make(map(jnp.where, [doubles] * 3, span, one)))

    doubles = _doubles(num_periods)
    whole, (joints, volumes, growths) = lax.scan(grow, one, np.array(doubles))
    periods = (values @ effects[:, :n])[None], (values @ effects[:, n:])[None]
    (shift,), (score,), gains = _join_vectors(*periods, joints)
    gains += [-(values @ precision) * values, (2 * score - whole.information @ mean) * mean]
    terms = jnp.concatenate([gain.ravel() for gain in gains])
    volume = num_periods * (log_determinant + p * np.log(2 * np.pi))
    total = (terms.sum() - volume - np.array(_counts(doubles)) @ volumes) / 2

    amplification = jnp.sum(jnp.abs(precision * joint[:p, :p])) * magnitude(growths)
    amplification += jnp.sum(jnp.abs(whole.information * joint[p:, p:]))
    error = np.finfo(float).eps * amplification * (jnp.abs(terms).sum() + values.size)
    return Scanned(whole.motion @ mean + shift, covariance + whole.spread, total, error)


def _doubles(length: int) -> list[bool]:
    """How to grow one period to this many: at each step, double the span or add a period."""
    if length <= 1:
        return []
    return [*_doubles(length - 1), False] if length % 2 else [*_doubles(length // 2), True]


def _counts(doubles: list[bool]) -> list[int]:
    """How many joints of each step there are in the whole."""
    return [2 ** sum(doubles[step + 1 :]) for step in range(len(doubles))]


def _join(earlier: _Span, later: _Span) -> tuple[_Span, tuple[_Joint, Array, Array]]:
    """Also returns the joint, its log determinant, and how much it may amplify rounding errors."""
    coupling = jnp.eye(len(earlier.spread)) + later.information @ earlier.spread
    inverse, log_determinant = invert_in_order(coupling, False)
    forwards = inverse @ later.motion.T
    joined = _Span(
        crossprod(forwards, earlier.motion),
        later.motion @ (earlier.spread @ forwards) + later.spread,
        crossprod(earlier.motion, inverse @ later.information @ earlier.motion)
        + earlier.information,
    )
    joint = _Joint(earlier.spread, inverse, later.information, earlier.motion, later.motion.T)
    # A small pivot shows in the diagonal of their product.
    terms = inverse * coupling.T
    growth = jnp.abs(terms).sum() + jnp.abs(terms.sum(axis=1) - 1).sum() / np.finfo(float).eps
    return joined, (joint, log_determinant, growth)


def _join_vectors(shifts: Array, scores: Array, joints: _Joint) -> tuple[Array, Array, list[Array]]:
    """From vectors by span and period, those of each span.

    Also returns, for each step, terms that add up to twice what the constants gain.
    """
    count, length, size = shifts.shape
    if length == 1:
        return shifts[:, 0], scores[:, 0], []
    if length % 2:
        shift, score, gains = _join_vectors(shifts[:, :-1], scores[:, :-1], joints)
        later_shift, later_score = shifts[:, -1], scores[:, -1]
    else:
        halved = (2 * count, length // 2, size)
        *halves, gains = _join_vectors(shifts.reshape(halved), scores.reshape(halved), joints)
        (shift, later_shift), (score, later_score) = (
            jnp.split(each.reshape(count, 2 * size), 2, axis=1) for each in halves
        )
    joint = _Joint._make(each[len(gains)] for each in joints)
    # The state between the two, given the data of both, and the later one's slope there.
    between = (shift + later_score @ joint.spread) @ joint.inverse
    slope = later_score - between @ joint.information
    gains.append(slope * shift + between * later_score)
    return later_shift + between @ joint.forwards, score + slope @ joint.backwards, gains
