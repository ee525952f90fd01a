"""When a model's constraints bound, and what they did."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mtsmc.dsge.analysis.histories import histories, with_shocks
from mtsmc.dsge.analysis.responses import impulse
from mtsmc.dsge.analysis.study import Study
from mtsmc.dsge.model import Model
from mtsmc.dsge.state_space import StateSpace
from mtsmc.results.bands import Bands
from mtsmc.results.draws import Posterior, select, usable
from mtsmc.runtime.config import in_float64


class Regimes:
    """Draws of a model's history given all the data. Each draw is the same in all the results.

    Attributes:
        binds: by constraint, one where it binds and else zero. The mean is its probability.
        spells: by constraint, for how many periods in a row agents expect it to bind, from each
            period on. It is zero where the constraint does not bind.
        smoothed: every variable and shock, as from `smoothed`.
        watched: the variables that the constraints' conditions read, such as a notional rate.
    """

    def __init__(self, study: Study) -> None:
        self._study, self._drawn = study, histories(study)
        names, spells = tuple(study.model.constraints), self._drawn.spells
        self.binds, self.spells = (
            study.bands(each, names) for each in (1.0 * (spells > 0), spells)
        )
        self.smoothed = with_shocks(study, self._drawn)
        model = study.model
        rows = jax.eval_shape(lambda: study.method.solve(model, {}).solution).watched
        self.watched = tuple(model.variables[row] for row in rows if row < len(model.variables))

    def __repr__(self) -> str:
        periods = (
            f"{name} binds in {x.sum():.1f} periods" for name, x in self.binds.mean().items()
        )
        return f"Regimes({', '.join(periods)} of {self.binds.labels[0]} to {self.binds.labels[-1]})"

    @functools.cached_property
    @in_float64
    def unconstrained(self) -> Bands:
        """Every variable, had the same shocks met no constraint."""
        study, variables = self._study, self._study.model.variables

        def path(_: Array, space: StateSpace, start: Array, shocks: Array) -> Array:
            deviations = space.solution.deviations(shocks, space.solution.initial_state(start))
            trend = space.trend_of(variables)[study.presample :]
            return space.levels(variables) + trend + deviations[:, : len(variables)]

        paths = study.at_each_draw(path, self._drawn.start, self._drawn.shocks, linearised=True)
        return study.bands(paths, variables)

    @property
    def effects(self) -> Bands:
        """What the constraints added to each variable: `smoothed` less `unconstrained`."""
        free = self.unconstrained
        gaps = {name: self.smoothed[name] - path for name, path in free.draws.items()}
        return Bands(gaps, free.periods, free.dates)

    @in_float64
    def impulse_responses(
        self, shock: str, date: str | int, horizon: int = 20, *, size: float = 1.0
    ) -> Bands:
        """As `impulse_responses`, but on top of the state and the shocks of a date or a period.

        No later shocks come. The response depends on the sign and the size, since the impulse may
        lengthen or end a spell.
        """
        study, drawn, labels = self._study, self._drawn, self.binds.labels
        normals = np.tile(impulse(study.model, shock, horizon, size), (len(drawn.shocks), 1))
        periods = self.binds.periods.tolist()
        row = periods.index(date) if date in periods else row_of(date, labels)

        def response(
            _: Array, space: StateSpace, state: Array, shocks: Array, normals: Array
        ) -> Array:
            both = jnp.stack([shocks + space.solution.shock_factor @ normals, shocks])
            paths = jnp.pad(both[:, None], ((0, 0), (0, horizon), (0, 0)))
            hit, calm = lax.map(lambda path: space.rule.deviations(path, state), paths)
            return (hit - calm)[:, : len(study.model.variables)]

        paths = study.at_each_draw(response, drawn.states[:, row], drawn.shocks[:, row], normals)
        kept = usable(paths, "the impulse leads to no solution, or to too long a spell")
        return Bands.of(select(paths, kept), study.model.variables, 0, None)


@in_float64
def regimes(
    key: Any,
    model: Model,
    posterior: Posterior,
    data: Any = None,
    *,
    num_draws: int = 500,
    num_particles: int | None = None,
    **reading: Any,
) -> Regimes:
    """For a model with constraints: when they bound, for how long, and the history without them."""
    if not model.constraints:
        raise ValueError("The model has no constraints, so it has only one regime.")
    return Regimes(
        Study(key, model, posterior, data, reading, None, None, num_draws, num_particles)
    )


def row_of(date: str | int, labels: Sequence[str]) -> int:
    """Among the labels of a sample's periods."""
    if date not in labels:
        raise ValueError(f"{date!r} is not in the sample, which is {labels[0]} to {labels[-1]}.")
    return list(labels).index(str(date))
