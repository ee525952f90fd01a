"""DSGE models: equations -> steady state -> perturbation -> likelihoods."""

from mtsmc.dsge import analysis
from mtsmc.dsge.estimation import Estimation
from mtsmc.dsge.model import Model
from mtsmc.dsge.modfile import ModFileError, ModFileNotice, read_mod
from mtsmc.dsge.solution import Solution
from mtsmc.dsge.status import SolutionError, Status

__all__ = [
    "Estimation",
    "ModFileError",
    "ModFileNotice",
    "Model",
    "Solution",
    "SolutionError",
    "Status",
    "analysis",
    "read_mod",
]
