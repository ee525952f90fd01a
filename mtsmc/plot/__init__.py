"""Plots of results. Each takes Matplotlib axes to draw on, or makes them, and returns them."""

from mtsmc.plot.paths import fan, fans, probabilities
from mtsmc.plot.posterior import marginals, pairs
from mtsmc.plot.runs import assessment, diagnostics

__all__ = ["assessment", "diagnostics", "fan", "fans", "marginals", "pairs", "probabilities"]
