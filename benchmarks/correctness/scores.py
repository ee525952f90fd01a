"""Predictive scores against runs on each whole sample: python -m benchmarks.correctness.scores

The sum of the scores is the difference of two evidences. Name cases to run only those.
"""

import sys
import time
from typing import Any

import jax.numpy as jnp
import numpy as np

import mtsmc
from mtsmc import dsge, models, priors

ROWS, KNOWN, SIGMAS = 60, 40, 4.5


def growth(**options: Any) -> dsge.Model:
    """The log of `y` follows an autoregression with a square in it."""
    return dsge.Model(
        lambda past, now, _, shocks, p: [
            now.x - p.rho * past.x - 0.05 * past.x**2 - shocks.e,
            now.y - jnp.exp(p.mean + now.x),
        ],
        variables=["x", "y"],
        shocks={"e": "sd"},
        parameters={"rho": 0.6, "sd": 0.3, "mean": 0.5},
        steady_state=lambda p: {"x": 0.0, "y": jnp.exp(p.mean)},
        observed={"y": 0.1},
        prior={
            "rho": priors.Beta(0.5, 0.15),
            "sd": priors.InvGamma(0.3, 6.0),
            "mean": priors.Normal(0.5, 0.3),
        },
        estimation=dsge.Estimation(**{"order": 1, "presample": 2, **options}),
    )


def levels() -> np.ndarray:
    """With a gap, and a turbulent stretch among the periods that are scored."""
    shocks = 0.3 * np.random.default_rng(0).normal(size=ROWS)
    shocks[46:50] *= 2.5
    x = np.zeros(ROWS)
    for t in range(1, ROWS):
        x[t] = 0.6 * x[t - 1] + shocks[t]
    x[[10, 52]] = np.nan
    return np.exp(0.5 + x)[:, None]


def dsge_case(model: dsge.Model) -> tuple[Any, ...]:
    data = levels()
    scores = mtsmc.predictive_scores(0, model, data, first=KNOWN + 1)
    return scores, model.problem(data[:KNOWN]), model.problem(data)


def var_case(is_volatile: bool) -> tuple[Any, ...]:
    data = np.asarray(models.simulate_var_sv(0, models.var_sv_dgp(1), ROWS)[0])
    whole = models.var_sv(data)
    short = models.var_sv(data[:KNOWN])._replace(prior=whole.prior)
    if not is_volatile:
        short, whole = (mtsmc.Problem(x.prior, x.approx, None) for x in (short, whole))
    return mtsmc.predictive_scores(0, whole, first=KNOWN + 1), short, whole


CASES = {
    "wide_start": lambda: dsge_case(growth(lik_init=2, shock_scales={"e": {48: 2.0}})),
    "diffuse": lambda: dsge_case(growth(diffuse_filter=True, observation_trends={"y": 0.002})),
    "second_order": lambda: dsge_case(growth(order=2, pruning=True, loglinear=True)),
    "volatile": lambda: dsge_case(growth(loglinear=True).with_volatility()),
    "var": lambda: var_case(False),
    "volatile_var": lambda: var_case(True),
}


def main() -> None:
    failed = False
    for name in sys.argv[1:] or CASES:
        started = time.process_time()
        scores, *problems = CASES[name]()
        short, whole = (mtsmc.sample(1, x.prior, x.target, approx=x.approx) for x in problems)
        total, error = scores.cumulative[-1], scores.cumulative_errors[-1]
        difference = whole.log_evidence - short.log_evidence
        own_error = np.hypot(whole.log_evidence_se, short.log_evidence_se)
        failed |= abs(total - difference) > SIGMAS * np.hypot(error, own_error)
        print(
            f"{name}: scores {total:.3f} ± {error:.3f}, runs {difference:.3f} ± {own_error:.3f}; "
            f"{scores.num_evals:,} evaluations, against {whole.num_evals:,} for one run; "
            f"{time.process_time() - started:.0f} CPU seconds",
            flush=True,
        )
    sys.exit(int(failed))


if __name__ == "__main__":
    main()
