"""The states of the run in a folder: finished, to be resumed, or being replaced.

A run that replaces another has a checkpoint of its own until it ends, so a failure loses nothing.
"""

import warnings
from collections.abc import Callable
from pathlib import Path

import jax

from mtsmc.cli.output import say
from mtsmc.report.folder import Folder
from mtsmc.results.archive import FileError
from mtsmc.results.result import Result

_RESULT, _CHECKPOINT, _REPLACEMENT = "result.mtsmc", "checkpoint.mtsmc", "replacement.mtsmc"


def sample_in(folder: Folder, sample: Callable[[Path], Result], overwrite: bool) -> Result:
    """Start or resume a run, and make it the folder's. `sample` is given the checkpoint."""
    refusals: list[str] = []
    for checkpoint in _checkpoints(folder, overwrite):
        if checkpoint.exists():
            say(f"{'That does not fit. ' * bool(refusals)}Resuming from {checkpoint}.")
        try:
            result = sample(checkpoint)
        except FileError as refusal:
            refusals.append(str(refusal))
            continue
        result.save(folder.path / _RESULT)
        if checkpoint.name == _REPLACEMENT and jax.process_index() == 0:
            folder.clear()
            checkpoint.replace(folder.path / _CHECKPOINT)
        return result
    raise FileError("\n".join(refusals))


def _checkpoints(folder: Folder, overwrite: bool) -> list[Path]:
    """Those to try in turn. An unfinished replacement does not shut out the run before it."""
    result, checkpoint, replacement = (
        folder.path / n for n in (_RESULT, _CHECKPOINT, _REPLACEMENT)
    )
    if overwrite:
        replacement.unlink(missing_ok=True)
    elif saved := [path for path in (replacement, checkpoint) if path.exists()]:
        return saved
    elif result.exists():
        raise FileError(
            f"{result} has no checkpoint to show that it is of this run. It was left as it is; "
            "to start afresh, pass --overwrite or another --out."
        )
    is_occupied = checkpoint.exists() or result.exists() or folder.recorded()
    return [replacement if is_occupied else checkpoint]


def file_of(path: Path) -> Path:
    """The file itself, or in a folder the result, or else the state that its run has reached."""
    if not path.exists():
        raise ValueError(f"There is no run {path}.")
    if not path.is_dir():
        return path
    found = [name for name in (_RESULT, _CHECKPOINT, _REPLACEMENT) if (path / name).is_file()]
    if not found:
        raise ValueError(f"The folder {path} holds no run: it has no {_RESULT}.")
    if _REPLACEMENT in found[1:]:
        message = f"The run that replaces {path} has not ended, so the one before it is used."
        warnings.warn(message, stacklevel=2)
    return path / found[0]
