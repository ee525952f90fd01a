"""More cores, more particles and longer samples. Each ratio is the median over alternate turns."""

import numpy as np

from benchmarks.harness.isolated import Worker, together
from benchmarks.harness.measuring import Row, row

_ON_TWO_CORES = {
    "1,000 RBC likelihoods, guided": ("batch", "guided", 1000, 80, 8, 3),
    "200 RBC likelihoods, bootstrap": ("batch", "bootstrap", 200, 80, 2000, 1),
    "a whole RBC estimation": ("estimation", "rbc_nonlinear"),
}
# The number of likelihoods, their periods and their filter's size.
_BASE = (400, 80, 64)
_TENFOLD = {
    "10× the particles": (4000, 80, 64),
    "10× the filter particles": (400, 80, 640),
    "10× the sample length": (400, 800, 64),
}


def cores(quick: bool) -> list[Row]:
    """The ceiling is what the machine gives two separate processes, with one core each."""
    rows = []
    for work, job in _ON_TWO_CORES.items():
        with (
            Worker(*job, cores=[0]) as first,
            Worker(*job, cores=[1]) as second,
            Worker(*job, cores=[0, 1]) as both,
        ):
            one, two, apart = _in_turns([[first], [both], [first, second]], quick)[0]
        ceiling = float(np.median(2 * one / apart))
        beside = f"{np.median(one):.2f} s on one; the ceiling is {ceiling:.2f}×"
        ours, ratio = f"{np.median(two):.2f} s on two", np.median(one / two)
        rows.append(row(f"Two cores, {work}", ours, beside, ratio, 1.7, seconds=[one, two, apart]))
    return rows


def tenfold(quick: bool) -> list[Row]:
    """The smaller batch runs ten times in a turn, so that all turns are about as long."""
    rows = []
    with Worker("batch", "guided", *_BASE, 10) as base:
        for work, sizes in _TENFOLD.items():
            with Worker("batch", "guided", *sizes, 1) as larger:
                seconds, megabytes = _in_turns([[larger], [base]], quick)
            seconds[1] /= 10
            ratio = np.median(seconds[0] / seconds[1])
            pairs = zip(np.median(seconds, axis=1), megabytes, strict=True)
            entry = row(work, *(f"{s:.2f} s, {mb:.0f} MB" for s, mb in pairs), ratio, None)
            met = ratio <= 11 and megabytes[0] <= 11 * megabytes[1]
            rows.append(entry | {"target": "≤ 11×", "met": bool(met)})
    return rows


def _in_turns(groups: list[list[Worker]], quick: bool) -> tuple[np.ndarray, list[float]]:
    """Each group's mean seconds in every turn, and its first worker's peak megabytes."""
    together(list({worker for group in groups for worker in group}), 0)  # compiles
    turns = [[together(group, seed) for group in groups] for seed in range(1, 4 if quick else 10)]
    seconds = [[np.mean([job["seconds"] for job in jobs]) for jobs in turn] for turn in turns]
    return np.transpose(seconds), [jobs[0]["megabytes"] for jobs in turns[-1]]
