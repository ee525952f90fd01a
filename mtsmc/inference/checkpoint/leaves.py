"""A sampler's state as a flat dict of arrays, as checkpoints hold it."""

from typing import Any

import jax
import numpy as np

from mtsmc.smc import tempering
from mtsmc.smc.kernel import Kernel
from mtsmc.smc.state import Particles, State

Leaves = dict[str, np.ndarray]


def flattened(state: State) -> Leaves:
    return {_name(path): np.asarray(leaf) for path, leaf in jax.tree.leaves_with_path(state)}


def rebuilt(leaves: Any, kernel: Kernel | None = None) -> State:
    """The inverse of `flattened`, for a state with this kernel's memory, or with none."""
    particles = Particles._make(leaves[f"particles.{name}"] for name in Particles._fields)
    like = tempering.swarm(*particles[:3], leaves["log_weights"])
    if kernel is not None:
        like = like._replace(memory=kernel.init(particles.position, np.exp(leaves["log_weights"])))
    # A file may have no stretch. It then gets that of a new memory, which changes nothing.
    leaves = {name: x for name, x in flattened(like).items() if ".stretch." in name} | leaves
    return jax.tree.map_with_path(lambda path, _: jax.numpy.asarray(leaves[_name(path)]), like)


def _name(path: Any) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".")
