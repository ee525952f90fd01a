"""What the commands print and draw."""

import os
import sys
from typing import Any

import jax
import numpy as np

from mtsmc.report.figures import DPI


def say(*parts: Any) -> None:
    """Print, in the first process alone, and whatever the encoding of the output."""
    if jax.process_index() == 0:
        text, encoding = " ".join(map(str, parts)), sys.stdout.encoding or "utf-8"
        print(text.encode(encoding, "replace").decode(encoding), flush=True)


def save_figure(axes: Any, path: str | os.PathLike) -> None:
    """In the format that the suffix names."""
    import matplotlib.pyplot as plt

    figure = np.ravel(axes)[0].get_figure(root=True)
    if jax.process_index() == 0:
        figure.savefig(path, dpi=DPI)
    plt.close(figure)
