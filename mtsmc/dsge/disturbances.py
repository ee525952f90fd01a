"""The covariance of a model's shocks, or of its measurement errors, given its parameters."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from mtsmc.dsge.equations import Values
from mtsmc.numerics.linalg import cholesky

# A number, a parameter's name, or a function of the parameters.
Quantity = float | str | Callable[[Values], Any]


class Disturbances:
    """Named normal disturbances. `sds` may be just the names, which then get `default`."""

    def __init__(
        self,
        sds: Sequence[str] | Mapping[str, Quantity],
        default: float,
        correlations: Mapping[tuple[str, str], Quantity],
    ) -> None:
        self.sds = dict(sds) if isinstance(sds, Mapping) else dict.fromkeys(sds, default)
        self.names = tuple(self.sds)
        self.absent = [name for name, sd in self.sds.items() if sd == 0]
        self.correlations = {
            pair: value
            for pair, value in correlations.items()
            if len(set(pair) & set(self.names)) == 2
        }

    def standard_deviations(self, parameters: Values) -> Array:
        return jnp.array([value_of(sd, parameters) for sd in self.sds.values()], float)

    def covariance(self, parameters: Values) -> Array:
        """NaN if the correlations are impossible."""
        factor = self.factor(parameters)
        return factor @ factor.T if self.correlations else factor**2

    def factor(self, parameters: Values) -> Array:
        """A lower-triangular root of the covariance; NaN if the correlations are impossible."""
        sds = jnp.abs(self.standard_deviations(parameters))
        matrix = self.correlation(parameters)
        return sds[:, None] * (cholesky(matrix) if self.correlations else matrix)

    def correlation(self, parameters: Values) -> Array:
        matrix = jnp.eye(len(self.names))
        for pair, value in self.correlations.items():
            index = jnp.array([self.names.index(name) for name in pair])
            matrix = matrix.at[index, index[::-1]].set(value_of(value, parameters))
        return matrix


def value_of(quantity: Quantity, parameters: Values) -> Any:
    if isinstance(quantity, str):
        return parameters[quantity]
    return quantity(parameters) if callable(quantity) else quantity
