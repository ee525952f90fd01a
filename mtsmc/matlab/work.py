"""Count the work that MATLAB code does, so that an endless loop is refused within seconds.

Work is counted, not timed, so a file that is read once is read always. Its unit is the step: about
what one operation on single numbers takes. Whatever takes longer calls `spend` before it starts.

A stretch is an open loop, call or statement. Each may take so many steps, those inside it
included, and together they may keep only so much new memory.
"""

import contextvars
import dataclasses
import math
import weakref
from typing import Any

import numpy as np

from mtsmc.matlab.errors import LimitError, Spot

MAX_KEPT_BYTES = 400_000_000

# How much of each kind of work makes a step.
COPIES_A_STEP = 3_000  # numbers that are only written
NUMBERS_A_STEP = 1_000  # in one pass of NumPy over an array
OBJECTS_A_STEP = 10  # characters, cells or names, which Python takes one by one
PRODUCTS_A_STEP = 100_000  # in a product of matrices
FACTORINGS_A_STEP = 4_000  # per cube of the size, in a decomposition

# The steps that each of these takes.
TRACING = 40  # one operation on a number that depends on the parameters
LOOKING = 2  # for one file
OPENING = 100  # a file, whatever it holds
COMPILING = 60_000  # a solver with its equations

# Following smaller arrays would cost more than they hold.
_SMALLEST_FOLLOWED = 1_000


@dataclasses.dataclass
class _Account:
    """What has been used since the outermost stretch began."""

    stretches: list["Stretch"] = dataclasses.field(default_factory=list)
    spent: float = 0
    limit: float = math.inf
    kept_bytes: int = 0
    arrays: dict[int, Any] = dataclasses.field(default_factory=dict)  # weakly, by their ids

    def refusal(self, what: str, steps: float) -> LimitError:
        """An error at the innermost stretch that has taken most of these steps."""
        culprits = [s for s in self.stretches if self.spent - s.start >= steps / 2]
        loops = [stretch for stretch in culprits if stretch.is_loop]
        advice = " Does this loop ever end?" if loops else ""
        spot = (loops or culprits or self.stretches)[-1].spot
        return LimitError(spot.place, f"The code is over the limit of {what}.{advice}")


_ACCOUNT: contextvars.ContextVar[_Account | None] = contextvars.ContextVar("account", default=None)


class Stretch:
    """A context in which at most `steps` may be spent."""

    def __init__(self, spot: Spot, steps: float, *, is_loop: bool = False) -> None:
        self.spot, self.steps, self.is_loop = spot, steps, is_loop

    def __enter__(self) -> "Stretch":
        self._account = account = _ACCOUNT.get() or _Account()
        self._token = _ACCOUNT.set(account)
        self.start, self._outer_limit = account.spent, account.limit
        account.stretches.append(self)
        self.allow(self.steps)
        return self

    def __exit__(self, *_: object) -> None:
        self._account.stretches.pop()
        self._account.limit = self._outer_limit
        _ACCOUNT.reset(self._token)

    def allow(self, steps: float) -> None:
        """Change how many may be spent, from the start of the stretch."""
        self.steps, self._account.limit = steps, min(self._outer_limit, self.start + steps)


def is_open(spot: Spot | None = None) -> bool:
    """Whether any stretch has not ended, or one that began at this spot, as in a recursion."""
    account = _ACCOUNT.get()
    return account is not None and any(spot in (None, s.spot) for s in account.stretches)


def spend(steps: float) -> None:
    if (account := _ACCOUNT.get()) is None:
        return
    account.spent += steps
    if account.spent > account.limit:
        allowed = min(account.stretches, key=lambda stretch: stretch.start + stretch.steps).steps
        raise account.refusal(f"{allowed:,.0f} steps of work", allowed)


def keep(value: Any) -> None:
    """Count an array that may be new, and its memory for as long as it lives."""
    if not isinstance(value, np.ndarray) or value.nbytes < _SMALLEST_FOLLOWED:
        return
    owner = value.base if isinstance(value.base, np.ndarray) else value
    if (account := _ACCOUNT.get()) is None or (key := id(owner)) in account.arrays:
        return
    size = owner.nbytes

    def release(_: object) -> None:
        account.kept_bytes -= size
        del account.arrays[key]

    account.arrays[key] = weakref.ref(owner, release)
    account.kept_bytes += size
    if account.kept_bytes > MAX_KEPT_BYTES:
        raise account.refusal(f"{MAX_KEPT_BYTES // 10**6} MB of new arrays", account.spent)
    spend(owner.size / COPIES_A_STEP)
