"""Elementwise functions, distributions and linear algebra."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax.scipy.special
import numpy as np
import scipy.special

from mtsmc.matlab import operators
from mtsmc.matlab.errors import Refusal
from mtsmc.matlab.values import (
    Value,
    check_size,
    compute,
    elementwise,
    is_traced,
    numbers,
    scalar,
    text,
)

_ZERO, _ONE = scalar(0), scalar(1)


def _special(xp: Any) -> Any:
    return scipy.special if xp is np else jax.scipy.special


def _from_numpy(name: str) -> Callable[..., Value]:
    return lambda x: operators.real(lambda xp, x: getattr(xp, name)(x))(x)


def _from_special(name: str) -> Callable[..., Value]:
    return lambda x: elementwise(lambda xp, x: getattr(_special(xp), name)(x), x)


def _formula(function: Callable[..., Any], *defaults: Value) -> Callable[..., Value]:
    """An elementwise `function(xp, ...)`, whose last arguments may be left out."""
    arity = function.__code__.co_argcount - 1

    def call(*values: Value) -> Value:
        if not 0 <= (missing := arity - len(values)) <= len(defaults):
            raise TypeError
        return elementwise(function, *values, *defaults[len(defaults) - missing :])

    return call


def _normal_cdf(xp: Any, x: Any, mean: Any, sd: Any) -> Any:
    return xp.where(sd > 0, _special(xp).ndtr((x - mean) / sd), xp.nan)


def _normal_pdf(xp: Any, x: Any, mean: Any, sd: Any) -> Any:
    density = xp.exp(-(((x - mean) / sd) ** 2) / 2) / (math.sqrt(2 * math.pi) * sd)
    return xp.where(sd > 0, density, xp.nan)


def _normal_quantile(xp: Any, p: Any, mean: Any, sd: Any) -> Any:
    return xp.where(sd > 0, mean + sd * _special(xp).ndtri(p), xp.nan)


def _lognormal_cdf(xp: Any, x: Any, mean: Any, sd: Any) -> Any:
    return xp.where(x <= 0, 0.0, _normal_cdf(xp, xp.log(x), mean, sd))


def _lognormal_pdf(xp: Any, x: Any, mean: Any, sd: Any) -> Any:
    return xp.where(x <= 0, 0.0, _normal_pdf(xp, xp.log(x), mean, sd) / x)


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
    kind: Any = 2 if order is None else text(order) if order.dtype.kind == "U" else order.item()
    if 1 in x.shape:
        x, kind = x.reshape(-1, 1), {"fro": 2}.get(kind, kind)
    kind = np.inf if kind in ("inf", "Inf") else kind
    return compute(lambda xp, x: xp.linalg.norm(x[:, 0] if x.shape[1] == 1 else x, kind), x)


def _kronecker(a: Value, b: Value) -> Value:
    check_size(a.size, b.size)
    return compute(lambda xp, a, b: xp.kron(a, b), a, b)


def _roots(coefficients: Value) -> Value:
    found = np.roots(numbers(coefficients).ravel())
    if np.iscomplexobj(found):
        raise Refusal("Some roots are complex numbers, and those are not supported.")
    return found[:, None]


def _interpolate(x: Value, y: Value, at: Value) -> Value:
    order = np.argsort(numbers(x).ravel())
    known = numbers(x).ravel()[order]
    return compute(lambda xp, y, at: xp.interp(at, known, y.ravel()[order], np.nan, np.nan), y, at)


def _detrend(x: Value, kind: Value = _ONE) -> Value:
    degree = (
        {"constant": 0, "linear": 1}[text(kind)] if kind.dtype.kind == "U" else int(kind.item())
    )
    series = x.T if len(x) == 1 else x
    basis = np.vander(np.linspace(-1, 1, len(series)), degree + 1)
    rest = compute(lambda _, y: y - basis @ (np.linalg.pinv(basis) @ y), series)
    return rest.T if len(x) == 1 else rest


def _polynomial_fit(x: Value, y: Value, degree: Value) -> Value:
    basis = np.vander(numbers(x).ravel(), int(degree.item()) + 1)
    return operators.left_divide(basis, y.reshape(-1, 1)).T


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
    "xor": _formula(lambda _, a, b: (a != 0) ^ (b != 0)),
    "fix": _from_numpy("trunc"),
    "double": operators.UNARY["+"],
    "logical": _formula(lambda _, x: x != 0),
    "round": _formula(_round, _ZERO),
    "mod": _formula(lambda xp, x, y: xp.where(y == 0, x, xp.mod(x, y))),
    "rem": _formula(lambda xp, x, y: xp.fmod(x, y)),
    "atan2": _formula(lambda xp, y, x: xp.arctan2(y, x)),
    "hypot": _formula(lambda xp, x, y: xp.hypot(x, y)),
    "nthroot": _formula(
        lambda xp, x, n: xp.where(n % 2 == 1, xp.sign(x) * abs(x) ** (1 / n), xp.power(x, 1 / n))
    ),
    "factorial": _formula(lambda xp, n: xp.round(_special(xp).gamma(n + 1))),
    "beta": _formula(lambda xp, a, b: xp.exp(_special(xp).betaln(a, b))),
    "erfcinv": _formula(lambda xp, x: -_special(xp).ndtri(x / 2) / math.sqrt(2)),
    "normcdf": _formula(_normal_cdf, _ZERO, _ONE),
    "normpdf": _formula(_normal_pdf, _ZERO, _ONE),
    "norminv": _formula(_normal_quantile, _ZERO, _ONE),
    "logncdf": _formula(_lognormal_cdf, _ZERO, _ONE),
    "lognpdf": _formula(_lognormal_pdf, _ZERO, _ONE),
    "logninv": _formula(lambda xp, p, m, s: xp.exp(_normal_quantile(xp, p, m, s)), _ZERO, _ONE),
    "gamcdf": _formula(lambda xp, x, a, b: _special(xp).gammainc(a, xp.maximum(x, 0) / b), _ONE),
    "betacdf": _formula(lambda xp, x, a, b: _special(xp).betainc(a, b, xp.clip(x, 0, 1))),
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
    "roots": _roots,
    "polyval": lambda p, x: compute(lambda xp, p, x: xp.polyval(p.ravel(), x), p, x),
    "polyfit": _polynomial_fit,
    "interp1": _interpolate,
    "detrend": _detrend,
}
