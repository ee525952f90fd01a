"""First- and second-order perturbation of `E f(u[t+1], y[t], x[t-1], e[t]) = 0`.

`y` holds all variables, `x` those that appear with a lag (the states), `u` those that appear
with a lead, and `e` the shocks. The solution is a rule for `y[t]` in `z = (x[t-1], e[t])`.

The first order is a quadratic matrix equation. It is solved by doubling, a form of cyclic
reduction that works on the states and leads alone, and needs no QZ decomposition, which would
not run on a GPU. The second order is a Sylvester equation, solved by doubling too.

Everything here is in balanced units, in which the slopes of `f` are near one.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import block_diag

from mtsmc.dsge.roots import STABLE_UP_TO
from mtsmc.dsge.status import Status
from mtsmc.numerics.fallback import unless_sound
from mtsmc.numerics.linalg import (
    MAX_DOUBLINGS,
    magnitude,
    matmul,
    solve,
    solve_hopefully,
    solve_sylvester,
    transform_both,
)
from mtsmc.numerics.subspaces import is_stable

# A rule must reproduce the expectations that it was built on to this share of their size.
_CONSISTENT = 1e-7
# An inverse this large is that of a singular matrix, but for rounding.
_SINGULAR = 1e13
# Past this size, the system around an arbitrary guess has lost too many digits to be trusted.
_UNLUCKY = 1e4
# One pass may meet an unlucky guess, and the next may need refining twice.
_MOST_PASSES = 4


class Timing(NamedTuple):
    """The positions in `y` of the variables that appear with a lag, and with a lead."""

    states: tuple[int, ...]
    leads: tuple[int, ...]


class FirstOrder(NamedTuple):
    """The linear rule, and the two matrices that the second order reuses."""

    rule: Array  # ∂y/∂z
    response: Array  # ∂y/∂(an error in each equation), once expectations have adjusted
    anticipation: Array  # ∂y/∂(news about u[t+1])
    status: Array


def take(array: Array, rows: tuple[int, ...]) -> Array:
    """Rows known at trace time, as slices, which XLA fuses better than a gather."""
    runs = np.split(rows, 1 + np.flatnonzero(np.diff(rows) != 1)) if rows else []
    return jnp.concatenate([array[:0], *(array[int(run[0]) : int(run[-1]) + 1] for run in runs)])


def first_order(
    jacobian: Array, timing: Timing, resolution: Array, unit_roots: bool = False
) -> FirstOrder:
    """Solve the linearised model. `jacobian` has the columns of `(u, y, x, e)` in that order.

    `resolution` is the size of the smallest effects that must come out right.

    Doubling takes a repeated unit root for an explosive one, since it squares the rounding errors.
    With `unit_roots`, a slower test of the roots has the last word.
    """
    size, num_states = len(jacobian), len(timing.states)
    lead, now, given = jnp.split(jacobian, np.cumsum([len(timing.leads), size]), axis=1)
    response, status, consistent = _response(timing, lead, now, given[:, :num_states], resolution)
    rule, anticipation = matmul(response, given), matmul(response, lead)
    if unit_roots and num_states:
        backward = take(rule, timing.states)[:, :num_states] / STABLE_UP_TO
        both = block_diag(backward, take(anticipation, timing.leads) * STABLE_UP_TO)
        is_accused = (status == Status.NO_STABLE_SOLUTION) & consistent
        is_cleared = unless_sound(is_accused, ~is_accused, lambda: is_stable(both))
        status = jnp.where(is_cleared, Status.SOLVED, status)

    solved = status == Status.SOLVED
    status = jnp.where(solved & ~(magnitude(response) < _SINGULAR), Status.SINGULAR, status)
    # If the roots are right in number but belong to the wrong variables, doubling ends on
    # rounding errors.
    status = jnp.where(solved & ~consistent, Status.NO_STABLE_SOLUTION, status)
    return FirstOrder(rule, response, anticipation, status)


def second_order(
    equations: Callable[[Array], Array],
    point: Array,
    linear: FirstOrder,
    shock_factor: Array,
    timing: Timing,
) -> tuple[Array, Array]:
    """The Hessians `∂²y/∂z²`, and the shift of `y` due to the risk of future shocks.

    `equations` is `f` as a function of `(u, y, x, e)` stacked, and `point` the steady state.
    """
    num_states, num_leads = len(timing.states), len(timing.leads)
    width = linear.rule.shape[1]
    next_state, leads = take(linear.rule, timing.states), take(linear.rule, timing.leads)

    # f's Hessian is large, and is needed only along the directions in which its arguments move:
    # with each pair of elements of z, and with each of tomorrow's shocks.
    with_z = jnp.vstack([matmul(leads[:, :num_states], next_state), linear.rule, jnp.eye(width)])
    with_news = matmul(leads[:, num_states:], shock_factor)
    with_news = jnp.pad(with_news, ((0, len(point) - num_leads), (0, 0)))
    first, second = np.triu_indices(width)
    directions = [jnp.hstack([with_z[:, index], with_news]) for index in (first, second)]

    def curvature(a: Array, b: Array) -> Array:
        return jax.jvp(lambda v: jax.jvp(equations, (v,), (a,))[1], (point,), (b,))[1]

    effects = matmul(linear.response, jax.vmap(curvature, 1, 1)(*directions))
    pair = np.zeros((width, width), int)
    pair[first, second] = pair[second, first] = np.arange(len(first))
    direct, risk = effects[:, pair], effects[:, len(first) :].sum(axis=1)

    feedback = take(linear.anticipation, timing.leads)
    of_leads = solve_sylvester(
        feedback,
        next_state[:, :num_states],
        take(direct, timing.leads)[:, :num_states, :num_states],
    )
    expected = transform_both(of_leads, next_state).reshape(num_leads, width**2)
    hessians = direct + matmul(linear.anticipation, expected).reshape(direct.shape)

    in_shocks = take(hessians, timing.leads)[:, num_states:, num_states:]
    covariance = matmul(shock_factor, shock_factor.T)
    risk += matmul(linear.anticipation, jnp.sum(in_shocks * covariance, axis=(1, 2)))
    risk_of_leads = solve(jnp.eye(num_leads) - feedback, take(risk, timing.leads))
    return hessians, (risk + matmul(linear.anticipation, risk_of_leads)) / 2


def with_expectations(timing: Timing, lead: Array, now: Array, expectations: Array) -> Array:
    """∂f/∂y[t], given that `u[t+1] = expectations @ x[t]`."""
    select_states = np.eye(len(now))[list(timing.states)]
    return now + matmul(matmul(lead, expectations), jnp.asarray(select_states))


class _Pass(NamedTuple):
    number: Array
    guess: Array  # for the next pass, at the expectations `X` in `u[t] = X @ x[t-1]`
    refinements: Array  # the passes that the guess has been through; none if it is arbitrary
    response: Array
    status: Array
    consistent: Array
    is_final: Array


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _response(
    timing: Timing, lead: Array, now: Array, lag: Array, resolution: Array
) -> tuple[Array, Array, Array]:
    """`FirstOrder.response`, a status, and whether it reproduces its own expectations.

    Doubling corrects a guess at the expectations. Zero will not do: `now` can be singular in a
    sound model. An arbitrary guess nearly always does, but it leaves rounding errors of its own
    size, and at rare parameters far larger ones. Doubling again from the result removes them.
    """
    shape = (_MOST_PASSES + 1, lead.shape[1], lag.shape[1])
    arbitrary = jnp.asarray(0.1 * np.sin(np.arange(1.0, 1 + np.prod(shape)) ** 2).reshape(shape))
    is_finite = jnp.isfinite(lead.sum() + now.sum() + lag.sum())

    def improve(last: _Pass) -> _Pass:
        expectations, response, status, size = _corrected(timing, lead, now, lag, last.guess)
        implied = matmul(take(response, timing.leads), lag)
        error = magnitude(implied - expectations)
        error /= 1 + magnitude(expectations)
        consistent, is_near, number = error <= _CONSISTENT, error**2 <= _CONSISTENT, last.number + 1
        # What an arbitrary guess leaves in small effects shrinks by a rounding error each time.
        is_precise = consistent & (error * 1e-15**last.refinements <= _CONSISTENT * resolution)
        has_failed = (status != Status.SOLVED) & ~consistent
        is_unlucky = (last.refinements == 0) & ~(size < _UNLUCKY) & is_finite
        is_final = ((is_precise | has_failed) & ~is_unlucky) | (number == _MOST_PASSES)
        guess = jnp.where(is_near, implied, arbitrary[number])
        refinements = jnp.where(is_near, last.refinements + 1, 0)
        return _Pass(number, guess, refinements, response, status, consistent, is_final)

    zero, no = jnp.zeros((), int), jnp.array(False)
    start = _Pass(zero, arbitrary[0], zero, jnp.zeros_like(now), zero, no, no)
    last = lax.while_loop(lambda last: ~last.is_final, improve, start)
    return last.response, last.status, last.consistent


@_response.defjvp
def _implicit_derivative(timing: Timing, primals: tuple, tangents: tuple) -> tuple:
    (lead, _, lag, _), (d_lead, d_now, d_lag, _) = primals, tangents
    response, *verdicts = _response(timing, *primals)
    rule, on_leads = matmul(response, lag), take(response, timing.leads)
    transition, expectations = take(rule, timing.states), take(rule, timing.leads)
    direct = with_expectations(timing, d_lead, d_now, expectations)
    disturbance = matmul(on_leads, matmul(direct, rule) + d_lag)
    d_expectations = solve_sylvester(matmul(on_leads, lead), transition, disturbance)
    change = with_expectations(timing, lead, direct, d_expectations)
    none = np.zeros((), jax.dtypes.float0)
    return (response, *verdicts), (matmul(matmul(response, change), response), none, none)


def _corrected(
    timing: Timing, lead: Array, now: Array, lag: Array, guess: Array
) -> tuple[Array, Array, Array, Array]:
    """The stable expectations, their response, a status, and the system's size around the guess."""
    num_leads, num_states = guess.shape
    response = -solve(with_expectations(timing, lead, now, guess), jnp.eye(len(now)))
    reduced = matmul(response, jnp.hstack([lag, lead]))
    states, leads = take(reduced, timing.states), take(reduced, timing.leads)
    e, y = states[:, :num_states] / STABLE_UP_TO, states[:, num_states:]
    x, f = leads[:, :num_states] - guess, leads[:, num_states:] * STABLE_UP_TO
    # The system is the same with time reversed, and its first half sets the size of the solves.
    if num_leads < num_states:
        correction, _, forward, backward = _double(f, x, y, e)
    else:
        _, correction, backward, forward = _double(e, y, x, f)
    status = jnp.where(forward < 0, Status.SOLVED, Status.INDETERMINATE)
    status = jnp.where(backward < 0, status, Status.NO_STABLE_SOLUTION)
    size = magnitude(reduced)
    status = jnp.where(size < _SINGULAR, status, Status.SINGULAR)
    # The correction has a low rank, so Woodbury's formula saves a second inverse.
    feedback = jnp.eye(num_leads) - matmul(correction, y)
    news = solve(feedback, matmul(correction, take(response, timing.states)))
    response += matmul(reduced[:, num_states:], news)
    return guess + correction, response, status.astype(int), size


