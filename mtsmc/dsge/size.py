"""Refuse a model that cannot fit in memory, before anything is compiled or allocated.

The counts are of the largest arrays. Their multipliers follow the peak memory of the multicountry
example with 10 to 40 countries.
"""

from typing import NamedTuple

from mtsmc.runtime import machine

_BYTES = 8
_JACOBIANS, _HESSIANS, _RULES = 10, 5, 2  # how many of each are alive at once


class Size(NamedTuple):
    variables: int
    states: int
    leads: int
    shocks: int

    def require_solution(self, order: int) -> None:
        self._require(self._solution(order), f"Solving this model at order {order}", order)

    def require_filter(self, pruning: bool, shape: tuple[int, ...], num_particles: int) -> None:
        """For a particle filter of data with this shape."""
        (num_periods, num_series), states = shape, self.states * (2 if pruning else 1)
        width = 1 + states + self.shocks
        products = width * (1 + self.states + self.shocks)
        count = products * (_RULES * (states + num_series) + num_particles)
        count += _RULES * num_periods * width**2
        what = f"A filter of {num_particles:,} particles and {num_periods:,} periods for this model"
        self._require(max(count, self._solution(2)), what, 2)

    def _solution(self, order: int) -> int:
        width = self.states + self.shocks
        jacobian = self.variables * (self.leads + self.variables + width)
        return _JACOBIANS * jacobian + (order == 2) * _HESSIANS * self.variables * width**2

    def _require(self, count: int, what: str, order: int) -> None:
        needed, available = _BYTES * count, machine.memory()
        if needed > available:
            first_fits = order == 2 and _BYTES * self._solution(1) <= available
            raise MemoryError(
                f"{what} needs about {needed / 1e9:,.1f} GB of memory, but the machine has "
                f"{available / 1e9:,.1f} GB. The model is too large, with {self.variables:,} "
                f"variables, {self.states:,} states and {self.shocks:,} shocks. Use "
                f"{'order=1, ' * first_fits}fewer states and shocks or a larger machine."
            )
