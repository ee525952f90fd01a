"""BlackJAX's adaptive tempered SMC, given every advantage that a user could give it.

It moves in unconstrained space, on mtsmc's own likelihood, with proposals scaled by the swarm's
covariance in each stage, and the whole run is one compiled loop.
"""

import time
from collections.abc import Callable
from typing import Any

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from blackjax.smc import resampling
from blackjax.smc.waste_free import waste_free_smc

from benchmarks.problems.reference import Case
from mtsmc.evaluation.likelihood import likelihood_of
from mtsmc.plan import set_up

# The kernel, the particles, the moves in a stage (or the length of a chain), and the target ESS.
SETTINGS = [
    ("random walk", 500, 20, 0.5),
    ("random walk", 500, 8, 0.85),
    ("waste-free", 5000, 50, 0.5),
    ("waste-free", 4000, 20, 0.8),
    ("HMC", 300, 1, 0.8),
    ("HMC", 300, 2, 0.5),
]
_LEAPFROG_STEPS, _STEP_SIZE, _BATCH = 4, 0.4, 100


def every_setting(case: Case, num_seeds: int, settings: Any = SETTINGS) -> list[dict[str, Any]]:
    found = []
    for setting in settings:
        keys, started = jax.random.split(jax.random.key(0), num_seeds), time.perf_counter()
        program = jax.jit(_sampler(case, *setting)).lower(keys[0]).compile()
        compiled, cpu_started = time.perf_counter(), time.process_time()
        errors = np.array([float(program(key)) for key in keys]) - case.log_evidence
        found.append(
            {
                "setting": "{}, N = {}, {} moves, ESS {}".format(*setting),
                "rmse": float(np.sqrt(np.mean(np.nan_to_num(errors, nan=np.inf) ** 2))),
                "seconds": (time.perf_counter() - compiled) / num_seeds,
                "cpu_seconds": (time.process_time() - cpu_started) / num_seeds,
                "compile_seconds": compiled - started,
            }
        )
    return found


def _sampler(case: Case, kind: str, count: int, moves: int, ess: float) -> Callable[[Any], Any]:
    space, _ = set_up(case.problem.prior, count, None)
    of_position = likelihood_of(case.problem.target, space, "target").of_position  # type: ignore[union-attr]

    def log_likelihood(position: Any) -> Any:
        # Its search for the next temperature fails on −inf.
        return jnp.maximum(of_position(position, jax.random.key(0)), -1e12)

    def walk(key: Any, state: Any, log_density: Any, root: Any) -> Any:
        step = blackjax.mcmc.random_walk.normal(root)
        return blackjax.additive_step_random_walk.build_kernel()(key, state, log_density, step)

    def algorithm(particles: Any) -> Any:
        covariance = jnp.cov(particles.T)
        root = jnp.linalg.cholesky(covariance) * 2.38 / space.size**0.5
        kernel: Any = (walk, blackjax.additive_step_random_walk.init, {"root": root[None]})
        options: dict[str, Any] = {"num_mcmc_steps": moves, "batch_size": _BATCH}
        if kind == "HMC":

            def leap(key: Any, state: Any, log_density: Any, covariance: Any) -> Any:
                step = blackjax.hmc.build_kernel()
                return step(key, state, log_density, _STEP_SIZE, covariance, _LEAPFROG_STEPS)

            kernel = (leap, blackjax.hmc.init, {"covariance": covariance[None]})
            options["batch_size"] = 0  # Its dense metric calls LAPACK, once for the whole batch.
        if kind == "waste-free":
            options |= {"num_mcmc_steps": None, "update_strategy": waste_free_smc(count, moves)}
        return blackjax.adaptive_tempered_smc(
            space.log_prior, log_likelihood, *kernel, resampling.systematic, ess, **options
        )

    def stage(carry: tuple) -> tuple:
        key, state, total = carry
        key, step_key = jax.random.split(key)
        state, info = algorithm(state.particles).step(step_key, state)
        return key, state, total + info.log_likelihood_increment

    def run(key: Any) -> Any:
        key, draw_key = jax.random.split(key)
        draws = jax.vmap(space.prior.sample)(jax.random.split(draw_key, count))
        particles = jax.vmap(space.coordinates.encode)(draws)
        start = (key, algorithm(particles).init(particles), 0.0)
        return jax.lax.while_loop(lambda carry: carry[1].tempering_param < 1, stage, start)[2]

    return run
