"""The logs of negative numbers, whose imaginary parts may cancel, as in `log(x) - log(x(-1))`.

Dynare computes with complex numbers, and accepts an equation that comes out real. Here a log
carries its imaginary part through sums and multiples. Anywhere else, that part must be gone.
"""

import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

_BASES = {"log": np.e, "log2": 2.0, "log10": 10.0}
_ROUNDING = 1e-12


class Logarithmic(NamedTuple):
    real: Any
    imaginary: Any  # in multiples of π
    size: Any  # of the terms that went into the imaginary part


def namespace(*values: Any) -> Any:
    """NumPy, unless one of the values is JAX's."""
    return jnp if any(isinstance(value, jax.Array) for value in values) else np


def total(*terms: Any) -> Any:
    """Added in pairs, so that a sum over many sectors takes few steps one after another."""
    half = (len(terms) + 1) // 2
    return total(*terms[:half]) + total(*terms[half:]) if terms[1:] else terms[0]


def real(value: Any) -> Any:
    """The value as a number: NaN, if it is not a real one."""
    if not isinstance(value, Logarithmic):
        return value
    is_real = abs(value.imaginary) <= _ROUNDING * value.size
    return value.real + namespace(*value).where(is_real, 0.0, np.nan)


def combined(kind: str, operands: list[Any]) -> Logarithmic | None:
    """The result of an operation that makes or keeps an imaginary part, and None of any other."""
    if kind in _BASES:
        x = real(operands[0])
        xp = namespace(x)
        turn = xp.where(x < 0, 1 / np.log(_BASES[kind]), 0.0)
        return Logarithmic(getattr(xp, kind)(xp.where(x < 0, -1.0, 1.0) * x), turn, turn)
    is_log = [isinstance(operand, Logarithmic) for operand in operands]
    match kind, is_log:
        case "+", _ if any(is_log):
            terms = [x if log else (x, 0.0, 0.0) for x, log in zip(operands, is_log, strict=True)]
            parts = zip(*terms, strict=True)
            return Logarithmic(*(total(*part) for part in parts))
        case "-", [True]:
            return _scaled(operator.mul, operands[0], -1.0)
        case "*", [False, True]:
            return _scaled(operator.mul, operands[1], operands[0])
        case "*" | "/", [True, False]:
            return _scaled(operator.mul if kind == "*" else operator.truediv, *operands)
    return None


def _scaled(operation: Any, value: Logarithmic, factor: Any) -> Logarithmic:
    fixed = jax.lax.stop_gradient(factor) if isinstance(factor, jax.Array) else factor
    imaginary, size = operation(value.imaginary, fixed), operation(value.size, abs(fixed))
    return Logarithmic(operation(value.real, factor), imaginary, size)
