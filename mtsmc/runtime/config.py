"""The only place where mtsmc changes JAX's global settings.

Importing mtsmc turns on float64, unless the environment variable `JAX_ENABLE_X64` is set.
Where the user has turned it off, `sample` and its siblings turn it on for their own duration.
The commands also turn on JAX's persistent compilation cache; the library never does.
"""

import contextlib
import functools
import os
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import ParamSpec, TypeVar

import jax

P = ParamSpec("P")
T = TypeVar("T")

# The cache keeps no more bytes than this, and nothing that was last used so many seconds ago.
_CACHE_BYTES, _CACHE_SECONDS = 500e6, 30 * 24 * 3600
_CACHE_FAULT = re.compile(r"Error \w+ persistent compilation cache entry for '(.*?)'")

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
    """Keep compiled programs on disk, unless the user has set up a cache of their own.

    The programs hold the data, so the folder is private. If it cannot be, there is no cache.
    """
    if jax.config.values["jax_compilation_cache_dir"] is not None:
        return
    with contextlib.suppress(OSError, RuntimeError):
        folder = _cache_folder()
        folder.mkdir(0o700, parents=True, exist_ok=True)
        folder.chmod(0o700)
        _prune(folder)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)


def mend_cache(warning: object) -> bool:
    """If JAX warns of an entry in our cache, remove the entry, and say that this settles it.

    A full disk or a kill leaves an entry cut short, and JAX never replaces one that exists.
    """
    if not (fault := _CACHE_FAULT.match(str(warning))):
        return False
    with contextlib.suppress(OSError, RuntimeError):
        if jax.config.values["jax_compilation_cache_dir"] == str(folder := _cache_folder()):
            for path in folder.glob("*-cache"):
                # The warning names the program, but not which of its versions.
                if path.name.startswith(f"{fault[1]}-"):
                    path.unlink(missing_ok=True)
            return True
    return False


def _cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mtsmc"


def _prune(folder: Path) -> None:
    entries = []
    for path in folder.glob("*-cache"):
        with contextlib.suppress(OSError):  # Another command may be pruning too.
            about = path.stat()
            entries.append((max(about.st_atime, about.st_mtime), about.st_size, path))
    total = 0
    for used, size, path in sorted(entries, reverse=True):
        total += size
        if total > _CACHE_BYTES or used < time.time() - _CACHE_SECONDS:
            path.unlink(missing_ok=True)
