"""The outcome of one leg of the sampler, with the ways to show, save and export it."""

import dataclasses
import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from mtsmc.data.sample import Sample
from mtsmc.results import archive, shapes
from mtsmc.results.inference_data import to_arviz
from mtsmc.results.outcome import Outcome
from mtsmc.results.summary import size_of, summarise
from mtsmc.results.table import Table


class SamplerWarning(UserWarning):
    """A reason to doubt a result, and what to change."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Outcome):
    """Weighted draws from `prior × target^power`.

    Attributes:
        particles: a dict of `(N, ...)` arrays.
        weights: they sum to one.
        log_evidence: of the target, all legs added; `log_evidence_se` is its Monte Carlo error.
        log_evidence_ratio: the log Bayes factor of the target against `approx`;
            `log_evidence_ratio_se` is its Monte Carlo error.
        bridged: whether `log_evidence` comes from bridge sampling, and not from the stages.
        shared_variance: the covariance of the errors of `log_evidence` and of `approx`'s.
        history: a record array with a row for each stage of this leg: `temperature` (φ), `ess`,
            `resampled`, `increment` (of the log evidence), `acceptance`, `scale`, `num_moves`,
            `correlation` (of the particles before and after the moves), `num_evals`, `seconds`.
        num_evals: the evaluations of the target that were really made, probes included.
        approx: the first leg's result. With `psi="auto"` that leg goes on to the whole
            approximate posterior, even if this one started from an earlier stage of it.
        rungs: the results of any legs between the first and this one.
        psi: the weight on the approximation where this leg started.
        log_prior, log_likelihood: at each particle. The latter is an estimate if `noisy`.
        families: particles with one label have a recent ancestor in common.
        invalid_share: of the draws that this leg started from, where the target was zero.
        filter_size: the number of particles in the target's filter, if it declares one.
        dates: of the data's rows, if the target declares its sample and they are known.
        warnings: the reasons to doubt this leg.
        decisions: what the run chose for this leg and why, in words: its start, each rung used or
            skipped, its filter size, its moves, and its estimate of the evidence.
        complete: False if the leg stopped early, so that these are not posterior draws.
        sample: the observations that the target explains, if it declares them.
        label: the target's name, such as "second order", if it declares one.
        num_modes: if this leg started at the posterior's modes, how many; otherwise zero.
        positions: the particles as the sampler moved them, `(N, d)`.
        log_corrections: if the target is noisy and `power` is below one, what has been added to
            the log weights to make them those of the likelihood's power, not the estimate's.
    """

    def summary(self) -> Table:
        """Means with their Monte Carlo errors, standard deviations, quantiles and the evidence."""
        return summarise(self)

    def modes(self) -> Table:
        """The posterior's separate modes: their masses, and the means that tell them apart."""
        return shapes.modes(self)

    def save(self, path: str | os.PathLike) -> None:
        """Write one file that `mtsmc.load` reads. An older file survives a failed write."""
        archive.write(path, {"result": as_record(self)})

    def to_arviz(self, num_draws: int | None = None) -> Any:
        """An `InferenceData`, or with ArviZ 1 a `DataTree`, of equally weighted draws."""
        return to_arviz(self, num_draws)

    def __repr__(self) -> str:
        return (
            f"<{'' if self.complete else 'Unfinished '}Result: {size_of(self)}, "
            f"log evidence {self.log_evidence:.3f} ± {self.log_evidence_se:.3f}>"
        )


def load(path: str | os.PathLike) -> Result:
    """A saved result, or the state that a checkpoint has reached."""
    result = from_record(archive.read(path)["result"])
    if not result.complete:
        message = f"{path} holds an unfinished run. Repeat its call to sample to finish it."
        warnings.warn(message, SamplerWarning, stacklevel=2)
    return result


def as_record(result: Result) -> dict[str, Any]:
    """A result as dicts, lists, numbers and arrays."""
    return vars(result) | {
        # The legs before a rung are those of the whole, and are not kept twice.
        "rungs": [as_record(dataclasses.replace(r, approx=None, rungs=())) for r in result.rungs],
        "history": {name: result.history[name] for name in result.history.dtype.names or ()},
        "approx": result.approx and as_record(result.approx),
        "sample": result.sample and result.sample.as_record(),
    }


def from_record(record: Mapping[str, Any]) -> Result:
    """The inverse of `as_record`. The attributes that format 1 lacks keep their defaults."""
    history = record["history"]
    converted = {
        "history": np.rec.fromarrays(list(history.values()), names=",".join(history)),  # type: ignore[call-overload]
        "approx": record["approx"] and from_record(record["approx"]),
        "dates": record["dates"] and tuple(record["dates"]),
        "warnings": tuple(record["warnings"]),
        "decisions": tuple(record.get("decisions", ())),
        "sample": record.get("sample") and Sample.from_record(record["sample"]),
    }
    rungs: tuple[Result, ...] = ()
    for rung in map(from_record, record.get("rungs", ())):
        rungs += (dataclasses.replace(rung, approx=converted["approx"], rungs=rungs),)
    return Result(**{**record, **converted, "rungs": rungs})
