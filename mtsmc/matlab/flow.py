"""Control flow that depends on traced numbers.

Under `jit` nobody knows which way an `if` on a parameter goes. So both branches are run, and each
variable then selects its value. `return`, `break`, `continue` and `error` put the state aside,
with the condition under which they were reached, until the end of whatever they leave.
"""

import contextlib
import dataclasses
import functools
import operator
from collections.abc import Callable, Container, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mtsmc.matlab import padded, work
from mtsmc.matlab.errors import MatlabError, Refusal
from mtsmc.matlab.spans import span_of, within
from mtsmc.matlab.values import (
    Cell,
    Handle,
    Unknown,
    Value,
    cell,
    column,
    dense,
    from_dense,
    is_logical,
    is_numeric,
    is_text,
    is_traced,
    stacked,
)

MAX_TRACED_TURNS = 100_000
_EXITS = ("break", "return", "error", "continue")
_RUNNING = -1

Condition = Any  # a bool, or a traced one


@dataclasses.dataclass
class Frame:
    """The workspace of one call."""

    variables: dict[str, Value] = dataclasses.field(default_factory=dict)
    functions: dict[str, Handle] = dataclasses.field(default_factory=dict)
    global_names: set[str] = dataclasses.field(default_factory=set)
    # The places from which the call is sure to fail, which only traced code asks for.
    failures: Callable[[], Container[Any]] = frozenset


class Outcome(NamedTuple):
    condition: Condition
    workspaces: list[dict[str, Value]]


class Flow:
    def __init__(self) -> None:
        self.frames = [Frame()]
        self.globals: dict[str, Value] = {}
        self.reached: Condition = True  # whether the statement at hand is really run
        # The outputs of the outermost function, if the last of them reports a failure.
        self.flagged: Sequence[str] = ()
        self.open_compiled_loops = 0
        self._exits: dict[str, list[Outcome]] = {kind: [] for kind in _EXITS}

    def leave(self, kind: str, where: Condition = True) -> None:
        """Take an exit, if the condition holds."""
        if where is not False and self.reached is not False:
            self._exits[kind].append(self._outcome(_both(self.reached, where)))
            self.reached = _both(self.reached, where is not True and ~where)

    def require(self, condition: Any) -> None:
        """Fail wherever MATLAB would raise an error, because the condition does not hold."""
        if isinstance(condition, jax.core.Tracer):
            self.leave("error", ~condition)
        elif not condition:
            raise Refusal("An index is outside its array, or two sizes do not agree.")

    def branch(
        self, condition: Condition, then: Callable[[], Any], other: Callable[[], Any]
    ) -> None:
        if isinstance(condition, bool):
            (then if condition else other)()
            return
        start, pending, outcomes = self._outcome(self.reached), self._pending(), []
        for holds, run in ((condition, then), (~condition, other)):
            self._resume(start._replace(condition=_both(start.condition, holds)))
            run()
            outcomes.append(self._outcome(self.reached))
        self._join(outcomes)
        if self._pending() == pending:
            self.reached = start.condition

    @contextlib.contextmanager
    def until(self, kind: str) -> Iterator[None]:
        """Exits of this kind end here."""
        reached, pending = self.reached, self._pending()
        with self._collecting(kind) as exits:
            yield
        if exits:
            self._join([*exits, self._outcome(self.reached)])
            if self._pending() == pending:
                self.reached = reached

    def recover(self, body: Callable[[], Any], handler: Callable[[], Any]) -> None:
        """Run the handler wherever the body takes the exit "error"."""
        with self._collecting("error") as errors:
            body()
        if errors:
            completed = self._outcome(self.reached)
            self._join(errors)
            handler()
            self._join([completed, self._outcome(self.reached)])

    def isolated(self, run: Callable[[], Any]) -> Any:
        """The array that `run` gives, or NaN where it fails. It leaves no trace in the state."""
        start = self._outcome(self.reached)
        self.reached = True
        try:
            with self._collecting("error") as errors:
                result = run()
            return jnp.where(self.reached, result, jnp.nan) if errors else result
        finally:
            self._resume(start)

    def repeat(self, turn: Callable[[Any], None], changing: Container[str]) -> None:
        """Call `turn(count)` in a compiled loop until it takes an exit, or else change nothing."""
        start = self._outcome(self.reached)
        self.open_compiled_loops += 1
        try:
            self._repeat(turn, changing)
        except (MatlabError, Refusal):
            self._resume(start)
            raise
        finally:
            self.open_compiled_loops -= 1

    def _repeat(self, turn: Callable[[Any], None], changing: Container[str]) -> None:
        reached = self.reached
        status = jnp.where(reached, self._turn(turn, 0), _EXITS.index("break"))
        start, frame = self._outcome(True), self.frames[-1]
        carried = {n: v for n, v in frame.variables.items() if n in changing and is_numeric(v)}

        masks = {name for name, value in carried.items() if value.size > 1 and is_logical(value)}

        def load() -> dict[str, Any]:
            return {
                name: (stacked if name in masks else dense)(frame.variables[name])
                for name in carried
            }

        def store(arrays: dict[str, Any]) -> None:
            self._resume(start)
            frame.variables.update({name: from_dense(array) for name, array in arrays.items()})

        def step(carry: tuple) -> tuple:
            store(carry[2])
            before = self._outcome(True).workspaces
            status = self._turn(turn, carry[0])
            for old, new in zip(before, self._outcome(True).workspaces, strict=True):
                for name, value in new.items():
                    fits = name in carried and np.shape(value) == carried[name].shape
                    fits &= name not in masks or is_logical(value)
                    if not (fits or is_text(value) or name == "ans" or value is old.get(name)):
                        raise Refusal(
                            f"The length of this loop depends on the parameters, so {name} must "
                            "be a local array of numbers that keeps its size."
                        )
            return carry[0] + 1, status, load()

        first = (1, status, load())
        _, status, arrays = lax.while_loop(
            lambda carry: (carry[1] == _RUNNING) & (carry[0] < MAX_TRACED_TURNS), step, first
        )
        store(arrays)
        self.reached = reached
        self.leave("error", (status == _RUNNING) | (status == _EXITS.index("error")))
        self.leave("return", status == _EXITS.index("return"))

    def _turn(self, turn: Callable[[Any], None], count: Any) -> Any:
        """One turn of a compiled loop, and the number of the exit that it took."""
        outer, self._exits, self.reached = self._exits, {kind: [] for kind in _EXITS}, True
        try:
            turn(count)
        finally:
            exits, self._exits = self._exits, outer
        status, outcomes = jnp.asarray(_RUNNING, int), []
        for kind, taken in exits.items():
            for outcome in taken:
                status = jnp.where(outcome.condition, _EXITS.index(kind), status)
                outcomes.append(outcome)
        self._join([*outcomes, self._outcome(self.reached)])
        return status

    @contextlib.contextmanager
    def _collecting(self, kind: str) -> Iterator[list[Outcome]]:
        outer, self._exits[kind] = self._exits[kind], []
        try:
            yield self._exits[kind]
        finally:
            self._exits[kind] = outer

    def _pending(self) -> int:
        return sum(map(len, self._exits.values()))

    def _workspaces(self) -> list[dict[str, Value]]:
        return [self.globals, *(frame.variables for frame in self.frames)]

    def _outcome(self, condition: Condition) -> Outcome:
        work.spend(1 + sum(map(len, self._workspaces())) / work.OBJECTS_A_STEP)
        return Outcome(condition, [dict(space) for space in self._workspaces()])

    def _resume(self, outcome: Outcome) -> None:
        self.reached = outcome.condition
        for space, saved in zip(self._workspaces(), outcome.workspaces, strict=False):
            space.clear()
            space.update(saved)

    def _join(self, outcomes: list[Outcome]) -> None:
        """Go on from whichever of the outcomes holds. At most one does."""
        possible = [outcome for outcome in outcomes if outcome.condition is not False]
        if not possible:
            self.reached = False
            return
        if self.flagged and len(self.frames) == 2 and len(possible) > 1:
            for outcome in possible:
                self._drop_placeholders(outcome.workspaces[2])
        spaces = possible[-1].workspaces
        for outcome in possible[:-1]:
            choose = functools.partial(_choose, outcome.condition)
            spaces = list(map(choose, outcome.workspaces, spaces))
        either = functools.reduce(operator.or_, (outcome.condition for outcome in possible))
        self._resume(Outcome(either, spaces))

    def _drop_placeholders(self, variables: dict[str, Value]) -> None:
        """A function that reports a failure often gives `[]` or NaN for its other outputs."""
        *outputs, flag = self.flagged
        known = {k: v for k, v in variables.items() if is_numeric(v) and not is_traced(v)}
        if flag in known and known[flag].any():
            for name in known.keys() & outputs:
                if np.isnan(known[name]).all():
                    del variables[name]


