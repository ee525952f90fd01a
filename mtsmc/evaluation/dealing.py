"""Deal a batch's live rows out to devices or to processes, and collect their values."""

import functools
import zlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.experimental import multihost_utils

from mtsmc.numerics import splitmix
from mtsmc.runtime.staging import compiled

# (a key's words, rows by device, their indices) -> their values. Negative indices come last.
Call = Callable[[Array, Array, Array], Array]


def across_devices(
    call: Call, num_devices: int, block: int, key: Array, rows: Array, live: Array | None
) -> Array:
    """With nothing read from a device, so the calls queue up. Each gives a device `block` rows."""
    live = np.ones(len(rows), bool) if live is None else live  # type: ignore[assignment]
    deal, collect = _dealer(num_devices, block)
    words, hands = deal(key, rows, live)
    return collect([call(words, *hand) for hand in hands], live)


@functools.cache
def _dealer(num_devices: int, block: int) -> tuple[Callable[..., Any], Callable[..., Array]]:
    def deal(key: Array, rows: Array, live: Array) -> tuple[Array, list[tuple[Array, Array]]]:
        order = jnp.argsort(~live, stable=True).astype(jnp.int32)
        order = jnp.where(jnp.arange(len(rows)) < live.sum(), order, -1)
        order = jnp.pad(order, (0, -len(rows) % (num_devices * block)), constant_values=-1)
        by_call = order.reshape(-1, block, num_devices).mT.reshape(-1, num_devices * block)
        return splitmix.words_of(key)[:2], [(rows[each].astype(float), each) for each in by_call]

    def collect(values: list[Array], live: Array) -> Array:
        shape = values[0].shape[1:]
        by_device = jnp.stack(values).reshape(len(values), num_devices, block, *shape)
        in_order = by_device.swapaxes(1, 2).reshape(-1, *shape)
        return jnp.where(live, in_order[jnp.cumsum(live) - 1].T, -jnp.inf).T

    return compiled(deal), compiled(collect)


def across_processes(
    evaluate: Callable[[np.ndarray], np.ndarray],
    table: np.ndarray,
    live: Array | None,
    shape: tuple[int, ...] = (),
) -> Any:
    """Give each process a share of the live rows' indices to `evaluate`, and all the results.

    Every process runs the whole sampler, which is cheap, so they must hold the same particles.
    """
    indices = np.arange(len(table)) if live is None else np.flatnonzero(live)
    shares = np.array_split(indices, jax.process_count())
    values = np.full((len(table), *shape), -np.inf)
    if (mine := shares[jax.process_index()]).size:
        values[mine] = evaluate(mine)
    if jax.process_count() > 1:
        checksum = np.array(zlib.crc32(table.tobytes() + indices.tobytes()))
        gathered, checksums = multihost_utils.process_allgather((values, checksum))
        if np.any(checksums != checksum):
            raise RuntimeError(
                "The processes hold different particles. Each must make the same call, with the "
                "same key and checkpoint file, on the same kind of hardware."
            )
        for share, theirs in zip(shares, gathered, strict=True):
            values[share] = theirs[share]
    return values
