"""What a model file has said so far.

Dynare runs a file from top to bottom, so a number outside the model block is computed where it
stands. A number that cannot be computed is kept as the error that says so, and is raised
if the model turns out to need it.
"""

import copy
import math
from collections.abc import Callable
from collections.abc import Set as AbstractSet
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from lark import Token

from mtsmc.dsge.constraints import Constraint
from mtsmc.dsge.modfile.expressions import Node
from mtsmc.dsge.modfile.notice import Notice
from mtsmc.dsge.modfile.records import Estimated, Moment, Setting, Size
from mtsmc.dsge.modfile.scanner import Statement
from mtsmc.dsge.modfile.session import Session, as_matlab
from mtsmc.dsge.modfile.source import ModFileError, located
from mtsmc.dsge.requests import Requests
from mtsmc.dsge.solver import Formulas
from mtsmc.matlab import work
from mtsmc.matlab.errors import MatlabError, Refusal
from mtsmc.matlab.syntax import names_in
from mtsmc.matlab.values import Value, number, numbers, scalar

MAX_NAMES = 10_000
_SIMULATED_PERIODS = 100  # Dynare's default

T = TypeVar("T")
Number = float | ModFileError
Surprises = dict[str, dict[int, float]] | ModFileError  # by shock and period
Levels = Callable[[], dict[str, float]]  # a steady state, which is computed only if it is needed


class Contents:
    def __init__(self, path: Path, steady_function: Formulas | None) -> None:
        self.path, self.steady_function, self.notice = path, steady_function, Notice()

        self.kinds: dict[str, str] = {}  # "variable", "shock" or "parameter", by name
        self.tex_names: dict[str, str] = {}
        self.long_names: dict[str, str] = {}
        self.predetermined: set[str] = set()
        self.in_logs: set[str] = set()  # declared by `var(log)`
        self.trending: list[Statement] = []  # the declarations of trends, and of what they deflate
        self.observed: list[str] = []
        self.model_header: Statement | None = None
        self.equations: list[Statement] = []
        self.steady_block: list[Statement] | None = None

        self.parameters: dict[str, Number] = {}
        self.matlab = Session(path.parent)
        self.initial: dict[str, Number] = {}
        self.computed: dict[str, Levels] = {}  # for the variables whose value `steady` replaced
        self.settled: dict[str, float] | None = None  # the parameters after the last steady state
        self.solved_levels: Levels | None = None  # the steady state of the last simulation
        self.models: dict[tuple, Any] = {}  # the last that was compiled for a steady state
        self.moments: dict[frozenset[str], Moment] = {}  # of one name, or of a pair
        # For each number that was computed outside the model, the names that went into it.
        self.sources: dict[str, set[str]] = {}

        self.estimated: dict[frozenset[str], Estimated] = {}
        self.options: dict[str, Any] = {}  # the arguments of `Estimation`
        self.settings: dict[str, Setting] = {}  # Dynare's options, as last set
        self.slopes: dict[str, tuple[Node, Statement]] = {}  # of `observation_trends`
        # Of `heteroskedastic_shocks`: by option, shock and period.
        self.sizes: dict[str, dict[str, dict[int | str, Size]]] = {}
        self.prior_trunc = 0.0

        self.requests = Requests()
        self.wants_responses = False  # for Dynare's default number of periods, if none is given
        self.paths: dict[str, tuple[float, ...]] = {}  # of `conditional_forecast_paths`
        self.groups: dict[str, dict[str, tuple[str, ...]]] = {}  # of each `shock_groups` block

        # Of `occbin_constraints`: by constraint, its entries by their first words.
        self.constraints: dict[str, dict[str, Statement]] = {}
        self.surprises: Surprises = {}
        self.set_up: Surprises = {}  # those at the last `occbin_setup`
        self.horizon, self.simulated_periods = Constraint.horizon, _SIMULATED_PERIODS

        self.switched_off: ModFileError | None = None  # why priors in the file were not read
        self.has_simulated = False
        self.doubts: dict[str, ModFileError] = {}  # by parameter, or "" for the whole model

    @property
    def steady_file(self) -> Path:
        """Where Dynare looks for a steady state in MATLAB."""
        return self.path.with_name(f"{self.path.stem}_steadystate.m")

    def snapshot(self) -> "Contents":
        """The values as they are now, for something that is computed later or never."""
        work.spend(2 + len(self.kinds) / work.OBJECTS_A_STEP)
        state = copy.copy(self)
        state.parameters, state.initial = dict(self.parameters), dict(self.initial)
        state.computed, state.notice = dict(self.computed), Notice()
        return state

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

    def value(self, tree: Any, statement: Statement, *, of: str = "") -> float:
        """An expression's value now, noted as that `of` a name."""
        return self._evaluated(tree, statement, number, of)

    def values(self, tree: Any, statement: Statement) -> np.ndarray:
        """Those of an expression that may be a vector."""
        return self._evaluated(tree, statement, lambda value: numbers(value).ravel(order="F"), "")

    def _evaluated(self, tree: Any, statement: Statement, cast: Callable[..., T], of: str) -> T:
        names: set[str] = set()

        def declared(name: Token) -> Value | None:
            if (kind := self.kinds.get(name)) is None:
                return None
            if name not in (
                self.parameters if kind == "parameter" else self.initial | self.computed
            ):
                raise statement.error(f"{name} has no value here.", name)
            names.add(str(name))
            is_parameter = kind == "parameter"
            return scalar(known_value(self.parameters[name]) if is_parameter else self.level(name))

        try:
            code = as_matlab(tree, statement, declared, self.matlab)
            with np.errstate(all="ignore"):
                result = cast(self.matlab.evaluate(code))
        except MatlabError as error:
            raise located(error) from None
        except Refusal as refusal:
            raise statement.error(str(refusal)) from None
        if of:
            self.derive(of, names | names_in(code))
        return result

    def attempt(self, tree: Any, statement: Statement, *, of: str = "") -> Number:
        """Like `value`, but a failure is returned."""
        try:
            result = self.value(tree, statement, of=of)
        except ModFileError as error:
            return error
        return statement.error("This is not a real number.") if math.isnan(result) else result

    def derive(self, name: str, origins: AbstractSet[str]) -> None:
        """Note that a value was computed from the values of other names."""
        self.sources[name] = {*origins}.union(*(self.sources.get(o, ()) for o in origins)) - {name}

    def level(self, name: str) -> float:
        """What a variable or shock stands for now: its steady state, or else its initial value."""
        if name in self.computed:
            return self.computed[name]()[name]
        if isinstance(value := self.initial.get(name, 0.0), ModFileError):
            raise MatlabError(value.place, value.message)
        return value

    def set_initial(self, name: str, value: Number) -> None:
        self.initial[name] = value
        self.computed.pop(name, None)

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
