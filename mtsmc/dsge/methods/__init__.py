"""One `Method` for each kind of solution. docs/architecture.md says how to add one."""

from mtsmc.dsge.methods.base import History, Method
from mtsmc.dsge.methods.linear import Linear
from mtsmc.dsge.methods.piecewise import Piecewise
from mtsmc.dsge.methods.quadratic import Quadratic
from mtsmc.dsge.methods.volatile import Volatile

__all__ = ["History", "Linear", "Method", "Piecewise", "Quadratic", "Volatile"]
