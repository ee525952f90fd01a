"""The steps that a call of a built-in function is counted as, before it runs."""

import math

import numpy as np

from mtsmc.matlab import work
from mtsmc.matlab.library import containers, statistics, strings
from mtsmc.matlab.values import Value

_STEPS_A_CALL = 5
_STEPS_A_LONG_CALL = 15  # of most functions that are not plain
_STEPS_IN_SCIPY = 40  # where checking the arguments takes longer than the work
_SEARCHES_A_STEP = 2  # numbers that are each found by a search, as a quantile is
_NUMBERS_A_STEP = 50  # as in sorting, or in a special function


def _names(words: str) -> frozenset[str]:
    return frozenset(words.split())


# These look at an array, but not at its elements.
_MEASURES = _names(
    """columns iscell ischar iscolumn isempty islogical isnumeric isrow isscalar isstruct isvector
    length ndims numel rows size"""
)
# These make a pass or two of NumPy.
_PLAIN = _names(
    """abs all any ceil cos cumprod cumsum diff dot double exp find floor isfinite isinf isnan log
    max mean min prod reshape sin sqrt sum"""
)
_SEARCHING = _names("erfinv erfcinv") | statistics.FUNCTIONS.keys()
_ONE_BY_ONE = strings.FUNCTIONS.keys() | containers.FUNCTIONS.keys()
_DECOMPOSING = _names("chol cov corrcoef det eig expm norm pinv rank sqrtm")
# These go over their last argument once for each coefficient.
_CONVOLVING = _names("filter polyval")


def steps_of(name: str, arguments: list[Value]) -> float:
    arrays = [argument for argument in arguments if isinstance(argument, np.ndarray)]
    fields = sum(len(argument) for argument in arguments if isinstance(argument, dict))
    if name in _MEASURES or not arrays:
        return _STEPS_A_CALL + fields / work.OBJECTS_A_STEP
    sizes = [array.size for array in arrays]
    if name in _PLAIN:
        return _STEPS_A_CALL + sum(sizes) / work.NUMBERS_A_STEP
    if name in _ONE_BY_ONE:
        return _STEPS_A_CALL + (fields + sum(sizes)) / work.OBJECTS_A_STEP
    rows, columns = (max(array.shape[axis] for array in arrays) for axis in (0, 1))
    size = min(rows * columns, math.prod(max(size, 1) for size in sizes))  # a row meets a column
    if name in _SEARCHING:
        return _STEPS_IN_SCIPY + size / _SEARCHES_A_STEP
    steps = _STEPS_A_LONG_CALL + size / _NUMBERS_A_STEP
    if name in _DECOMPOSING:
        return steps + size * min(rows, columns) / work.FACTORINGS_A_STEP
    if name == "roots":
        return steps + size**3 / work.FACTORINGS_A_STEP
    if name in _CONVOLVING:
        return steps + sum(sizes[:-1]) * sizes[-1] / work.NUMBERS_A_STEP
    return steps
