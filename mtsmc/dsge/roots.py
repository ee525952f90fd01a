"""The eigenvalues of a linearised model, which Blanchard and Kahn's condition counts."""

import dataclasses

import numpy as np
import scipy.linalg

from mtsmc.results.table import Table

# A root counts as stable up to this modulus, as in Dynare, so that a unit root has a solution.
STABLE_UP_TO = 1 + 1e-6
# In a pencil of unit size, less than this is rounding error.
_NEGLIGIBLE = 1e-13
_NAMED = 4


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Eigenvalues:
    """One for each state and each forward-looking variable, as from Dynare's `check`.

    Attributes:
        values: complex numbers, by modulus. They may be infinite; NaN shows a redundant equation.
        num_forward: the variables that appear with a lead, auxiliary ones included. A unique stable
            solution needs as many explosive eigenvalues.
    """

    values: np.ndarray
    num_forward: int

    @classmethod
    def of(
        cls, jacobian: np.ndarray, states: tuple[int, ...], leads: tuple[int, ...]
    ) -> "Eigenvalues":
        """From the balanced slopes in the leads, all variables, the lags and the shocks."""
        size, count = len(jacobian), len(states)
        unknown = cls(np.full(count + len(leads), np.nan, complex), len(leads))
        if not (unknown.values.size and np.isfinite(jacobian).all()):
            return unknown
        lead, now, lag, _ = np.split(jacobian, np.cumsum([len(leads), size, count]), axis=1)
        # With w = (lagged states, variables), the model is `later @ w[t+1] = sooner @ w[t]`.
        sooner = np.block([[np.zeros((count, count)), np.eye(size)[list(states)]], [-lag, -now]])
        later = scipy.linalg.block_diag(np.eye(count), lead)
        # Each variable without a lead would add an infinite root, so it is solved out first.
        kept = [*range(count), *(count + i for i in leads)]
        basis, triangle = np.linalg.qr(np.delete(sooner, kept, axis=1), mode="complete")
        if (np.abs(np.diag(triangle)) < _NEGLIGIBLE).any():
            return unknown
        rest = basis[:, triangle.shape[1] :].T
        pencil = rest @ sooner[:, kept], rest @ later
        tops, bottoms = scipy.linalg.eigvals(*pencil, homogeneous_eigvals=True)
        is_zero, is_infinite = np.abs([tops, bottoms]) < _NEGLIGIBLE
        values = np.where(is_zero, 0.0, tops) / np.where(is_infinite, 1.0, bottoms)
        values = np.where(is_infinite, np.where(is_zero, np.nan, np.inf), values)
        return cls(values[np.lexsort([-values.imag, np.abs(values).round(12)])], len(leads))

    @property
    def num_explosive(self) -> int:
        """How many are larger than one in modulus."""
        return int(np.sum(np.abs(self.values) > STABLE_UP_TO))

    @property
    def verdict(self) -> str:
        """The two counts, in words."""
        roots = "eigenvalue is" if self.num_explosive == 1 else "eigenvalues are"
        return (
            f"{self.num_explosive} {roots} larger than 1 in modulus, for {self.num_forward} "
            f"forward-looking variable{'s' * (self.num_forward != 1)}."
        )

    def nearest_to_one(self) -> str:
        """In words: those whose crossing of the unit circle would change the count."""
        moduli = np.abs(self.values[np.isfinite(self.values) & (self.values != 0)])
        nearest = np.sort(moduli[np.argsort(np.abs(np.log(moduli)))[:_NAMED]])
        listed = ", ".join(f"{modulus:.6g}" for modulus in nearest)
        return listed and f"The moduli nearest to 1: {listed}."

    def summary(self) -> Table:
        """The modulus and the real and imaginary parts of each."""
        values = self.values.round(10) + 0.0
        columns = {"modulus": np.abs(values), "real": values.real, "imaginary": values.imag}
        rows = tuple(str(number + 1) for number in range(len(values)))
        return Table("eigenvalue", rows, columns, (self.verdict,))

    def __repr__(self) -> str:
        return repr(self.summary())
