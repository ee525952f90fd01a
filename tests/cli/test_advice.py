import argparse
import os
import re
import stat
import time

import jax
import numpy as np
import pytest

from mtsmc.cli import advice, estimate
from mtsmc.host import diagnosis
from mtsmc.runtime import config
from mtsmc.smc import Status


@pytest.fixture(scope="module")
def translate():
    estimate.add_arguments(parser := argparse.ArgumentParser())
    return advice.translator(parser)


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Pass dayfirst=True or dayfirst=False.", "Pass --dayfirst or --no-dayfirst."),
        ("Use decimal=',' or empty_rows='skip'.", "Use --decimal ',' or --empty-rows skip."),
        ("Pass header_row=3. Or use psi=0.5.", "Pass --header-row 3. Or use --psi 0.5."),
        ("Choose a sheet with sheet=.", "Choose a sheet with --sheet."),
        ("Raise num_particles to 900.", "Raise --particles to 900."),
        ("Raise Tuning(max_stages=...).", "Raise --max-stages."),
        ("m.mod: estimation(order=3, first_obs=2)", "m.mod: estimation(order=3, first_obs=2)"),
    ],
)
def test_options_become_flags(translate, message, expected):
    assert translate(message) == expected


def test_the_samplers_messages_keep_no_python(translate, result):
    few = type(result)(**vars(result) | {"weights": np.eye(1000)[0], "invalid_share": 0.5})
    messages = [
        *(diagnosis.failure(status, "target", result) for status in Status if status > Status.DONE),
        *diagnosis.doubts(few, -9.0),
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
