"""What every row of the device's benchmark reports: the error and the memory."""

from typing import Any

import jax

from benchmarks.harness.measuring import peak_gigabytes
from benchmarks.harness.reporting import check

SIGMAS = 4


def against(work: str, text: str, error: float, se: float | None) -> dict[str, Any]:
    """`se` is that of the error. Without it, the error is only reported."""
    if se is None:
        return check(work, f"{text}; off by {error:+.2g}; {peak()}", "", None, error=error)
    text, target = f"{text}; off by {error:+.2g}; {peak()}", f"within {SIGMAS} × {se:.2g}"
    return check(work, text, target, abs(error) <= SIGMAS * se, error=error, se=se)


def peak() -> str:
    """So far: that of the fullest device, or of the process if there is none."""
    used = [
        (device.memory_stats() or {}).get("peak_bytes_in_use") for device in jax.local_devices()
    ]
    return f"peak {max(used) / 1e9 if all(used) else peak_gigabytes():.2f} GB"
