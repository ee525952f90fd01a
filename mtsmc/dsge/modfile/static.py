"""The search for a steady state where `[static]` equations stand in for `[dynamic]` ones."""

from collections.abc import Collection, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.dsge.equations import Values
from mtsmc.dsge.modfile.dynamics import Dynamics
from mtsmc.dsge.modfile.expressions import Node, evaluate
from mtsmc.numerics.newton import search

_TOLERANCE = 1e-6  # of a residual, relative to the terms of its equation


def solve_static(
    dynamics: Dynamics, variables: Collection[str], start: Mapping[str, Any], p: Values
) -> dict[str, Any]:
    """The variables, or NaN if the search fails. `start` may set parameters too."""

    def residuals(point: Array) -> Array:
        values = {**start, **dict(zip(variables, jnp.unstack(point), strict=True))}

        def lookup(leaf: Node) -> Any:
            if leaf.value in dynamics.shocks:
                return np.float64(0)
            if leaf.value in dynamics.auxiliary:  # the log of a variable
                return evaluate([dynamics.auxiliary[leaf.value]], lookup)[0]
            return values[leaf.value] if leaf.value in values else p[leaf.value]

        return jnp.stack(evaluate(dynamics.static, lookup))

    root, error = search(residuals, jnp.array([start[name] for name in variables], float))
    # The solver checks the dynamic equations only, and they may hold where these do not.
    levels = jnp.where(error < _TOLERANCE, root, jnp.nan)
    return dict(zip(variables, jnp.unstack(levels), strict=True))
