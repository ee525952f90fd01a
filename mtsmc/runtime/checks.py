"""Checks of options, with messages that name them."""

import numbers
from typing import Any

import numpy as np

from mtsmc.runtime.dtypes import holds_real_numbers


def require_count(least: int = 1, **options: Any) -> None:
    """Each option must be a whole number of at least `least`."""
    for name, value in options.items():
        if not isinstance(value, numbers.Integral) or isinstance(value, bool) or value < least:
            raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def require_share(interval: str, **options: Any) -> None:
    """Each option must be in `interval`: "[0, 1]", or with a round bracket for an open end."""
    for name, value in options.items():
        inside = np.ndim(value) == 0 and holds_real_numbers(np.asarray(value)) and 0 <= value <= 1
        if (
            not inside
            or (value == 0 and interval[0] == "(")
            or (value == 1 and interval[-1] == ")")
        ):
            raise ValueError(f"{name} must be a number in {interval}, not {value!r}.")
