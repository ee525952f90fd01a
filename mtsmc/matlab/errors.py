"""Errors, and the places in a text that they point to."""

from collections.abc import Callable
from typing import Any, NamedTuple


class MatlabError(ValueError):
    """MATLAB code is wrong, or lies outside the subset that is read. `place` says where."""

    def __init__(self, place: Any, message: str) -> None:
        super().__init__(place, message)
        self.place, self.message = place, message

    def __str__(self) -> str:
        return f"{self.place}: {self.message}"


class RaisedError(MatlabError):
    """The code itself called `error`. Only this may be caught: MATLAB might not raise the rest."""


class LimitError(MatlabError):
    """The code takes too much work or memory. Nothing inside the loop at fault may go on."""


class Refusal(Exception):
    """An error whose place is not known yet. The interpreter adds it."""


class Spot(NamedTuple):
    """An offset in a text. Its file and line are worked out only if they are needed."""

    locate: Callable[[int], Any]
    offset: int

    @property
    def place(self) -> Any:
        return self.locate(self.offset)

    def error(self, message: str) -> MatlabError:
        return MatlabError(self.place, message)
