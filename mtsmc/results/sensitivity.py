"""How a posterior moves with its prior."""

import dataclasses

import numpy as np

from mtsmc.results.table import Table

EVIDENCE = "log evidence"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """Derivatives with respect to each prior's mean and sd.

    Attributes:
        arguments: of the prior, such as "mean of rho" and "sd of rho".
        parameters: those that are not fixed.
        slopes: by argument, the derivative of the log evidence, and then of each posterior mean.
        errors: their Monte Carlo errors.
        steps: by argument, its prior's sd; or its mean, if the sd is infinite.
        sds: by parameter, its posterior sd.
        left_out: the parameters whose priors are not stated by a mean and an sd.
    """

    arguments: tuple[str, ...]
    parameters: tuple[str, ...]
    slopes: np.ndarray
    errors: np.ndarray
    steps: np.ndarray
    sds: np.ndarray
    left_out: tuple[str, ...]

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().to_html()

    @property
    def shifts(self) -> np.ndarray:
        """By argument and parameter: the move of a posterior mean, in its sds, for one step."""
        return self.slopes[:, 1:] * self.steps[:, None] / self.sds

    def derivatives(self) -> Table:
        """All of them, as in `derivatives()["log evidence"]["mean of rho"]`."""
        columns = dict(zip((EVIDENCE, *self.parameters), self.slopes.T, strict=True))
        return Table("prior", self.arguments, columns)

    def summary(self) -> Table:
        """What a rise of one step in each argument does to the evidence and to the means."""
        rows = np.arange(len(self.arguments))
        own = np.array(
            [self.parameters.index(name.partition(" of ")[2]) for name in self.arguments]
        )
        others = np.where(np.arange(len(self.parameters)) == own[:, None], -1, abs(self.shifts))
        columns = {
            "step": self.steps,
            EVIDENCE: self.slopes[:, 0] * self.steps,
            "own mean": self.shifts[rows, own],
            "mc_error": self.errors[rows, 1 + own] * self.steps / self.sds[own],
        }
        if len(self.parameters) > 1:
            most = others.argmax(axis=1)
            columns |= {
                "most moved other": np.array(self.parameters)[most],
                "its mean": self.shifts[rows, most],
            }
        notes = ["To first order, for a rise of one step. Means move by so many posterior sds."]
        if self.left_out:
            notes.append(
                f"Not stated by a mean and an sd, so left out: {', '.join(self.left_out)}."
            )
        return Table("prior", self.arguments, columns, tuple(notes))
