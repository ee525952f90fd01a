"""Plots of results. Each takes Matplotlib axes to draw on, or makes them, and returns them."""

from mtsmc.plot.decompositions import historical_decomposition, variance_decomposition
from mtsmc.plot.paths import fan, fans, forecasts, probabilities
from mtsmc.plot.posterior import marginals, pairs
from mtsmc.plot.predictive_check import moments
from mtsmc.plot.runs import assessment, diagnostics
from mtsmc.plot.scores import predictive_scores
from mtsmc.plot.sensitivity import prior_sensitivity
from mtsmc.plot.strength import identification

__all__ = [
    "assessment",
    "diagnostics",
    "fan",
    "fans",
    "forecasts",
    "historical_decomposition",
    "identification",
    "marginals",
    "moments",
    "pairs",
    "predictive_scores",
    "prior_sensitivity",
    "probabilities",
    "variance_decomposition",
]
