"""Models of time series."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.stats import norm
from scipy import signal

from benchmarks.generated.draft import Draft, between, near, size_of, units, vagueness
from benchmarks.generated.regressions import with_unknown_scale
from mtsmc import dsge, priors


def autoregression(rng: np.random.Generator) -> Draft:
    lags, rho = size_of(rng, 2, 26) - 1, 1 - between(rng, 0.005, 0.8)
    scale, count = between(rng, 1e-2, 1e2), 3 * lags + int(between(rng, 30, 500))
    y = signal.lfilter([1], [1, -rho], scale * rng.normal(size=count))
    x = np.column_stack([y[lags - lag : -lag] for lag in range(1, lags + 1)])
    return with_unknown_scale(x, y[lags:], between(rng, 0.5, 20), scale * between(rng, 1, 30))


def arma(rng: np.random.Generator) -> Draft:
    """The two roots may nearly cancel."""
    unit, ar, ma = units(rng), rng.uniform(0, 0.95), rng.uniform(-0.7, 0.7)
    y = signal.lfilter([1, ma], [1, -ar], unit * rng.normal(size=int(between(rng, 40, 300))))

    def terms(t: Any) -> Any:
        def step(last: Any, change: Any) -> tuple:
            return (change - t["ma"] * last,) * 2

        errors = lax.scan(step, 0.0, y - t["ar"] * np.r_[0, y[:-1]])[1]
        return norm.logpdf(errors, 0, t["sigma"])

    scale = unit * between(rng, 1, 30)
    prior = {"ar": priors.Uniform(-1, 1), "ma": priors.Uniform(-1, 1)}
    prior["sigma"] = priors.Gamma(scale, scale)
    return near(prior, terms, {"ar": ar, "ma": ma, "sigma": unit})


def garch(rng: np.random.Generator) -> Draft:
    unit, persistence, share = units(rng), rng.uniform(0.6, 0.98), rng.uniform(0.1, 0.4)
    y, variance = np.zeros(int(between(rng, 100, 600))), 1.0
    for period in range(len(y)):
        y[period] = np.sqrt(variance) * rng.normal()
        variance = 1 + persistence * (share * y[period] ** 2 + (1 - share) * variance - 1)
    y = unit * y

    def terms(t: Any) -> Any:
        def step(variance: Any, square: Any) -> tuple:
            news = t["share"] * square + (1 - t["share"]) * variance
            return t["omega"] + t["persistence"] * news, variance

        return norm.logpdf(y, t["mu"], jnp.sqrt(lax.scan(step, y.var(), (y - t["mu"]) ** 2)[1]))

    level = unit**2 * between(rng, 0.3, 30)
    prior = {"mu": priors.Normal(0, unit * vagueness(rng)), "omega": priors.Gamma(level, level)}
    prior |= {"persistence": priors.Uniform(0, 1), "share": priors.Uniform(0, 1)}
    truth = {"mu": 0.0, "omega": unit**2 * (1 - persistence), "persistence": persistence}
    return near(prior, terms, truth | {"share": share})


def hidden_markov(rng: np.random.Generator) -> Draft:
    """Two regimes, of which the second has the higher mean."""
    unit, gap, stays = units(rng), between(rng, 2, 30), rng.uniform(0.7, 0.95, 2)
    regimes = [0]
    for chance in rng.random(int(between(rng, 80, 300))):
        regimes.append(regimes[-1] if chance < stays[regimes[-1]] else 1 - regimes[-1])
    y = unit * (gap * np.array(regimes) + rng.normal(size=len(regimes)))

    def terms(t: Any) -> Any:
        logs = norm.logpdf(y[:, None], t["low"] + t["gap"] * np.arange(2), t["sds"])
        peaks = logs.max(axis=1)

        def step(high: Any, densities: Any) -> tuple:
            total = (1 - high) * densities[0] + high * densities[1]
            high = high * densities[1] / total
            return high * t["stays"][1] + (1 - high) * (1 - t["stays"][0]), total

        return peaks + jnp.log(lax.scan(step, 0.5, jnp.exp(logs - peaks[:, None]))[1])

    width = unit * gap * between(rng, 1, 10)
    prior = {"low": priors.Normal(0, width), "gap": priors.Gamma(width, width)}
    prior |= {"sds": priors.InvGamma(np.full(2, unit), 4), "stays": priors.Beta([0.7] * 2, 0.2)}
    truth = {"low": 0.0, "gap": unit * gap, "sds": np.full(2, unit), "stays": stays}
    return near(prior, terms, truth)


def state_space(rng: np.random.Generator) -> Draft:
    """An AR(1) that is seen with error. Its noisy likelihood is a fully adapted particle filter."""
    unit, rho, error = units(rng), rng.uniform(0.5, 0.97), between(rng, 0.3, 2)
    shocks, errors = unit * rng.normal(size=(2, int(between(rng, 30, 100))))
    y = signal.lfilter([1], [1, -rho], shocks) + error * errors

    def terms(t: Any) -> Any:
        def step(state: tuple, seen: Any) -> tuple:
            mean, variance = t["rho"] * state[0], t["rho"] ** 2 * state[1] + t["shock"] ** 2
            total = variance + t["error"] ** 2
            state = mean + variance / total * (seen - mean), variance * t["error"] ** 2 / total
            return state, norm.logpdf(seen, mean, jnp.sqrt(total))

        return lax.scan(step, (0.0, 0.0), y)[1]

    def estimate(t: Any, key: Any, count: int = 48) -> Any:
        total = t["shock"] ** 2 + t["error"] ** 2
        gain, (first, second) = t["shock"] ** 2 / total, jax.random.split(key)

        def step(states: Any, inputs: tuple) -> tuple:
            seen, offset, noise = inputs
            logs = norm.logpdf(seen, t["rho"] * states, jnp.sqrt(total))
            edges, levels = jnp.cumsum(jax.nn.softmax(logs)), (np.arange(count) + offset) / count
            means = t["rho"] * states[jnp.searchsorted(edges, levels, method="compare_all")]
            states = means + gain * (seen - means) + jnp.sqrt(gain) * t["error"] * noise
            return states, jax.nn.logsumexp(logs) - np.log(count)

        noise = jax.random.uniform(first, y.shape), jax.random.normal(second, (len(y), count))
        return lax.scan(step, jnp.zeros(count), (y, *noise))[1].sum()

    scale = unit * between(rng, 1, 10)
    prior = {"rho": priors.Beta(0.6, 0.2), "shock": priors.InvGamma(unit, 3)}
    prior["error"] = priors.Gamma(scale, 0.7 * scale)
    return near(prior, terms, {"rho": rho, "shock": unit, "error": unit * error}, estimate=estimate)


def _solved(rates: Any, start: Any, step: float, count: int) -> Any:
    """A path of an ODE, by the midpoint rule."""

    def advance(state: Any, _: None) -> tuple:
        return (state + step * rates(state + step / 2 * rates(state)),) * 2

    return lax.scan(advance, jnp.asarray(start), length=count)[1]


def epidemic(rng: np.random.Generator) -> Draft:
    """The SIR equations, with the log of the infected share seen with error."""
    truth = {"contact": rng.uniform(0.8, 2), "recovery": rng.uniform(0.2, 0.5)}
    truth |= {"seed": between(rng, 1e-3, 1e-2), "sigma": between(rng, 0.02, 0.3)}
    count = int(between(rng, 20, 60))

    def path(t: Any) -> Any:
        def rates(logs: Any) -> Any:
            infected, susceptible = jnp.exp(logs)
            return jnp.array([t["contact"] * susceptible - t["recovery"], -t["contact"] * infected])

        return _solved(rates, [jnp.log(t["seed"]), 0.0], 15 / count, count)[:, 0]

    y, width = np.asarray(path(truth)) + truth["sigma"] * rng.normal(size=count), between(rng, 1, 3)
    prior = dict.fromkeys(["contact", "recovery"], priors.Gamma(width, 0.8 * width))
    prior |= {"seed": priors.Beta(0.02, 0.02), "sigma": priors.Gamma(width, width)}
    return near(prior, lambda t: norm.logpdf(y, path(t), t["sigma"]), truth)


def oscillator(rng: np.random.Generator) -> Draft:
    """A damped spring. Its likelihood has side lobes in the frequency."""
    unit, count = units(rng), int(between(rng, 40, 120))
    truth = {"frequency": rng.uniform(1, 3), "damping": between(rng, 0.05, 0.5), "start": unit}
    truth["sigma"] = unit * between(rng, 0.02, 0.3)

    def path(t: Any) -> Any:
        def rates(state: Any) -> Any:
            return jnp.array(
                [state[1], -(t["frequency"] ** 2) * state[0] - t["damping"] * state[1]]
            )

        return _solved(rates, [t["start"], 0.0], 0.1, count)[:, 0]

    y = np.asarray(path(truth)) + truth["sigma"] * rng.normal(size=count)
    width = unit * between(rng, 1, 10)
    prior = {"frequency": priors.Uniform(0.2, 5), "damping": priors.Gamma(0.5, 0.5)}
    prior |= {"start": priors.Normal(0, width), "sigma": priors.Gamma(width, width)}
    return near(prior, lambda t: norm.logpdf(y, path(t), t["sigma"]), truth)


def _phillips_curve(past: Any, now: Any, future: Any, e: Any, p: Any) -> list:
    return [
        now.inflation - 0.99 * future.inflation - p.kappa * now.gap - now.cost,
        now.gap - future.gap + p.psi * now.inflation - future.inflation - now.demand,
        now.cost - p.rho_cost * past.cost - p.sd_cost * e.to_cost,
        now.demand - p.rho_demand * past.demand - p.sd_demand * e.to_demand,
    ]


def new_keynesian(rng: np.random.Generator) -> Draft:
    """mtsmc solves and filters it. The answer uses the closed-form solution, and no filter."""
    unit, count = units(rng), int(between(rng, 40, 200))
    truth = {"kappa": rng.uniform(0.05, 0.5), "psi": rng.uniform(1.3, 2.5)}
    for shock in ("cost", "demand"):
        truth |= {f"rho_{shock}": rng.uniform(0.3, 0.9), f"sd_{shock}": unit * between(rng, 0.3, 3)}

    def parts(t: Any) -> tuple:
        """Inflation's and the gap's loadings on the two disturbances, their roots and sds."""
        rho, sd = (jnp.array([t[f"{x}_cost"], t[f"{x}_demand"]]) for x in ("rho", "sd"))
        own, other, policy = 1 - 0.99 * rho, 1 - rho, t["psi"] - rho
        loadings = jnp.array([[other[0], t["kappa"]], [-policy[0], own[1]]])
        return loadings / (own * other + t["kappa"] * policy), rho, sd

    def closed_form(t: Any) -> Any:
        ((a, b), (c, d)), rho, sd = parts(t)
        states = jnp.stack([d * y[:, 0] - b * y[:, 1], a * y[:, 1] - c * y[:, 0]], 1) / (
            a * d - b * c
        )
        first = norm.logpdf(states[0], 0, sd / jnp.sqrt(1 - rho**2)).sum()
        later = norm.logpdf(states[1:], rho * states[:-1], sd).sum()
        return first + later - count * jnp.log(a * d - b * c)

    loadings, rho, sd = map(np.asarray, parts(truth))
    shocks = sd[:, None] * rng.normal(size=(2, count))
    y = (loadings @ [signal.lfilter([1], [1, -r], e) for r, e in zip(rho, shocks, strict=True)]).T
    scale = priors.InvGamma(unit * between(rng, 0.1, 10), 2)
    prior = {"kappa": priors.Gamma(0.3, 0.2), "psi": priors.Uniform(1.01, 4)}
    for shock in ("cost", "demand"):
        prior |= {f"rho_{shock}": priors.Beta(0.5, 0.2), f"sd_{shock}": scale}
    model = dsge.Model(
        _phillips_curve,
        variables=["inflation", "gap", "cost", "demand"],
        shocks=["to_cost", "to_demand"],
        parameters=truth,
        steady_state=lambda p: dict.fromkeys(["inflation", "gap", "cost", "demand"], 0.0),
        observed=["inflation", "gap"],
        prior=prior,
    )
    problem = model.problem({"inflation": y[:, 0], "gap": y[:, 1]}, order=1, check=False)
    return near(prior, closed_form, truth)._replace(terms=problem.target)


FAMILIES = [
    autoregression,
    arma,
    garch,
    hidden_markov,
    state_space,
    epidemic,
    oscillator,
    new_keynesian,
]
