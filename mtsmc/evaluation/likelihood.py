"""A user's log-likelihood, checked and batched."""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from mtsmc.evaluation.external import ExternalDensity
from mtsmc.evaluation.space import NO_KEY, Density, Space
from mtsmc.likelihood import Likelihood, as_likelihood
from mtsmc.numerics.splitmix import to_threefry
from mtsmc.runtime.programs import Recent
from mtsmc.runtime.signature import missing_parameter, require_scalar
from mtsmc.runtime.staging import is_tracing

# JAX's own errors have these in their messages too.
_TRACER_WORDS = ("Tracer", "traced array", "JAX arrays are immutable", "JitTracer")


class TracedDensity(Density):
    """A likelihood that JAX can trace, of many positions. NaN counts as zero likelihood."""

    def __init__(self, likelihood: Likelihood, space: Space, role: str) -> None:
        self.noisy = likelihood.noisy
        # This keeps the function alive, so that its id, a key of the cache, is not used again.
        self.of_position = _of_position(likelihood, space, role)
        super().__init__(self.of_position, space.size, space.limits)

    def gradient(self, positions: Array) -> Array:
        if self.noisy:
            raise ValueError("Gradients need an exact likelihood, but this one takes a `key`.")
        return super().gradient(positions)

    @functools.cached_property
    def frozen(self) -> Density:
        """With the same noise at every position, so that it can be climbed."""
        if not self.noisy:
            return self
        return Density(
            lambda position, _: self.of_position(position, NO_KEY), self._size, self._limits
        )


Batched = TracedDensity | ExternalDensity
_likelihoods: Recent[Batched] = Recent(16)
_period: contextvars.ContextVar[object | None] = contextvars.ContextVar("period", default=None)


@contextlib.contextmanager
def unchanging_functions() -> Iterator[None]:
    """While no code of the user's can run to change a function's data, trace it only once."""
    token = _period.set(object())
    try:
        yield
    finally:
        _period.reset(token)


def likelihood_of(function: Any, space: Space, role: str) -> Batched:
    """`role` names the function in messages: "target" or "approx"."""
    likelihood = as_likelihood(function, role)
    period = likelihood.unchanging or _period.get()
    key = (id(likelihood.function), likelihood.filter_size, likelihood.workers, space, period)
    kind = ExternalDensity if likelihood.workers else TracedDensity
    is_kept = period and not is_tracing()
    return _likelihoods.get(key if is_kept else None, lambda: kind(likelihood, space, role))


def _of_position(
    likelihood: Likelihood, space: Space, role: str
) -> Callable[[Array, Array], Array]:
    def log_likelihood(position: Array, key: Array) -> Array:
        try:
            value = likelihood(
                space.theta(position), to_threefry(key) if likelihood.noisy else None
            )
        except KeyError as error:
            raise missing_parameter(error, space.shapes, role) from error
        except Exception as error:
            if not _is_about_tracing(error):
                raise
            raise TypeError(
                f"JAX cannot trace the {role} likelihood. Write it with jax.numpy, and with "
                "jnp.where in place of `if`; or, for NumPy, SciPy or compiled code, wrap it in "
                f"mtsmc.external. JAX said: {str(error).splitlines()[0]}"
            ) from error
        require_scalar(value, role)
        value = jnp.asarray(value, float).reshape(())
        return jnp.where(jnp.isnan(value), -jnp.inf, value)

    return log_likelihood


def _is_about_tracing(error: BaseException | None) -> bool:
    if error is None:
        return False
    return (
        isinstance(error, jax.errors.JAXTypeError | jax.errors.JAXIndexError)
        or any(word in str(error) for word in _TRACER_WORDS)
        or _is_about_tracing(error.__cause__ or error.__context__)
    )
