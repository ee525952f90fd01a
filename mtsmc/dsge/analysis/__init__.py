"""What follows estimation: responses, histories and forecasts of a model, over its posterior.

Each function of a posterior returns `Bands`. `order` and `pruning` default to the model's own, as
in `Model.problem`, and parameters that the posterior leaves out keep the model's values. Functions
that take data take `Model.problem`'s options for reading them: `columns`, `start`, `end` and so on.
"""

from mtsmc.dsge.analysis.histories import filtered, forecast, smoothed
from mtsmc.dsge.analysis.responses import impulse_responses
from mtsmc.dsge.analysis.shock_sizes import outliers, volatility
from mtsmc.dsge.analysis.simulation import simulate

__all__ = [
    "filtered",
    "forecast",
    "impulse_responses",
    "outliers",
    "simulate",
    "smoothed",
    "volatility",
]
