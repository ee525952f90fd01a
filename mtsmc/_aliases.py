"""Other names of modules, which programs import and pickles hold, such as `mtsmc.splitmix`."""

import importlib
import sys

_HOMES = {
    **{name: f"numerics.{name}" for name in ("keys", "linalg", "resampling", "splitmix")},
    **{name: f"runtime.{name}" for name in ("checks", "config", "staging")},
    "bands": "results.bands",
    "host": "inference",
    "host.assessment": "inference.assessment",
    "host.checkpoint": "inference.checkpoint.file",
    "host.diagnosis": "results.diagnosis",
    "host.mode": "inference.modes.mode",
    "host.sampling": "inference.sampling",
}


def install() -> None:
    """Make each name the very module that its home is."""
    for name, home in _HOMES.items():
        module = sys.modules[f"mtsmc.{name}"] = importlib.import_module(f"mtsmc.{home}")
        if "." not in name:
            setattr(sys.modules["mtsmc"], name, module)
