"""The observations that a likelihood explains, so that results can state and compare them."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtsmc.data.dataset import Dataset

# One data set, saved in two files, may differ by this much.
_ROUNDING = 1e-6
# The end of a warning that the evidence is not on the scale of the approximation's.
NO_BAYES_FACTOR = "So the evidence gives no Bayes factor against a model without the constraint."


@dataclasses.dataclass(frozen=True, eq=False)
class Sample:
    """The rows of `data` after the first `presample`, on which the likelihood only conditions.

    `warnings` are the model's doubts about the data, which a result passes on. It `is_demeaned` if
    the means of all its rows have been subtracted.
    """

    data: Dataset
    presample: int = 0
    warnings: tuple[str, ...] = ()
    is_demeaned: bool = False

    @property
    def values(self) -> NDArray[np.float64]:
        """The rows that are explained."""
        return self.data.values[self.presample :]

    @property
    def is_comparable(self) -> bool:
        """Whether the evidence can be set against the approximation's."""
        return not any(warning.endswith(NO_BAYES_FACTOR) for warning in self.warnings)

    def __str__(self) -> str:
        data, count = self.data, len(self.values)
        periods = " ".join(filter(None, [f"{count:,}", data.frequency, "period"]))
        span = f"{data.dates[self.presample]} to {data.dates[-1]}" if data.dates else "no dates"
        given = f", after a presample of {self.presample}" if self.presample else ""
        gaps = zip(data.names, np.isnan(self.values).sum(axis=0), strict=True)
        missing = ", ".join(f"{number} of {name}" for name, number in gaps if number)
        return f"{', '.join(data.names)}; {span} ({periods}{'s' * (count != 1)}{given}); " + (
            f"missing values: {missing}" if missing else "no missing values"
        )

    def matches(self, other: "Sample") -> bool:
        """Whether both explain the same numbers, whatever the names and the order of the series."""
        if self.values.shape != other.values.shape:
            return False
        unmatched = list(other.values.T)
        for series in self.values.T:
            tolerance = _ROUNDING * np.abs(np.nan_to_num(series)).max(initial=0.0)
            same = [np.allclose(series, x, 0, tolerance, equal_nan=True) for x in unmatched]
            if not any(same):
                return False
            del unmatched[same.index(True)]
        return True

    def as_record(self) -> dict[str, Any]:
        """As dicts, lists, numbers and arrays."""
        data = {name: getattr(self.data, name) for name in ("values", "names", "dates")}
        return vars(self) | {"data": data, "presample": int(self.presample)}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Sample":
        """The inverse of `as_record`."""
        converted = {"data": Dataset(**record["data"]), "warnings": tuple(record["warnings"])}
        return cls(**{**record, **converted})
