"""Short names for modules that programs import, such as `mtsmc.bands` and `mtsmc.splitmix`."""

import importlib
import sys

_HOMES = {
    "numerics": ("keys", "linalg", "resampling", "splitmix"),
    "results": ("bands",),
    "runtime": ("checks", "config", "staging"),
}


def install() -> None:
    """Make `mtsmc.name` the very module that `mtsmc.home.name` is, for imports and pickles."""
    for home, names in _HOMES.items():
        for name in names:
            module = importlib.import_module(f"mtsmc.{home}.{name}")
            sys.modules[f"mtsmc.{name}"] = module
            setattr(sys.modules["mtsmc"], name, module)
