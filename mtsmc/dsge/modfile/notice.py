"""The one warning that tells what was skipped in a file, and what may surprise."""

from collections.abc import Iterable

from mtsmc.dsge.modfile.source import Place

_NAMES_SHOWN = 8


class Notice:
    def __init__(self) -> None:
        self._skipped: dict[str, list[Place]] = {}
        self._remarks: dict[str, None] = {}

    def skip(self, what: str, place: Place) -> None:
        self._skipped.setdefault(what, []).append(place)

    def remark(self, sentence: str) -> None:
        self._remarks[sentence] = None

    def __str__(self) -> str:
        skipped = [
            f"{what} ({first.brief()}{f' and {len(others)} more' if others else ''})"
            for what, (first, *others) in self._skipped.items()
        ]
        heading = [f"Skipped {', '.join(skipped)}."] if skipped else []
        return "\n".join([*heading, *self._remarks])


def listing(names: Iterable[str]) -> str:
    """The first few names, and a count of the rest."""
    names = list(names)
    rest = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {rest} more" if rest > 0 else "")
