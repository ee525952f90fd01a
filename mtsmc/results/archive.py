"""The file format of results and checkpoints: a zip of one JSON document and NumPy arrays.

Nothing in it is pickled, so opening a file runs no code. docs/format.md describes the layout.
"""

import io
import json
import math
import os
import zipfile
from pathlib import Path
from typing import Any

import jax
import numpy as np

from mtsmc.runtime.files import replacing

VERSION = 3
_DOCUMENT = "mtsmc.json"


class FileError(ValueError):
    """A saved file cannot be used. It has been left as it was."""


def write(path: str | os.PathLike, content: dict[str, Any]) -> None:
    """Replace the file in one step, or not at all. Of several processes, only the first writes."""
    if jax.process_index():
        return
    arrays: list[np.ndarray] = []
    document = {"version": VERSION, "content": _encode(content, arrays)}
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_DOCUMENT, json.dumps(document, allow_nan=False))
        for number, array in enumerate(arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read(path: str | os.PathLike) -> dict[str, Any]:
    """What `write` was given, with lists for tuples."""
    with open(Path(path).expanduser(), "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                document = json.loads(archive.read(_DOCUMENT))
                if (version := document["version"]) <= VERSION:
                    return _decode(document["content"], archive)
        # A damaged zip can raise almost anything.
        except Exception as error:
            raise FileError(
                f"{path} is truncated or damaged, or is not a file that mtsmc saved ({error})."
            ) from error
    raise FileError(
        f"{path} has format version {version}, which is newer than this mtsmc reads "
        f"({VERSION}). Upgrade mtsmc."
    )


def _encode(value: Any, arrays: list[np.ndarray]) -> Any:
    """JSON in which every object is a tag, so that no name of a user's can pass for one."""
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        arrays.append(np.asarray(value))
        return {"array": f"{len(arrays) - 1}.npy"}
    if isinstance(value, dict):
        return {"dict": {name: _encode(item, arrays) for name, item in value.items()}}
    if isinstance(value, list | tuple):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    return value


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    match value:
        case {"array": member}:
            # Reading a member to its end verifies its checksum.
            return np.lib.format.read_array(io.BytesIO(archive.read(member)), allow_pickle=False)
        case {"dict": items}:
            return {name: _decode(item, archive) for name, item in items.items()}
        case {"float": text}:
            return float(text)
        case list():
            return [_decode(item, archive) for item in value]
    return value
