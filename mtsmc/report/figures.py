"""From Matplotlib's axes to a picture. Matplotlib is slow to import, so it waits until then."""

import io
import textwrap
from types import ModuleType
from typing import Any

import numpy as np

DPI = 130
_LETTERS_AN_INCH = 11


def plotting() -> ModuleType:
    """`mtsmc.plot`, set to draw without a display."""
    import matplotlib

    matplotlib.use("agg")
    from mtsmc import plot

    return plot


def as_files(axes: Any, title: str = "") -> dict[str, bytes]:
    """By suffix, the figure that holds these axes, which is then closed."""
    import matplotlib.pyplot as plt

    figure, picture, page = np.ravel(axes)[0].get_figure(root=True), io.BytesIO(), io.BytesIO()
    try:
        if title:
            room = int(figure.get_figwidth() * _LETTERS_AN_INCH)
            figure.suptitle(textwrap.fill(title, room), **plotting().layout.PLAIN)
        figure.set_dpi(DPI)
        # `savefig` would draw the whole figure once more, only to lay it out.
        figure.canvas.print_png(picture)
        figure.set_layout_engine(None)
        # Journals refuse Type 3 fonts. A date would make each run's file differ.
        with plt.rc_context({"pdf.fonttype": 42, "figure.autolayout": False}):
            figure.savefig(page, format="pdf", metadata={"CreationDate": None})
    finally:
        plt.close(figure)
    return {".png": picture.getvalue(), ".pdf": page.getvalue()}
