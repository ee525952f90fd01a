"""What estimation and analysis need to know of a kind of solution."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

from jax import Array

from mtsmc.data import Dataset
from mtsmc.data.sample import Sample
from mtsmc.dsge.specification import Specification
from mtsmc.dsge.state_space import Solved, StateSpace
from mtsmc.dsge.trials import Trial
from mtsmc.likelihood import Likelihood
from mtsmc.priors.joint import Theta


class History(NamedTuple):
    """By period after the presample. Variables are in logs where the state space has them so.

    On the host, each array has a first axis of draws.
    """

    variables: Any  # with their trends
    shocks: Any
    sds: Any  # of the shocks, given their sizes
    start: Any  # the rule's state before the first period
    end: Any  # the same after the last row of the data, if more periods follow
    noise: Any  # about the variance of the log of the particles' mean weight
    # Only with constraints:
    states: Any = None  # the rule's, before each period
    spells: Any = None  # by constraint, the periods in a row for which it is expected to bind
    losses: Any = None  # as a `Likelihood` declares them


@dataclasses.dataclass(frozen=True)
class Method(abc.ABC):
    """How a model is solved, and how data are filtered through that solution.

    Analysis asks a method what it is only to take a short cut. With these defaults it steps through
    the rule, and refuses the results that rest on a linearisation.
    """

    order: ClassVar[int] = 1  # of the perturbation that it builds on
    is_smooth: ClassVar[bool] = False  # the linearisation is right for small shocks
    is_linear: ClassVar[bool] = False  # the rule is its own linearisation
    is_gaussian: ClassVar[bool] = False  # and the shocks are normal
    path_particles: ClassVar[int] = 200  # for `draw_history`, by default

    def solve(self, model: Specification, theta: Theta) -> Solved:
        """Under `jit` and `vmap`. By default, the perturbation solution."""
        return Solved.of(model, theta, self.order)

    @abc.abstractmethod
    def likelihood(
        self, model: Specification, sample: Sample, filter: str, num_particles: int | None
    ) -> Likelihood:
        """The target. The last two arguments are those of `Model.problem`. See `declared`."""

    @abc.abstractmethod
    def draw_history(
        self, key: Array, space: StateSpace, num_particles: int, smooth: bool = True
    ) -> History:
        """One draw given the data; unless `smooth`, each period apart, given the data up to it."""

    def check(self, model: Specification, dataset: Dataset, num_particles: int) -> None:
        """Refuse a model or data that it cannot filter, as far as that shows without solving."""
        if model.estimation.loglinear and not self.is_smooth:
            raise ValueError(f"{type(self).__name__} cannot honour loglinear. Write logs instead.")

    def flaw(self, trial: Trial, dataset: Dataset) -> str | None:
        """Why the data have no likelihood under this first-order solution, if they have none."""
        return None

    @property
    def stable(self) -> "Method":
        """A variant whose rule cannot explode, for simulations that no data keep within bounds."""
        return self

    def counterfactual(self, rule: Any, shocks: Array, start: Array) -> Array:
        """The rule's `deviations` under only some of a history's shocks."""
        return rule.deviations(shocks, start)

    def declared(
        self, model: Specification, sample: Sample, of_space: Callable[..., Any], **more: Any
    ) -> Likelihood:
        """From `of_space(space)`; or with a `filter_size`, from `of_space(space, key, size)`.

        The function must pass over any NaN in `space.gaps`, since that also hides rows.
        """

        def of_rows(count: Any) -> Callable[..., Array]:
            def space(theta: Theta) -> StateSpace:
                whole = StateSpace(model, self.solve(model, theta), sample.data.values)
                return whole if count is None else whole.first_rows(count)

            if more.get("filter_size") is None:
                return lambda theta: of_space(space(theta))
            return lambda theta, key, filter_size: of_space(space(theta), key, filter_size)

        return Likelihood(of_rows(None), sample=sample, first_rows=of_rows, unchanging=True, **more)

    def require(self, quality: str, result: str) -> None:
        """Refuse a result that holds only for a method that is "smooth", or "linear"."""
        if not getattr(self, f"is_{quality}"):
            raise ValueError(
                f"{result} would be that of the linearised model, and ignore what the method "
                f"{type(self).__name__} adds to it."
            )
