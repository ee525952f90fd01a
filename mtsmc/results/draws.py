"""Equally weighted draws from a posterior, and functions evaluated at all of them.

*Draws* are a tree of arrays, such as a dict, whose first axis counts the draws.
"""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.evaluation.batching import Batch, Limits
from mtsmc.numerics.keys import as_key
from mtsmc.numerics.resampling import equally_weighted
from mtsmc.priors.joint import Theta
from mtsmc.runtime.checks import require_count

NO_PATH = "the model has no solution or no likelihood at their parameters, or it explodes"


class Posterior(Protocol):
    """A `Result`, or anything else with weighted draws."""

    @property
    def particles(self) -> Mapping[str, Any]:
        """A dict of `(N, ...)` arrays."""

    @property
    def weights(self) -> Any:
        """`(N,)` weights, which need not sum to one."""


class OverDraws:
    """`function(draw, key)` as a function of a key and of draws that are shaped like `example`."""

    def __init__(self, function: Callable[[Any, Array], Any], example: Any) -> None:
        inputs = _Layout(jax.tree.map(lambda leaf: leaf[0], example))

        def flat(row: Array, key: Array) -> Array:
            result = function(inputs.tree(row), key)
            self._outputs = _Layout(result)
            return jnp.concatenate([jnp.ravel(x).astype(float) for x in jax.tree.leaves(result)])

        self._batch = Batch(flat, inputs.ends[-1], Limits())

    def __call__(self, key: Array, draws: Any) -> Any:
        rows = np.hstack([leaf.reshape(len(leaf), -1) for leaf in jax.tree.leaves(draws)])
        return self._outputs.tree(np.asarray(self._batch(key, rows)))  # type: ignore[arg-type]


class _Layout:
    """Where the arrays of a tree lie in one row of numbers."""

    def __init__(self, tree: Any) -> None:
        leaves, self._structure = jax.tree.flatten(tree)
        self._shapes = [np.shape(leaf) for leaf in leaves]
        self.ends = np.cumsum([0, *map(math.prod, self._shapes)]).tolist()

    def tree(self, rows: Any) -> Any:
        places = zip(self.ends, self.ends[1:], self._shapes, strict=False)
        leaves = [rows[..., a:b].reshape(rows.shape[:-1] + shape) for a, b, shape in places]
        return jax.tree.unflatten(self._structure, leaves)


def over_posterior(
    key: Any, path: Callable[[Theta, Array], Array], posterior: Posterior, num_draws: int
) -> np.ndarray:
    """`path(theta, key)` at `num_draws` draws from the posterior, less any that are not finite."""
    key, theta = resampled(key, posterior, num_draws)
    paths = OverDraws(path, theta)(key, theta)
    return select(paths, usable(paths))


def resampled(key: Any, posterior: Posterior, num_draws: int) -> tuple[Array, dict[str, Any]]:
    """A fresh key, and equally weighted draws of the parameters."""
    require_count(num_draws=num_draws)
    particles, weights = weighted_draws(posterior)
    thinning_key, key = jax.random.split(as_key(key))
    offset = np.random.default_rng(np.asarray(jax.random.key_data(thinning_key))).random()
    chosen = equally_weighted(weights, num_draws, 1 - offset)
    return key, {name: values[chosen] for name, values in particles.items()}


def usable(draws: Any, cause: str = NO_PATH) -> np.ndarray:
    """Which draws are finite throughout. It warns of any others, and gives the `cause`."""
    each = [np.isfinite(x).all(axis=tuple(range(1, x.ndim))) for x in jax.tree.leaves(draws)]
    finite = np.all(each, axis=0)
    if not finite.any():
        raise ValueError(f"None of the {len(finite)} draws gives a finite path: {cause}.")
    if not finite.all():
        warnings.warn(
            f"The bands leave out {np.sum(~finite)} of {len(finite)} draws: {cause}.", stacklevel=4
        )
    return finite


def select(draws: Any, kept: np.ndarray) -> Any:
    """The draws at which `kept` is true."""
    return draws if kept.all() else jax.tree.map(lambda leaf: leaf[kept], draws)


def weighted_draws(posterior: Posterior) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The particles and weights in NumPy, checked."""
    if not isinstance(getattr(posterior, "particles", None), Mapping) or not posterior.particles:
        raise TypeError(
            "A posterior is the result of `sample`, or any object with `particles` (a dict of "
            f"(N, ...) arrays) and `weights`; not a {type(posterior).__name__}."
        )
    particles = {name: np.asarray(values, float) for name, values in posterior.particles.items()}
    weights = np.asarray(posterior.weights, float)
    if weights.ndim != 1 or not (0 < weights.sum() < np.inf and (weights >= 0).all()):
        raise ValueError("The weights must be a finite, non-negative vector that is not all zero.")
    for name, values in particles.items():
        if values.shape[:1] != weights.shape:
            raise ValueError(
                f"There are {len(weights)} weights, but the draws of {name!r} have shape "
                f"{values.shape}."
            )
    return particles, weights
