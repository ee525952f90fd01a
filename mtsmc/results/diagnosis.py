"""Turn what went wrong in a leg into words that say what to change."""

from collections.abc import Iterator

import jax
import numpy as np

from mtsmc.policy import POLICY
from mtsmc.results.result import Result
from mtsmc.results.summary import scalars
from mtsmc.smc.state import State, Status
from mtsmc.smc.sweeps import UntilMoved
from mtsmc.smc.tuning import Tuning

FAILURES = (Status.NO_FINITE_LIKELIHOOD, Status.INFINITE_LIKELIHOOD, Status.STALLED)

HOLES = (
    "The approximation is zero (NaN or -inf) where the target is not, so model tempering misses "
    "that region. Make approx finite wherever the target is, or use psi=0."
)
HOLES_AVOIDED = (
    "The approximation is zero (NaN or -inf) where the target is not, so the run started from the "
    "prior (psi=0). The result holds; to gain speed, make approx finite wherever the target is."
)
RUNG_PASSED_OVER = (
    "The last approximation was further from this model than an earlier start, or zero where this "
    "one is not, so its leg went unused. The result holds."
)
RARE_MODE = (
    "Very few climbs reached the mode with the most mass, so others as hard to reach may have been "
    "missed. Compare the evidence of several seeds, and give the best one's mode as a `guess`."
)
NOISY_POWER = (
    "The likelihood is too noisy for a power below one, since a power of an unbiased estimate is "
    "biased. The draws and the evidence are only partly corrected. Use more filter particles."
)


class SamplerError(RuntimeError):
    """A leg could not go on. `result` holds the state that it reached."""

    def __init__(self, message: str, result: Result | None = None) -> None:
        super().__init__(message)
        self.result = result


def failure(status: Status, role: str, result: Result) -> SamplerError:
    reached = result.history.temperature[-1] if result.num_stages else 0.0
    draws = "of the first leg's draws" if result.psi else "prior draws"
    where = f"at temperature {reached:.3g} of {result.power:g}"
    kept = "The error's `result` holds the state reached."
    messages = {
        Status.NO_FINITE_LIKELIHOOD: (
            f"No finite likelihood: the {role} is NaN or -inf at all {len(result.weights):,} "
            f"{draws}. Check the model and data at one plausible theta; if few values are valid, "
            "narrow the prior or raise num_particles."
        ),
        Status.INFINITE_LIKELIHOOD: (
            f"A log-likelihood is +inf in the leg for the {role}, {where}, so there is no "
            "posterior. Look for a variance that can be zero, or a wrong sign."
        ),
        Status.STALLED: (
            f"The schedule cannot advance {where}: the {role} likelihood differs too much between "
            f"particles for any step. Check its scale and its noise. {kept}"
        ),
        Status.STAGE_LIMIT: (
            f"The schedule reached the stage limit of {result.num_stages} {where}, in the leg for "
            f"the {role}. Lower Tuning(alpha=...), or raise Tuning(max_stages=...). {kept}"
        ),
    }
    return SamplerError(messages[status], result)


def prior_doubts(log_prior: np.ndarray) -> Iterator[str]:
    """From the prior's log density at its own draws."""
    if (share := np.mean(~np.isfinite(log_prior))) > POLICY.many_impossible:
        yield (
            f"The prior's density is zero or infinite at {share:.0%} of its own draws. They are "
            "dropped, so the evidence may be wrong. If they round onto a bound, use mtsmc's or "
            "NumPyro's distributions in a dict, which allow for that, or estimate a log."
        )


