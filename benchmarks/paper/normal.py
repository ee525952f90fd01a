"""Illustration 1: from N(μ, σ²) to N(0, 1)."""

import functools
import itertools
import time
from pathlib import Path
from typing import Any

import jax
import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import norm

import mtsmc
from benchmarks.paper.plan import Size, Store, grid, save
from mtsmc.smc.tempering import swarm

_MEANS, _SDS = np.linspace(-3, 0, 7), np.linspace(0.2, 2, 10)
_PARTICLES = 1000


def experiment(size: Size, store: Store) -> list[dict[str, Any]]:
    return [
        store.get(f"normal {mean:g} {sd:.1f}", functools.partial(_pair, mean, sd, size.normal_runs))
        for mean, sd in itertools.product(_MEANS, _SDS)
    ]


def _states(seed: int, mean: float, sd: float, sampler: mtsmc.Sampler) -> list[mtsmc.smc.State]:
    """Every stage of a run that starts, as the paper's does, from independent draws."""
    x = np.random.default_rng(seed).normal(mean, sd, _PARTICLES)
    log_prior = np.asarray(mtsmc.models.normal_pair(mean, sd).prior["x"].log_prob(x))
    equal = np.full(_PARTICLES, -np.log(_PARTICLES))
    start = swarm(x[:, None], log_prior, norm.logpdf(x, mean, sd) - log_prior, equal)
    key = jax.random.key(seed)
    states = [sampler.init(key, start._replace(temperature=np.ones(())))]
    while states[-1].running:
        states.append(sampler.step(key, states[-1])[0])
    return states


def _sampler(mean: float, sd: float) -> mtsmc.Sampler:
    prior, target, approx = mtsmc.models.normal_pair(mean, sd)
    return mtsmc.Sampler(prior, target, approx=approx, tuning=mtsmc.Tuning.paper())


def _pair(mean: float, sd: float, num_runs: int) -> dict[str, Any]:
    sampler, stages, means = _sampler(mean, sd), [], []
    schedule = [float(state.temperature) for state in _states(0, mean, sd, sampler)]  # compiles
    started = time.perf_counter()
    for seed in range(num_runs):
        last = _states(seed, mean, sd, sampler)[-1]
        stages.append(int(last.stage))
        means.append(np.exp(last.log_weights) @ np.asarray(last.particles.position)[:, 0])
    return {
        "mean": mean,
        "sd": sd,
        "discrepancy": mtsmc.models.discrepancy(mean, sd),
        "stages": stages,
        "seconds": (time.perf_counter() - started) / num_runs,
        "spread": np.std(means, ddof=1),
        "schedule": schedule,
    }


def draw(pairs: list[dict[str, Any]], out: Path) -> None:
    states, x = _states(0, -3.0, 0.2, _sampler(-3.0, 0.2)), np.linspace(-4, 4, 400)
    middle = min(states, key=lambda state: abs(state.temperature - 0.9))
    axes = grid(1, 3, sharey=True)
    for ax, state in zip(axes, (states[0], middle, states[-1]), strict=True):
        weights = np.exp(state.log_weights)
        ax.hist(np.ravel(state.particles.position), 30, weights=weights, density=True, color="0.75")
        ax.plot(x, norm.pdf(x, -3, 0.2), "C1", label="approximation")
        ax.plot(x, norm.pdf(x), "C0", label="target")
        ax.set_title(f"stage {state.stage}, φ = {state.temperature:.2f}")
    axes[0].legend(frameon=False)
    save(axes, out / "normal_swarm.png")

    axes, shade = grid(2, 2), plt.cm.ScalarMappable(plt.Normalize(0.2, 2), "viridis")
    titles = {"stages": "Stages", "seconds": "Seconds", "spread": "Spread of the posterior mean"}
    for ax, (name, title) in zip(axes.flat[[0, 2, 3]], titles.items(), strict=True):
        points = np.array([(p["discrepancy"], np.mean(p[name]), p["sd"]) for p in pairs]).T
        ax.scatter(*points[:2], 14, shade.to_rgba(points[2]))
        ax.set(title=title, xlabel="discrepancy", ylim=(0, None))
    for pair in pairs:
        if pair["mean"] == -1:
            axes[0, 1].plot(pair["schedule"], color=shade.to_rgba(pair["sd"]))
    axes[0, 1].set(title="Schedules for μ = −1", xlabel="stage", ylabel="φ")
    axes[0, 0].figure.colorbar(shade, ax=axes, label="σ")
    save(axes, out / "normal_performance.png")
