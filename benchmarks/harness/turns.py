"""Workers that take turns, so that a shared machine's drift in speed falls on all of them alike."""

import numpy as np

from benchmarks.harness.isolated import Worker, together
from benchmarks.harness.measuring import Row, row


def in_turns(groups: list[list[Worker]], count: int) -> tuple[np.ndarray, list[float]]:
    """Each group's mean seconds in every turn, and its first worker's peak megabytes."""
    together(list({worker for group in groups for worker in group}), 0)  # compiles
    turns = [[together(group, seed) for group in groups] for seed in range(1, count + 1)]
    seconds = [[np.mean([job["seconds"] for job in jobs]) for jobs in turn] for turn in turns]
    return np.transpose(seconds), [jobs[0]["megabytes"] for jobs in turns[-1]]


def two_cores(work: str, job: tuple, num_turns: int, target: float) -> Row:
    """Beside one, without compilation. The ratio is the median over the turns.

    The ceiling is what the machine gives two separate processes, with one core each.
    """
    with (
        Worker(*job, cores=[0]) as first,
        Worker(*job, cores=[1]) as second,
        Worker(*job, cores=[0, 1]) as both,
    ):
        one, two, apart = in_turns([[first], [both], [first, second]], num_turns)[0]
    beside = f"{np.median(one):.2f} s on one; the ceiling is {np.median(2 * one / apart):.2f}×"
    ours, ratio = f"{np.median(two):.2f} s on two", np.median(one / two)
    return row(f"Two cores, {work}", ours, beside, ratio, target, seconds=[one, two, apart])
