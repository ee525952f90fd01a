"""A model's eigenvalues, whether or not it has a unique stable solution."""

from collections.abc import Mapping
from typing import Any

from mtsmc.dsge.model import Model
from mtsmc.dsge.roots import Eigenvalues
from mtsmc.dsge.specification import as_theta
from mtsmc.dsge.status import Status
from mtsmc.runtime.config import in_float64


@in_float64
def eigenvalues(model: Model, theta: Mapping[str, Any] | None = None) -> Eigenvalues:
    """Those of the linearised model, with `theta` in place of some of the parameters.

    The result has the `values`, the counts `num_explosive` and `num_forward`, which are equal if
    the stable solution is unique, and a `summary()`. Only a missing steady state is an error.
    """
    solution, linearisation, _ = model.solver(model.settings())(as_theta(theta))
    if int(solution.status) == Status.NO_STEADY_STATE:
        raise model.solver.failure(solution, linearisation)
    return model.solver.eigenvalues(linearisation)
