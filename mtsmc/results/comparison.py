"""Several results side by side: different models, or repeats of one."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import logsumexp, softmax

from mtsmc.data.sample import Sample
from mtsmc.results.result import Result
from mtsmc.results.summary import scalars
from mtsmc.results.table import Table


@dataclasses.dataclass(frozen=True, eq=False)
class Replicates:
    """Independent runs of one problem. Their spread needs no assumption about the sampler."""

    results: tuple[Result, ...]

    @property
    def log_evidence(self) -> float:
        """The log of the mean evidence, since it is the evidence that has no bias."""
        return float(logsumexp(self._log_evidences) - np.log(len(self.results)))

    @property
    def log_evidence_sd(self) -> float:
        """The spread of one run's log evidence."""
        return float(self._log_evidences.std(ddof=1))

    @property
    def log_evidence_se(self) -> float:
        """The Monte Carlo error of `log_evidence`."""
        return self.log_evidence_sd / len(self.results) ** 0.5

    def summary(self) -> Table:
        """Each posterior mean over all runs, its error, and its spread from run to run."""
        each = [scalars(result.mean(), 0) for result in self.results]
        means = np.array([list(mean.values()) for mean in each])
        spread = means.std(axis=0, ddof=1)
        columns = {"mean": means.mean(0), "mc_error": spread / len(means) ** 0.5, "spread": spread}
        reported = np.mean([result.log_evidence_se for result in self.results])
        notes = (
            f"Log evidence over {len(means)} runs: {self.log_evidence:.3f} "
            f"± {self.log_evidence_se:.3f}",
            f"Its spread is {self.log_evidence_sd:.3f}; single runs report {reported:.3f}.",
        )
        return Table("parameter", tuple(each[0]), columns, notes)

    @property
    def _log_evidences(self) -> np.ndarray:
        return np.array([result.log_evidence for result in self.results])


def compare(results: Mapping[str, Result | Replicates] | Sequence[Result | Replicates]) -> Table:
    """Models of the same data, best first, with Bayes factors against the best.

    The probabilities assume equal prior odds, and the errors independent runs. Results whose
    samples are known to differ are refused.
    """
    if not isinstance(results, Mapping):
        results = {f"model {number}": result for number, result in enumerate(results, 1)}
    if len(results) < 2:
        raise ValueError("compare needs at least two results.")
    notes, samples = [], {}
    for name, entry in results.items():
        if not isinstance(entry, Result | Replicates):
            raise TypeError(f"{name!r} must be a Result, not {type(entry).__name__}.")
        runs = entry.results if isinstance(entry, Replicates) else (entry,)
        if not all(run.complete and run.power == 1 for run in runs):
            raise ValueError(f"{name!r} is unfinished or has power < 1, so it has no evidence.")
        notes += [f"Warning: see the warnings of {name!r}."] * any(run.warnings for run in runs)
        samples[name] = runs[0].sample
    notes += _check_samples(samples)
    names = sorted(results, key=lambda name: -results[name].log_evidence)
    values, errors = np.array(
        [(results[n].log_evidence, results[n].log_evidence_se) for n in names]
    ).T
    columns = {
        "log_evidence": values,
        "se": errors,
        "log_bayes_factor": values - values[0],
        "bayes_factor_se": np.append(0.0, np.hypot(errors[1:], errors[0])),
        "probability": softmax(values),
    }
    return Table("model", tuple(map(str, names)), columns, tuple(notes))


def _check_samples(samples: Mapping[str, Sample | None]) -> list[str]:
    """Refuse evidences of different data, and say what is known of the one sample."""
    known = [(name, sample) for name, sample in samples.items() if sample is not None]
    if not known:
        return []
    (first, common), *others = known
    for name, sample in others:
        if not sample.matches(common):
            raise ValueError(
                f"{first!r} and {name!r} explain different data, so their evidences cannot be "
                f"compared.\n  {first}: {common}\n  {name}: {sample}\nEstimate both on the same "
                "series, in the same units, and on the same rows. For VARs with different lags, "
                "give each the longest lag as its presample."
            )
    unknown = [repr(name) for name, sample in samples.items() if sample is None]
    doubt = f"Warning: check that this is also the sample of {', '.join(unknown)}."
    return [f"Sample: {common}", *[doubt] * bool(unknown)]
