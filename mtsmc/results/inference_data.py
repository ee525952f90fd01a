"""Export to ArviZ, which knows nothing of weights."""

from typing import Any

import numpy as np

from mtsmc.numerics.resampling import equally_weighted
from mtsmc.results.outcome import Outcome
from mtsmc.runtime.checks import require_count


def to_arviz(result: Outcome, num_draws: int | None) -> Any:
    try:
        import arviz
    except ImportError as error:
        raise ImportError("to_arviz needs ArviZ: pip install arviz.") from error
    num_draws = len(result.weights) if num_draws is None else num_draws
    require_count(num_draws=num_draws)
    if reserved := {"chain", "draw"} & set(result.particles):
        raise ValueError(f"ArviZ would drop a parameter named {reserved.pop()!r}. Rename it.")
    rows = equally_weighted(result.weights, num_draws)
    groups: dict[str, Any] = {
        "posterior": {name: draws[None, rows] for name, draws in result.particles.items()},
        "sample_stats": {
            "lp": (result.log_prior[rows] + result.power * result.log_likelihood[rows])[None],
            "log_marginal_likelihood": np.full((1, num_draws), result.log_evidence),
        },
    }
    data = arviz.from_dict(**groups) if arviz.__version__[0] == "0" else arviz.from_dict(groups)
    for attributes in (data.attrs, data.posterior.attrs):
        attributes.update(
            inference_library="mtsmc",
            log_evidence=result.log_evidence,
            log_evidence_se=result.log_evidence_se,
        )
    return data
