"""A file from which a run can go on.

A run is a deterministic function of its arguments, so it resumes by starting again and skipping
what the file already holds. The arguments must then be the same. Options are compared as text.
Functions are compared by their values, which tells data sets apart too, and still works when the
code has been tidied or the libraries upgraded.
"""

import os
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from jax import Array

from mtsmc.evaluation.space import NO_KEY
from mtsmc.inference.checkpoint.replay import differ, repeated
from mtsmc.inference.leg import Leg
from mtsmc.results import archive
from mtsmc.results.result import Result, SamplerWarning, as_record
from mtsmc.smc.bridge import LogDensity

T = TypeVar("T")

_POINTS = 16
# The option that marks a run which goes factor by factor.
BY_FACTOR = {"the method": "by equation"}
_REMEDY = "It was left as it is; to start afresh, give another path or delete it."


class CheckpointWarning(SamplerWarning):
    """Stages are not being saved, or not all used. Unlike a doubt, no result keeps this."""


def holds_whole_legs(path: str | os.PathLike | None) -> bool:
    """Whether there is a checkpoint, of a run that moved all parameters together."""
    if path is None or not Path(path).expanduser().exists():
        return False
    return not BY_FACTOR.items() <= _read(path).get("resume", {}).get("options", {}).items()


class Checkpoint:
    """With no path, it holds and writes nothing."""

    def __init__(
        self,
        path: str | os.PathLike | None,
        key: Array,
        options: Mapping[str, str],
        functions: Mapping[str, LogDensity],
        revisions: Mapping[str, int] | None = None,
    ) -> None:
        """`revisions` are those of the legs' likelihoods, in the order of the legs."""
        self._path, self._key, self._functions = path, key, functions
        self._saved: dict[str, Any] = {"options": dict(options), "points": {}, "legs": {}}
        self._written = self._failing = False
        if path is not None and Path(path).expanduser().exists():
            content = _read(path)
            if "resume" not in content:
                raise self._refusal("is a saved result, not a checkpoint")
            self._saved, self._written = content["resume"], True
            revised = self._drop_revised(revisions or {})
            self._compare(options)
            if revised:
                message = f"The likelihood of {revised} has been revised, so the run resumes there."
                warnings.warn(message, CheckpointWarning, stacklevel=2)
        self._saved["revisions"] = dict(revisions or {})

    def answer(self, question: str) -> dict[str, Any]:
        """Empty unless one was saved."""
        return self._saved.get(question) or {}

    def decided(self, question: str, decide: Callable[[], T]) -> T:
        """The answer that was saved, or else a new one, which will be."""
        if question not in self._saved:
            self._saved[question] = decide()
        return self._saved[question]

    def has_leg(self, role: str) -> bool:
        return role in self._saved["legs"]

    def restore(self, leg: Leg, factor: int | None = None) -> bool:
        """Bring the leg to where it was saved, if it was."""
        if (name := _name(leg, factor)) not in self._saved["legs"]:
            return False
        leg.restore(self._saved["legs"][name])
        if changed := next(self._changes(leg), None):
            raise self._another_model(changed)
        return True

    def forget(self, leg: Leg) -> None:
        """Let the leg start again."""
        self._saved["legs"].pop(leg.role, None)

    def save(self, leg: Leg) -> None:
        if self._path is None:
            return
        if leg.role not in self._saved["points"]:
            ranked = np.argsort(-np.asarray(leg.state.particles.log_target), kind="stable")
            self._measure(leg.role, np.asarray(leg.state.particles.position)[ranked])
        self._saved["legs"][leg.role] = leg.as_record()
        record = as_record(leg.result())
        # A finished earlier leg is not the posterior that was asked for.
        record["complete"] &= leg.role == "target"
        self._write(record)

    def save_factors(
        self, legs: Sequence[Leg], result: Callable[[], Result], positions: np.ndarray
    ) -> None:
        """Save a leg for each factor. `positions` are those of all factors, side by side."""
        if self._path is None:
            return
        if not self._saved["points"]:
            self._measure("target", positions)
        for factor, leg in enumerate(legs):
            self._saved["legs"][_name(leg, factor)] = leg.as_record()
        self._write(as_record(result()))

    def _write(self, record: dict[str, Any]) -> None:
        assert self._path is not None
        try:
            archive.write(self._path, {"result": record, "resume": self._saved})
            self._written, self._failing = True, False
        except OSError as error:
            # A path that never worked is a mistake. A disk that fills up must not end the run.
            if not self._written:
                raise
            if not self._failing:
                message = f"{error}. The run goes on, and the last good checkpoint is kept."
                warnings.warn(message, CheckpointWarning, stacklevel=2)
            self._failing = True

    def _measure(self, role: str, candidates: np.ndarray) -> None:
        """Every function at a few points, so that a changed target shows in the first leg too."""
        positions = candidates[:: -(-len(candidates) // _POINTS)]
        values = self._values(positions)
        if changed := _differing(values, self._values(positions)):
            raise ValueError(
                f"The {changed} gives different values for the same theta and key, so a checkpoint "
                "could not be resumed. Draw all of its random numbers from an argument `key`."
            )
        self._saved["points"][role] = {"positions": positions, "values": values}

    def _values(self, positions: Any) -> dict[str, np.ndarray]:
        return {name: np.asarray(f(self._key, positions)) for name, f in self._functions.items()}

    def _drop_revised(self, revisions: Mapping[str, int]) -> str | None:
        """From the first such leg on. The very first must stay, to show what the model was."""
        saved, roles = self._saved, list(revisions)
        same = [saved.get("revisions", {}).get(role, 0) == revisions[role] for role in roles]
        if all(same) or not same[0]:
            return None
        dropped = roles[same.index(False) :]
        for role in dropped:
            for table in (saved["legs"], saved["points"]):
                table.pop(role, None)
            for point in saved["points"].values():
                point["values"].pop(role, None)
            saved.pop("plan" if role == "target" else f"plan of {role}", None)
        return dropped[0]

    def _compare(self, options: Mapping[str, str]) -> None:
        for name, was in self._saved["options"].items():
            if options.get(name) not in _spellings(was):
                raise self._refusal(f"is of another run: {name} was {was}, not {options.get(name)}")
        for point in self._saved["points"].values():
            if changed := _differing(point["values"], self._values(point["positions"])):
                raise self._another_model(changed)

    def _changes(self, leg: Leg) -> Iterator[str]:
        """The functions that no longer give what the leg has seen of them."""
        particles, prior = leg.state.particles, leg.space.density
        if differ(particles.log_prior, prior(NO_KEY, particles.position)):
            yield "prior"
        for recording in leg.recorder.recordings:
            if differ(recording["prior"], prior(NO_KEY, recording["positions"])):
                yield "prior"
            if differ(*repeated(recording, leg.likelihood), leg.likelihood.noisy):
                yield leg.role
        live = np.isfinite(leg.state.log_weights + particles.log_prior)
        if not leg.likelihood.noisy:
            now = np.asarray(leg.likelihood(NO_KEY, particles.position, live))  # type: ignore[arg-type]
            if differ(np.asarray(particles.log_target)[live], now[live]):
                yield leg.role

    def _another_model(self, changed: str) -> archive.FileError:
        return self._refusal(f"is of another model or data set: the {changed} has changed")

    def _refusal(self, reason: str) -> archive.FileError:
        return archive.FileError(f"The checkpoint {self._path} {reason}. {_REMEDY}")


def _read(path: str | os.PathLike) -> dict[str, Any]:
    try:
        return archive.read(path)
    except archive.FileError as error:
        raise archive.FileError(f"{error} {_REMEDY}") from error


def _spellings(option: str) -> set[str]:
    """Before format 3, kernels had no `min_final_moves`, and `max_moves` was 100 by default."""
    same = re.sub(r"max_moves=\d+(?=, (?!min_final_moves))", r"\g<0>, min_final_moves=1", option)
    return {same, same.replace("max_moves=100,", "max_moves=400,") if same != option else same}


def _name(leg: Leg, factor: int | None) -> str:
    return leg.role if factor is None else f"{leg.role} {factor}"


def _differing(old: Mapping[str, np.ndarray], new: Mapping[str, np.ndarray]) -> str | None:
    return next((n for n in old if differ(old[n], new[n])), None)
