"""What a run decided and why, in the words of `Result.decisions`."""

from typing import Any

import numpy as np

from mtsmc.results.result import Result
from mtsmc.smc.sweeps import UntilMoved
from mtsmc.smc.tuning import Tuning

FROM_THE_PRIOR = "Start: the prior, as no approximation before this leg can serve."
SHORT = "Moves: few, since reweighting alone keeps most of the effective sample size."
HINT_UNUSED = "Start: not the warm start, since the noise or the tuning would leave it unchecked."
HINT_UNSOUND = "Start: not the warm start, since that run was unfinished or had warnings."
EXACT = "Start: none. The draws and the evidence are exact, from a closed form."
BY_BLOCK = "Start: a density fitted to each of the posterior's independent blocks, tempered apart."


def start(name: str | None, psi: float, was_chosen: bool) -> str:
    """For a later leg. `name` is that of the leg that it starts from, or None for the prior."""
    where = "the prior" if name is None else f"the posterior of {name} at psi = {psi:.2g}"
    why = "no sound start promised a clearly shorter path" if was_chosen else "psi says so"
    return f"Start: {where}, since {why}."


def rung(name: str, is_used: bool, why: str) -> str:
    return f"Intermediate model: {name} was {'used' if is_used else 'skipped'}, since {why}."


def filter_size(size: int, noises: dict[int, float]) -> str:
    """`noises` are those that were measured, by size."""
    if not noises:
        return f"Filter size: {size}, as given."
    measured = ", and ".join(f"{noise:.2g} at size {each}" for each, noise in noises.items())
    return f"Filter size: {size}, since the log-likelihood's standard deviation was {measured}."


def searched(num_modes: int, tuning: Tuning) -> str:
    if not num_modes:
        return "Start: unchanged, since a search for modes gave no usable Laplace approximation."
    why = (
        "the tuning or a required rung asks for that"
        if tuning.start == "modes"
        else "there are many parameters and the path from there is long"
    )
    modes = f"{num_modes} mode{'s' * (num_modes > 1)}"
    return f"Start: changed to a Laplace approximation at {modes}, since {why}."


def another_attempt(from_all_found: bool, finding: str) -> str:
    where = "all the modes and draws found so far" if from_all_found else "the plain start"
    return f"Another attempt: from {where}, since {finding}."


def hinted(share: float, is_used: bool) -> str:
    where = "changed to the warm start" if is_used else "not the warm start"
    return f"Start: {where}, since reweighting keeps {100 * share:.2g}% of its draws."


def kept(origin: str, is_sound: bool) -> str:
    why = "the most precise of the sound ones" if is_sound else "the one with the most mass"
    return f"Kept: the attempt from {origin}, as {why}."


def new_kernel(by_gradient: bool, history: np.recarray) -> str:
    change = "changed to Hamiltonian ones" if by_gradient else "changed back"
    return f"Moves: {change}, since stage {len(history)} took {history.num_moves[-1]}."


def of_stages(result: Result, kernel: Any) -> list[str]:
    """For a leg that has ended."""
    moves, name = result.history.num_moves, type(kernel).__name__
    is_adaptive = isinstance(kernel, UntilMoved)
    rule = (
        "until the particles had moved and stopped drifting" if is_adaptive else "as it is set to"
    )
    evidence = (
        "bridge sampling, since that was more precise than the stages' increments, or they lagged"
        if result.bridged
        else "the stages' increments"
    )
    return [
        f"Moves: {moves.sum()} of the {name} kernel in {len(moves)} stage{'s' * (len(moves) > 1)}, "
        f"{rule}.",
        f"Evidence: from {evidence}.",
    ]
