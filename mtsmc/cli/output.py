"""What the commands print and draw."""

import io
import sys
from pathlib import Path
from typing import Any

import jax
import numpy as np

from mtsmc.report.figures import DPI
from mtsmc.runtime.files import replacing


def say(*parts: Any) -> None:
    """Print, in the first process alone, and whatever the encoding of the output."""
    if jax.process_index() == 0:
        text, encoding = " ".join(map(str, parts)), sys.stdout.encoding or "utf-8"
        print(text.encode(encoding, "replace").decode(encoding), flush=True)


def save(content: bytes, path: Path) -> None:
    """Write in the first process alone. An older file survives a failed write."""
    if jax.process_index() == 0:
        with replacing(path) as file:
            file.write(content)


def figure_path(path: Path) -> Path:
    """The path with a suffix, which must name a format that Matplotlib writes."""
    from matplotlib.backend_bases import FigureCanvasBase

    path, formats = (
        path.with_suffix(path.suffix or ".png"),
        FigureCanvasBase.get_supported_filetypes(),
    )
    if path.suffix[1:].lower() not in formats:
        raise ValueError(f"--out must end in one of .{', .'.join(formats)}, unlike {path}.")
    return path


def save_figure(axes: Any, path: Path) -> None:
    """In the format that the suffix names."""
    import matplotlib.pyplot as plt

    figure, picture = np.ravel(axes)[0].get_figure(root=True), io.BytesIO()
    figure.savefig(picture, format=path.suffix[1:], dpi=DPI)
    plt.close(figure)
    save(picture.getvalue(), path)
