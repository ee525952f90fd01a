"""What all results that take data share: the sample, the options and the parameter draws."""

import functools
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from mtsmc.dsge import checks
from mtsmc.dsge.analysis.solutions import first_order_solutions
from mtsmc.dsge.model import Model
from mtsmc.dsge.state_space import SMALLEST_LOGGED, Solved, StateSpace
from mtsmc.results.bands import Bands
from mtsmc.results.draws import NO_PATH, OverDraws, Posterior, resampled, select, usable

# Past this variance of a filter's log-likelihood, its paths are visibly off.
_NOISIEST = 0.5


class Study:
    """A model on a sample, at draws from a posterior. Options that are None get their defaults."""

    def __init__(
        self,
        key: Any,
        model: Model,
        posterior: Posterior,
        data: Any,
        reading: Mapping[str, Any],
        order: int | None,
        pruning: bool | None,
        num_draws: int,
        num_particles: int | None = None,
    ) -> None:
        self.method = model.method(order, pruning)
        self.num_particles = self.method.path_particles if num_particles is None else num_particles
        self.model, self.dataset = model.with_sample(data, reading)
        self.presample = self.model.estimation.presample
        checks.check_estimable(self.model)
        self.key, self.parameters = resampled(key, posterior, num_draws)

    def check_filter(self) -> None:
        """Refuse a model whose states cannot be inferred from the data."""
        self.method.check(self.model, self.dataset, self.num_particles)
        if self.method.is_linear and self.model.error_law.absent:
            checks.check_regular(self.model, self.dataset, self.parameters)

    @functools.cached_property
    def solved(self) -> Solved:
        """Linearised, whatever the method."""
        return first_order_solutions(self.model, self.parameters)

    @functools.cached_property
    def logs(self) -> tuple[str, ...]:
        """The variables whose logs follow the solution: under `loglinear`, the positive ones."""
        model = self.model
        if not model.estimation.loglinear:
            return ()
        solution = self.solved.solution
        levels = solution.levels[np.isfinite(solution.rule).all(axis=(1, 2))]
        positive = (levels > SMALLEST_LOGGED).all(axis=0)
        pairs = zip(model.variables, positive, strict=False)
        return tuple(name for name, is_logged in pairs if is_logged or name in model.observed)

    def at_each_draw(
        self,
        function: Callable[..., Any],
        *more: Any,
        horizon: int = 0,
        conditions: Mapping[str, np.ndarray] | None = None,
        linearised: bool = False,
    ) -> Any:
        """`function(key, space, *more)`, where `more` and the result are draws too."""
        model, is_solved = self.model, linearised or self.method.is_linear
        options: Any = {"horizon": horizon, "logs": self.logs, "conditions": conditions}

        def one(draw: tuple, key: Array) -> Any:
            solved = draw[0] if is_solved else self.method.solve(model, draw[0])
            return function(
                key, StateSpace(model, solved, self.dataset.values, **options), *draw[1:]
            )

        # Other solutions are too large to keep.
        draws = (self.solved if is_solved else self.parameters, *more)
        return OverDraws(one, draws)(self.key, draws)

    def generator(self) -> np.random.Generator:
        """The study's random numbers, for NumPy."""
        return np.random.default_rng(np.asarray(jax.random.key_data(self.key)))

    def keep_finite(self, draws: Any, cause: str = NO_PATH) -> Any:
        """Leave out the draws that are not finite, from these and from all later results."""
        kept = usable(draws, cause)
        self.parameters = select(self.parameters, kept)
        if "solved" in vars(self):
            self.solved = select(self.solved, kept)
        return select(draws, kept)

    def check_noise(self, noise: np.ndarray) -> None:
        """`noise` is about the variance of each draw's log-likelihood."""
        if (typical := np.median(noise)) > _NOISIEST:
            warnings.warn(
                f"With {self.num_particles} particles the filter's log-likelihood has a variance "
                f"near {typical:.1f}, so the bands may be off. Raise num_particles.",
                stacklevel=5,
            )

    def in_levels(self, paths: np.ndarray, names: Sequence[str]) -> np.ndarray:
        """Undo the logs. The last axis is the variables `names`."""
        if not self.logs:
            return paths
        with np.errstate(over="ignore"):
            return np.exp(paths, out=paths.copy(), where=np.isin(names, self.logs))

    def bands(self, paths: np.ndarray, names: Sequence[str]) -> Bands:
        """From draws by periods after the presample by names."""
        return Bands.of(paths, names, self.presample + 1, self.dataset.dates)
