"""What a log-likelihood must take and return."""

import inspect
from collections.abc import Collection
from typing import Any

import numpy as np


def is_noisy(function: Any, role: str) -> bool:
    """Whether the function has a parameter named `key`."""
    if not callable(function):
        raise TypeError(f"The {role} must be a function of theta, not {function!r}.")
    try:
        signature = inspect.signature(function)
    except ValueError:  # compiled code may have none
        return False
    noisy = "key" in signature.parameters
    try:
        if takes_key_by_name(function):
            signature.bind("theta", key="key")
        else:
            signature.bind(*["theta", "key"][: 1 + noisy])
    except TypeError:
        raise TypeError(
            f"The {role} takes {signature}, but must take (theta), or (theta, key) if it is a "
            "noisy estimate. The name `key` is what marks it as one."
        ) from None
    return noisy


def takes_key_by_name(function: Any) -> bool:
    parameter = inspect.signature(function).parameters.get("key")
    return parameter is not None and parameter.kind != inspect.Parameter.POSITIONAL_ONLY


def require_scalar(value: Any, role: str) -> None:
    """Refuse anything but one real number."""
    numeric = isinstance(value, int | float) or hasattr(value, "dtype")
    dtype = np.dtype(getattr(value, "dtype", float)) if numeric else np.dtype(object)
    if not np.isdtype(dtype, ("integral", "real floating")):
        kind = getattr(value, "dtype", type(value).__name__)
        raise TypeError(f"The {role} log-likelihood must return a real scalar, not {kind}.")
    if np.size(value) != 1:
        raise ValueError(
            f"The {role} log-likelihood must return a scalar, not an array of shape "
            f"{np.shape(value)}. Sum it over the observations."
        )


def missing_parameter(error: KeyError, names: Collection[str], role: str) -> ValueError:
    """The error for a likelihood that looked up a name in vain."""
    return ValueError(
        f"The {role} likelihood asks for {error}, which is missing from the prior. The prior has: "
        f"{', '.join(names)}. Add it, as priors.Fixed(value) if it is not estimated."
    )
