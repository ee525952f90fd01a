"""The functions that users call to estimate a model."""

import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from mtsmc.evaluation.likelihood import unchanging_functions
from mtsmc.inference.blocks.run import FactoredRun, shortcut
from mtsmc.inference.checkpoint.file import holds_whole_legs
from mtsmc.inference.run import Run
from mtsmc.inference.start import check_start, from_start
from mtsmc.inference.warm import check_hint
from mtsmc.likelihood import as_likelihood
from mtsmc.numerics.keys import as_key
from mtsmc.plan import Plan, as_ladder, set_up
from mtsmc.results.comparison import Replicates
from mtsmc.results.result import Result, SamplerWarning
from mtsmc.results.summary import earlier_warnings
from mtsmc.runtime.activity import NARRATOR
from mtsmc.runtime.checks import require_count, require_share
from mtsmc.runtime.config import in_float64
from mtsmc.runtime.interrupts import interruptible
from mtsmc.runtime.staging import is_tracing
from mtsmc.smc.tuning import Tuning


class _Default(int):
    """A number that the user did not give."""


_NUM_PARTICLES = _Default(1000)


@interruptible()
@in_float64
def sample(
    key: Any,
    prior: Any,
    target: Callable[..., Any],
    *,
    approx: Callable[..., Any] | Sequence[Callable[..., Any]] | None = None,
    psi: float | str = "auto",
    power: float = 1.0,
    start: Result | None = None,
    warm_start: Result | None = None,
    num_particles: int = _NUM_PARTICLES,
    tuning: Tuning | None = None,
    checkpoint: str | os.PathLike | None = None,
    progress: bool | None = None,
) -> Result:
    """Draw from the posterior of `target`, and estimate its marginal likelihood.

    >>> import mtsmc
    >>> prior = {"mu": mtsmc.priors.Normal(0, 1)}
    >>> result = mtsmc.sample(0, prior, lambda theta: -((theta["mu"] - 2) ** 2) / 2)
    >>> print(round(result.mean()["mu"]), round(result.log_evidence, 1))
    1 -1.3

    Args:
        key: a whole number or a JAX key. On one machine, a key gives one result.
        prior: a dict of distributions, or an object with `sample(key)` and `log_prob(theta)`.
        target: the log-likelihood of a dict of parameters: a function or a `Likelihood`. If it has
            a parameter named `key`, it is the log of an unbiased estimate. NaN counts as zero.
        approx: a cheap log-likelihood of either kind, or a list of them with the cheapest first,
            to temper through in turn. Without it, tempering starts at the prior or the modes.
        psi: a later leg starts from `prior × approx^psi`. "auto" chooses the nearest start.
        power: stop at `prior × target^power`.
        start: a result whose target was `approx`, to serve as the first leg. Of a list, it may
            belong to any; those before it are left out.
        warm_start: an earlier result, as a hint. Its prior, data, model and parameters may all
            differ. The answer is as exact as without it, and a poor hint costs only time.
        num_particles: 1,000, or as many as `start` has.
        tuning: a `Tuning`; by default our best.
        checkpoint: a file to save each stage to, and to resume from if it exists.
        progress: whether to show progress; by default, only in a terminal or notebook.

    Raises:
        SamplerError: if a leg cannot go on. Doubts about a result are `SamplerWarning`s.
    """
    if is_tracing():
        raise TypeError("sample cannot run under jit or vmap. Use mtsmc.Sampler there.")
    require_share("(0, 1]", power=power)
    if not (automatic := isinstance(psi, str) and psi == "auto"):
        require_share("[0, 1]", psi=psi)
    weight = None if automatic else float(psi)
    check_hint(warm_start)
    ladder = as_ladder(approx)
    if start is not None:
        check_start(start, ladder, psi)
        weight = start.power
        num_particles = len(start.weights) if num_particles is _NUM_PARTICLES else num_particles
    space, tuning = set_up(prior, num_particles, tuning)
    if start is not None:
        ladder = from_start(start, ladder, space)
    plan = Plan(
        space=space,
        tuning=tuning,
        num_particles=int(num_particles),
        target=as_likelihood(target, "target"),
        given=ladder,
        psi=weight,
        power=float(power),
    )
    # Doubts about the data come first: the run may be long, and in vain.
    early = plan.target.sample.warnings if plan.target.sample else ()
    _warn(early)
    arguments = plan, as_key(key), start, checkpoint, progress
    with NARRATOR.on(progress):
        if (factored := shortcut(plan)) and not holds_whole_legs(checkpoint):
            result = FactoredRun(*arguments, factored).execute()
        else:
            result = Run(*arguments, hint=warm_start).execute()
    _warn(earlier_warnings(result, early, skip=start is not None))
    _warn([warning for warning in result.warnings if warning not in early])
    return result


def _warn(messages: Iterable[str]) -> None:
    if jax.process_index() == 0:
        for message in messages:
            warnings.warn(message, SamplerWarning, stacklevel=5)


def replicate(
    key: Any, prior: Any, target: Callable[..., Any], *, num_runs: int = 10, **options: Any
) -> Replicates:
    """Independent runs of `sample`, with its `options`. Each run gets its own checkpoint file."""
    require_count(2, num_runs=num_runs)
    if options.get("start") is not None:
        raise ValueError("Runs from one start share its error, so they would not be independent.")
    checkpoint, results = options.pop("checkpoint", None), []
    with unchanging_functions():
        for number in range(1, num_runs + 1):
            path = checkpoint and Path(checkpoint).with_stem(f"{Path(checkpoint).stem}-{number}")
            run_key = jax.random.fold_in(as_key(key), np.uint32(number))
            results.append(sample(run_key, prior, target, checkpoint=path, **options))
    return Replicates(tuple(results))
