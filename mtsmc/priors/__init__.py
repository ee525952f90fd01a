"""Prior distributions.

A prior is a dict from parameter names to distributions: those below, or NumPyro's. A tuple of
names takes a distribution over several parameters, such as `Minnesota`. A function of the
earlier parameters may stand for a distribution that depends on them. Any one object with
`sample(key)` and `log_prob(theta)` is a prior too.
"""

from mtsmc.priors.distributions import Beta, Fixed, Gamma, InvGamma, Normal, Uniform
from mtsmc.priors.joint import Joint
from mtsmc.priors.minnesota import Minnesota

__all__ = ["Beta", "Fixed", "Gamma", "InvGamma", "Joint", "Minnesota", "Normal", "Uniform"]
