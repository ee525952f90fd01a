"""Root finding. A root's derivative is implicit, so the search itself is never differentiated.

Equations that do not depend on the parameters are solved as they are interpreted, which takes
milliseconds where compiling them would take a second.
"""

import contextlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import optimize

from mtsmc.matlab import padded, work
from mtsmc.matlab.caller import Caller
from mtsmc.matlab.errors import LimitError, MatlabError, RaisedError, Refusal
from mtsmc.matlab.values import (
    Padded,
    Value,
    dense,
    from_dense,
    is_numeric,
    is_traced,
    real_or_nan,
    text,
)
from mtsmc.numerics.newton import find_root
from mtsmc.runtime.staging import is_tracing

_TOLERANCE = 1e-8  # of a residual, relative to its slope
_FULL_PRECISION = 1e-15  # of a root, relative to its size
_NUDGE = 1e-8  # for a slope by differences
_MAX_WIDENINGS = 300
_MAX_BISECTIONS = 200
_STEPS_A_TRIAL = 5  # of a search that is not compiled, beside the equations' own

Residuals = Callable[[Array], Array]


class _NotKnown(Exception):
    """The equations depend on the parameters, or are wrong. Tracing them will tell."""


class _Equations:
    """A MATLAB function, as a function of a vector."""

    def __init__(
        self, function: Value, shape: tuple[int, ...], extra: tuple, interpreter: Caller
    ) -> None:
        self._call, self._shape = interpreter.callable(function).call, shape
        self._extra, self._interpreter = extra, interpreter
        # The searches call it many times, and it is interpreted only once.
        self.residuals = jax.jit(
            lambda x: interpreter.isolated(lambda: jnp.asarray(self._vector(x)))
        )

    def known_residuals(self, x: np.ndarray) -> np.ndarray:
        """NaN where the function fails, as it does if it would be complex."""
        work.spend(_STEPS_A_TRIAL)
        try:
            residuals = self._interpreter.isolated(lambda: self._vector(x.copy()))
        except LimitError:
            raise
        except (MatlabError, Refusal):
            return np.full(x.shape, np.nan)
        if not isinstance(residuals, np.ndarray):
            raise _NotKnown
        return residuals

    def compiled(self, search: Callable[[Array], Any], start: Array) -> tuple[Array, Array]:
        # Within a function that is being traced, compiling comes later, and only once.
        work.spend(work.COMPILING / (4 if is_tracing() else 1))
        return jax.jit(search)(start)

    def _vector(self, x: Any) -> Any:
        value = padded.exactly(self.value_at(self.shaped(x)), x.size, self._interpreter.require)
        if (residuals := dense(value).ravel("F")).size != x.size:
            raise Refusal(f"There are {residuals.size} equations in {x.size} unknowns.")
        return residuals

    def shaped(self, x: Array) -> Value:
        return from_dense(x.reshape(self._shape, order="F"))

    def value_at(self, x: Value) -> Value:
        return self._call([x, *self._extra], 1)[0]

    def finish(self, root: Array, solved: Array, *, has_flag: bool) -> tuple[Value, Value]:
        """The root and the residuals there. Code that cannot see a failure does not get a root."""
        if not has_flag and isinstance(solved, jax.core.Tracer):
            root = jnp.where(solved, root, jnp.nan)
        elif not has_flag and not solved:
            raise Refusal("No root was found from this starting point.")
        return self.shaped(root), self.value_at(self.shaped(root))


def _solve(equations: _Equations, start: Value) -> tuple[Any, Any]:
    """A root, and whether it is one."""

    def search(guess: Array) -> tuple[Array, Array]:
        root = find_root(equations.residuals, guess)
        return root, _is_root(
            root, equations.residuals(root), jax.jacfwd(equations.residuals)(root)
        )

    guess = dense(start).ravel("F")
    with contextlib.suppress(_NotKnown):
        if not is_traced(start) and np.isfinite(equations.known_residuals(guess)).all():
            root = optimize.root(equations.known_residuals, guess, tol=_FULL_PRECISION).x
            slopes = optimize.approx_fprime(
                root, equations.known_residuals, _NUDGE * (1 + abs(root))
            )
            if _is_root(root, equations.known_residuals(root), slopes.reshape(root.size, -1)):
                return root, np.True_
    return equations.compiled(search, jnp.asarray(guess))


def _is_root(point: Any, residuals: Any, slopes: Any) -> Any:
    allowed = _TOLERANCE * abs(slopes) @ (1 + abs(point)) + 1e-13
    return ((abs(residuals) < np.inf) & (abs(residuals) <= allowed)).all()


def _code(solved: Any, success: float, failure: float) -> Value:
    return from_dense(solved * success + ~solved * failure)


def _fsolve(function: Value, start: Value, *rest: Value, interpreter: Caller, count: int) -> tuple:
    """After the start come the options, and then the extra arguments."""
    equations = _Equations(function, start.shape, rest[1:], interpreter)
    root, solved = _solve(equations, start)
    flag = _code(solved, 1.0, -2.0)
    return *equations.finish(root, solved, has_flag=count > 2), flag, {}


def _csolve(function: Value, start: Value, *rest: Value, interpreter: Caller, count: int) -> tuple:
    """After the start come a gradient, a tolerance and a limit, and then the extra arguments."""
    equations = _Equations(function, start.shape, rest[3:], interpreter)
    root, solved = _solve(equations, start)
    code = _code(solved, 0.0, 4.0)
    return equations.finish(root, solved, has_flag=count > 1)[0], code


