"""The paper's real business cycle model, with an asymmetric cost of adjusting capital."""

import copy
import functools
import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.dsge import Model
from mtsmc.dsge.equations import Values
from mtsmc.numerics.keys import as_key
from mtsmc.priors import Beta, Gamma, InvGamma, Normal
from mtsmc.problem import Problem

_MEASUREMENT_SD = {"y": 0.006, "i": 0.004, "l": 0.004}


def rbc(data: Any, filter: str = "guided", num_particles: int | None = None) -> Problem:
    """The second-order model as the target, and the log-linear one as the approximation.

    `data` has the logs of output, investment and hours: columns `y`, `i` and `l`.
    """
    return rbc_model().problem(data, order=2, filter=filter, num_particles=num_particles)


def rbc_model() -> Model:
    """The model in logs, at the paper's true parameters and with its prior."""
    return copy.copy(_model())


@functools.cache
def _model() -> Model:
    """Its copies share what it has compiled."""
    return Model(
        _equations,
        variables=["k", "z", "b", "y", "i", "l", "c"],
        shocks=["e_z", "e_b"],
        parameters={
            **{"tau": 2.0, "nu": 1.0, "alpha": 0.35, "phi1": 50.0, "phi2": 200.0},
            **{"rho_z": 0.95, "rho_b": 0.9, "sigma_z": 2.0, "sigma_b": 1.6},
            **{"r": 3.0, "delta": 0.08},
        },
        steady_state=_steady_state,
        observed=_MEASUREMENT_SD,
        prior={
            "tau": Gamma(1.0, 1.0),
            "nu": Gamma(0.5, 0.3),
            "alpha": Beta(0.35, 0.05),
            "phi1": Gamma(30.0, 15.0),
            "phi2": Normal(0.0, 75.0),
            "rho_z": Beta(0.6, 0.15),
            "rho_b": Beta(0.6, 0.15),
            "sigma_z": InvGamma(1.5, 5.0),
            "sigma_b": InvGamma(1.5, 5.0),
        },
    )


def simulate_rbc(
    key: Any, num_periods: int = 80, theta: Mapping[str, Any] | None = None, burn_in: int = 100
) -> Array:
    """`(num_periods, 3)` observations of `y`, `i` and `l` from the second-order solution."""
    model = rbc_model()
    shock_key, error_key = jax.random.split(as_key(key))
    shocks = jax.random.normal(shock_key, (len(model.shocks), burn_in + num_periods))
    paths = model.solve(2, theta=theta).simulate(dict(zip(model.shocks, shocks, strict=True)))
    signals = jnp.stack([paths[name][burn_in:] for name in _MEASUREMENT_SD], axis=1)
    sds = np.array(list(_MEASUREMENT_SD.values()))
    return signals + sds * jax.random.normal(error_key, signals.shape)


def _steady_state(p: Values) -> dict[str, Any]:
    """Output and hours are one."""
    capital = p.alpha / (p.r / 400 + p.delta)
    investment = p.delta * capital
    levels = {"k": jnp.log(capital), "i": jnp.log(investment), "c": jnp.log1p(-investment)}
    return levels | dict.fromkeys(["z", "b", "y", "l"], 0.0)


def _equations(past: Values, now: Values, future: Values, e: Values, p: Values) -> list[Array]:
    rest = _steady_state(p)
    growth, next_growth = jnp.expm1(now.k - past.k), jnp.expm1(future.k - now.k)
    cost, marginal_cost = _adjustment_cost(growth, p)
    next_cost, next_marginal_cost = _adjustment_cost(next_growth, p)
    discount = jnp.exp(p.tau * (now.c - future.c)) / (1 + p.r / 400)
    payoff = p.alpha * jnp.exp(future.y - now.k) + 1 - p.delta
    payoff += next_marginal_cost * (1 + next_growth) - next_cost
    return [
        now.y - now.l - (now.b + p.tau * (now.c - rest["c"]) + now.l / p.nu),
        now.y - (now.z + p.alpha * (past.k - rest["k"]) + (1 - p.alpha) * now.l),
        jnp.exp(now.i - past.k) - (growth + p.delta),
        jnp.exp(now.y) - (jnp.exp(now.c) + jnp.exp(now.i) + jnp.exp(past.k) * cost),
        1 + marginal_cost - discount * payoff,
        now.z - (p.rho_z * past.z + p.sigma_z / 100 * e.e_z),
        now.b - (p.rho_b * past.b + p.sigma_b / 100 * e.e_b),
    ]


def _adjustment_cost(growth: Array, p: Values) -> tuple[Array, Array]:
    """The linex cost `phi1 (exp(u) − 1 − u) / phi2²`, for `u = −phi2 × growth`, and its slope.

    That is 0/0 at `phi2 = 0`. Its series is not, and a second-order solution depends only on
    the terms up to the cube of `growth`, so the series gives that solution exactly.
    """
    u = -p.phi2 * growth
    curvature = sum(u**n / math.factorial(n + 2) for n in range(2))
    return p.phi1 * growth**2 * curvature, p.phi1 * growth * (1 + u * curvature)
