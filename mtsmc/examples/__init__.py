"""Model files that ship with the library."""

from pathlib import Path

__all__ = ["path"]


def path(name: str) -> Path:
    """The path of an example: "new_keynesian" or "multicountry"."""
    files = {file.stem: file for file in sorted(Path(__file__).parent.glob("*.mod"))}
    if (stem := name.removesuffix(".mod")) not in files:
        raise ValueError(f"There is no example {name!r}. There are: {', '.join(files)}.")
    return files[stem]
