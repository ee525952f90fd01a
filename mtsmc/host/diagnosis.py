"""Turn what went wrong in a leg into words that say what to change."""

from collections.abc import Iterator

import numpy as np

from mtsmc.host.noise import Loss
from mtsmc.results.result import Result
from mtsmc.smc.state import Status

# Past this standard deviation of the log-likelihood, particles stick to lucky estimates. It holds
# the acceptance rate of any kernel below the second figure, so a higher rate rules it out.
NOISE_LIMIT, ACCEPTANCE_AT_NOISE_LIMIT = 1.7, 0.23
_MANY_INVALID, _MANY_IMPOSSIBLE = 0.3, 0.01
# Where the noise passes the second figure, the loss can only be guessed at.
_MUCH_LOST, _BEYOND_REACH = 0.02, 3.0
_FEWEST_DRAWS, _FEWEST_EACH = 25, 10
# The last estimate of the evidence is the lower if the swarm has lost part of the posterior. It is
# the higher if the swarm lagged on the way and then caught up, which matters only in the extreme.
_LOST, _LAGGED = -4.5, 15.0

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
MODES_UNWEIGHED = (
    "The posterior has several modes, and a start from them failed, so their weights and the "
    "evidence may be wrong. Compare runs with other keys, or use more particles."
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
    if (share := np.mean(~np.isfinite(log_prior))) > _MANY_IMPOSSIBLE:
        yield (
            f"The prior's density is zero or infinite at {share:.0%} of its own draws. They are "
            "dropped, so the evidence may be wrong. If they round onto a bound, use mtsmc's or "
            "NumPyro's distributions in a dict, which allow for that, or estimate a log."
        )


def noise_doubts(typical: float, loss: Loss, error: float) -> Iterator[str]:
    """`typical` is the standard deviation of the log-likelihood estimate at the posterior.

    The error bar allows for the loss, so one that is small beside the other `error` needs no word.
    """
    if typical > NOISE_LIMIT:
        yield (
            f"The likelihood is too noisy: its log has a standard deviation of {typical:.1f} at "
            f"the posterior. Use about {min(typical, 100) ** 2:.0f} times as many filter particles."
        )
    elif loss.share > _MUCH_LOST and (loss.share > 2 * error or loss.worst_noise > _BEYOND_REACH):
        yield (
            "The likelihood is too noisy in a part of the posterior, so that part is short of "
            f"particles, and the log evidence may be too low by {loss.share:.2f} or more. Use at "
            "least four times as many filter particles."
        )


def estimates_disagree(gap: float) -> bool:
    return not _LOST < gap < _LAGGED


def doubts(result: Result, gap: float) -> Iterator[str]:
    """`gap` is the last estimate of the evidence less the stagewise one, in standard errors."""
    history, count = result.history, len(result.weights)
    yield from result.sample.warnings if result.sample else ()
    if result.invalid_share > _MANY_INVALID:
        draws = "the first leg's draws" if result.psi else "prior draws"
        yield (
            f"{result.invalid_share:.0%} of {draws} are invalid (NaN or -inf). They count as zero "
            "likelihood, which lowers the evidence. If that is not meant, narrow the prior."
        )
    table = np.hstack([x.reshape(count, -1) for x in result.particles.values()])
    distinct = len(np.unique(table[result.weights > 0], axis=0))
    if distinct < max(0.2 * count, _FEWEST_DRAWS):
        yield (
            f"Only {distinct} of the {count:,} particles are distinct. Raise num_particles, or "
            "give the kernel more moves."
        )
    if count < _FEWEST_EACH * (size := np.count_nonzero(np.ptp(table, axis=0))):
        yield (
            f"{count:,} particles are too few for {size} parameters, and the error bars may be too "
            f"small. Raise num_particles to {25 * size:,}."
        )
    if (ess := history.ess.min()) < _FEWEST_DRAWS:
        yield (
            f"Few distinct particles survived stage {history.ess.argmin() + 1}, where the "
            f"effective sample size was {ess:.1f}. Raise num_particles, or use a finer schedule."
        )
    stalled = history.acceptance * history.num_moves < 0.02
    stalled |= (history.num_moves >= 50) & (history.correlation > 0.6)
    if stalled.any():
        yield (
            f"The moves stalled in {stalled.sum()} of {len(history)} stages (acceptance down to "
            f"{history.acceptance.min():.1%}), so the particles may not cover the posterior. Raise "
            "num_particles, reparametrise, or give the kernel more moves."
        )
    if estimates_disagree(gap):
        yield (
            f"The two estimates of the log evidence differ by {abs(gap):.0f} standard errors, so "
            "the particles may have missed part of the posterior. Raise num_particles or "
            "Tuning(alpha=...), and check with mtsmc.replicate."
        )
