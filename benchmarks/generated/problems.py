"""A problem for each seed, and the verdict on a run of it."""

import itertools
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import mtsmc
from benchmarks.generated import dynamics, regressions, shapes
from benchmarks.generated.answers import Answer, Unanswered
from benchmarks.generated.draft import Draft
from mtsmc.policy import POLICY

FAMILIES = {
    family.__name__: family
    for module in (regressions, dynamics, shapes)
    for family in module.FAMILIES
}
# Whether the target is noisy, and its approximation. Their number and the families' are coprime.
SETTINGS = {
    "exact": (False, None),
    "noisy": (True, None),
    "exact, good approximation": (False, "good"),
    "exact, poor approximation": (False, "poor"),
    "noisy, good approximation": (True, "good"),
    "noisy, poor approximation": (True, "poor"),
}
# An approximation sees this share of the observations, and weighs them as if it saw them all.
_SEEN = {"good": 0.85, "poor": 0.25}
# If the likelihood is one number, it is raised to this power, and shifted by so many sds in all.
_DISTORTED = {"good": (0.9, 1.0), "poor": (3.0, 6.0)}


class Generated(NamedTuple):
    family: str
    setting: str
    problem: mtsmc.Problem
    answer: Answer
    redraws: int  # of problems that had no trustworthy answer


def generate(seed: int, family: str | None = None, setting: str | None = None) -> Generated:
    """Consecutive seeds go through every family in every setting."""
    family = family or [*FAMILIES][seed % len(FAMILIES)]
    setting = setting or [*SETTINGS][seed % len(SETTINGS)]
    for redraws in itertools.count():
        rng = np.random.default_rng([seed, redraws])
        draft = FAMILIES[family](rng)
        try:
            answer = draft.answer()
        except Unanswered:
            continue
        return Generated(family, setting, _posed(rng, draft, answer, setting), answer, redraws)
    raise AssertionError


def _posed(rng: np.random.Generator, draft: Draft, answer: Answer, setting: str) -> mtsmc.Problem:
    def exact(theta: Any) -> Any:
        return jnp.sum(draft.terms(theta))

    is_noisy, quality = SETTINGS[setting]
    target = draft.estimate or _with_noise(rng, exact, draft, answer) if is_noisy else exact
    return mtsmc.Problem(draft.prior, target, quality and _approx(rng, draft, answer, quality))


def _with_noise(
    rng: np.random.Generator, exact: Callable, draft: Draft, answer: Answer
) -> Callable:
    """The noise grows with the first parameter, so that a biased sampler would drift."""
    level, name = rng.uniform(0.3, 1.0), next(iter(draft.prior))

    def estimate(theta: Any, key: Any) -> Any:
        standard = (jnp.ravel(theta[name])[0] - answer.mean[0]) / answer.sd[0]
        sd = level * (1 + 0.3 * jnp.tanh(standard))
        return exact(theta) + sd * jax.random.normal(key) - sd**2 / 2

    return estimate


def _approx(rng: np.random.Generator, draft: Draft, answer: Answer, quality: str) -> Callable:
    example = jax.eval_shape(mtsmc.priors.Joint(draft.prior).sample, jax.random.key(0))
    if shape := jax.eval_shape(draft.terms, example).shape:
        seen = max(round(_SEEN[quality] * shape[0]), 1)
        return lambda theta: jnp.sum(draft.terms(theta)[:seen]) * shape[0] / seen
    (power, distance), name = _DISTORTED[quality], next(iter(draft.prior))
    size = example[name].size
    # A bounded parameter must stay within its bounds, so it is shifted only upwards.
    shift = distance * answer.sd[:size] * np.abs(rng.normal(size=size)) / np.sqrt(size)
    shift = shift.reshape(example[name].shape)
    return lambda theta: power * draft.terms({**theta, name: theta[name] + shift})


def verdict(seed: int, generated: Generated, **options: Any) -> dict[str, Any]:
    """On a run, by default with the default settings. An error is a wrong answer that warned."""
    (prior, target, approx), answer = generated.problem, generated.answer
    found: dict[str, Any] = {"seed": seed, "size": len(answer.mean), "right": False}
    found |= {name: getattr(generated, name) for name in ("family", "setting", "redraws")}
    started = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", mtsmc.SamplerWarning)
        try:
            result = mtsmc.sample(seed, prior, target, approx=approx, progress=False, **options)
        except mtsmc.SamplerError as error:
            return found | {"warnings": [str(error)], "seconds": time.process_time() - started}
    mean, sd = (
        np.hstack([np.ravel(x[name]) for name in prior]) for x in (result.mean(), result.sd())
    )
    errors = {
        "mean": np.abs((mean - answer.mean) / answer.sd).max(),
        "sd": np.abs(sd / answer.sd - 1).max(),
        "evidence": result.log_evidence - answer.log_evidence,
    }
    is_right = errors["mean"] <= 0.25 and errors["sd"] <= 0.2
    is_right &= abs(errors["evidence"]) <= max(0.2, 3 * result.log_evidence_se)
    return (
        found
        | errors
        | {
            "right": bool(is_right),
            "se": result.log_evidence_se,
            "warnings": [str(w.message) for w in caught if w.category is mtsmc.SamplerWarning],
            "seconds": time.process_time() - started,
            "num_evals": sum(leg.num_evals for leg in result.legs),
            "decisions": [leg.decisions for leg in result.legs],
        }
    )


def run(task: tuple[int, str | None, str | None]) -> dict[str, Any]:
    """The verdict for a seed, a family and a setting."""
    return verdict(task[0], generate(*task))


def change_policy(numbers: dict[str, float]) -> None:
    """For all later runs of this process."""
    vars(POLICY).update(numbers)
