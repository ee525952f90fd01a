"""What a model file has said so far.

Dynare runs a file from top to bottom, so a number outside the model block is computed where it
stands. A number that only MATLAB could compute is kept as the error that says so, and is raised
if the model turns out to need it.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lark import Token

from mtsmc.dsge.modfile.expressions import Node, evaluate, number
from mtsmc.dsge.modfile.notice import Notice
from mtsmc.dsge.modfile.scanner import Statement
from mtsmc.dsge.modfile.source import ModFileError
from mtsmc.dsge.modfile.translation import translate
from mtsmc.dsge.solver import Formulas

if TYPE_CHECKING:
    from mtsmc.dsge.modfile.estimated import Estimated
    from mtsmc.dsge.modfile.options import Setting
    from mtsmc.dsge.modfile.shocks import Moment

MAX_NAMES = 10_000

Number = float | ModFileError


class Contents:
    def __init__(self, path: Path, steady_function: Formulas | None) -> None:
        self.path, self.steady_function, self.notice = path, steady_function, Notice()

        self.kinds: dict[str, str] = {}  # "variable", "shock" or "parameter", by name
        self.predetermined: set[str] = set()
        self.in_logs: set[str] = set()  # declared by `var(log)`
        self.trending: list[Statement] = []  # the declarations of trends, and of what they deflate
        self.observed: list[str] = []
        self.model_header: Statement | None = None
        self.equations: list[Statement] = []
        self.steady_block: list[Statement] | None = None

        self.parameters: dict[str, Number] = {}
        self.workspace: dict[str, Number] = {"pi": math.pi}  # MATLAB's variables
        self.initial: dict[str, Number] = {}
        self.moments: dict[frozenset[str], Moment] = {}  # of one name, or of a pair
        # For each number that was computed outside the model, the names that went into it.
        self.sources: dict[str, set[str]] = {}

        self.estimated: dict[frozenset[str], Estimated] = {}
        self.options: dict[str, Any] = {}  # the arguments of `Estimation`
        self.settings: dict[str, Setting] = {}  # Dynare's options, as last set
        self.slopes: dict[str, tuple[Node, Statement]] = {}  # of `observation_trends`
        self.prior_trunc = 0.0

        self.has_simulated = False
        self.doubts: dict[str, ModFileError] = {}  # by parameter, or "" for the whole model

    def names(self, kind: str) -> list[str]:
        return [name for name, its_kind in self.kinds.items() if its_kind == kind]

    def declare(self, name: Token, kind: str, statement: Statement) -> None:
        if self.kinds.setdefault(str(name), kind) != kind:
            raise statement.error(f"{name} is already a {self.kinds[name]}.", name)
        if len(self.kinds) > MAX_NAMES:
            raise statement.error(f"The file is over the limit of {MAX_NAMES:,} names.", name)

    def require(self, name: Token, statement: Statement, *kinds: str) -> str:
        """The name, if it is declared as one of `kinds`."""
        if self.kinds.get(name) not in kinds:
            raise statement.error(f"{name} is not a declared {' or '.join(kinds)}.", name)
        return str(name)

    def value(
        self,
        tree: Any,
        statement: Statement,
        scope: Mapping[str, Number] | None = None,
        *,
        of: str = "",
    ) -> float:
        """An expression's value now, in `scope` or by Dynare's rules, noted as that `of` a name."""
        sources: set[str] = set()

        def lookup(name: Token) -> Node:
            scopes = {"parameter": self.parameters, None: self.workspace}
            known = scopes.get(self.kinds.get(name), self.initial) if scope is None else scope
            if name not in known:
                raise statement.error(f"{name} has no value here.", name)
            sources.update({str(name)}, self.sources.get(name, ()))
            return number(known_value(known[name]))

        result = float(evaluate([translate(tree, statement, lookup)], lambda leaf: leaf.value)[0])
        if of:
            self.sources[of] = sources - {of}
        return result

    def attempt(self, tree: Any, statement: Statement, *scope: Any, of: str = "") -> Number:
        """Like `value`, but a failure is returned."""
        try:
            result = self.value(tree, statement, *scope, of=of)
        except ModFileError as error:
            return error
        return statement.error("This is not a real number.") if math.isnan(result) else result

    def set_parameter(self, name: str, value: Number) -> None:
        if isinstance(value, ModFileError) and self.has_simulated:
            self.doubts[name] = value
            return
        if self.has_simulated and self.parameters.get(name, value) != value:
            self.notice.remark("Parameters change between simulations. The last values count.")
        self.parameters[name] = value
        self.doubts.pop(name, None)

    def doubt(self, error: ModFileError) -> None:
        """Something unsupported may change the model.

        After a simulation it is usually an experiment, and matters only if an estimation follows.
        """
        if not self.has_simulated:
            raise error
        self.doubts.setdefault("", error)

    def refuse_estimation(self, error: ModFileError) -> None:
        """Something unsupported changes the posterior, but the model can still be solved."""
        self.options.setdefault("refusal", error)

    def known_parameters(self) -> dict[str, float]:
        return {name: v for name, v in self.parameters.items() if isinstance(v, float)}


def known_value(value: Number) -> float:
    if isinstance(value, ModFileError):
        raise value
    return value
