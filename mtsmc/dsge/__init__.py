"""DSGE models: equations -> steady state -> perturbation -> likelihoods."""

from mtsmc.dsge.estimation import Estimation
from mtsmc.dsge.model import Model
from mtsmc.dsge.solution import Solution
from mtsmc.dsge.status import SolutionError, Status

__all__ = ["Estimation", "Model", "Solution", "SolutionError", "Status"]
