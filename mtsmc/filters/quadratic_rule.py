"""A quadratic model's rule, arranged for the guided filter.

A pruned model holds each state twice: in full, and its first-order part, here called its *shadow*.
Across likely paths the two vary almost alike. So the guide tracks the full state alone, which
costs an eighth of the arithmetic. The particles carry both, and follow the exact rule.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.filters.quadratic import QuadraticModel
from mtsmc.numerics.linalg import matmul
from mtsmc.numerics.platforms import mapped

_LARGEST_FUSED = 8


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

    def coefficients(self) -> Array:
        """The terms in `w` as one matrix, which multiplies the `products` of `(1, w)`."""
        edge = jnp.hstack([self.constant[:, None], self.linear])
        size = edge.shape[1]
        whole = jnp.pad((self.hessians + self.hessians.mT) / 2, ((0, 0), (1, 0), (1, 0)))
        whole += edge[:, None] * np.eye(size, 1) + edge[..., None] * np.eye(1, size)
        partners, own = _partners(size), np.arange(size)
        # Squares have half their Hessian, and the pairs that are half way round come twice.
        shares = np.where(2 * (partners - own) % size == 0, 0.5, 1.0)
        return (whole[:, partners, own] * shares).reshape(len(edge), -1)


def products(rows: Array) -> Array:
    """Of each pair of rows. The columns are particles."""
    return (rows[_partners(len(rows))] * rows).reshape(-1, rows.shape[1])


def _partners(size: int) -> np.ndarray:
    """Those up to half way round a circle. That makes a rectangle, which XLA can vectorise."""
    return (np.arange(size // 2 + 1)[:, None] + np.arange(size)) % size


def times(matrices: Array, vectors: Array) -> Array:
    """Each period's matrix times its vector. For all but small ones, a CPU's loop is faster."""
    if vectors.shape[1] <= _LARGEST_FUSED:
        return jax.vmap(matmul)(matrices, vectors)
    return mapped(lambda pair: matmul(*pair), (matrices, vectors))
