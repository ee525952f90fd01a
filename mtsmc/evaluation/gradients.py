"""Derivatives of a run's evidence and weights, with respect to what its densities close over.

Call that λ, and let ℓ be the log of `prior × likelihood` at a particle. Resampling and accepting
have no useful derivatives, so a run holds λ fixed. Each log weight then gets a term that is zero,
but whose derivative is the *score* ∂ℓ/∂λ, and the evidence gets the log of the weights' new sum.
No value changes. The evidence's derivative is `E[∂ℓ/∂λ]`, which is Fisher's identity, and that of a
posterior mean is `Cov(h, ∂ℓ/∂λ)`.

ℓ is a density of the sampler's positions, in which a prior's bounds lie at infinity. So λ may move
those. It may not move a cliff, where ℓ falls to −inf, or enter a noisy estimate.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree
from jax.interpreters.partial_eval import dce_jaxpr_consts

from mtsmc.evaluation.batching import Batch, Limits
from mtsmc.evaluation.space import NO_KEY, Space
from mtsmc.numerics.keys import as_key
from mtsmc.priors.transforms import is_traced
from mtsmc.runtime.staging import compiled, is_tracing, repeat, seldom
from mtsmc.smc.bridge import Exponents
from mtsmc.smc.state import State

T = TypeVar("T")

_PARTS = ("log_prior", "log_target", "log_approx")
_RAYS = 64  # along which a cliff is sought
# The cliff is then known to 1e-7 of the swarm's width, well above rounding.
_BISECTIONS = 23
_NUDGE = 1e-4  # of λ, relative to its size
_NOISY = (
    "This derivative would be biased: a noisy likelihood depends on the argument, and a particle "
    "filter's estimate at a fixed key has no unbiased gradient. Differentiate an exact likelihood, "
    "or only what the prior's density depends on."
)
_MOVING_SUPPORT = (
    "This derivative would be biased: the argument moves the support, an edge at which the prior "
    "or the likelihood falls to zero. Give that edge to a prior as its bound, with the default "
    "Tuning(unconstrained=True), or smooth it."
)


def held_fixed(function: Callable[..., T], *arguments: Any) -> T:
    """Its value, with no derivative with respect to its arguments or to what it closes over."""
    if not is_tracing():
        return function(*arguments)
    traced, shape = jax.make_jaxpr(function, return_shape=True)(*arguments)
    consts, leaves = lax.stop_gradient((list(traced.consts), jax.tree.leaves(arguments)))
    program = functools.partial(jax.core.eval_jaxpr, traced.jaxpr)
    # Under `grad` alone nothing is traced now, so the program can have our quicker compilation.
    is_staged = is_traced(consts, leaves, lax.neg(1.0))
    with contextlib.nullcontext() if is_staged else jax.core.eval_context():
        values = compiled(program)(consts, *leaves)
    return jax.tree.unflatten(jax.tree.structure(shape), values)


def with_scores(state: State, space: Space, target: Any, approx: Any) -> State:
    """The same state, with the derivatives of the density that it is a sample of."""
    if not is_tracing():
        return state
    likelihoods = [target] if approx is None else [target, approx]

    def parts(position: Array) -> list[Array]:
        return [density.at(position) for density in (space.density, *likelihoods)]

    swarm, is_noisy = state.particles, [False, *(each.noisy for each in likelihoods)]
    exponents = jnp.array([1.0, *Exponents.of(state)][: len(is_noisy)])
    live = state.log_weights > -jnp.inf
    zeros = _zeros(parts, is_noisy, space.limits, swarm.position, live, exponents)
    if zeros is None:
        return state
    change = zeros @ exponents
    # The weights' sum is one but for rounding, which must not change any value.
    total = jax.nn.logsumexp(state.log_weights + change)
    total -= lax.stop_gradient(total)
    changed = {name: getattr(swarm, name) + x for name, x in zip(_PARTS, zeros.T, strict=False)}
    return state._replace(
        particles=swarm._replace(**changed),
        log_weights=state.log_weights + change - total,
        log_evidence=state.log_evidence + total - _log_prior_mass(space, len(live)),
    )


def _log_prior_mass(space: Space, count: int) -> Any:
    """Zero, with the derivative of that mass. The evidence is that of the normalised prior."""
    if space.prior.log_mass is not None:
        return 0.0
    draws = held_fixed(lambda: space.draw(as_key(0), count))
    live = jnp.isfinite(held_fixed(lambda x: space.density(NO_KEY, x), draws))
    zeros = _zeros(lambda x: [space.density.at(x)], [False], space.limits, draws, live, jnp.ones(1))
    return 0.0 if zeros is None else jnp.log(jnp.mean(jnp.exp(zeros[:, 0]), where=live))


def _zeros(
    parts: Callable[[Array], list[Array]],
    is_noisy: list[bool],
    limits: Limits,
    positions: Array,
    live: Array,
    exponents: Array,
) -> Array | None:
    """By position and part, with the parts' derivatives. None if they close over nothing traced."""
    traced = jax.make_jaxpr(parts)(positions[0])
    program, size = traced.jaxpr, positions.shape[1]
    if not is_traced(traced.consts):
        return None

    @jax.custom_jvp
    def zeros(consts: list[Any], positions: Array, live: Array, exponents: Array) -> Array:
        return jnp.zeros((len(positions), len(is_noisy)))

    @functools.partial(zeros.defjvp, symbolic_zeros=True)
    def derivative(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
        consts, positions, live, exponents = primals
        moving = [n for n, tangent in enumerate(tangents[0]) if _moves(tangent)]
        depends = [
            any(np.take(dce_jaxpr_consts(program, only)[1], moving))
            for only in np.eye(len(is_noisy), dtype=bool).tolist()
        ]
        if any(np.logical_and(depends, is_noisy)):
            raise ValueError(_NOISY)
        if not any(depends):
            return zeros(*primals), jnp.zeros((len(positions), len(is_noisy)))
        now, unravel = ravel_pytree([consts[n] for n in moving])

        def values(argument: Array, position: Array) -> Array:
            changed = dict(zip(moving, unravel(argument), strict=True))
            given = [changed.get(n, const) for n, const in enumerate(consts)]
            # The other parts, which may be costly, are never computed.
            found = zip(jax.core.eval_jaxpr(program, given, position), depends, strict=True)
            return jnp.stack([value if counts else 0.0 for value, counts in found])

        def batched(function: Callable[[Array, Array], Array], argument: Array) -> Batch:
            return Batch(lambda position, _: function(argument, position), size, limits)

        def height(argument: Array, position: Array) -> Array:
            return jnp.sum(values(argument, position) * exponents, where=exponents > 0)

        try:
            scores = batched(jax.jacrev(values), now)
        except ValueError:  # a `while` loop can be differentiated only forwards
            scores = batched(jax.jacfwd(values), now)
        nudge = _NUDGE * np.random.default_rng(0).uniform(0.5, 1.5, len(now))
        nudged = now + nudge * jnp.where(now == 0, 1.0, now)
        heights = batched(height, now), batched(height, nudged)
        _refuse_if(is_biased := held_fixed(lambda: _moves_a_cliff(*heights, positions, live)))
        slopes = jnp.where(live[:, None, None], scores(NO_KEY, positions, live), 0.0)
        slopes = jnp.where(is_biased, jnp.nan, slopes)
        return zeros(*primals), slopes @ ravel_pytree([tangents[0][n] for n in moving])[0]

    return zeros(list(traced.consts), positions, live, exponents)


def _moves(tangent: Any) -> bool:
    return not isinstance(tangent, SymbolicZero) and jax.typeof(tangent).dtype != jax.dtypes.float0


def _moves_a_cliff(height: Batch, nudged: Batch, positions: Array, live: Array) -> Array:
    """Whether the swarm leans on a cliff, and the `nudged` density has that cliff elsewhere.

    A swarm of twice the width reaches over any cliff that matters.
    """
    lowest = jnp.min(height(NO_KEY, positions, live), where=live, initial=jnp.inf)
    beyond = 2 * positions - jnp.mean(positions, axis=0, where=live[:, None])
    is_over = live & (height(NO_KEY, beyond, live) == -jnp.inf)
    rows = jnp.argsort(~is_over)[:_RAYS]

    def bisect(carry: Any) -> Any:
        count, inside, outside = carry
        middle = (inside + outside) / 2
        is_inside = (height(NO_KEY, middle, is_over[rows]) > -jnp.inf)[:, None]
        return (
            count + 1,
            jnp.where(is_inside, middle, inside),
            jnp.where(is_inside, outside, middle),
        )

    def examine(_: Array) -> Array:
        first: Any = 0, positions[rows], beyond[rows]
        _, inside, outside = repeat(lambda carry: carry[0] < _BISECTIONS, bisect, first)
        both = jnp.vstack([2 * inside - outside, 2 * outside - inside])
        before, after = (f(NO_KEY, both).reshape(2, -1) for f in (height, nudged))
        has_moved = jnp.any(jnp.isfinite(before) != jnp.isfinite(after), axis=0)
        return jnp.any(is_over[rows] & (before[0] >= lowest) & has_moved)

    return seldom(is_over.any(), examine, jnp.asarray(False))


def _refuse_if(is_biased: Any) -> None:
    """Under `jit` or `vmap`, the error comes when the program runs."""
    if is_traced(is_biased):
        jax.debug.callback(_refuse_if, is_biased)
    elif np.any(is_biased):
        raise ValueError(_MOVING_SUPPORT)