def _dynare_solve(
    function: Value, start: Value, *rest: Value, interpreter: Caller, count: int
) -> tuple:
    """The extra arguments follow `options_`, which Dynare 5 and 6 take in different places."""
    position = [isinstance(value, dict) for value in rest].index(True)
    equations = _Equations(function, start.shape, rest[position + 1 :], interpreter)
    root, solved = _solve(equations, start)
    found, residuals = equations.finish(root, solved, has_flag=count > 1)
    return found, _code(solved, 0.0, 1.0), residuals


def _fzero(function: Value, start: Value, *rest: Value, interpreter: Caller, count: int) -> tuple:
    if isinstance(start, Padded):
        interpreter.require((start.length == 1) | (start.length == 2))
        is_interval, ends = (
            start.length == 2,
            real_or_nan(start.used_or(0.0)[np.arange(2) % start.room]),
        )
    elif is_numeric(start) and start.size in (1, 2):
        is_interval, ends = start.size == 2, dense(start).ravel()[np.array([0, -1])]
    else:
        raise Refusal("fzero starts from one number, or from the two ends of an interval.")
    equations = _Equations(function, (1, 1), rest[1:], interpreter)
    root, solved = _zero_of(equations, ends, is_interval)
    if interpreter.open_tries:  # MATLAB raises an error if the signs at the ends agree.
        if isinstance(solved, jax.core.Tracer):
            interpreter.leave("error", is_interval is not False and ~solved & is_interval)
        elif is_interval and not solved:
            raise RaisedError(interpreter.spot.place, "The interval holds no root.")
    return *equations.finish(root, solved, has_flag=count > 2), _code(solved, 1.0, -6.0), {}


def _zero_of(equations: _Equations, ends: Any, is_interval: Any) -> tuple[Any, Any]:
    """A root of one equation, or NaN, and whether there is one."""

    def solve(xp: Any, f: Residuals, ends: Any) -> tuple[Any, Any]:
        if is_interval is not True:
            ends = xp.where(is_interval, ends, _bracket(xp, f, ends[0]))
        root, solved = _bisect(xp, f, ends)
        return xp.where(solved, root, np.nan), solved

    def search(ends: Array) -> tuple[Array, Array]:
        root = lax.custom_root(
            lambda x: equations.residuals(x[None])[0],
            ends[0],
            lambda f, _: solve(jnp, f, ends)[0],
            lambda slope, y: y / slope(1.0),
        )
        return root, ~jnp.isnan(root)

    with contextlib.suppress(_NotKnown):
        if isinstance(ends, np.ndarray):
            root, solved = solve(np, lambda x: equations.known_residuals(np.array([x]))[0], ends)
            # A failure at the start may be a mistake in the function, which tracing reports.
            if solved or not np.isnan(equations.known_residuals(ends[:1])).any():
                return root, solved
    return equations.compiled(search, lax.stop_gradient(jnp.asarray(ends)))


def _while(
    xp: Any, holds: Callable[[tuple], Any], turn: Callable[[tuple], tuple], carry: tuple
) -> tuple:
    if xp is jnp:
        return lax.while_loop(holds, turn, carry)
    while holds(carry):
        carry = turn(carry)
    return carry


def _at_both(xp: Any, f: Residuals, points: Any) -> Any:
    return jax.vmap(f)(points) if xp is jnp else np.array(list(map(f, points)))


def _bracket(xp: Any, f: Residuals, start: Any) -> Any:
    """An interval with a change of sign. Each side steps outwards, and back from where f fails."""
    sign = xp.sign(f(start))

    def widen(carry: tuple) -> tuple:
        count, ends, steps, _, _ = carry
        trials = ends + steps
        values = _at_both(xp, f, trials)
        usable = xp.isfinite(values)
        crossed = usable & (xp.sign(values) != sign)
        side = xp.argmax(crossed)
        interval = xp.stack([ends[side], trials[side]])
        steps = xp.where(usable, np.sqrt(2.0), 0.25) * steps
        return count + 1, xp.where(usable, trials, ends), steps, interval, crossed.any()

    ends = xp.stack([start, start])
    steps = xp.where(start == 0, 1.0, xp.abs(start)) * np.array([-0.02, 0.02])
    first = (0, ends, steps, ends, ~(xp.abs(sign) > 0))
    return _while(xp, lambda c: ~c[4] & (c[0] < _MAX_WIDENINGS), widen, first)[3]


def _bisect(xp: Any, f: Residuals, interval: Any) -> tuple[Any, Any]:
    values = _at_both(xp, f, interval)

    def halve(carry: tuple) -> tuple:
        count, near, far = carry
        middle = (near + far) / 2
        same = xp.sign(f(middle)) == xp.sign(values[0])
        return count + 1, xp.where(same, middle, near), xp.where(same, far, middle)

    def is_wide(carry: tuple) -> Any:
        count, near, far = carry
        return (xp.abs(far - near) > 3e-16 * xp.abs(far)) & (count < _MAX_BISECTIONS)

    root = _while(xp, is_wide, halve, (0, *interval))[2]
    root = xp.where(values[0] == 0, interval[0], root)
    # At a pole the sign changes too, but the function grows.
    return root, (xp.sign(values).prod() <= 0) & (xp.abs(f(root)) <= xp.abs(values).max())


def _options(*arguments: Value) -> dict[str, Value]:
    """Kept only so that the code can read them: every root is found to full precision."""
    structs = [item for item in arguments if isinstance(item, dict)]
    pairs = [item for item in arguments if not isinstance(item, dict)]
    pairs = pairs[len(pairs) % 2 :]  # after the solver's name
    options = {name: value for struct in structs for name, value in struct.items()}
    return options | dict(zip(map(text, pairs[::2]), pairs[1::2], strict=True))


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "fsolve": _fsolve,
    "csolve": _csolve,
    "dynare_solve": _dynare_solve,
    "fzero": _fzero,
    "optimset": _options,
    "optimoptions": _options,
}
