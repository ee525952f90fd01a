"""A small model whose every result follows from one dense normal law, under any option.

In logs it is linear, so its first-order solution is written down here by hand.
"""

import copy
import dataclasses
from types import SimpleNamespace
from typing import Any

import jax.numpy as jnp
import numpy as np

from mtsmc.data import Dataset
from mtsmc.dsge import Estimation, Model

STEADY = {"x": 2.0, "z": 3.0, "y": 5.0, "w": 0.5}
SDS, CORRELATION, ERROR = {"e": 0.2, "u": 0.1, "v": 0.15}, 0.4, 0.1
ROOT = np.linalg.cholesky([[1, CORRELATION, 0], [CORRELATION, 1, 0], [0, 0, 1]])
DATA = Dataset(
    np.array([[6.0, 3.3], [4.1, 2.9], [np.nan, 2.6], [5.5, np.nan], [7.0, 3.4], [6.2, np.nan]]),
    ["y", "z"],
    ["1999Q1", "1999Q2", "1999Q3", "1999Q4", "2000Q1", "2000Q2"],
)


def _equations(past: Any, now: Any, future: Any, e: Any, p: Any) -> list:
    x, z, y, w = (jnp.log(now[name] / level) for name, level in STEADY.items())
    last_x, last_z = (jnp.log(past[name] / STEADY[name]) for name in "xz")
    return [
        x - p.rho * last_x - e.e,
        z - 0.5 * last_z - 0.3 * last_x - e.u,
        y - x - z - e.v,
        w - x + 2 * z,
    ]


MODEL = Model(
    _equations,
    variables=list(STEADY),
    shocks=SDS,
    correlations={("e", "u"): CORRELATION},
    parameters={"rho": 0.7},
    steady_state=lambda p: STEADY,
    observed={"y": ERROR, "z": 0.0},
    estimation=Estimation(order=1),
)


class Dense:
    """Each quantity, by period, as a row that multiplies independent standard normals.

    `paths` are in logs under `loglinear`, and have `means` added.
    """

    def __init__(self, horizon: int = 0, rho: float = 0.7, **options: Any) -> None:
        self.model, self.rho = copy.copy(MODEL), rho
        self.model.estimation = self.options = dataclasses.replace(MODEL.estimation, **options)
        self.posterior = SimpleNamespace(particles={"rho": [rho]}, weights=[1.0])
        is_logged, count = self.options.loglinear, len(DATA.values) + horizon
        self.units = {name: 1.0 if is_logged else level for name, level in STEADY.items()}
        base = np.eye(3 + 4 * count)
        self.normals, errors = np.split(base[3:].reshape(count, 4, -1), [3], axis=1)
        sds = np.tile(list(SDS.values()), (count, 1))
        for period, scale in self.options.shock_scales.get("e", {}).items():
            sds[period - 1 : period, 0] *= scale
        self.shocks = sds[..., None] * (ROOT @ self.normals)
        if self.options.lik_init == 2:
            x, z, y = np.sqrt(10) * base[:3] / np.array([[self.units[n]] for n in "xzy"])
            first = np.array([[x, z, y, x - 2 * z]])
            hats = np.vstack([first, self.run(self.shocks[1:], x, z)])
        else:
            hats = self.run(self.shocks, *self._start() @ base[:3])
        self.paths = {name: self.units[name] * hats[:, i] for i, name in enumerate(STEADY)}
        self.means = {n: np.full(count, self.measure(level)) for n, level in STEADY.items()}
        self.means["y"] += self.options.observation_trends.get("y", 0) * (1 + np.arange(count))
        self.series = np.stack([self.paths["y"] + ERROR * errors[:, 0], self.paths["z"]], axis=1)
        self.centres = np.column_stack([self.means["y"], self.means["z"]])

    def measure(self, levels: Any) -> Any:
        return np.log(levels) if self.options.loglinear else levels

    def run(self, shocks: np.ndarray, x: Any = 0.0, z: Any = 0.0) -> np.ndarray:
        """Relative deviations by period and variable, from shocks by period and shock."""
        rows = []
        for e, u, v in shocks:
            x, z = self.rho * x + e, 0.5 * z + 0.3 * x + u
            rows.append([x, z, x + z + v, x - 2 * z])
        return np.array(rows)

    def given(self, num_periods: int = len(DATA.values), conditions: Any = None) -> tuple:
        """The normals' mean and a root of their covariance."""
        gaps = self.measure(DATA.values[:num_periods]) - self.centres[:num_periods]
        rows, values = self.series[:num_periods][~np.isnan(gaps)], gaps[~np.isnan(gaps)]
        more_rows, more_values = self._asked(conditions or {})
        rows, values = np.vstack([rows, more_rows]), np.append(values, more_values)
        inverse = np.linalg.pinv(rows)
        return inverse @ values, np.eye(len(inverse)) - inverse @ rows

    def controlled(self, conditions: Any, shock: str) -> tuple:
        """The same, if the least change in that shock's future normals meets the conditions."""
        (mean, root), (rows, values) = self.given(), self._asked(conditions)
        free = self.normals[len(DATA.values) :, list(SDS).index(shock)].sum(axis=0)
        inverse = np.linalg.pinv(rows * free)
        return mean + inverse @ (values - rows @ mean), root - inverse @ rows @ root

    def law(self, name: str, mean: np.ndarray, root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The means and variances of a variable or a shock, by period."""
        rows = self.shocks[:, list(SDS).index(name)] if name in SDS else self.paths[name]
        return self.means.get(name, 0.0) + rows @ mean, np.sum((rows @ root) ** 2, axis=1)

    def _asked(self, conditions: Any) -> tuple[np.ndarray, np.ndarray]:
        cells = [
            (self.paths[name][t], self.measure(value) - self.means[name][t])
            for name, path in conditions.items()
            for t, value in enumerate(path, len(DATA.values))
            if value is not None
        ]
        rows = np.reshape([row for row, _ in cells], (-1, self.shocks.shape[-1]))
        return rows, np.array([value for _, value in cells])

    def _start(self) -> np.ndarray:
        if self.options.conditional_likelihood:
            return np.zeros((2, 3))
        impulses = np.array(list(SDS.values()))[:, None] * ROOT
        effects = np.hstack(self.run(np.pad(impulses[None], ((0, 400), (0, 0), (0, 0))))[:, :2])
        unit_root = 1e4 * self.options.diffuse_filter * np.array([1, 0.6])
        return np.column_stack([np.linalg.cholesky(effects @ effects.T), unit_root])
