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

from mtsmc.matlab import operators
from mtsmc.matlab.errors import Refusal
from mtsmc.matlab.values import (
    Value,
    check_size,
    compute,
    elementwise,
    from_dense,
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
    return xp.sign(x) * xp.floor(xp.abs(x) * 10.0**digits + 0.5) / 10.0**digits


def _is_real(x: Value) -> Value:
    """A traced number that would be complex in MATLAB is NaN here."""
    return compute(lambda xp, x: ~xp.isnan(x).any(), x) if is_traced(x) else scalar(True)


def _imaginary(x: Value) -> Value:
    if not is_traced(x):
        return np.zeros(numbers(x).shape)
    return elementwise(lambda xp, x: xp.where(xp.isnan(x), xp.inf, 0.0), x)


def _cholesky(matrix: Value, triangle: Value = None) -> Value:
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
    return compute(lambda xp, x: xp.linalg.norm(x[:, 0] if x.shape[1] == 1 else x, kind), x)


def _kronecker(a: Value, b: Value) -> Value:
    check_size(a.size, b.size)
    return compute(lambda xp, a, b: xp.kron(a, b), a, b)


def _interpolate(x: Value, y: Value, at: Value) -> Value:
    order = np.argsort(numbers(x).ravel())
    known = numbers(x).ravel()[order]
    return compute(lambda xp, y, at: xp.interp(at, known, y.ravel()[order], np.nan, np.nan), y, at)


def _on_known(function: Callable[..., Any]) -> Callable[..., Value]:
    """A function of a matrix that does not depend on the parameters, and whose result is real."""

    def call(matrix: Value) -> Value:
        if is_traced(matrix):
            raise Refusal("This function takes only numbers that do not depend on the parameters.")
        # Newer versions of NumPy give real eigenvalues a complex type too.
        if np.iscomplex(result := function(numbers(matrix))).any():
            raise Refusal("The result holds complex numbers, and those are not supported.")
        return from_dense(np.real(result))

    return call


def _eigenvalues(matrix: np.ndarray) -> np.ndarray:
    return np.linalg.eigvalsh(matrix) if (matrix == matrix.T).all() else np.linalg.eigvals(matrix)


_CONSTANTS = {
    "pi": math.pi,
    "eps": 2.0**-52,
    "realmax": 1.7976931348623157e308,
    "realmin": 2.0**-1022,
}
_SAME_NAME = (
    "exp log log2 log10 log1p expm1 sqrt cbrt abs sign floor ceil sin cos tan sinh cosh tanh"
)
_OPERATORS = {
    "plus": "+",
    "minus": "-",
    "times": ".*",
    "rdivide": "./",
    "power": ".^",
    "mtimes": "*",
}
_OPERATORS |= {
    "and": "&",
    "or": "|",
    "eq": "==",
    "ne": "~=",
    "lt": "<",
    "gt": ">",
    "mldivide": "\\",
}

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: functools.partial(scalar, value) for name, value in _CONSTANTS.items()},
    **{name: _from_numpy(name) for name in _SAME_NAME.split()},
    **{
        f"a{name}": _from_numpy(f"arc{name}")
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
    **{name: _from_numpy(name) for name in ("isnan", "isinf", "isfinite", "real")},
    **{name: _from_special(name) for name in ("erf", "erfc", "erfinv", "gamma", "gammaln")},
    **{name: operators.BINARY[symbol] for name, symbol in _OPERATORS.items()},
    "not": operators.UNARY["~"],
    "xor": formula(lambda _, a, b: (a != 0) ^ (b != 0)),
    "fix": _from_numpy("trunc"),
    "double": operators.UNARY["+"],
    "logical": formula(lambda _, x: x != 0),
    "round": formula(_round, _ZERO),
    "mod": formula(lambda xp, x, y: xp.where(y == 0, x, xp.mod(x, y))),
    "rem": formula(lambda xp, x, y: xp.fmod(x, y)),
    "atan2": formula(lambda xp, y, x: xp.arctan2(y, x)),
    "hypot": formula(lambda xp, x, y: xp.hypot(x, y)),
    "nthroot": formula(
        lambda xp, x, n: xp.where(n % 2 == 1, xp.sign(x) * abs(x) ** (1 / n), xp.power(x, 1 / n))
    ),
    "factorial": formula(lambda xp, n: xp.round(special(xp).gamma(n + 1))),
    "beta": formula(lambda xp, a, b: xp.exp(special(xp).betaln(a, b))),
    "erfcinv": formula(lambda xp, x: -special(xp).ndtri(x / 2) / math.sqrt(2)),
    "isreal": _is_real,
    "imag": _imaginary,
    "inv": operators.inverse,
    "det": lambda a: compute(lambda xp, a: xp.linalg.det(a), a),
    "trace": lambda a: compute(lambda xp, a: xp.trace(a), a),
    "dot": lambda a, b: compute(
        lambda _, a, b: a.ravel() @ b.ravel() if 1 in a.shape else (a * b).sum(0)[None], a, b
    ),
    "chol": _cholesky,
    "norm": _norm,
    "kron": _kronecker,
    "blkdiag": lambda *blocks: compute(
        lambda xp, *arrays: (scipy if xp is np else jax.scipy).linalg.block_diag(*arrays), *blocks
    ),
    "roots": _on_known(lambda coefficients: np.roots(coefficients.ravel())),
    "eig": _on_known(_eigenvalues),
    "pinv": _on_known(np.linalg.pinv),
    "rank": _on_known(np.linalg.matrix_rank),
    "expm": _on_known(scipy.linalg.expm),
    "sqrtm": _on_known(scipy.linalg.sqrtm),
    "polyval": lambda p, x: compute(lambda xp, p, x: xp.polyval(p.ravel(), x), p, x),
    "interp1": _interpolate,
}
