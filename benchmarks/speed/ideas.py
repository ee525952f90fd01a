"""What each idea in the default sampler gains on its own: the defaults, less that one idea."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp

from benchmarks.harness.measuring import Row, row
from benchmarks.problems import reference, targets
from mtsmc import Problem, Tuning, smc
from mtsmc.smc import mixture

_FIXED = {"correlation": 0.0, "final_correlation": 0.0}
_CHEAP = ("homoskedastic VAR", "RBC Kalman")
_TOYS = {"40 dimensions, close approximation": targets.closely_approximated, **targets.HARD}


def _tuned(**settings: Any) -> dict[str, Any]:
    return {"tuning": Tuning(**settings)}


# For each idea, the options that take it away, and the problems to try that on.
_ACCURACY = {
    "Bridge sampling": (_tuned(bridge_sampling=False), _CHEAP),
    "Unconstrained space": (_tuned(unconstrained=False), _CHEAP),
    "Fitted proposals, not 10 random-walk steps": (_tuned(kernel=smc.RandomWalk(10)), _CHEAP),
    "Fitted proposals, not HMC": (_tuned(kernel=smc.Hamiltonian()), _CHEAP[:1]),
    "Moves until moved, not one": (
        _tuned(kernel=smc.Adaptive(max_moves=1)),
        (*_CHEAP, "40-dimensional normal"),
    ),
}
# These change the cost, and leave the error as it is.
_COST = {
    "Model tempering": ({"psi": 0.0}, ("rbc_mild", "var_dgp3")),
    'psi="auto", not 1': ({"psi": 1.0}, ("var_dgp3", "far, narrow approximation")),
    "Delayed acceptance": (
        _tuned(kernel=smc.Adaptive(delayed_acceptance=False)),
        ("rbc_mild", "var_dgp3", "40 dimensions, close approximation"),
    ),
    "A longer last stage": (_tuned(stretch_last=False), ("rbc_mild", "var_dgp1")),
}


def sampler_ideas(quick: bool) -> list[Row]:
    """A gain is in MSE × evaluations of the target, or in evaluations alone."""
    rows = []
    for ideas, compare in ((_ACCURACY, _gain), (_COST, _saving)):
        for idea, (options, names) in ideas.items():
            for name in names:
                without = reference.repeat(_case(name), _num_seeds(name, quick), **options)
                rows.append(compare(f"{idea}, {name}", _with_defaults(name, quick), without))
    return rows


@functools.cache
def _case(name: str) -> reference.Case:
    if name in _TOYS:
        known = _TOYS[name]()
        return reference.Case(Problem(*known[:3]), known.log_evidence)
    if name in _CHEAP:
        return reference.first_order(("var_dgp3", "rbc_nonlinear")[_CHEAP.index(name)])
    return reference.second_order(name)


@functools.cache
def _with_defaults(name: str, quick: bool) -> reference.Runs:
    if name in reference.RBC + reference.VAR:
        return reference.with_defaults(name, quick)
    return reference.repeat(_case(name), _num_seeds(name, quick))


def _num_seeds(name: str, quick: bool) -> int:
    return 3 if quick else 20 if name in _CHEAP else 8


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

    others, mixture.others = mixture.others, everyone
    jax.clear_caches()
    try:
        yield
    finally:
        mixture.others = others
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
    texts = (f"{r.num_evals:,.0f} evaluations, RMSE {r.rmse:.3f}" for r in (ours, without))
    return row(work, *texts, without.num_evals / ours.num_evals, None)
