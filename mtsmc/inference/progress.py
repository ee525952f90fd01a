"""A progress bar for one leg."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from tqdm import tqdm

from mtsmc.runtime.activity import NARRATOR, doing, is_shown, is_watched

# The last stage moves the particles further, which takes about so many times as long.
_LONGER_LAST = 2.5
# A swarm that starts from normal shapes needs more moves as it leaves them: at most so many times
# more in each stage, over at most the second number of stages.
_FASTEST_GROWTH, _GROWING = 2.0, 2

Show = Callable[[np.recarray], None]  # a leg's stages so far


@contextlib.contextmanager
def shown(wanted: bool | None, leg: str, power: float) -> Iterator[Show]:
    """A bar in a terminal or notebook. Elsewhere it is silent or, if asked for, prints lines."""

    def show(records: np.recarray) -> None:
        if not (len(records) and is_shown(wanted)):
            return
        last, left = records[-1], stages_left(records.temperature, power)
        seconds = seconds_left(records, left)
        time = tqdm.format_interval(seconds) if len(records) > 1 or not left else "?"
        text = f"{last.temperature:.3g}, acceptance {last.acceptance:.0%}, {time} left"
        if bar is not None:
            bar.n = max(len(records) / (len(records) + left), bar.n)
        NARRATOR.say(f"{leg}, stage {len(records)}: phi {text}" if bar is None else f"φ {text}")

    bar, layout = None, "{desc} {bar:20} [{elapsed}{postfix}]"
    if is_shown(wanted) and is_watched():
        bar = tqdm(desc=leg, total=1.0, bar_format=layout, postfix="preparing")
    with doing(leg) if bar is None else NARRATOR.into(bar):
        yield show


def seconds_left(records: np.recarray, left: int) -> float:
    """For so many more stages, from the time of a move and the trend in their number."""
    moves = np.maximum(records.num_moves, 1)
    growth = np.clip(moves[-1] / moves[-2:][0], 1.0, _FASTEST_GROWTH)
    coming = moves[-1] * growth ** np.minimum(np.arange(1, left + 1), _GROWING)
    coming[-1:] *= _LONGER_LAST
    # The first stage includes compilation.
    return float(coming.sum() * np.median((records.seconds / moves)[len(moves) > 1 :][-5:]))


def stages_left(temperatures: Any, power: float) -> int:
    """A guess, from the rate at which the steps have been growing."""
    steps, remaining = np.diff(temperatures, prepend=0.0)[-4:], power - temperatures[-1]
    if remaining <= 0 or steps.min() <= 0:
        return 0
    growth = max((steps[-1] / steps[0]) ** (1 / (len(steps) - 1)), 1.001) if len(steps) > 1 else 2
    return math.ceil(math.log1p(remaining / steps[-1] * (1 - 1 / growth)) / math.log(growth))
