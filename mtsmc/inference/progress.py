"""A progress bar for one leg."""

import math
import sys
from typing import Any

import jax
import numpy as np
from tqdm import tqdm

# The last stage moves the particles further, which takes about so many times as long.
_LONGER_LAST = 2.5
# A swarm that starts from normal shapes needs more moves as it leaves them: at most so many times
# more in each stage, over at most the second number of stages.
_FASTEST_GROWTH, _GROWING = 2.0, 2


class Progress:
    """A bar in a terminal or notebook. Elsewhere it is silent or, if asked for, prints lines."""

    def __init__(self, wanted: bool | None, leg: str, power: float) -> None:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        shown = (watched if wanted is None else wanted) and jax.process_index() == 0
        self._leg, self._power, self._lines = leg, power, shown and not watched
        self._bar = None
        if shown and watched:
            layout = "{desc} {bar:20} [{elapsed}{postfix}]"
            self._bar = tqdm(desc=leg, total=1.0, bar_format=layout, postfix="preparing")

    def show(self, records: np.recarray) -> None:
        """`records` are the leg's stages so far."""
        if not len(records) or (self._bar is None and not self._lines):
            return
        last, left = records[-1], stages_left(records.temperature, self._power)
        seconds = seconds_left(records, left)
        time = tqdm.format_interval(seconds) if len(records) > 1 or not left else "?"
        text = f"φ {last.temperature:.3g}, acceptance {last.acceptance:.0%}, {time} left"
        if self._bar is None:
            print(f"{self._leg}, stage {len(records)}: {text.replace('φ', 'phi')}", file=sys.stderr)
            return
        self._bar.set_postfix_str(text, refresh=False)
        self._bar.update(max(len(records) / (len(records) + left) - self._bar.n, 0.0))

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: Any) -> None:
        if self._bar is not None:
            self._bar.close()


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
