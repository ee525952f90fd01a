"""The sampler as pure functions of a state, and the parts that a custom kernel needs.

Everything here sees only log-densities of position vectors, and works under `jit` and `vmap`.
`mtsmc.Sampler` joins it to a prior and likelihoods.
"""

from mtsmc.smc.adaptive import Adaptive
from mtsmc.smc.hamiltonian import Hamiltonian
from mtsmc.smc.kernel import Kernel, Moves, Stage, metropolis
from mtsmc.smc.random_walk import RandomWalk
from mtsmc.smc.state import Info, Particles, State, Status

__all__ = [
    "Adaptive",
    "Hamiltonian",
    "Info",
    "Kernel",
    "Moves",
    "Particles",
    "RandomWalk",
    "Stage",
    "State",
    "Status",
    "metropolis",
]
