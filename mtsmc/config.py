"""The only place where mtsmc changes JAX's global settings.

Importing mtsmc turns on float64, unless the environment variable `JAX_ENABLE_X64` is set.
Where the user has turned it off, `sample` and its siblings turn it on for their own duration.
The commands also turn on JAX's persistent compilation cache; the library never does.
"""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import ParamSpec, TypeVar

import jax

P = ParamSpec("P")
T = TypeVar("T")

if "JAX_ENABLE_X64" not in os.environ:
    jax.config.update("jax_enable_x64", True)


def in_float64(function: Callable[P, T]) -> Callable[P, T]:
    """Run `function` with float64 on, whatever the global setting."""

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return wrapped


def require_float64() -> None:
    """Refuse to run code whose answer would be silently wrong in 32 bits."""
    if not jax.config.read("jax_enable_x64"):
        raise RuntimeError(
            "This function needs float64, which is turned off. Unset JAX_ENABLE_X64, or call it "
            "inside `with jax.enable_x64(True):`."
        )


def use_persistent_cache() -> None:
    """Keep compiled programs on disk, unless the user has set up a cache of their own."""
    if jax.config.values["jax_compilation_cache_dir"] is None:
        home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        jax.config.update("jax_compilation_cache_dir", str(home / "mtsmc"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
