"""More cores, more particles and longer samples. Each ratio is the median over alternate turns."""

import numpy as np

from benchmarks.harness.isolated import Worker
from benchmarks.harness.measuring import Row, row
from benchmarks.harness.turns import in_turns, two_cores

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
    return [two_cores(work, job, _turns(quick), 1.7) for work, job in _ON_TWO_CORES.items()]


def tenfold(quick: bool) -> list[Row]:
    """The smaller batch runs ten times in a turn, so that all turns are about as long."""
    rows = []
    with Worker("batch", "guided", *_BASE, 10) as base:
        for work, sizes in _TENFOLD.items():
            with Worker("batch", "guided", *sizes, 1) as larger:
                seconds, megabytes = in_turns([[larger], [base]], _turns(quick))
            seconds[1] /= 10
            ratio = np.median(seconds[0] / seconds[1])
            pairs = zip(np.median(seconds, axis=1), megabytes, strict=True)
            entry = row(work, *(f"{s:.2f} s, {mb:.0f} MB" for s, mb in pairs), ratio, None)
            met = ratio <= 11 and megabytes[0] <= 11 * megabytes[1]
            rows.append(entry | {"target": "≤ 11×", "met": bool(met)})
    return rows


def _turns(quick: bool) -> int:
    return 3 if quick else 9
