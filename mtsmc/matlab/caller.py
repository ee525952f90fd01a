"""What the built-in functions may ask of the interpreter that calls them."""

import abc
from collections.abc import Sequence
from pathlib import Path

from mtsmc.matlab.errors import Spot
from mtsmc.matlab.evaluator import Evaluator
from mtsmc.matlab.syntax import Node
from mtsmc.matlab.values import Handle, Value
from mtsmc.runtime.workbooks import Rows


class Caller(Evaluator):
    """The base of `Interpreter`: its workspaces, its files, and its ways to run code."""

    lasting: frozenset[str] = frozenset()  # the globals that `clear` leaves in reach

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folders = [folder.absolute()]
        self.saved: dict[Path, dict[str, Value]] = {}  # what `save` would have written
        self.workbooks: dict[Path, dict[str, Rows]] = {}  # the sheets that have been parsed
        self.open_tries = 0
        self.spot = Spot(lambda _: folder, 0)  # of the statement at hand

    @abc.abstractmethod
    def block(self, statements: Sequence[Node]) -> None:
        """Run statements in the workspace at hand."""

    @abc.abstractmethod
    def knows(self, name: str) -> bool:
        """Whether there is a function of this name."""

    @abc.abstractmethod
    def callable(self, value: Value) -> Handle:
        """The function that a handle or a text stands for."""

    @abc.abstractmethod
    def function_in(self, path: Path) -> Handle:
        """The first function of a file, or one that runs it as a script."""
