"""Call an external likelihood row by row. This runs in workers, so it does without JAX."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mtsmc.runtime.signature import missing_parameter, require_scalar


def evaluate_rows(function: Callable[..., Any], noisy: bool, role: str, task: tuple) -> np.ndarray:
    """`task` is a dict of `(n, ...)` parameters and `n` seeds."""
    thetas, seeds = task
    values = np.empty(len(seeds))
    for row, seed in enumerate(seeds):
        theta = {name: column[row].copy() for name, column in thetas.items()}
        try:
            value = function(theta, key=int(seed)) if noisy else function(theta)
        except KeyError as error:
            raise missing_parameter(error, thetas, role) from error
        except Exception as error:
            error.add_note(f"The {role} raised this at {theta}. Return -inf for invalid values.")
            raise
        require_scalar(value, role)
        values[row] = np.asarray(value).item()
    return np.where(np.isnan(values), -np.inf, values)
