"""The observations that a likelihood explains, so that results can state and compare them."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from mtsmc.data.dataset import Dataset


@dataclasses.dataclass(frozen=True, eq=False)
class Sample:
    """The rows of `data` after the first `presample`, on which the likelihood only conditions."""

    data: Dataset
    presample: int = 0

    @property
    def values(self) -> NDArray[np.float64]:
        """The rows that are explained."""
        return self.data.values[self.presample :]
