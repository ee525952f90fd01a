"""A quadratic model's rule, arranged for the guided filter.

A pruned model holds each state twice: in full, and its first-order part, here called its *shadow*.
Across likely paths the two vary almost alike. So the guide tracks the full state alone, which
costs an eighth of the arithmetic. The particles carry both, and follow the exact rule.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from mtsmc.filters.quadratic import QuadraticModel
from mtsmc.linalg import matmul


class Rule(NamedTuple):
    """With `z = (x[t-1], e[t])`, and `w` the same with the shadow in the place of `x`:

    (x[t], s[t]) = constant + on_state @ x[t-1] + linear @ w + w @ hessians @ w / 2
    shadow[t] = shadow @ (1, w)

    Without pruning, `w` is `z`, and `on_state` and `shadow` are None. Both start alike.
    """

    constant: Array
    linear: Array
    hessians: Array
    initial_factor: Array
    on_state: Array | None = None
    shadow: Array | None = None

    @classmethod
    def of(cls, model: QuadraticModel, pruned: bool) -> "Rule":
        """If `pruned`, the second half of the model's states must be the shadows of the first."""
        unused = model.linear.shape[1] - model.hessians.shape[-1]
        if not pruned:
            hessians = jnp.pad(model.hessians, ((0, 0), (unused, 0), (unused, 0)))
            return cls(model.constant, model.linear, hessians, model.initial_factor)
        n = unused
        if model.num_states != 2 * n:
            raise ValueError(
                f"A pruned model's quadratic terms use the second half of its {model.num_states} "
                f"states, but these leave out the first {n}."
            )
        constant, linear, hessians = (jnp.concatenate([a[:n], a[2 * n :]]) for a in model[:3])
        shadow = jnp.hstack([model.constant[n : 2 * n, None], model.linear[n : 2 * n, n:]])
        factor = model.initial_factor[:n]
        return cls(constant, linear[:, n:], hessians, factor, linear[:, :n], shadow)

    @property
    def num_states(self) -> int:
        return len(self.initial_factor)

    @property
    def num_shocks(self) -> int:
        return self.linear.shape[1] - self.num_states

    def slopes(self, path: Array) -> Array:
        """Of the quadratic terms, by period, outcome and element of `w`, along a path of `w`."""
        rows, width = self.linear.shape
        return matmul(path, self.hessians.reshape(rows * width, width).T).reshape(-1, rows, width)

    def curvature(self, path: Array) -> Array:
        """The quadratic terms, by period and outcome."""
        pairs = (path[:, :, None] * path[:, None]).reshape(len(path), -1)
        return matmul(pairs, self.hessians.reshape(len(self.hessians), -1).T / 2)

    def in_parts(self) -> tuple[Array, Array, Array]:
        """The terms in `w = (x, e)`, as the factors of three sets of `products`.

        They are of `(1, x)` with itself, of `e` with `(1, x)`, and of `e` with itself.
        """
        n, rows = self.num_states, len(self.constant)
        on_one = jnp.hstack([self.constant[:, None], self.linear[:, :n]])
        of_states = jnp.pad(self.hessians[:, :n, :n] / 2, ((0, 0), (0, 0), (1, 0)))
        without = jnp.hstack([on_one, of_states.reshape(rows, -1)])
        both = jnp.concatenate([self.linear[:, n:, None], self.hessians[:, n:, :n]], axis=-1)
        return without, both.reshape(rows, -1), self.hessians[:, n:, n:].reshape(rows, -1) / 2


def products(left: Array, right: Array) -> Array:
    """Each row of `left` times each of `right`. The columns are particles."""
    return (left[:, None] * right).reshape(-1, right.shape[1])


def times(matrices: Array, vectors: Array) -> Array:
    """Each period's matrix times its vector. On a CPU, a loop beats the batched product."""
    return lax.map(lambda pair: matmul(*pair), (matrices, vectors))
