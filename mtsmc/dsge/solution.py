"""A perturbation solution: its decision rule, and its state-space forms for the filters."""

import dataclasses
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.dsge.perturbation import take
from mtsmc.dsge.rule import Rule
from mtsmc.filters.kalman import LinearModel, ModelWithUnits, stationary_covariance
from mtsmc.filters.quadratic import QuadraticModel
from mtsmc.numerics.linalg import matmul, square_root, transform_both


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Solution(Rule):
    """With `z` the last period's states, as deviations, followed by this period's shocks:

        y = levels + shift + rule @ z + z @ hessians @ z / 2

    At first order `shift` is zero and `hessians` is None. With pruning, the quadratic term uses
    the states of the first-order solution. Unless `status` is `Status.SOLVED`, `rule` is NaN.
    The arrays have a row for each of `variables`, and then one for each of `auxiliary`.
    `units` are the rows' balanced units: rounding errors are about equally large in them.
    """

    variables: tuple[str, ...] = dataclasses.field(metadata={"static": True})
    states: tuple[str, ...] = dataclasses.field(metadata={"static": True})
    shocks: tuple[str, ...] = dataclasses.field(metadata={"static": True})
    pruning: bool = dataclasses.field(metadata={"static": True})
    levels: Array
    shift: Array
    rule: Array
    hessians: Array | None
    shock_factor: Array  # the shocks are `shock_factor` times standard normals
    status: Array
    auxiliary: tuple[str, ...] = dataclasses.field(default=(), metadata={"static": True})
    units: Array | None = None

    @property
    def row_units(self) -> Array:
        """`units`, or ones if there are none."""
        return jnp.ones_like(self.levels) if self.units is None else self.units

    def initial_state(self, states: Array | None = None) -> Array:
        """Two rows: the states, and their first-order part."""
        return jnp.stack([jnp.zeros(len(self.states)) if states is None else states] * 2)

    def step(self, state: Array, shocks: Array) -> tuple[Array, Array]:
        rows = self.rows(self.states)
        z, first_order = (jnp.concatenate([states, shocks]) for states in state)
        deviation = self.shift + self.rule @ z
        if self.hessians is not None:
            w = first_order if self.pruning else z
            deviation += self.hessians @ w @ w / 2
        return jnp.stack([take(deviation, rows), take(self.rule, rows) @ first_order]), deviation

    def linearised(self) -> "Solution":
        if self.hessians is None:
            return self
        return dataclasses.replace(self, shift=0 * self.shift, hessians=None)

    def linear_model(self, observed: Sequence[str], noise_covariance: Array) -> LinearModel:
        """The first-order terms, as the Kalman filter takes them."""
        model = LinearModel(
            *self._linear_terms(self.states),
            *self._linear_terms(observed),
            take(self.levels, self.rows(observed)),
            noise_covariance,
        )
        return ModelWithUnits.of(model, take(self.row_units, self.rows([*observed, *self.states])))

    def quadratic_model(
        self, observed: Sequence[str], noise: Array, start: tuple[Array, Array] | None = None
    ) -> QuadraticModel:
        """The second-order solution, as the particle filters take it.

        The state starts around the steady state, with the first-order stationary covariance. If
        `start` gives another mean and covariance, the state is a deviation from that mean.
        """
        assert self.hessians is not None
        n, rows = len(self.states), self.rows([*self.states, *observed])
        standardise = jax.scipy.linalg.block_diag(jnp.eye(n), self.shock_factor)
        constant, linear = take(self.shift, rows), matmul(take(self.rule, rows), standardise)
        hessians = transform_both(take(self.hessians, rows), standardise)
        mean, covariance = start or (None, stationary_covariance(linear[:n, :n], linear[:n, n:]))
        factor = square_root(covariance)
        if self.pruning:
            # The first-order states follow the full ones, so that they are the end of `z`.
            def insert(array: Array, new: Array, axis: int = 0) -> Array:
                before, after = jnp.split(array, [n], axis)
                return jnp.concatenate([before, new, after], axis)

            first_order = jnp.pad(linear[:n], ((0, 0), (n, 0)))
            linear = insert(insert(linear, jnp.zeros((len(rows), n)), axis=1), first_order)
            constant = insert(constant, jnp.zeros(n))
            hessians = insert(hessians, jnp.zeros_like(hessians[:n]))
            factor = jnp.vstack([factor, factor])
        intercept = take(self.levels, self.rows(observed))
        model = QuadraticModel(constant, linear, hessians, factor, intercept, noise)
        if mean is None:
            return model
        return model.starting_at(jnp.tile(mean, 2 if self.pruning else 1), factor)

    def with_logs(self, names: Sequence[str]) -> "Solution":
        """The solution with an auxiliary row `log(name)` for each name, to the same order."""
        rows = self.rows(names)
        levels = take(self.levels, rows)
        rule, hessians = take(self.rule, rows) / levels[:, None], self.hessians
        if hessians is not None:
            of_logs = take(hessians, rows) / levels[:, None, None] - rule[:, None] * rule[..., None]
            hessians = jnp.concatenate([hessians, of_logs])
        return dataclasses.replace(
            self,
            auxiliary=(*self.auxiliary, *(f"log({name})" for name in names)),
            levels=jnp.concatenate([self.levels, jnp.log(levels)]),
            shift=jnp.concatenate([self.shift, take(self.shift, rows) / levels]),
            rule=jnp.concatenate([self.rule, rule]),
            hessians=hessians,
            units=jnp.concatenate([self.row_units, take(self.row_units, rows) / jnp.abs(levels)]),
        )

    def in_own_units(self) -> "Solution":
        """The solution whose state-space forms take the shocks as they are, not standardised."""
        return dataclasses.replace(self, shock_factor=jnp.eye(len(self.shocks)))

    def largest_root(self) -> float:
        """The modulus of the first-order transition's largest eigenvalue, on the host."""
        rows = list(self.rows(self.states))
        roots = np.linalg.eigvals(np.asarray(self.rule)[rows, : len(rows)])
        return float(np.abs(roots).max(initial=0.0))

    def by_name(self, values: Array) -> dict[str, Array]:
        """From an array whose last axis is the variables, less the auxiliary ones."""
        return dict(zip(self.variables, jnp.unstack(values, axis=-1), strict=False))

    def rows(self, names: Sequence[str]) -> tuple[int, ...]:
        """Where these variables are in `levels` and `rule`."""
        return tuple(map((self.variables + self.auxiliary).index, names))

    def _linear_terms(self, names: Sequence[str]) -> tuple[Array, Array]:
        on_states, on_shocks = jnp.split(take(self.rule, self.rows(names)), [len(self.states)], 1)
        return on_states, matmul(on_shocks, self.shock_factor)