def _double(e: Array, y: Array, x: Array, f: Array) -> tuple[Array, Array, Array, Array]:
    """Solve the two-point system `state' = E state + Y lead'`, `lead = X state + F lead'`.

    Each iteration doubles the time between the two points, so `X` tends to the solution. `E`
    vanishes if a stable solution exists, and `F` if it is unique. Either may explode instead, so
    both are kept at unit size, and the logs of their true sizes are returned after `Y` and `X`.
    """
    num_states = len(e)

    def normalised(matrix: Array) -> tuple[Array, Array]:
        size = jnp.maximum(magnitude(matrix), 1e-300)
        return matrix / size, jnp.log(size)

    def undecided(carry: tuple) -> Array:
        count, *_, log_e, log_f = carry
        clear = (jnp.abs(log_e) > 20) & (jnp.abs(log_f) > 20) & (log_e + log_f < -45)
        # A failure can make `X` explode as well. Stop while the two sizes still mean something.
        return (count < MAX_DOUBLINGS) & ~clear & (log_e + log_f < 100)

    def double(carry: tuple) -> tuple:
        count, e, y, x, f, log_e, log_f = carry
        both = solve_hopefully(jnp.eye(num_states) - matmul(y, x), jnp.hstack([e, matmul(y, f)]))
        upper, lower = matmul(e, both), matmul(matmul(f, x), both)
        coupling = jnp.exp(log_e + log_f)
        y, x = y + coupling * upper[:, num_states:], x + coupling * lower[:, :num_states]
        e, growth_e = normalised(upper[:, :num_states])
        f, growth_f = normalised(matmul(f, f) + lower[:, num_states:])
        return count + 1, e, y, x, f, 2 * log_e + growth_e, 2 * log_f + growth_f

    (e, log_e), (f, log_f) = normalised(e), normalised(f)
    _, _, y, x, _, log_e, log_f = lax.while_loop(undecided, double, (0, e, y, x, f, log_e, log_f))
    return y, x, log_e, log_f
