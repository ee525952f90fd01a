"""Root finding. A root's derivative is implicit, so the search itself is never differentiated."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mtsmc.matlab.caller import Caller
from mtsmc.matlab.errors import RaisedError, Refusal
from mtsmc.matlab.values import Value, dense, from_dense, text

_TOLERANCE = 1e-8  # of a residual, relative to its slope
_MAX_WIDENINGS = 300
_MAX_BISECTIONS = 200

Residuals = Callable[[Array], Array]


class _Equations:
    """A MATLAB function, as a function of a vector."""

    def __init__(
        self, function: Value, shape: tuple[int, ...], extra: tuple, interpreter: Caller
    ) -> None:
        self._call, self._shape = interpreter.callable(function).call, shape
        self._extra, self._interpreter = extra, interpreter
        # The searches call it many times, and it is interpreted only once.
        self.residuals = jax.jit(lambda x: interpreter.isolated(lambda: self._vector(x)))

    def _vector(self, x: Array) -> Array:
        residuals = jnp.asarray(dense(self.value_at(self.shaped(x)))).ravel("F")
        if residuals.size != x.size:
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


def _newton(equations: _Equations, start: Value) -> tuple[Array, Array]:
    from mtsmc.dsge.steady_state import find_root  # mtsmc.dsge imports this package

    def search(guess: Array) -> tuple[Array, Array]:
        root = find_root(equations.residuals, guess)
        slopes = jnp.abs(jax.jacfwd(equations.residuals)(root)) @ (1 + jnp.abs(root))
        errors = jnp.abs(equations.residuals(root))
        return root, (jnp.isfinite(errors) & (errors <= _TOLERANCE * slopes + 1e-13)).all()

    return jax.jit(search)(jnp.asarray(dense(start)).ravel("F"))


def _fsolve(function: Value, start: Value, *rest: Value, interpreter: Caller, count: int) -> tuple:
    """After the start come the options, and then the extra arguments."""
    equations = _Equations(function, start.shape, rest[1:], interpreter)
    root, solved = _newton(equations, start)
    flag = from_dense(jnp.where(solved, 1.0, -2.0))
    return *equations.finish(root, solved, has_flag=count > 2), flag, {}


def _csolve(function: Value, start: Value, *rest: Value, interpreter: Caller, count: int) -> tuple:
    """After the start come a gradient, a tolerance and a limit, and then the extra arguments."""
    equations = _Equations(function, start.shape, rest[3:], interpreter)
    root, solved = _newton(equations, start)
    code = from_dense(jnp.where(solved, 0.0, 4.0))
    return equations.finish(root, solved, has_flag=count > 1)[0], code


def _dynare_solve(
    function: Value, start: Value, *rest: Value, interpreter: Caller, count: int
) -> tuple:
    """The extra arguments follow `options_`, which Dynare 5 and 6 take in different places."""
    position = [isinstance(value, dict) for value in rest].index(True)
    equations = _Equations(function, start.shape, rest[position + 1 :], interpreter)
    root, solved = _newton(equations, start)
    found, residuals = equations.finish(root, solved, has_flag=count > 1)
    return found, from_dense(jnp.where(solved, 0.0, 1.0)), residuals


def _fzero(function: Value, start: Value, *rest: Value, interpreter: Caller, count: int) -> tuple:
    if start.size not in (1, 2):
        raise Refusal("fzero starts from one number, or from the two ends of an interval.")
    equations = _Equations(function, (1, 1), rest[1:], interpreter)

    def search(start: Array) -> tuple[Array, Array]:
        def scalar_function(x: Array) -> Array:
            return equations.residuals(x[None])[0]

        def solve(f: Residuals, _: Array) -> tuple[Array, Array]:
            root, solved = _bisect(f, start if start.size == 2 else _bracket(f, start[0]))
            return root, solved.astype(float)

        root, solved = lax.custom_root(
            scalar_function, start[0], solve, lambda slope, y: y / slope(1.0), has_aux=True
        )
        return root, solved > 0

    root, solved = jax.jit(search)(lax.stop_gradient(jnp.asarray(dense(start)).ravel()))
    if interpreter.open_tries and start.size == 2:  # MATLAB raises an error if the signs agree
        if isinstance(solved, jax.core.Tracer):
            interpreter.leave("error", ~solved)
        elif not solved:
            raise RaisedError(interpreter.spot.place, "The interval holds no root.")
    flag = from_dense(jnp.where(solved, 1.0, -6.0))
    return *equations.finish(jnp.where(solved, root, jnp.nan), solved, has_flag=count > 2), flag, {}


def _bracket(f: Residuals, start: Array) -> Array:
    """An interval with a change of sign. Each side steps outwards, and back from where f fails."""
    sign = jnp.sign(f(start))

    def widen(carry: tuple) -> tuple:
        count, ends, steps, _, _ = carry
        trials = ends + steps
        values = jax.vmap(f)(trials)
        usable = jnp.isfinite(values)
        crossed = usable & (jnp.sign(values) != sign)
        side = jnp.argmax(crossed)
        interval = jnp.stack([ends[side], trials[side]])
        steps = jnp.where(usable, jnp.sqrt(2.0), 0.25) * steps
        return count + 1, jnp.where(usable, trials, ends), steps, interval, crossed.any()

    ends = jnp.stack([start, start])
    steps = jnp.where(start == 0, 1.0, jnp.abs(start)) * np.array([-0.02, 0.02])
    first = (0, ends, steps, ends, ~(jnp.abs(sign) > 0))
    return lax.while_loop(lambda c: ~c[4] & (c[0] < _MAX_WIDENINGS), widen, first)[3]


def _bisect(f: Residuals, interval: Array) -> tuple[Array, Array]:
    values = jax.vmap(f)(interval)

    def halve(carry: tuple) -> tuple:
        count, near, far = carry
        middle = (near + far) / 2
        same = jnp.sign(f(middle)) == jnp.sign(values[0])
        return count + 1, jnp.where(same, middle, near), jnp.where(same, far, middle)

    def is_wide(carry: tuple) -> Array:
        count, near, far = carry
        return (jnp.abs(far - near) > 3e-16 * jnp.abs(far)) & (count < _MAX_BISECTIONS)

    root = lax.while_loop(is_wide, halve, (0, *interval))[2]
    root = jnp.where(values[0] == 0, interval[0], root)
    # At a pole the sign changes too, but the function grows.
    return root, (jnp.sign(values).prod() <= 0) & (jnp.abs(f(root)) <= jnp.abs(values).max())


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