def _both(first: Condition, second: Condition) -> Condition:
    if first is False or second is False:
        return False
    return second if first is True else first if second is True else first & second


def _choose(condition: Condition, first: Value, second: Value) -> Value:
    """`first` where the condition holds, and else `second`.

    None stands for a variable that does not exist, and so is not read on that path.
    """
    if first is second or second is None:
        return first
    if first is None:
        return second
    if isinstance(first, dict) and isinstance(second, dict):
        return {k: _choose(condition, first.get(k), second.get(k)) for k in second | first}
    if isinstance(first, Cell) and isinstance(second, Cell) and first.shape == second.shape:
        choose = functools.partial(_choose, condition)
        return cell(map(choose, first.flat, second.flat)).reshape(first.shape)
    if is_text(first) and is_text(second) and np.array_equal(first, second):
        return first
    if is_numeric(first) and is_numeric(second) and first.shape == second.shape:
        pairs = zip(first.flat, second.flat, strict=True)
        return column(_either(condition, *pair) for pair in pairs).reshape(first.shape)
    if padded.is_vector(first) and padded.is_vector(second):
        with contextlib.suppress(Refusal):
            return padded.choose(condition, first, second)
    if unknown := [value for value in (first, second) if isinstance(value, Unknown)]:
        return unknown[0]
    return Unknown(Refusal("The size or the text of this value depends on the parameters."))


def _either(condition: Condition, a: Any, b: Any) -> Any:
    are_known = isinstance(a, float | np.bool_) and isinstance(b, float | np.bool_)
    if a is b or (are_known and (a == b or (a != a and b != b))):
        return a
    work.spend(work.TRACING)
    return within(span_of(a, b), jnp.where(condition, a, b))
