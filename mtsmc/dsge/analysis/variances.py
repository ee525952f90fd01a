"""Each shock's share in the variance of each variable's forecast error.

The shares are those of the first-order solution. Second-order terms change a variance only at the
fourth order in the shocks' size, where the terms that the solution leaves out do so too.
"""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jax import Array
from jax.scipy.special import gammaln

from mtsmc.dsge.analysis.solutions import Dynamics, chosen_names, first_order_solutions
from mtsmc.dsge.equations import Values
from mtsmc.dsge.model import Model
from mtsmc.filters.unit_roots import UNIT_FROM
from mtsmc.numerics.linalg import MAX_DOUBLINGS, cholesky
from mtsmc.priors.joint import Theta
from mtsmc.results.bands import Bands
from mtsmc.results.by_shock import ByShock
from mtsmc.results.draws import OverDraws, Posterior, resampled, select, usable
from mtsmc.runtime.config import in_float64

# A variable's loading on the unit roots is rounding error up to this share of all its loadings.
_UNEXPOSED = 1e-7


@in_float64
def variance_decomposition(
    model: Model,
    posterior: Posterior,
    horizon: float | Sequence[float | None] | None = None,
    *,
    variables: str | Sequence[str] | None = None,
    order: int | None = None,
    num_draws: int = 1000,
) -> ByShock:
    """Each shock's share in the forecast error variance of `variables`, by default all.

    A whole number `horizon` gives every horizon from 1, the period of impact, up to it. None or
    `math.inf` gives the unconditional variance, and a list such as `[1, 4, math.inf]` gives those.
    The shares sum to one. They are NaN where a variable has no variance, or an infinite one.

    Correlated shocks are orthogonalised in the model's order, and measurement error is left out.
    Shocks with volatility or fat tails count with their unconditional variances. As in Dynare,
    both orders give the first-order solution's shares, which are right to second order.
    """
    horizons, names = _horizons(horizon), chosen_names(variables, model.variables, "variable")
    model.method(order).require("smooth", "A variance decomposition")
    key, theta = resampled(0, posterior, num_draws)
    solution, parameters = first_order_solutions(model, theta)
    factors, cause = solution.shock_factor, "the model has no solution at their parameters"
    if any(model.features):
        factors = OverDraws(lambda p, _: _long_run_factor(model, p), parameters)(key, parameters)
        cause += ", or a shock has an infinite variance, as with df ≤ 2"
    solution, factors = select((solution, factors), usable((solution.rule, factors), cause))

    rows = [model.variables.index(name) for name in names]
    variances = _variances(Dynamics(solution, model.variables), factors, horizons, rows)
    with np.errstate(invalid="ignore"):
        variances /= variances.sum(axis=-1, keepdims=True)
    periods = np.array(horizons)
    return ByShock(
        {
            shock: Bands(dict(zip(names, shares, strict=True)), periods)
            for shock, shares in zip(model.shocks, variances.transpose(3, 2, 1, 0), strict=True)
        },
        period_name="horizon",
    )


def _horizons(horizon: Any) -> list[Any]:
    """In increasing order."""
    is_list = isinstance(horizon, Sequence) or np.ndim(horizon) > 0
    asked = [math.inf if h is None else h for h in (horizon if is_list else [horizon])]

    def is_valid(h: Any) -> bool:
        is_number = isinstance(h, numbers.Real) and not isinstance(h, bool)
        return is_number and (h == math.inf or (h >= 1 and h == int(h)))

    if not asked or not all(map(is_valid, asked)):
        raise ValueError(
            "horizon must be a whole number from 1, None or math.inf for the unconditional "
            f"variance, or a list of those; not {horizon!r}."
        )
    asked = sorted({h if h == math.inf else int(h) for h in asked})
    return asked if is_list or asked == [math.inf] else list(range(1, int(asked[0]) + 1))


