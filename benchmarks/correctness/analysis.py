"""Histories, forecasts, decompositions and moments against answers found by brute force.

    python -m benchmarks.correctness.analysis

Each check returns its errors in Monte Carlo standard errors. The tests run a few of them.
"""

import functools
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from benchmarks.correctness.dense import DATA, SDS, STEADY, Dense
from benchmarks.harness import reporting
from mtsmc.dsge import Estimation, Model, analysis

# A correct comparison goes further once in 150,000.
LIMIT = 4.5
DRAWS = {"num_draws": 4000}
CONDITIONS = {"y": [6.5, None, 6.0], "w": [None, 0.45]}
_TREND = {"observation_trends": {"y": 0.02}}
OPTIONS: dict[str, dict[str, Any]] = {
    "stationary start": {},
    "loglinear, trend, presample": {"loglinear": True, "presample": 2, **_TREND},
    "lik_init=2, presample, loglinear": {
        "lik_init": 2,
        "presample": 1,
        "loglinear": True,
        **_TREND,
    },
    "lik_init=2": {"lik_init": 2, **_TREND},
    "diffuse, loglinear": {"diffuse_filter": True, "rho": 1.0, "loglinear": True, "presample": 1},
    "conditional likelihood": {"conditional_likelihood": True, "presample": 1},
    "changing shocks": {"shock_scales": {"e": {3: 3.0, 8: 0.3}}, "presample": 1},
}


def errors(draws: np.ndarray, mean: Any, variance: Any, slack: Any = 1e-7) -> np.ndarray:
    """Of the mean and of the variance. `slack` is the answer's own standard error."""
    gaps = np.stack([draws - mean, (draws - mean) ** 2 - variance])
    return np.ravel(gaps.mean(axis=1) / np.hypot(gaps.std(axis=1) / np.sqrt(len(draws)), slack))


def _against(dense: Dense, bands: Any, law: Callable[[str], tuple]) -> np.ndarray:
    """Under a wide start, the first period's shocks and `w` follow a convention."""
    found, rows = [], bands.periods - 1
    for name, draws in bands.draws.items():
        kept = (rows > 0) | (dense.options.lik_init == 1) | (name in "xzy")
        draws = draws if name in SDS else dense.measure(draws)
        found.append(errors(draws[:, kept], *(x[rows[kept]] for x in law(name))))
    return np.concatenate(found)


def smoothed(**options: Any) -> np.ndarray:
    """And the decomposition, whose parts must be the effects of these very draws' shocks."""
    dense = Dense(**options)
    arguments = (0, dense.model, dense.posterior, DATA)
    bands = analysis.smoothed(*arguments, **DRAWS)
    parts = analysis.historical_decomposition(*arguments, **DRAWS)
    assert list(parts) == [*SDS, "initial"] and parts["initial"].dates == bands.dates
    shocks = np.array([bands[shock] for shock in SDS]).transpose(2, 0, 1)
    effects = np.array([dense.run(shocks * alone[:, None]) for alone in np.eye(3)])
    for name, own in zip(STEADY, effects.transpose(2, 0, 3, 1), strict=True):
        own, total = dense.units[name] * own, bands[name]
        initial = dense.measure(total) - own.sum(axis=0)
        if dense.options.loglinear:
            initial = np.exp(initial)
            own = own / own.sum(axis=0) * (total - initial)
        np.testing.assert_allclose([x[name] for x in parts.values()], [*own, initial], 1e-6, 1e-7)
        baseline = dense.measure(parts.baseline[name][0])
        np.testing.assert_allclose(baseline, dense.means[name][bands.periods - 1])
    return _against(dense, bands, lambda name: dense.law(name, *dense.given()))


def filtered(**options: Any) -> np.ndarray:
    dense = Dense(**options)
    bands = analysis.filtered(0, dense.model, dense.posterior, DATA, **DRAWS)

    def law(name: str) -> tuple:
        each = [dense.law(name, *dense.given(t + 1)) for t in range(len(DATA.values))]
        return tuple(np.diagonal(each, axis1=0, axis2=2))

    return _against(dense, bands, law)


