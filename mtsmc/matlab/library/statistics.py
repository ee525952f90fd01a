"""Distributions, and the filters that data scripts apply to series."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mtsmc.matlab import operators, work
from mtsmc.matlab.errors import Refusal
from mtsmc.matlab.library.mathematics import formula, special
from mtsmc.matlab.values import (
    Value,
    check_size,
    compute,
    is_text,
    number,
    numbers,
    scalar,
    text,
    whole,
)

_ZERO, _ONE, _QUARTERLY = scalar(0), scalar(1), scalar(1600)
_STEPS_A_SPARSE_SYSTEM = 150


def _normal_cdf(xp: Any, x: Any, mean: Any, sd: Any) -> Any:
    return xp.where(sd > 0, special(xp).ndtr((x - mean) / sd), xp.nan)


def _normal_pdf(xp: Any, x: Any, mean: Any, sd: Any) -> Any:
    density = xp.exp(-(((x - mean) / sd) ** 2) / 2) / (math.sqrt(2 * math.pi) * sd)
    return xp.where(sd > 0, density, xp.nan)


def _normal_quantile(xp: Any, p: Any, mean: Any, sd: Any) -> Any:
    return xp.where(sd > 0, mean + sd * special(xp).ndtri(p), xp.nan)


def _lognormal_cdf(xp: Any, x: Any, mean: Any, sd: Any) -> Any:
    return xp.where(x <= 0, 0.0, _normal_cdf(xp, xp.log(x), mean, sd))


def _lognormal_pdf(xp: Any, x: Any, mean: Any, sd: Any) -> Any:
    return xp.where(x <= 0, 0.0, _normal_pdf(xp, xp.log(x), mean, sd) / x)


def _from_scipy(family: str, method: str, arity: int) -> Callable[..., Value]:
    """For numbers that do not depend on the parameters. The gamma's last argument is a scale."""

    def call(*values: Value) -> Value:
        import scipy.stats

        x, *shapes = map(numbers, values)
        if len(shapes) != arity:
            raise TypeError
        check_size(*np.broadcast_shapes(*(value.shape for value in values)))
        scale = shapes.pop() if family == "gamma" else 1.0
        return getattr(getattr(scipy.stats, family), method)(x, *shapes, scale=scale)

    return call


def _hodrick_prescott(series: Value, smoothing: Value = _QUARTERLY) -> tuple[Value, Value]:
    """The trend and the cycle of each column."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    table = numbers(series.T if len(series) == 1 else series)
    if not np.isfinite(table).all():
        raise Refusal("The Hodrick-Prescott filter cannot take missing values.")
    work.spend(_STEPS_A_SPARSE_SYSTEM)
    second = sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], (len(table) - 2, len(table)))
    system = sparse.identity(len(table)) + number(smoothing) * (second.T @ second)
    trend = spsolve(system.tocsc(), table).reshape(table.shape)
    return trend, table - trend


def _detrend(x: Value, kind: Value = _ONE) -> Value:
    degree = {"constant": 0, "linear": 1}[text(kind)] if is_text(kind) else whole(kind)
    series = x.T if len(x) == 1 else x
    check_size(len(series), degree + 1)
    work.spend(len(series) * (degree + 1) ** 2 / work.FACTORINGS_A_STEP)
    basis = np.vander(np.linspace(-1, 1, len(series)), degree + 1)
    rest = compute(lambda _, y: y - basis @ (np.linalg.pinv(basis) @ y), series)
    return rest.T if len(x) == 1 else rest


def _polynomial_fit(x: Value, y: Value, degree: Value) -> Value:
    check_size(x.size, whole(degree) + 1)
    basis = np.vander(numbers(x).ravel(), whole(degree) + 1)
    return operators.left_divide(basis, y.reshape(-1, 1)).T


_FAMILIES = {"beta": ("beta", 2), "gam": ("gamma", 2), "chi2": ("chi2", 1), "t": ("t", 1)}

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{
        prefix + suffix: _from_scipy(family, method, arity)
        for prefix, (family, arity) in _FAMILIES.items()
        for suffix, method in (("pdf", "pdf"), ("cdf", "cdf"), ("inv", "ppf"))
    },
    "normcdf": formula(_normal_cdf, _ZERO, _ONE),
    "normpdf": formula(_normal_pdf, _ZERO, _ONE),
    "norminv": formula(_normal_quantile, _ZERO, _ONE),
    "logncdf": formula(_lognormal_cdf, _ZERO, _ONE),
    "lognpdf": formula(_lognormal_pdf, _ZERO, _ONE),
    "logninv": formula(lambda xp, p, m, s: xp.exp(_normal_quantile(xp, p, m, s)), _ZERO, _ONE),
    "gamcdf": formula(lambda xp, x, a, b: special(xp).gammainc(a, xp.maximum(x, 0) / b), _ONE),
    "betacdf": formula(lambda xp, x, a, b: special(xp).betainc(a, b, xp.clip(x, 0, 1))),
    "detrend": _detrend,
    "polyfit": _polynomial_fit,
    **dict.fromkeys(["hpfilter", "sample_hp_filter"], _hodrick_prescott),
}
