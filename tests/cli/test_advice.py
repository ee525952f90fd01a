import argparse
import os
import re
import stat
import time
from pathlib import Path

import jax
import numpy as np
import pytest

from mtsmc import Tuning
from mtsmc.cli import advice, estimate
from mtsmc.results import diagnosis
from mtsmc.runtime import config
from mtsmc.smc import Adaptive, Status
from tests.answers import finish, python


@pytest.fixture(scope="module")
def translate():
    estimate.add_arguments(parser := argparse.ArgumentParser())
    return advice.translator(parser, [Path("my alpha=0.3 runs"), "run", 7])


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Pass dayfirst=True or dayfirst=False.", "Pass --dayfirst or --no-dayfirst."),
        ("Use decimal=',' or empty_rows='skip'.", "Use --decimal ',' or --empty-rows skip."),
        ("Pass header_row=3. Or use psi=0.5.", "Pass --header-row 3. Or use --psi 0.5."),
        ("Choose a sheet with sheet=.", "Choose a sheet with --sheet."),
        ("Raise num_particles to 900.", "Raise --particles to 900."),
        ("Raise Tuning(max_stages=...).", "Raise --max-stages."),
        ("Use Tuning(alpha=0.9) or `num_particles`.", "Use --alpha 0.9 or --particles."),
        ("Or smc.Adaptive(max_moves=50).", "Or --max-moves 50."),
        ("From the prior (psi=0).", "From the prior (--psi 0)."),
        ("Or missing=-99.9, or missing='n/a'.", "Or --missing -99.9, or --missing 'n/a'."),
        ("Read 'a b' with columns={'y': 'GDP'}.", "Read 'a b' with --column y=GDP."),
    ],
)
def test_options_become_flags(translate, message, expected):
    assert translate(message) == expected


@pytest.mark.parametrize(
    "message",
    [
        "alpha=0.3/us.csv, runs/psi=0, seed=1-run, alpha=0.3.csv and num_particles/us.csv differ.",
        r"C:\psi=0 holds no run.",
        "Another run is using my alpha=0.3 runs.",
        "The columns are 'psi=0' and 'y at alpha=0.3 only'.",
        "m.mod: estimation(order=3, first_obs=2, seed=1)",
        # These have no flags. `--start` is the first date.
        'Try Tuning(start="prior"), or Tuning(start=...).',
        "It is of another run: the tuning's start was auto, not prior.",
    ],
)
def test_all_else_stays_as_it_is(translate, message):
    assert translate(message) == message


def test_the_samplers_messages_keep_no_python(translate, result):
    few = type(result)(**vars(result) | {"weights": np.eye(1000)[0], "invalid_share": 0.5})
    failures, history = (*diagnosis.FAILURES, Status.STAGE_LIMIT), result.history
    tunings = [Tuning(kernel=Adaptive(max_moves=moves)) for moves in (1, 400)]
    messages = [
        *(diagnosis.unsound(history, False, tuning) for tuning in tunings),
        *(diagnosis.failure(status, "target", result) for status in failures),
        *diagnosis.doubts(few, True),
        diagnosis.HOLES,
    ]
    assert len(messages) >= 8
    for message in messages:
        assert not re.search(r"\w=|`|Tuning|mtsmc\.|num_particles|kernel", translate(message))


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_the_cache_is_private_and_bounded(tmp_path, monkeypatch):
    settings, folder = {}, tmp_path / "mtsmc"
    folder.mkdir(0o755)
    for name, days in {"new": 0, "recent": 1, "crowded out": 2, "old": 99}.items():
        (path := folder / f"{name}-cache").write_bytes(bytes(0 if name == "old" else 100))
        os.utime(path, (time.time() - days * 86400,) * 2)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(config, "_CACHE_BYTES", 250)
    monkeypatch.setattr(type(jax.config), "values", {"jax_compilation_cache_dir": None})
    monkeypatch.setattr(jax.config, "update", settings.__setitem__)
    config.use_persistent_cache()
    assert settings["jax_compilation_cache_dir"] == str(folder)
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    assert sorted(os.listdir(folder)) == ["new-cache", "recent-cache"]


def test_an_entry_cut_short_is_removed_from_our_cache_alone(tmp_path):
    script = """
import os, sys, warnings, jax
from pathlib import Path
from mtsmc.runtime import config

def complaints():
    jax.clear_caches()
    with warnings.catch_warnings(record=True, action="always") as caught:
        jax.jit(lambda x: x + 1)(1.0)
    return [warning.message for warning in caught]

jax.config.update("jax_compilation_cache_dir", None)
os.environ["XDG_CACHE_HOME"] = sys.argv[1]
config.use_persistent_cache()
assert not complaints()
(entry,) = Path(sys.argv[1]).glob("mtsmc/*-cache")
entry.write_bytes(entry.read_bytes()[:50])
(complaint,) = complaints()
assert config.mend_cache(complaint) and not config.mend_cache("Another warning")
assert not complaints() and entry.stat().st_size > 50
jax.config.update("jax_compilation_cache_dir", "the user's")
assert not config.mend_cache(complaint) and entry.exists()
"""
    finish(python(script, str(tmp_path)))