def conditional(controlled: str | None = None, **options: Any) -> np.ndarray:
    dense = Dense(horizon=4, **options)
    asked = {"conditions": CONDITIONS, "controlled": controlled, "history": 9}
    bands = analysis.forecast(0, dense.model, dense.posterior, DATA, 4, **asked, **DRAWS)
    normals = dense.controlled(CONDITIONS, controlled) if controlled else dense.given(6, CONDITIONS)
    return _against(dense, bands, lambda name: dense.law(name, *normals))


def moments(**options: Any) -> np.ndarray:
    """The law of the samples' means, and the mean of their variances."""
    dense, skip = Dense(**options), options.get("presample", 0)
    found = analysis.moments(0, dense.model, dense.posterior, DATA, **DRAWS)
    dense = Dense(**options | {"lik_init": 1})
    mean, root = np.zeros(dense.series.shape[-1]), np.eye(dense.series.shape[-1])
    if dense.rho == 1:  # The past is drawn given the data, and the rest afresh.
        (mean, root), is_past = dense.given(), np.arange(len(mean)) < 3 + 4 * skip
        mean, root = mean * is_past, np.hstack([root * is_past[:, None], np.diag(~is_past)])
    each = []
    for i, present in enumerate(~np.isnan(DATA.values[skip:].T)):
        rows = dense.series[skip:, i][present]
        centres, rows = dense.centres[skip:, i][present] + rows @ mean, rows @ root
        each += [*errors(found.draws["mean"][:, i], centres.mean(), np.sum(rows.mean(0) ** 2))]
        variance = centres.var(ddof=1) + rows.var(axis=0, ddof=1).sum()
        each.append(errors(found.draws["sd"][:, i] ** 2, variance, 0.0)[0])
    return np.array(each)


def _weighted(draws: np.ndarray, values: np.ndarray, log_weights: np.ndarray) -> np.ndarray:
    """Against importance sampling, whose `values` are by period and draw."""
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    mean = values @ weights
    squares = (values - mean[:, None]) ** 2
    variance = squares @ weights
    own = np.sqrt(np.array([squares, (squares - variance[:, None]) ** 2]) @ weights**2)
    return errors(draws, mean, variance, own + 1e-7)


def _step(x: Any, first: Any, e: Any, u: Any, pruning: bool) -> tuple:
    """The next `x`, its first-order part, and `y`."""
    w = first if pruning else x
    return 0.7 * x + 0.1 * w**2 + (1 + 0.4 * w) * e, 0.7 * first + e, 1 + x + u + 0.5 * e * u


def _curved(past: Any, now: Any, future: Any, e: Any, p: Any) -> list:
    x, _, y = _step(past.x, past.x, e.e, e.u, False)
    return [now.x - x, now.y - y]


_CURVED = Model(
    _curved,
    variables=["x", "y"],
    shocks={"e": "sd", "u": 0.3},
    parameters={"sd": 0.3},
    steady_state=lambda p: {"x": 0.0, "y": 1.0},
    observed={"y": 0.4},
    estimation=Estimation(presample=1),
)
_POINT, _SERIES = SimpleNamespace(particles={"sd": [0.3]}, weights=[1]), np.c_[[1.9, 1.5, 0.8]]


def conditional_at_second_order(pruning: bool, controlled: str | None = None) -> np.ndarray:
    """The last shock is solved for, and its density over the Jacobian joins the weights."""
    path = [0.9] if controlled else [None, 0.9]
    asked = {"conditions": {"x": path}, "controlled": controlled, "pruning": pruning}
    bands = analysis.forecast(0, _CURVED, _POINT, _SERIES, 3, history=2, **asked, num_draws=2000)
    rng, prior = np.random.default_rng(0), 0.09 / 0.51
    gain = 0.7 * prior / (prior + 0.25)  # The Kalman filter reads the presample.
    x = first = rng.normal(gain * 0.9, np.sqrt(prior - 0.7 * gain * prior), 200_000)
    log_weights, rows = np.zeros(len(x)), []
    for period, (e, u) in enumerate(rng.normal(0, 0.3, (5, 2, len(x)))):
        if period == 1 + len(path):
            rest, moved = (_step(x, first, size, u, pruning)[0] for size in (0, 1))
            e = (0.9 - rest) / (moved - rest)
            if not controlled:
                log_weights -= (e / 0.3) ** 2 / 2 + np.log(np.abs(moved - rest))
        x, first, y = _step(x, first, e, u, pruning)
        if period < 2:
            log_weights -= ((_SERIES[1 + period, 0] - y) / 0.4) ** 2 / 2
        rows.append([x, y])
    return _weighted(
        np.hstack([bands["x"], bands["y"]]), np.vstack(np.swapaxes(rows, 0, 1)), log_weights
    )


