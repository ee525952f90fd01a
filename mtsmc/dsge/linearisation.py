"""A model's equations near a point of rest, in units that do not depend on the user's."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mtsmc.dsge.equations import Equations
from mtsmc.numerics.balance import Units, balance
from mtsmc.priors.joint import Theta

# A residual may be this large at a steady state, relative to the terms of its equation.
_TOLERANCE = 1e-6
# A level of zero says nothing of a term's size, so each variable counts for one more, as in
# Dynare. But that one is kept within these multiples of the variable's own unit.
_LEAST_UNITS, _MOST_UNITS = 1e-8, 1e2


class Linearisation(NamedTuple):
    residuals: Array  # as the user wrote them
    misfits: Array  # the residuals over the terms of their equations
    jacobian: Array  # balanced, but for the shocks, which keep their own units
    units: Units
    column_units: Array  # of the Jacobian
    resolution: Array  # the size of the smallest effects that must come out right

    @classmethod
    def of(
        cls, equations: Equations, parameters: Theta, levels: Array, shock_sds: Array
    ) -> "Linearisation":
        point, (states, leads) = equations.at_rest(levels), equations.timing
        jacobian, residuals = jax.jacfwd(
            lambda stacked: (equations(stacked, parameters, levels),) * 2, has_aux=True
        )(point)
        # XLA would compile the derivatives again for each of their uses.
        jacobian, residuals, levels = lax.optimization_barrier((jacobian, residuals, levels))
        sizes = jnp.abs(lax.stop_gradient(jacobian))
        sizes = jnp.where(sizes < jnp.inf, sizes, 0.0)
        # A variable has one unit at all its dates.
        dates = np.eye(len(levels))[[*leads, *range(len(levels)), *states]]
        slopes, pushes = sizes[:, : len(dates)] @ dates, sizes[:, len(dates) :] @ shock_sds
        units = balance(slopes, pushes)
        one = jnp.clip(1.0, _LEAST_UNITS * units.variables, _MOST_UNITS * units.variables)
        terms = slopes @ (jnp.abs(levels) + one) + jnp.fmax(pushes, 0.0)
        misfits = jnp.where(residuals == 0, 0.0, jnp.abs(residuals) / terms)
        stacked = jnp.append(dates @ units.variables, np.ones(len(shock_sds)))
        # A slope that is too small to show in the user's units either need not be resolved.
        smallest = jnp.where(slopes > 0, units.applied_to(slopes), 1.0).min()
        resolution = jnp.maximum(smallest, units.variables.min() / units.variables.max())
        balanced = Units(units.equations, stacked).applied_to(jacobian)
        return cls(residuals, lax.stop_gradient(misfits), balanced, units, stacked, resolution)

    @property
    def holds(self) -> Array:
        """Whether each equation does."""
        return self.misfits <= _TOLERANCE
