"""DSGE models: equations -> steady state -> perturbation -> likelihoods."""

from mtsmc.dsge.model import Model
from mtsmc.dsge.solution import Solution
from mtsmc.dsge.status import SolutionError, Status

__all__ = ["Model", "Solution", "SolutionError", "Status"]
