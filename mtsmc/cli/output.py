"""What the commands print and draw."""

import os
import sys
from types import ModuleType
from typing import Any

import jax
import numpy as np


def say(*parts: Any) -> None:
    """Print, in the first process alone, and whatever the encoding of the output."""
    if jax.process_index() == 0:
        text, encoding = " ".join(map(str, parts)), sys.stdout.encoding or "utf-8"
        print(text.encode(encoding, "replace").decode(encoding), flush=True)


def plotting() -> ModuleType:
    """`mtsmc.plot`, set to draw without a display."""
    import matplotlib

    matplotlib.use("agg")
    from mtsmc import plot

    return plot


def save_figure(axes: Any, path: str | os.PathLike) -> None:
    import matplotlib.pyplot as plt

    figure = np.ravel(axes)[0].get_figure(root=True)
    if jax.process_index() == 0:
        figure.savefig(path, dpi=130)
    plt.close(figure)
