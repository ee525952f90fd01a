"""Turn a result back into a state, to serve as a first leg."""

import contextlib
from typing import Any

import numpy as np

from mtsmc.evaluation.likelihood import Batched, likelihood_of
from mtsmc.evaluation.space import Space
from mtsmc.inference.powers import uncorrected
from mtsmc.inference.probes import Probe, thinned
from mtsmc.likelihood import Likelihood
from mtsmc.numerics.keys import as_key
from mtsmc.numerics.resampling import equally_weighted
from mtsmc.plan import key_for
from mtsmc.results.result import Result
from mtsmc.smc import lineage, tempering
from mtsmc.smc.state import State

_CHECKED = 32


def check_start(start: Any, ladder: tuple[Likelihood, ...], psi: float | str) -> None:
    """What can be checked before anything is evaluated."""
    if not isinstance(start, Result):
        raise TypeError(f"start must be a Result, not {start!r}. Open a file with mtsmc.load.")
    if not ladder:
        raise ValueError("start needs approx: the likelihood that its particles were drawn with.")
    if not start.complete:
        raise ValueError("start is an unfinished run. Finish it first.")
    if psi != "auto" and psi != start.power:
        raise ValueError(f"psi is {psi}, but start was run to power={start.power}. Leave psi out.")


def from_start(
    start: Result, ladder: tuple[Likelihood, ...], space: Space
) -> tuple[Likelihood, ...]:
    """The approximations from the one that `start` was drawn with."""
    for index, approx in enumerate(ladder if len(ladder) > 1 else ()):
        with contextlib.suppress(ValueError):
            same = _same_estimator(start, approx)
            as_state(start, space, likelihood_of(same, space, "approx"), len(start.weights), 0)
            return same, *ladder[index + 1 :]
    # If there is none, the run will say what is wrong with the first.
    return _same_estimator(start, ladder[0]), *ladder[1:]


def _same_estimator(start: Result, approx: Likelihood) -> Likelihood:
    """`approx` with the filter size that made the estimates which the particles carry."""
    if approx.filter_size is None or start.filter_size in (None, approx.filter_size):
        return approx
    if not approx.adjustable:
        raise ValueError(
            f"start was run with {start.filter_size} filter particles, but approx has "
            f"{approx.filter_size}. They must be the same."
        )
    return approx.resize(start.filter_size)


def as_state(start: Result, space: Space, approx: Batched, count: int, key: Any) -> State:
    """A state of `count` particles, once it is clear that `start` belongs to this problem."""
    start, probe = uncorrected(start), Probe(key_for(as_key(key), "start"))
    # Particles without weight may hold anything, so a sound one stands in for them.
    rows = np.where(start.weights > 0, np.arange(len(start.weights)), start.weights.argmax())
    weights = start.weights
    if count != len(weights):
        rows, weights = equally_weighted(weights, count), np.full(count, 1 / count)
    positions = positions_of(start, rows, space)
    with np.errstate(divide="ignore"):
        log_weights = np.log(weights)
    log_prior = space.density(probe.key(), positions)
    state = tempering.swarm(positions, log_prior, start.log_likelihood[rows], log_weights)
    _check_likelihood(start, approx, state, probe)
    power, evidence = np.array([start.power, start.log_evidence])
    families = lineage.of_families(start.families[rows], weights, start.log_evidence_se**2)
    return state._replace(temperature=power, log_evidence=evidence, lineage=families)


def positions_of(result: Result, rows: np.ndarray, space: Space) -> Any:
    """Of these particles, once it is clear that the prior is theirs."""
    theta = {name: draws[rows] for name, draws in result.particles.items()}
    if (shapes := {name: draws.shape[1:] for name, draws in theta.items()}) != space.shapes:
        raise ValueError(
            f"The result has other parameters than the prior: {_listed(shapes, space.shapes)} "
            f"against {_listed(space.shapes, shapes)}. To serve as a start, it must be run with "
            "the whole prior; parameters that its model does not use simply stay at their prior."
        )
    # Its own positions are better, if they are of this space: a value may have rounded to a bound.
    is_own = result.positions is not None and result.positions.shape[1] == space.size
    positions: Any = np.asarray(result.positions)[rows] if is_own else space.encode(theta)
    if not all(np.allclose(x, theta[n], 1e-12, 0) for n, x in space.decode(positions)[0].items()):
        positions = space.encode(theta)
    decoded, log_prior = space.decode(positions)
    pairs = [(log_prior, result.log_prior[rows]), *((decoded[n], theta[n]) for n in theta)]
    if not all(agree(*pair) for pair in pairs):
        raise ValueError(
            "The result was run with another prior. Pass that one; a prior that is made from the "
            "data, such as the Minnesota prior, must stay that of the earlier data."
        )
    return np.asarray(positions)


def _check_likelihood(start: Result, approx: Batched, state: State, probe: Probe) -> None:
    some = thinned(state, _CHECKED)
    fresh = probe(approx, some.position)
    if approx.noisy and start.noisy:
        # The estimates that particles keep are too high by about their variance.
        noise = probe.noise(approx, state)
        same = abs(np.median(fresh - some.log_target)) <= 1e-6 + 3 * noise + 2 * noise**2
    else:
        same = approx.noisy == start.noisy and agree(fresh, some.log_target)
    if not same:
        raise ValueError(
            "start was not drawn with this approx: at its particles, approx does not give the "
            "log-likelihoods that it holds. approx must be the target of the run that made start."
        )


def agree(fresh: Any, stored: Any) -> bool:
    return np.allclose(fresh, stored, rtol=1e-8, atol=1e-5)


def _listed(shapes: dict[str, tuple], others: dict[str, tuple]) -> str:
    odd = [f"{name}{shape or ''}" for name, shape in shapes.items() if others.get(name) != shape]
    return ", ".join(odd) or "nothing"
