"""What follows estimation: responses, histories and forecasts of a model, over its posterior.

Paths come as `Bands`, or as a dict of them. `order` and `pruning` default to the model's own, as
in `Model.problem`, and parameters that the posterior leaves out keep the model's values. Functions
that take data take `Model.problem`'s options for reading them: `columns`, `start`, `end` and so on.
"""

from mtsmc.dsge.analysis.constrained import Regimes, regimes
from mtsmc.dsge.analysis.contributions import historical_decomposition
from mtsmc.dsge.analysis.histories import filtered, forecast, smoothed
from mtsmc.dsge.analysis.identifiability import identification
from mtsmc.dsge.analysis.predictive_check import moments
from mtsmc.dsge.analysis.responses import impulse_responses
from mtsmc.dsge.analysis.shock_sizes import outliers, volatility
from mtsmc.dsge.analysis.simulation import simulate
from mtsmc.dsge.analysis.stability import eigenvalues
from mtsmc.dsge.analysis.variances import variance_decomposition

__all__ = [
    "Regimes",
    "eigenvalues",
    "filtered",
    "forecast",
    "historical_decomposition",
    "identification",
    "impulse_responses",
    "moments",
    "outliers",
    "regimes",
    "simulate",
    "smoothed",
    "variance_decomposition",
    "volatility",
]
