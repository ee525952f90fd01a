"""What is needed to repeat a run."""

import dataclasses
import hashlib
import os
import platform
import shlex
import subprocess
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from importlib import metadata
from pathlib import Path

import jax
import numpy as np

import mtsmc
from mtsmc.matlab.source import MAX_FILE_BYTES, read_text
from mtsmc.report import page
from mtsmc.report.folder import checksum
from mtsmc.report.writer import Report
from mtsmc.results.result import Result
from mtsmc.runtime import machine

_PACKAGES = ("jax", "jaxlib", "numpy", "scipy", "matplotlib")


@dataclasses.dataclass(frozen=True)
class Inputs:
    """A run's command, and its files as they were when it began: a long run may outlast them."""

    command: str
    checksums: dict[str, str]
    texts: dict[str, str]

    @classmethod
    def of(cls, command: Sequence[str], programs: Sequence[Path], data: Iterable[Path]) -> "Inputs":
        """The text of `programs` is kept. The `data` may be confidential, and are not."""
        # A pipe has been read already, and cannot be read again.
        files = [path for path in (*programs, *data) if path.is_file()]
        names = {path: path.name for path in files}
        if len(set(names.values())) < len(names):
            names = {path: str(path) for path in files}
        return cls(
            (subprocess.list2cmdline if os.name == "nt" else shlex.join)(command),
            {name: checksum(path) for path, name in names.items()},
            {names[path]: read_text(path, MAX_FILE_BYTES) for path in programs if path in names},
        )


def add_provenance(
    report: Report, inputs: Inputs, result: Result, settings: Mapping[str, object]
) -> None:
    with report.section("Repeating the run"):
        report.text(
            "On one machine, the same command, files and versions give the same numbers. Elsewhere "
            "they agree up to the Monte Carlo error."
        )
        report.add(page.command(inputs.command), page.facts(settings), page.facts(_environment()))
        checksums = dict(inputs.checksums)
        if result.sample:
            values = result.sample.data.values
            numbers = np.where(np.isnan(values), np.nan, values).astype("<f8").tobytes()
            checksums["the numbers used"] = hashlib.sha256(numbers).hexdigest()
        report.text("SHA-256 checksums:")
        report.add(page.facts(checksums))
        report.add(*(page.listing(name, text) for name, text in inputs.texts.items()))


def _environment() -> dict[str, str]:
    versions = {"mtsmc": mtsmc.__version__, "Python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in _PACKAGES}
    devices = f"{jax.device_count()} × {jax.devices()[0].device_kind}"
    return {
        "versions": ", ".join(f"{name} {version}" for name, version in versions.items()),
        "machine": f"{platform.system()} {platform.machine()}, {machine.cores()} cores, {devices}",
        "written": datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %z"),
    }