def _long_run_factor(model: Model, parameters: Theta) -> Array:
    """The Cholesky factor of the shocks' covariance, over all their sizes `exp(h/2) / √g`."""
    p = Values("parameter", parameters)
    law = model.features.law(model.shocks, p)
    log_mean = log_mean_square = jnp.zeros(len(model.shocks))
    if law.rho is not None and law.xi is not None:
        spread = jnp.where(jnp.abs(law.rho) < 1, law.xi**2 / (1 - law.rho**2), jnp.nan)
        log_mean, log_mean_square = spread / 8, spread / 2
    if law.df is not None:
        half, is_normal = jnp.where(law.df > 2, law.df / 2, jnp.nan), law.df == jnp.inf
        of_tails = jnp.log(half) / 2 + gammaln(half - 0.5) - gammaln(half)
        log_mean += jnp.where(is_normal, 0.0, of_tails)
        log_mean_square -= jnp.where(is_normal, 0.0, jnp.log1p(-1 / half))
    # The sizes are independent, so they weaken the correlations.
    kept = jnp.exp(log_mean - log_mean_square / 2)
    correlation = model.shock_law.correlation(p) * jnp.outer(kept, kept) + jnp.diag(1 - kept**2)
    sds = jnp.abs(model.shock_law.standard_deviations(p)) * jnp.exp(log_mean_square / 2)
    return jnp.where(jnp.isfinite(sds**2), sds, jnp.nan)[:, None] * cholesky(correlation)


def _variances(
    rules: Dynamics, factors: np.ndarray, horizons: Sequence[Any], rows: Sequence[int]
) -> np.ndarray:
    """By horizon, draw, one of `rows` and shock. Rounding errors are set to zero."""
    # A shock that has not moved a variable in one period more than there are states never will.
    settled = rules.transition.shape[1] + 1
    last = max(settled if h == math.inf else h for h in horizons)
    floors = rules.rounding(factors)[:, rows] ** 2
    total, tables = np.zeros(floors.shape), []
    for period, effects in enumerate(rules.responses(factors, last), 1):
        total += effects[:, rows] ** 2
        if period in horizons:
            tables.append(total * (total > floors))
    if math.inf in horizons:
        tables.append(np.where(total > floors, _unconditional(rules, factors, rows), 0.0))
    return np.stack(tables)


def _unconditional(rules: Dynamics, factors: np.ndarray, rows: Sequence[int]) -> np.ndarray:
    """NaN for a variable that has a unit root."""
    transition, impact, loading = rules.transition.copy(), rules.impact @ factors, rules.loading
    variances = (rules.feedthrough[:, rows] @ factors) ** 2
    for draw in np.flatnonzero(rules.largest_roots() > UNIT_FROM):
        _, basis, count = scipy.linalg.schur(transition[draw] / UNIT_FROM, sort="ouc")
        along, across = np.split(basis, [count], axis=1)
        exposure, size = (np.abs(x).sum(axis=1) for x in (loading[draw] @ along, loading[draw]))
        rounding = _UNEXPOSED * size + 1e-12 * rules.units[draw] * (size / rules.units[draw]).max()
        variances[draw, (exposure > rounding)[rows]] = np.nan
        # The state's part across the unit roots is stationary, and all that the others depend on.
        projector = across @ across.T
        transition[draw] = projector @ transition[draw] @ projector
        impact[draw] = projector @ impact[draw]

    powers, loading = [transition], loading[:, rows]
    while len(powers) < MAX_DOUBLINGS and np.abs(powers[-1]).max(initial=0.0) > 1e-12:
        powers.append(powers[-1] @ powers[-1])
    for shock, column in enumerate(np.moveaxis(impact, 2, 0)):
        covariance = column[:, :, None] * column[:, None]
        for power in powers:
            covariance += power @ covariance @ power.mT
        variances[..., shock] += np.maximum(np.sum(loading @ covariance * loading, axis=2), 0.0)
    return variances
