"""Log-likelihoods of state-space models: exact for linear ones, unbiased estimates otherwise.

Every filter is a pure function that works under `jit` and `vmap`. Observations have shape
`(T, p)`, and NaN marks a missing value. Particles have the particle axis last.
"""

from mtsmc.filters.bootstrap import StateSpaceModel, bootstrap_filter
from mtsmc.filters.diffuse import diffuse_filter
from mtsmc.filters.guided import guided_filter
from mtsmc.filters.kalman import LinearModel, kalman_filter
from mtsmc.filters.quadratic import QuadraticModel, quadratic_bootstrap_filter
from mtsmc.filters.volatility import volatility_filter

__all__ = [
    "LinearModel",
    "QuadraticModel",
    "StateSpaceModel",
    "bootstrap_filter",
    "diffuse_filter",
    "guided_filter",
    "kalman_filter",
    "quadratic_bootstrap_filter",
    "volatility_filter",
]
