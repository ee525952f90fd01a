"""What each idea in the default sampler gains on its own: the defaults, less that one idea."""

import contextlib
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp

from benchmarks import reference
from benchmarks.measuring import Row, row
from mtsmc import Tuning, smc
from mtsmc.smc import mixture

_FIXED = {"correlation": 0.0, "final_correlation": 0.0}
# What to take away, and whether that needs an approximation.
_WITHOUT: dict[str, tuple[dict[str, Any], bool]] = {
    "Bridge sampling": ({"tuning": Tuning(bridge_sampling=False)}, False),
    "Unconstrained space": ({"tuning": Tuning(unconstrained=False)}, False),
    "Fitted proposals, not 10 random-walk steps": (
        {"tuning": Tuning(kernel=smc.RandomWalk(10))},
        False,
    ),
    "Fitted proposals, not HMC": ({"tuning": Tuning(kernel=smc.Hamiltonian())}, False),
    "Moves until moved, not one": ({"tuning": Tuning(kernel=smc.Adaptive(max_moves=1))}, False),
    "Delayed acceptance": ({"tuning": Tuning(kernel=smc.Adaptive(delayed_acceptance=False))}, True),
    "Model tempering": ({"psi": 0.0}, True),
    'psi="auto", not 1': ({"psi": 1.0}, True),
}


def sampler_ideas(quick: bool) -> list[Row]:
    """The gain is in MSE × evaluations of the target, so it does not depend on the machine."""
    rows = []
    for name in ("var_dgp3", "rbc_nonlinear"):
        cheap, num_seeds = reference.first_order(name), 3 if quick else 20
        plain = reference.repeat(cheap, num_seeds)
        for idea, (options, needs_approx) in _WITHOUT.items():
            if needs_approx:
                without = reference.repeat(reference.second_order(name), 3, **options)
                rows.append(
                    _saving(f"{idea}, {name}", reference.with_defaults(name, quick), without)
                )
            elif name in reference.VAR or "HMC" not in idea:
                without = reference.repeat(cheap, num_seeds, **options)
                rows.append(_gain(f"{idea}, {name}, cheap model", plain, without))
    return rows


def cross_fitting(quick: bool) -> list[Row]:
    """Why fitted proposals bias the evidence: the stagewise estimate, with and without folds."""
    case, num_seeds = reference.first_order("var_dgp1"), 4 if quick else 60
    tuning = Tuning(alpha=0.8, kernel=smc.Adaptive(max_moves=2, **_FIXED), bridge_sampling=False)
    crossed = reference.repeat(case, num_seeds, tuning=tuning)
    with _fitted_to_itself():
        without = reference.repeat(case, num_seeds, tuning=tuning)
    return [_gain("Proposals fitted to the other folds, homoskedastic VAR", crossed, without)]


@contextlib.contextmanager
def _fitted_to_itself() -> Iterator[None]:
    def everyone(values: jax.Array) -> jax.Array:
        return jnp.broadcast_to(values.T, (mixture.FOLDS, *values.T.shape))

    others, mixture._others = mixture._others, everyone
    jax.clear_caches()
    try:
        yield
    finally:
        mixture._others = others
        jax.clear_caches()


def _gain(work: str, ours: reference.Runs, without: reference.Runs) -> Row:
    texts = (
        f"RMSE {runs.rmse:.3f}, bias {runs.errors.mean():+.3f} ± {runs.bias_se:.3f}, "
        f"{runs.num_evals:,.0f} evaluations"
        for runs in (ours, without)
    )
    ratio = (without.rmse / ours.rmse) ** 2 * without.num_evals / ours.num_evals
    return row(work, *texts, ratio, None)


def _saving(work: str, ours: reference.Runs, without: reference.Runs) -> Row:
    """For ideas that change the cost and not the error."""
    texts = (f"{r.num_evals:,.0f} evaluations, {r.warm_seconds:.1f} s" for r in (ours, without))
    return row(work, *texts, without.num_evals / ours.num_evals, None)
