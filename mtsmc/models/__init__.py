"""The three illustrations of Mlikota and Schorfheide, each with a simulator."""

from mtsmc.models.normal import discrepancy, normal_pair, simulate_normal
from mtsmc.models.real_business_cycle import rbc, rbc_model, simulate_rbc
from mtsmc.models.var import simulate_var_sv, var_sv, var_sv_dgp
from mtsmc.models.var_paths import var_sv_forecast, var_sv_responses, var_sv_volatility

__all__ = [
    "discrepancy",
    "normal_pair",
    "rbc",
    "rbc_model",
    "simulate_normal",
    "simulate_rbc",
    "simulate_var_sv",
    "var_sv",
    "var_sv_dgp",
    "var_sv_forecast",
    "var_sv_responses",
    "var_sv_volatility",
]
