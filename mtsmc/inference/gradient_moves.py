"""When a leg should exchange the default moves for Hamiltonian ones.

A fit to many parameters is rough, so the default moves shorten as their number grows, or as the
posterior bends. Gradients need no fit but a metric. They cost more, and cannot cross a valley or
see a cliff, so a leg tries them only once its own count of moves says that they should pay.
"""

from typing import Any

import numpy as np

from mtsmc.evaluation.likelihood import TracedDensity
from mtsmc.policy import POLICY
from mtsmc.smc import Adaptive, Hamiltonian, mixture
from mtsmc.smc.bridge import Densities
from mtsmc.smc.kernel import Kernel
from mtsmc.smc.state import State


def worth_trying(
    kernel: Kernel, densities: Densities, target: Any, state: State, moves: int
) -> bool:
    """After a stage of so many default moves."""
    positions = state.particles.position
    size = positions.shape[1]
    is_possible = type(kernel) is Adaptive and isinstance(target, TracedDensity)
    if not is_possible or size <= POLICY.gradient_size:
        return False
    work, fitting = target.profile.elements, POLICY.fitting_cost * size**2
    cost = (POLICY.hamiltonian_cost * work + fitting) / (work + fitting)  # in default moves
    if moves < min(POLICY.worth_trying * cost, POLICY.crawling_moves):
        return False
    parts = [densities.prior, target, *filter(None, [densities.approx])]
    try:
        return all(np.isfinite(part.gradient(positions[:16])).any() for part in parts)
    # Users' code can fail to be differentiable in many ways, and a noisy likelihood always does.
    except Exception:
        return False


def like(kernel: Any) -> Hamiltonian:
    """With the default kernel's rule for the number of moves."""
    names = ("correlation", "final_correlation", "max_moves", "min_final_moves")
    return Hamiltonian(**{name: getattr(kernel, name) for name in names})


def handed_to(kernel: Kernel, state: State) -> State:
    """With a memory for this kernel, which keeps the last one's fit."""
    memory = kernel.init(state.particles.position, np.exp(state.log_weights))  # type: ignore[arg-type]
    return state._replace(memory=mixture.passed_on(mixture.held_in(state.memory), memory))
