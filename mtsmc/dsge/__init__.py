"""DSGE models: equations -> steady state -> perturbation -> likelihoods."""

import importlib
from typing import TYPE_CHECKING, Any

from mtsmc.dsge import analysis
from mtsmc.dsge.constraints import Constraint
from mtsmc.dsge.estimation import Estimation
from mtsmc.dsge.model import Model
from mtsmc.dsge.piecewise import PiecewiseSolution
from mtsmc.dsge.solution import Solution
from mtsmc.dsge.status import SolutionError, Status

if TYPE_CHECKING:
    from mtsmc.dsge.modfile import ModFileError, ModFileNotice, read_mod

__all__ = [
    "Constraint",
    "Estimation",
    "ModFileError",
    "ModFileNotice",
    "Model",
    "PiecewiseSolution",
    "Solution",
    "SolutionError",
    "Status",
    "analysis",
    "read_mod",
]


def __getattr__(name: str) -> Any:
    # Only model files need lark.
    if name == "modfile":
        return importlib.import_module("mtsmc.dsge.modfile")
    if name in __all__:
        return getattr(importlib.import_module("mtsmc.dsge.modfile"), name)
    raise AttributeError(f"module 'mtsmc.dsge' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
