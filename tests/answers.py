"""Compare a result with a known answer, within its Monte Carlo error."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np

import mtsmc
from mtsmc.results.result import as_record
from tests.oracles import SIGMAS


def run(known, key=0, **options):
    return mtsmc.sample(key, known.prior, known.target, **{"approx": known.approx, **options})


def assert_right(result, known, largest_se=0.1):
    """The reported errors set the tolerance, and tests of coverage show that they may."""
    assert result.log_evidence_se < largest_se
    assert abs(result.log_evidence - known.log_evidence) <= SIGMAS * result.log_evidence_se + 1e-9
    table = result.summary().columns
    assert np.all(table["mc_error"] < 0.25 * np.ravel(known.sd))
    assert np.all(np.abs(table["mean"] - np.ravel(known.mean)) <= SIGMAS * table["mc_error"])
    # In these problems a standard deviation's error is less than one and a half of a mean's.
    assert np.all(np.abs(table["sd"] - np.ravel(known.sd)) <= 1.5 * SIGMAS * table["mc_error"])


def assert_identical(one, other):
    """Bit for bit, but for the clock."""
    assert (one is None) == (other is None)
    if one is not None:
        apart = dict.fromkeys(["history", "approx", "rungs"])
        np.testing.assert_equal(*(as_record(result) | apart for result in (one, other)))
        for field in set(one.history.dtype.names) - {"seconds"}:
            np.testing.assert_array_equal(one.history[field], other.history[field])
        for pair in zip(one.legs[:-1], other.legs[:-1], strict=True):
            assert_identical(*pair)


def counted(function, calls):
    """The same likelihood, which appends each theta that it is really given to `calls`."""

    def likelihood(theta):
        jax.debug.callback(lambda x: calls.append(np.array(x)), theta["x"])
        return function(theta)

    return likelihood


def python(script, *arguments, **environment):
    """Start a script in a process of its own, from the project's root."""
    return subprocess.Popen(
        [sys.executable, "-c", script, *map(str, arguments)],
        cwd=Path(__file__).parents[1],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process, status=0):
    """Its output and its errors."""
    try:
        output, errors = process.communicate(timeout=240)
    finally:
        process.kill()
    assert process.returncode == status, errors
    return output, errors
