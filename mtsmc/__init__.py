"""Sequential Monte Carlo with model tempering: from a cheap posterior to a costly one, exactly."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from mtsmc import _aliases, data, dsge, examples, filters, models, priors, smc
from mtsmc.inference.assessment import Assessment, assess, relative_runtime
from mtsmc.inference.estimates import parameter_table
from mtsmc.inference.modes.mode import find_mode
from mtsmc.inference.sampling import replicate, sample
from mtsmc.inference.scores.scoring import predictive_scores
from mtsmc.inference.sensitivity import prior_sensitivity
from mtsmc.likelihood import Likelihood, external
from mtsmc.models.numpyro_model import from_numpyro
from mtsmc.problem import Problem
from mtsmc.results.archive import FileError
from mtsmc.results.comparison import compare
from mtsmc.results.diagnosis import SamplerError
from mtsmc.results.result import Result, SamplerWarning, load
from mtsmc.sampler import Sampler
from mtsmc.smc.tuning import Tuning

if TYPE_CHECKING:
    from mtsmc import plot

_aliases.install()

__version__ = "0.1.0"
__all__ = [
    "Assessment",
    "FileError",
    "Likelihood",
    "Problem",
    "Result",
    "Sampler",
    "SamplerError",
    "SamplerWarning",
    "Tuning",
    "assess",
    "compare",
    "data",
    "dsge",
    "examples",
    "external",
    "filters",
    "find_mode",
    "from_numpyro",
    "load",
    "models",
    "parameter_table",
    "plot",
    "predictive_scores",
    "prior_sensitivity",
    "priors",
    "relative_runtime",
    "replicate",
    "sample",
    "smc",
]


def __getattr__(name: str) -> ModuleType:
    # These are slow to import, and a batch job may never need them.
    if name in ("plot", "matlab"):
        return importlib.import_module(f"mtsmc.{name}")
    raise AttributeError(f"module 'mtsmc' has no attribute {name!r}")
