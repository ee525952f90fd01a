"""The folder of a run's tables and figures, which may hold the user's files too.

A run replaces or removes only what a run wrote. A name proves nothing, so the folder has a record
of checksums, and a file that has been edited since counts as the user's. The record is only ever
added to, and before the file is written, so it is still true after a crash. It is also the lock
that keeps a second run out.
"""

import contextlib
import hashlib
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import jax

from mtsmc.report.unrecorded import results_in
from mtsmc.runtime.files import replacing, try_lock

RECORD = ".mtsmc-files"
_HEADING = "# The files that mtsmc wrote here, by their SHA-256. It leaves all others alone."
_ENTRY = re.compile(r"^([0-9a-f]{64})  (.+?)\r?$", re.MULTILINE)
_LONGEST_STEM = 100


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Folder:
    """Of several processes, only the first writes.

    Args:
        path: where the files go.
        record: of the files that runs have written there. Without one, none has.
        inputs: files that this run reads, which are safe even if an earlier one wrote them.
    """

    def __init__(
        self, path: Path, record: BinaryIO | None = None, inputs: Iterable[Path] = ()
    ) -> None:
        self.path, self._record = path, record or io.BytesIO()
        self._inputs = {checksum(file) for file in inputs if file.is_file()}
        self._taken: set[str] = set()
        self._record.seek(0)
        text = self._record.read().decode(errors="replace")
        if not text:
            text = "\n".join([_HEADING, *(f"{checksum(f)}  {f.name}" for f in results_in(path))])
            self._record.write(text.encode(errors="replace"))
        self._checksums: dict[str, set[str]] = {}
        for digest, name in _ENTRY.findall(text):
            self._checksums.setdefault(name, set()).add(digest)

    def write(self, stem: str, suffix: str, content: str | bytes) -> str:
        """Return the file's name, which is safe on every system and is no other's in any case."""
        if jax.process_index():
            return stem + suffix
        stem = re.sub(r"[^\w-]", "_", stem, flags=re.ASCII)[:_LONGEST_STEM]
        name, number, spared = stem + suffix, 1, []
        while name.lower() in self._taken or self._is_users(name):
            if name.lower() not in self._taken:
                spared.append(self.path / name)
            name = f"{stem}-{(number := number + 1)}{suffix}"
        self._taken.add(name.lower())
        # A path from the command line may hold bytes that are no text.
        data = content.encode("utf-8", "replace") if isinstance(content, str) else content
        known = self._checksums.setdefault(name, set())
        if (digest := hashlib.sha256(data).hexdigest()) not in known:
            self._record.write(f"\n{digest}  {name}".encode())
            known.add(digest)
        with replacing(self.path / name) as file:
            file.write(data)
        if spared:
            warnings.warn(f"{spared[0]} is yours, so this result is saved as {name}.", stacklevel=2)
        return name

    def recorded(self) -> list[Path]:
        """The files that runs have written here, whether or not they have been edited since."""
        return sorted(file for file in self.path.glob("*") if file.name in self._checksums)

    def clear(self) -> None:
        """Remove what earlier runs wrote, so that none of it passes for this run's."""
        for file in self.recorded() if jax.process_index() == 0 else ():
            if self._is_users(file.name):
                warnings.warn(f"{file} is yours, and is kept. It is not of this run.", stacklevel=2)
            else:
                file.unlink()

    def _is_users(self, name: str) -> bool:
        file = self.path / name
        if file.is_symlink() or not file.is_file():
            return file.is_symlink() or file.exists()
        written = self._checksums.get(name, set()) - self._inputs
        return not (written and checksum(file) in written)


@contextlib.contextmanager
def claim(path: Path, inputs: Iterable[Path]) -> Iterator[Folder]:
    """The folder, which no other run can claim meanwhile."""
    path = path.expanduser()
    if path.exists() and not path.is_dir():
        raise ValueError(f"{path} is a file, and a run needs a folder. Give another --out.")
    path.mkdir(parents=True, exist_ok=True)
    if jax.process_index():
        yield Folder(path)
        return
    with open(path / RECORD, "a+b", buffering=0) as record:
        try:
            is_free = try_lock(record)
        except OSError as error:
            is_free = True
            message = f"{path} cannot be locked ({error.strerror}). Start no other run there."
            warnings.warn(message, stacklevel=3)
        if not is_free:
            raise ValueError(f"Another run is using {path}. Wait for it, or give another --out.")
        yield Folder(path, record, inputs)