def unsound(history: np.recarray, is_lacking: bool, tuning: Tuning) -> str:
    """For a leg whose best attempt is in doubt, or lacks mass that another sample has found."""
    kernel, moves = tuning.kernel, int(history.num_moves[-1])
    if not isinstance(kernel, UntilMoved):
        remedy = "Give the kernel several times as many steps, or use the default one."
    elif is_lacking or moves < kernel.max_moves:
        remedy = "Raise num_particles fourfold, and check with mtsmc.replicate."
    else:
        more = max(4 * kernel.max_moves, UntilMoved.max_moves)
        remedy = f"Allow more moves, with smc.{type(kernel).__name__}(max_moves={more})."
    if tuning.start == "prior" or tuning.schedule is not None:
        remedy += " With the default start and schedule, the sampler tries other starts itself."
    finding = (
        "Other draws found posterior mass that the particles lack"
        if is_lacking
        else f"The particles had not settled after the last stage's {moves} moves"
    )
    return f"{finding}, so the draws and the evidence may be wrong. {remedy}"


def hole_doubts(state: State) -> Iterator[str]:
    """Of a leg that has ended."""
    particles, log_weights = jax.device_get((state.particles, state.log_weights))
    if np.any((particles.log_approx == -np.inf) & (log_weights > -np.inf)):
        yield HOLES


def doubts(result: Result, is_posterior: bool) -> Iterator[str]:
    """Of a leg that has ended. It `is_posterior` if its draws are those that were asked for."""
    history, count = result.history, len(result.weights)
    yield from result.sample.warnings if result.sample else ()
    if result.invalid_share > POLICY.many_invalid:
        draws = "the first leg's draws" if result.psi else "prior draws"
        yield (
            f"{result.invalid_share:.0%} of {draws} are invalid (NaN or -inf). They count as zero "
            "likelihood, which lowers the evidence. If that is not meant, narrow the prior."
        )
    table = np.hstack([x.reshape(count, -1) for x in result.particles.values()])
    distinct = len(np.unique(table[result.weights > 0], axis=0))
    if distinct < max(0.2 * count, POLICY.fewest_draws):
        yield (
            f"Only {distinct} of the {count:,} particles are distinct. Raise num_particles, or "
            "give the kernel more moves."
        )
    if count < POLICY.fewest_each * (size := np.count_nonzero(np.ptp(table, axis=0))):
        yield (
            f"{count:,} particles are too few for {size} parameters, and the error bars may be too "
            f"small. Raise num_particles to {25 * size:,}."
        )
    if (ess := history.ess.min()) < POLICY.fewest_draws:
        yield (
            f"Few distinct particles survived stage {history.ess.argmin() + 1}, where the "
            f"effective sample size was {ess:.1f}. Raise num_particles, or use a finer schedule."
        )
    if is_posterior:
        yield from _tail_doubts(result)


def _tail_doubts(result: Result) -> Iterator[str]:
    """About the parameter whose sd rests on the fewest draws. Copies of a particle are one draw."""
    rows, errors = result.weights > 0, {}
    for name, draws in scalars(result.particles).items():
        values, copies = np.unique(draws[rows], return_inverse=True)
        weights = np.bincount(copies, result.weights[rows])
        # A parameter with few values is constant, or has a warning of its own.
        if len(values) >= POLICY.fewest_draws:
            with np.errstate(all="ignore"):
                shares = weights * (values - weights @ values) ** 2
                errors[name] = np.linalg.norm(shares / shares.sum() - weights) / 2
    limit = max(POLICY.sd_error, POLICY.heavy_tail / np.sqrt(len(rows)))
    if wild := {name: error for name, error in errors.items() if error > limit}:
        name = max(wild, key=wild.__getitem__)
        yield (
            f"The posterior of {name} has so heavy a tail that a few draws make much of its "
            f"variance, and its sd has a Monte Carlo error of {wild[name]:.0%} or more. Use its "
            "quantiles, or raise num_particles tenfold."
        )


class Losses(dict[str, float]):
    """By cause, the share of a filter's paths on which the model has no solution."""

    def __str__(self) -> str:
        found = [f"{100 * share:.2g}% {cause}" for cause, share in sorted(self.items()) if share]
        return f"Filter's paths that get no weight at the posterior: {'; '.join(found) or 'none'}."

    def doubts(self) -> list[str]:
        rest = "The result is that of the model without such paths."
        return [f"{self} {rest}"] * bool(sum(self.values()) > POLICY.much_lost)
