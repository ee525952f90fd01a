"""Elementwise functions and linear algebra."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax.scipy.linalg
import jax.scipy.special
import numpy as np
import scipy.linalg
import scipy.special

from mtsmc.matlab import operators, work
from mtsmc.matlab.errors import Refusal
from mtsmc.matlab.values import (
    Value,
    check_size,
    compute,
    describe,
    elements,
    elementwise,
    from_dense,
    is_complex,
    is_text,
    is_traced,
    numbers,
    scalar,
    text,
)

_ZERO = scalar(0)


def special(xp: Any) -> Any:
    return scipy.special if xp is np else jax.scipy.special


def _from_numpy(name: str) -> Callable[..., Value]:
    return lambda x: operators.real(lambda xp, x: getattr(xp, name)(x))(x)


def _from_special(name: str) -> Callable[..., Value]:
    return lambda x: elementwise(lambda xp, x: getattr(special(xp), name)(x), x)


def formula(function: Callable[..., Any], *defaults: Value) -> Callable[..., Value]:
    """An elementwise `function(xp, ...)`, whose last arguments may be left out."""
    arity = function.__code__.co_argcount - 1

    def call(*values: Value) -> Value:
        if not 0 <= (missing := arity - len(values)) <= len(defaults):
            raise TypeError
        return elementwise(function, *values, *defaults[len(defaults) - missing :])

    return call


def _round(xp: Any, x: Any, digits: Any) -> Any:
    """Halves go away from zero."""
    scaled = x * 10.0**digits
    integer = xp.trunc(scaled)
    return (integer + xp.sign(x) * (xp.abs(scaled - integer) >= 0.5)) / 10.0**digits


def _remainder(xp: Any, x: Any, y: Any, exact: Any) -> Any:
    """A fraction such as 0.1 is not held exactly, so a multiple of it up to rounding counts."""
    multiple = xp.round(x / y)
    is_multiple = (y % 1 != 0) & (xp.abs(x / y - multiple) < _CONSTANTS["eps"] * xp.abs(multiple))
    return xp.where(is_multiple, 0.0, xp.where(xp.isinf(y), xp.nan, exact))


def _root(xp: Any, x: Any, n: Any) -> Any:
    return xp.where(x < 0, -1.0, 1.0) * xp.abs(x) ** (1 / n)


def _gamma(xp: Any, x: Any) -> Any:
    return xp.where((x < 0) & (x % 1 == 0), xp.inf, special(xp).gamma(x))


def _within(domain: Callable[..., Any], function: Callable[..., Any]) -> Callable[..., Value]:
    """An elementwise function that is refused outside its domain, or is NaN there if traced."""

    def checked(xp: Any, *arrays: Any) -> Any:
        is_outside = ~domain(*map(xp.asarray, arrays)) & ~xp.isnan(sum(arrays))
        if xp is np and is_outside.any():
            raise ValueError
        return xp.where(is_outside, xp.nan, function(xp, *arrays))

    return functools.partial(elementwise, checked)


def _is_real(x: Value) -> Value:
    """A traced number that would be complex in MATLAB is NaN here, unless it is a root."""
    if is_traced(x):
        return compute(lambda xp, x: ~xp.isnan(x).any(), x)
    return scalar(type(x) is np.ndarray and not is_complex(x))


def _imaginary(xp: Any, x: Any) -> Any:
    return xp.imag(x) if xp is np else xp.where(xp.isnan(x), xp.inf, xp.imag(x))


def _of_complex(function: Callable[..., Any]) -> Callable[..., Value]:
    return lambda x: elementwise(function, x, takes_complex=True)


def _require_square(matrix: Value) -> Value:
    if len(set(matrix.shape)) > 1:
        raise Refusal(f"A square matrix is needed here, not {describe(matrix)}.")
    return matrix


def _cholesky(matrix: Value, triangle: Value = None) -> Value:
    _require_square(matrix)
    is_lower = triangle is not None and {"lower": True, "upper": False}[text(triangle)]

    def factor(xp: Any, a: Any) -> Any:
        half = xp.tril(a if is_lower else a.T)
        lower = xp.linalg.cholesky(half + xp.tril(half, -1).T)
        return lower if is_lower else lower.T

    try:
        return compute(factor, matrix)
    except np.linalg.LinAlgError:
        raise Refusal("The matrix is not positive definite.") from None


def _norm(x: Value, order: Value = None) -> Value:
    kind: Any = 2 if order is None else text(order) if is_text(order) else order.item()
    if 1 in x.shape:
        x, kind = x.reshape(-1, 1), {"fro": 2}.get(kind, kind)
    kind = np.inf if kind in ("inf", "Inf") else kind
    if kind != "fro" and kind <= 0 and not (kind == -np.inf and x.shape[1] == 1):
        raise ValueError
    return compute(lambda xp, x: xp.linalg.norm(x[:, 0] if x.shape[1] == 1 else x, kind), x)


def _kronecker(a: Value, b: Value) -> Value:
    check_size(a.size, b.size)
    return compute(lambda xp, a, b: xp.kron(a, b), a, b)


def _interpolate(x: Value, y: Value, at: Value) -> Value:
    """Linear interpolation of a vector, or of each column of a table."""
    order = np.argsort(elements(numbers(x)))
    known, table = elements(numbers(x))[order], y.T if len(y) == 1 else y
    if 1 not in x.shape or len(table) != x.size or x.size < 2 or not (np.diff(known) > 0).all():
        raise ValueError
    if table.shape[1] > 1 and 1 not in at.shape:
        raise ValueError
    check_size(table.shape[1], at.size)
    work.spend(table.shape[1] * (1 + at.size / work.OBJECTS_A_STEP**2))

    def columns(xp: Any, table: Any, at: Any) -> Any:
        found = [xp.interp(at, known, series[order], np.nan, np.nan) for series in table.T]
        return found[0] if len(found) == 1 else xp.stack([each.ravel() for each in found], 1)

    return compute(columns, table, at)


def _dot(a: Value, b: Value) -> Value:
    if 1 in a.shape and 1 in b.shape:
        a, b = a.reshape(-1, 1), b.reshape(-1, 1)
    if a.shape != b.shape:
        raise ValueError
    return compute(lambda _, a, b: (a * b).sum(0)[None], a, b)


def _polynomial(coefficients: Value, x: Value) -> Value:
    if min(coefficients.shape) > 1:
        raise ValueError
    work.spend(coefficients.size / 2)
    return compute(lambda xp, p, x: xp.polyval(p.ravel(), x), coefficients, x)


def _on_known(function: Callable[..., Any]) -> Callable[..., Value]:
    """A function of a matrix that does not depend on the parameters."""

    def call(matrix: Value) -> Value:
        if is_traced(matrix):
            raise Refusal("This function takes only numbers that do not depend on the parameters.")
        if not np.isfinite(known := numbers(matrix)).all():
            raise ValueError
        return from_dense(function(known))

    return call


def _eigenvalues(matrix: np.ndarray) -> np.ndarray:
    return np.linalg.eigvalsh(matrix) if (matrix == matrix.T).all() else np.linalg.eigvals(matrix)


def _roots(coefficients: Value) -> Value:
    """The eigenvalues of the companion matrix, among which the real ones are exactly so."""
    if min(coefficients.shape) > 1:
        raise ValueError
    if not is_traced(coefficients):
        return _on_known(lambda known: np.roots(known.ravel()))(coefficients)

    def eigenvalues(xp: Any, polynomial: Any) -> Any:
        first, rest = polynomial[0, 0], polynomial.ravel()[1:]
        companion = xp.eye(rest.size, k=-1).at[0].set(-rest / first)
        is_finite = xp.isfinite(companion).all()
        return xp.where(is_finite, xp.linalg.eigvals(xp.where(is_finite, companion, 0)), xp.nan)

    return compute(eigenvalues, coefficients)


_CONSTANTS = {
    "pi": math.pi,
    "eps": 2.0**-52,
    "realmax": 1.7976931348623157e308,
    "realmin": 2.0**-1022,
}
_SAME_NAME = "exp log log2 log10 log1p expm1 sqrt cbrt sign floor ceil sin cos tan sinh cosh tanh"
_OPERATORS = {
    "plus": "+",
    "minus": "-",
    "times": ".*",
    "rdivide": "./",
    "power": ".^",
    "and": "&",
    "or": "|",
    "eq": "==",
    "ne": "~=",
    "lt": "<",
    "gt": ">",
}

ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: _from_numpy(name) for name in _SAME_NAME.split()},
    **{
        f"a{name}": _from_numpy(f"arc{name}")
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
    **{name: _from_numpy(name) for name in ("isnan", "isinf", "isfinite")},
    "abs": _of_complex(lambda xp, x: xp.abs(x)),
    "real": _of_complex(lambda xp, x: xp.real(x)),
    "imag": _of_complex(_imaginary),
    "conj": _of_complex(lambda xp, x: xp.conj(x)),
    "angle": _of_complex(lambda xp, x: xp.angle(x)),
    **{name: _from_special(name) for name in ("erf", "erfc", "erfinv")},
    "gamma": formula(_gamma),
    "gammaln": _within(lambda x: x >= 0, lambda xp, x: special(xp).gammaln(x)),
    **{name: operators.BINARY[symbol] for name, symbol in _OPERATORS.items()},
    "not": operators.UNARY["~"],
    "xor": operators.logic(lambda a, b: a ^ b),
    "fix": _from_numpy("trunc"),
    "double": operators.UNARY["+"],
    "logical": operators.logic(lambda x: x),
    "round": formula(_round, _ZERO),
    "mod": formula(lambda xp, x, y: xp.where(y == 0, x, _remainder(xp, x, y, xp.mod(x, y)))),
    "rem": formula(lambda xp, x, y: _remainder(xp, x, y, xp.fmod(x, y))),
    "atan2": formula(lambda xp, y, x: xp.arctan2(y, x)),
    "hypot": formula(lambda xp, x, y: xp.hypot(x, y)),
    "nthroot": _within(lambda x, n: (x >= 0) | (n % 2 == 1), _root),
    "factorial": _within(
        lambda n: (n >= 0) & (n % 1 == 0), lambda xp, n: xp.round(special(xp).gamma(n + 1))
    ),
    "beta": _within(
        lambda a, b: (a >= 0) & (b >= 0), lambda xp, a, b: xp.exp(special(xp).betaln(a, b))
    ),
    "erfcinv": formula(lambda xp, x: -special(xp).ndtri(x / 2) / math.sqrt(2)),
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **ELEMENTWISE,
    **{name: functools.partial(scalar, value) for name, value in _CONSTANTS.items()},
    "mtimes": operators.multiply,
    "mldivide": operators.left_divide,
    "isreal": _is_real,
    "inv": operators.inverse,
    "det": lambda a: compute(lambda xp, a: xp.linalg.det(a), a),
    "trace": lambda a: compute(lambda xp, a: xp.trace(a), _require_square(a)),
    "dot": _dot,
    "chol": _cholesky,
    "norm": _norm,
    "kron": _kronecker,
    "blkdiag": lambda *blocks: compute(
        lambda xp, *arrays: (scipy if xp is np else jax.scipy).linalg.block_diag(*arrays), *blocks
    ),
    "roots": _roots,
    "eig": _on_known(_eigenvalues),
    "pinv": _on_known(np.linalg.pinv),
    "rank": _on_known(np.linalg.matrix_rank),
    "expm": _on_known(scipy.linalg.expm),
    "sqrtm": _on_known(scipy.linalg.sqrtm),
    "polyval": _polynomial,
    "interp1": _interpolate,
}
