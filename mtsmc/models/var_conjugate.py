"""The homoskedastic VAR under a normal-inverse-Wishart prior, one equation at a time.

With `Sigma = L D² L'` and `L` a unit triangle, each series is a regression on the lags and on the
series before it, with an error of standard deviation `D[i]`. These regressions are independent
under the prior, and each is normal-inverse-gamma.

Put the regressors and then the series in the columns of one table. An equation is then a vector
of *weights* that turns a row into its error: minus the coefficients, a one at its own column, and
zeros after it. The table's triangular factor holds the sums of squares of all equations at once.
"""

import dataclasses

import numpy as np
from scipy import linalg, special


@dataclasses.dataclass(frozen=True, eq=False)
class Conjugate:
    """An equation's density of its coefficients and `log(sd)`, given its `weights`, is

    `exp(log_constant − |triangle @ weights|² / (2 sd²)) / sd^(column + degrees)`.
    """

    triangle: np.ndarray
    degrees: np.ndarray  # by equation

    @classmethod
    def of(cls, dummies: np.ndarray, degrees: float, num_series: int) -> "Conjugate":
        """From dummy observations, and the degrees of freedom of the inverse Wishart."""
        return cls(upper_triangle(dummies), degrees - np.arange(num_series)[::-1])

    @property
    def columns(self) -> np.ndarray:
        """Of each equation's own series. That is also its number of coefficients."""
        return np.arange(len(self.triangle))[-len(self.degrees) :]

    @property
    def residuals(self) -> np.ndarray:
        """The root of each equation's least sum of squares."""
        return np.diag(self.triangle)[self.columns]

    @property
    def log_volumes(self) -> np.ndarray:
        """Half the log determinant of the sums of squares of each equation's regressors."""
        return np.cumsum(np.log(np.diag(self.triangle)))[self.columns - 1]

    @property
    def log_constants(self) -> np.ndarray:
        half = self.degrees / 2
        of_sd = np.log(2) + half * np.log(self.residuals**2 / 2) - special.gammaln(half)
        return of_sd + self.log_volumes - self.columns * np.log(2 * np.pi) / 2

    def updated(self, table: np.ndarray, power: float) -> "Conjugate":
        """The posterior, with the likelihood of these rows raised to `power`."""
        triangle = upper_triangle(np.vstack([self.triangle, np.sqrt(power) * table]))
        return Conjugate(triangle, self.degrees + power * len(table))

    def log_evidences(self, table: np.ndarray, power: float) -> np.ndarray:
        """Of each equation, with the likelihood of these rows raised to `power`."""
        posterior = self.updated(table, power)
        normal = power * len(table) * np.log(2 * np.pi) / 2
        return self.log_constants - posterior.log_constants - normal

    def draw(self, index: int, rng: np.random.Generator, count: int) -> tuple[np.ndarray, ...]:
        """One equation's `(count, columns)` weights, and its `(count,)` standard deviations."""
        column, residual = self.columns[index], self.residuals[index]
        sds = residual / np.sqrt(rng.chisquare(self.degrees[index], count))
        rotated = np.zeros((len(self.triangle), count))
        rotated[:column], rotated[column] = sds * rng.normal(size=(column, count)), residual
        return linalg.solve_triangular(self.triangle, rotated).T, sds


def upper_triangle(table: np.ndarray) -> np.ndarray:
    """`R` with `R.T @ R == table.T @ table`, and no negative number on its diagonal."""
    triangle = np.asarray(np.linalg.qr(table, mode="r"))
    return np.where(np.diag(triangle)[:, None] < 0, -triangle, triangle)


def reduced_form(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`Phi` and the unit triangle `L`, from weights by draw, equation and column."""
    on_lags, on_series = np.split(weights, [-weights.shape[1]], axis=2)
    lower = np.linalg.inv(on_series)
    return -(lower @ on_lags).mT, lower
