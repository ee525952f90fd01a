"""Which shocks of a model have stochastic volatility or fat tails."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mtsmc.dsge.equations import Values
from mtsmc.filters.shock_guide import Law


class Features(NamedTuple):
    """The shocks that are not Gaussian, in the model's order."""

    volatile: tuple[str, ...] = ()
    fat_tailed: tuple[str, ...] = ()

    def __str__(self) -> str:
        words = zip(("stochastic volatility", "fat tails"), self, strict=True)
        return " and ".join(word for word, shocks in words if shocks) or "Gaussian"

    @property
    def parameters(self) -> list[str]:
        """Those of `law`."""
        volatile = [f"sv_{kind}_{name}" for name in self.volatile for kind in ("rho", "xi")]
        return volatile + [f"df_{name}" for name in self.fat_tailed]

    def check_order(self, order: int) -> None:
        if any(self) and order != 1:
            raise ValueError(
                "Stochastic volatility and fat tails need order=1: a second-order solution would "
                "treat the shocks' variances as constant."
            )

    def law(self, shocks: Sequence[str], p: Values) -> Law:
        """Of these shocks."""

        def column(prefix: str, chosen: Sequence[str], otherwise: float) -> Array | None:
            values = [p[f"{prefix}_{name}"] if name in chosen else otherwise for name in shocks]
            return jnp.array(values, float) if chosen else None

        rho, xi = (column(prefix, self.volatile, 0.0) for prefix in ("sv_rho", "sv_xi"))
        return Law(rho, xi, column("df", self.fat_tailed, np.inf))
