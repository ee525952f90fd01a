"""What an array holds, in words."""

import numpy as np


def holds_real_numbers(array: np.ndarray) -> bool:
    """Integers or floats. NumPy counts spans of time as integers, and we do not."""
    return _is_any(array, np.integer, np.floating) and not holds_times(array)


def holds_reals_or_booleans(array: np.ndarray) -> bool:
    """What turns into floats with its meaning intact."""
    return holds_real_numbers(array) or _is_any(array, np.bool_)


def holds_times(array: np.ndarray) -> bool:
    """Dates, or spans of time."""
    return _is_any(array, np.datetime64, np.timedelta64)


def holds_text(array: np.ndarray) -> bool:
    """Python's strings, not bytes."""
    return _is_any(array, np.str_)


def may_hold_text(array: np.ndarray) -> bool:
    """Strings, bytes or any objects."""
    return _is_any(array, np.character, np.object_)


def _is_any(array: np.ndarray, *kinds: type) -> bool:
    return issubclass(array.dtype.type, kinds)
