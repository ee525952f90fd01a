"""A model solved at its own parameters and at draws of them, for checks on the host."""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import numpy as np
import scipy.linalg

from mtsmc.dsge.solution import Solution
from mtsmc.dsge.solver import Linearisation
from mtsmc.dsge.specification import Specification
from mtsmc.dsge.state_space import FirstOrder, Solved, StateSpace
from mtsmc.dsge.status import Status
from mtsmc.filters.unit_roots import UNIT_FROM, at_unit_size, balanced_units
from mtsmc.priors.joint import Theta
from mtsmc.runtime.programs import shared
from mtsmc.runtime.staging import options_for_one_use


class Trial:
    """The first-order model at `theta` in NumPy, with square roots of its covariances."""

    def __init__(
        self, theta: Mapping[str, Any], solution: Solution, at: Linearisation, form: FirstOrder
    ) -> None:
        self.theta, self.solution, self.linearisation = theta, solution, at
        self._form, self.linear, self.trend = form, form.linear, form.trend
        self.units = np.concatenate(balanced_units(form.linear))
        self.series_units, self.state_units = np.split(self.units, [len(form.linear.loading)])
        diffuse = np.zeros((len(self.state_units), 0)) if form.diffuse is None else form.diffuse
        self.diffuse = at_unit_size(diffuse, self.state_units)

    @property
    def is_solved(self) -> bool:
        return int(self.solution.status) == Status.SOLVED

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(array).all() for array in jax.tree.leaves(self._form))

    @property
    def starts_wide(self) -> bool:
        return self._form.first_covariance is not None

    @property
    def unit_roots(self) -> np.ndarray:
        """A basis of their subspace, orthonormal in balanced units."""
        if self.solution.largest_root() <= UNIT_FROM:
            return np.asarray(self.diffuse)[:, :0]
        units = self.state_units[:, None]
        balanced = self.linear.transition * units.T / units
        _, basis, count = scipy.linalg.schur(balanced / UNIT_FROM, sort="ouc")
        return units * basis[:, :count]

    @property
    def has_full_noise(self) -> bool:
        """Whether every combination of the series has measurement error."""
        return bool(np.abs(self.noise_root).sum(axis=0).all())

    @functools.cached_property
    def noise_root(self) -> np.ndarray:
        return _root(self.linear.noise_covariance)

    @functools.cached_property
    def start_root(self) -> np.ndarray:
        return _root(self.linear.initial_covariance)

    @functools.cached_property
    def shock_roots(self) -> np.ndarray:
        """By period."""
        if self._form.shock_covariances is not None:
            return _root(self._form.shock_covariances)
        count = self.linear.impact.shape[1]
        return np.broadcast_to(np.eye(count), (len(self.trend), count, count))

    def signals(self, normals: np.ndarray, state: np.ndarray) -> np.ndarray:
        """By period, what shocks from these standard normals and this start add to the series."""
        linear, path = self.linear, []
        for shocks in np.einsum("tij,tj->ti", self.shock_roots, normals):
            path.append(linear.loading @ state + linear.feedthrough @ shocks)
            state = linear.transition @ state + linear.impact @ shocks
        return np.array(path)


class Trials:
    """It iterates over the model's own parameters and then `draws`, solving each when asked."""

    def __init__(
        self, model: Specification, values: np.ndarray, draws: Mapping[str, np.ndarray]
    ) -> None:
        def solve(theta: Mapping[str, Any]) -> tuple:
            solution, linearisation, parameters = model.solver(model.settings())(dict(theta))
            space = StateSpace(model, Solved(solution, parameters), values)
            return space.solution, linearisation, space.first_order().with_start()

        model.solver.check_known(draws)
        self._solve = shared(solve, options_for_one_use)
        self.model, self._solved = model, list[Trial]()
        rows = zip(*draws.values(), strict=True)
        self.draws = [dict(zip(draws, row, strict=True)) for row in rows]
        # What all draws share is part of the calibration.
        self._own = {
            name: column[0] if (column == column[0]).all() else model.parameters[name]
            for name, column in draws.items()
        }

    def __iter__(self) -> Iterator[Trial]:
        for number, theta in enumerate([self._own, *self.draws]):
            if number == len(self._solved):
                self._solved.append(self.at(theta))
            yield self._solved[number]

    def at(self, theta: Mapping[str, Any]) -> Trial:
        return Trial(theta, *jax.device_get(self._solve(theta)))


def signals_under(method: Any, model: Specification) -> Callable[..., np.ndarray]:
    """From `theta` and normals, the series' deviations: at first order, and under a `Method`."""

    def both(theta: Theta, normals: Any) -> Any:
        rule = method.stable.solve(model, theta).solution
        first = rule.linearised()
        rows, shocks = np.array(first.rows(model.observed)), normals @ first.shock_factor.T
        units = first.levels[rows] if model.estimation.loglinear else 1.0
        return [each.deviations(shocks)[:, rows] / units for each in (first, rule)]

    program = shared(both, options_for_one_use)
    return lambda theta, normals: np.array(program(theta, normals))


def _root(covariances: Any) -> np.ndarray:
    """Of one covariance or several. A direction with no variance gets a column of exact zeros."""
    sds = np.sqrt(np.abs(np.diagonal(covariances, axis1=-2, axis2=-1)))[..., None]
    units = np.where(sds > 0, sds, 1.0)
    variances, directions = np.linalg.eigh(covariances / units / np.swapaxes(units, -1, -2))
    return sds * directions * np.sqrt(np.where(variances > 1e-13, variances, 0.0))[..., None, :]