def decomposition_at_second_order(pruning: bool) -> np.ndarray:
    """Draw by draw, so rounding errors in units of 1e-9."""
    arguments, options = (0, _CURVED, _POINT, _SERIES), {"pruning": pruning, "num_draws": 20}
    bands = analysis.smoothed(*arguments, **options)
    parts = analysis.historical_decomposition(*arguments, **options)
    assert list(parts) == ["e", "u", "initial", "interaction"]

    def run(x: np.ndarray, with_e: int, with_u: int) -> np.ndarray:
        first, rows = x, []
        for e, u in zip(with_e * bands["e"].T, with_u * bands["u"].T, strict=True):
            x, first, y = _step(x, first, e, u, pruning)
            rows.append([x, y])
        return np.transpose(rows, (1, 2, 0))

    e, u, y = (bands[name][:, 0] for name in "euy")
    start = y - 1 - u - 0.5 * e * u
    exact = [run(0 * start, *one) - run(0 * start, 0, 0) for one in np.eye(2)] + [run(start, 0, 0)]
    exact.append(np.array([bands["x"], bands["y"]]) - sum(exact))
    return np.ravel([[part["x"], part["y"]] for part in parts.values()] - np.array(exact)) / 1e-9


def conditional_with_volatility() -> np.ndarray:
    """A condition far out makes a high volatility likely, which widens the next period."""
    model = Model(
        lambda past, now, future, e, p: [now.x - 0.6 * past.x - e.e],
        variables=["x"],
        shocks=["e"],
        parameters={},
        steady_state=lambda p: {"x": 0.0},
        observed=["x"],
        estimation=Estimation(presample=1, lik_init=2),
    )
    point = SimpleNamespace(particles={"sv_xi_e": [0.6]}, weights=[1])
    series, rng = np.array([0.3, 1.0, -0.2, 0.4, 6.0]), np.random.default_rng(0)
    arguments = (0, model.with_volatility().with_fat_tails(), point, series[:-1, None], 2)
    bands = analysis.forecast(*arguments, conditions={"x": series[-1:]}, **DRAWS)
    h, log_weights = rng.normal(0, 0.6 / np.sqrt(1 - 0.81), 400_000), np.zeros(400_000)
    for shock in series[1:] - 0.6 * series[:-1]:
        log_weights -= h / 2 + 3.5 * np.log1p(shock**2 / np.exp(h) / 6)
        h = 0.9 * h + rng.normal(0, 0.6, len(h))
    sizes = h / 2 + np.log(np.abs(rng.standard_t(6, len(h))))
    return _weighted(np.log(np.abs(bands["x"][:, 1:] - 0.6 * series[-1])), sizes[None], log_weights)


def _section(cases: dict[str, Callable[[], np.ndarray]], _: bool) -> list[dict[str, Any]]:
    rows = []
    for work, case in cases.items():
        worst = np.abs(found := case()).max()
        ours = f"the worst of {len(found)} errors is {worst:.1f}"
        rows.append(reporting.check(work, ours, f"≤ {LIMIT}", worst <= LIMIT))
    return rows


def _sections() -> dict[str, reporting.Section]:
    partial = functools.partial
    checks = {f.__name__: f for f in (smoothed, filtered, conditional, moments)}
    checks["controlled"] = partial(conditional, "e")
    cases = {
        name: {f"{name}: {about}": partial(check, **options) for about, options in OPTIONS.items()}
        for name, check in checks.items()
    }
    cases["nonlinear"] = {
        "conditional: second order": partial(conditional_at_second_order, False),
        "conditional: pruned": partial(conditional_at_second_order, True),
        "controlled: pruned": partial(conditional_at_second_order, True, "e"),
        "decomposition: second order": partial(decomposition_at_second_order, False),
        "decomposition: pruned": partial(decomposition_at_second_order, True),
        "conditional: volatility and fat tails": conditional_with_volatility,
    }
    return {name: partial(_section, each) for name, each in cases.items()}


if __name__ == "__main__":
    reporting.main("analysis", __doc__, _sections())
