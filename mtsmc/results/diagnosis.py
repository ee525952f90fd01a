"""Turn what went wrong in a leg into words that say what to change."""

from collections.abc import Iterator

import numpy as np

from mtsmc.inference.noise import Loss
from mtsmc.results.result import Result
from mtsmc.smc.state import Status
from mtsmc.smc.sweeps import UntilMoved
from mtsmc.smc.tuning import Tuning

# Past this standard deviation of the log-likelihood, particles stick to lucky estimates. It holds
# the acceptance rate of any kernel below the second figure, so a higher rate rules it out.
NOISE_LIMIT, ACCEPTANCE_AT_NOISE_LIMIT = 1.7, 0.23
_MANY_INVALID, _MANY_IMPOSSIBLE = 0.3, 0.01
# Where the noise passes the second figure, the loss can only be guessed at.
_MUCH_LOST, _BEYOND_REACH = 0.02, 3.0
_FEWEST_DRAWS, _FEWEST_EACH = 25, 10
# One draw with this share of a variance raises the sd by 15%.
_WILD_SHARE = 0.25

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


def doubts(result: Result) -> Iterator[str]:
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


def tail_doubts(result: Result) -> Iterator[str]:
    """For the posterior that was asked for."""
    if name := _with_wild_tail(result):
        yield (
            f"The posterior of {name} has so heavy a tail that one draw makes over "
            f"{_WILD_SHARE:.0%} of its variance. Its sd is unreliable: use its quantiles."
        )


def _with_wild_tail(result: Result) -> str | None:
    """The first such parameter. Copies of a particle are one draw."""
    if len(result.weights) < _FEWEST_DRAWS / _WILD_SHARE:
        return None
    for name, draws in result.particles.items():
        table = draws.reshape(len(draws), -1)[result.weights > 0]
        weights = result.weights[result.weights > 0]
        with np.errstate(all="ignore"):
            squares = (table - weights @ table) ** 2
            farthest = weights @ (squares * (squares == squares.max(axis=0)))
            if np.any((farthest > _WILD_SHARE * (weights @ squares)) & (np.ptp(table, axis=0) > 0)):
                return name
    return None
