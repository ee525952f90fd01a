"""Several results side by side: different models, or repeats of one."""

import dataclasses
import itertools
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

    The probabilities assume equal prior odds. The errors allow for what results with one first
    leg share, and otherwise assume independent runs. Unfinished and tempered results are refused,
    and so are those whose samples are known to differ.
    """
    if not isinstance(results, Mapping):
        results = {f"model {number}": result for number, result in enumerate(results, 1)}
    if len(results) < 2:
        raise ValueError("compare needs at least two results.")
    notes, firsts = [], {}
    for name, entry in results.items():
        if not isinstance(entry, Result | Replicates):
            raise TypeError(f"{name!r} must be a Result, not {type(entry).__name__}.")
        runs = entry.results if isinstance(entry, Replicates) else (entry,)
        if not all(run.complete for run in runs):
            raise ValueError(f"{name!r} is unfinished, so it has no evidence. Finish it first.")
        if not all(run.power == 1 for run in runs):
            raise ValueError(f"{name!r} has power < 1, so its evidence is not that of the model.")
        notes += [f"Warning: see the warnings of {name!r}."] * any(run.warnings for run in runs)
        firsts[name] = runs[0]
    notes += _check_samples(firsts)
    names = sorted(results, key=lambda name: -results[name].log_evidence)
    values, errors = np.array(
        [(results[n].log_evidence, results[n].log_evidence_se) for n in names]
    ).T
    shared = np.array([_covariance(results[names[0]], results[name]) for name in names[1:]])
    variances = np.maximum(errors[1:] ** 2 + errors[0] ** 2 - 2 * shared, 0.0)
    columns = {
        "log_evidence": values,
        "se": errors,
        "log_bayes_factor": values - values[0],
        "bayes_factor_se": np.append(0.0, np.sqrt(variances)),
        "probability": softmax(values),
    }
    return Table("model", tuple(map(str, names)), columns, tuple(notes))


def _covariance(one: Result | Replicates, other: Result | Replicates) -> float:
    """Of two errors: what both inherit from one first leg."""
    if not (isinstance(one, Result) and isinstance(other, Result)):
        return 0.0
    if one.legs[0].log_evidence != other.legs[0].log_evidence:
        return 0.0
    return min(x.shared_variance if x.approx else x.log_evidence_se**2 for x in (one, other))


def _check_samples(results: Mapping[str, Result]) -> list[str]:
    """Refuse evidences of different data, and say what is known of the one sample."""
    for (first, one), (name, other) in itertools.combinations(results.items(), 2):
        if difference := _difference(one, other):
            raise ValueError(
                f"{first!r} and {name!r} explain different data, so their evidences cannot be "
                f"compared: {difference}.\n  {first}: {_in_words(one)}\n  {name}: "
                f"{_in_words(other)}\nEstimate both on the same series, in the same units, on the "
                "same rows and with the same presample. For VARs with different lags, give each "
                "the longest lag as its presample."
            )
    unknown = ", ".join(repr(name) for name, result in results.items() if result.sample is None)
    common = next((result.sample for result in results.values() if result.sample), None)
    if common is None:
        return ["These results do not record their data, so check that they are the same."]
    doubt = f"Warning: check that this is also the sample of {unknown}."
    return [f"Sample: {common}", *[doubt] * bool(unknown)]


def _difference(one: Result, other: Result) -> str | None:
    """Names and the order of the series do not count."""
    first, second = one.sample, other.sample
    if first is None or second is None:
        # Dates alone do not say where a presample ends.
        ends = {result.dates[-1] for result in (one, other) if result.dates}
        return "they end at different dates" if len(ends) > 1 else None
    if first.values.shape[1] != second.values.shape[1]:
        return "the numbers of series differ"
    dates = {x.data.dates[x.presample :] for x in (first, second) if x.data.dates}
    if len(dates) > 1 or len(first.values) != len(second.values):
        return "the periods differ"
    if not first.matches(second):
        return "the values differ"
    if not Sample(first.data).matches(Sample(second.data)):
        return "they condition on different presamples"
    return None


def _in_words(result: Result) -> str:
    return str(result.sample) if result.sample else f"data up to {(result.dates or '?')[-1]}"
