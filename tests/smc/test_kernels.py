import jax
import jax.numpy as jnp
import numpy as np
import pytest

from benchmarks.problems import targets
from mtsmc import Tuning, smc
from mtsmc.smc import mixture
from mtsmc.smc.bridge import Exponents
from mtsmc.smc.kernel import Moves, Stage
from mtsmc.smc.schedule import adaptive_step, effective_size
from mtsmc.smc.state import Particles
from tests.answers import assert_right, counted, run
from tests.oracles import assert_mean

NORMAL = targets.normal()


@pytest.mark.parametrize("num_steps", [1, 4], ids=["MALA", "HMC"])
def test_hamiltonian_moves(num_steps):
    tuning = Tuning(kernel=smc.Hamiltonian(num_steps=num_steps), bridge_sampling=False)
    result = run(NORMAL, psi=0.5, tuning=tuning)
    assert_right(result, NORMAL)
    assert result.history.acceptance.min() > 0.6  # which wrong gradients would not reach
    with pytest.raises(ValueError, match="exact likelihood"):
        run(NORMAL._replace(target=targets.with_noise(NORMAL.target)), tuning=tuning)


@pytest.mark.slow
def test_delayed_acceptance_skips_evaluations_and_stays_exact():
    banana, made = targets.banana(), {}
    for screening in (True, False):
        calls, kernel = [], smc.Adaptive(delayed_acceptance=screening)
        known = banana._replace(target=counted(banana.target, calls), approx=banana.target)
        result = run(known, psi=1.0, tuning=Tuning(kernel=kernel))
        assert result.num_evals == len(calls)
        assert_right(result, banana)
        made[screening] = result.history.num_evals.sum() / result.history.num_moves.sum()
    assert made[True] < 0.8 * made[False]


def test_delayed_acceptance_with_a_misleading_screen_stays_exact():
    kernel = smc.Adaptive(delayed_acceptance=True)
    tuning = Tuning(kernel=kernel, bridge_sampling=False)
    assert_right(run(NORMAL, psi=0.2, tuning=tuning), NORMAL)


def test_a_kernel_of_ones_own():
    class Steps:
        def init(self, positions, weights):
            return jnp.zeros(())

        def mutate(self, key, densities, stage, particles, memory):
            step_key, test_key = jax.random.split(key)
            steps = 0.5 * jax.random.normal(step_key, particles.position.shape)
            outcome = smc.metropolis(
                test_key, densities, stage, particles, particles.position + steps
            )
            return outcome.particles, memory, outcome.moves

    assert_right(run(NORMAL, tuning=Tuning(kernel=Steps(), alpha=0.9)), NORMAL)


def fitted(points):
    weights = np.full(len(points), 1 / len(points))
    fit = mixture.initial(points, weights)
    for _ in range(5):
        fit = mixture.refit(fit, points, weights, np.array(1000.0))
    return fit


POINTS = np.random.default_rng(0).gamma(2.0, size=(1000, 2)) @ np.array([[1.0, 0.5], [0.0, 1.0]])


@pytest.mark.parametrize("part", range(4))
def test_the_mixtures_draws_have_its_density(part):
    """Weighted by any other density over its own, they average one."""
    fit = fitted(POINTS)._replace(shares=0.96 * np.eye(4)[part] + 0.01)
    ratios = []
    for key in jax.random.split(jax.random.key(0), 20):
        draws = mixture.draw(key, fit, POINTS)
        other = jax.scipy.stats.norm.logpdf(draws, np.array([2.0, 3.0]), 0.7).sum(axis=1)
        ratios.append(np.exp(other - mixture.log_density(fit, draws)))
    assert_mean(np.concatenate(ratios), 1.0)


def test_a_fold_does_not_shape_its_own_normals():
    fit, weights, ess = fitted(POINTS), np.full(1000, 1e-3), np.array(1000.0)
    moved = POINTS + 5.0 * (np.arange(1000) < 250)[:, None]
    before, after = (mixture.refit(fit, x, weights, ess).normals for x in (POINTS, moved))
    np.testing.assert_array_equal(before.factors[0], after.factors[0])
    assert np.all(after.means[1:, 0] > before.means[1:, 0] + 1)


@pytest.mark.parametrize("scale", [1.0, 1e8, 1e200])
def test_the_step_keeps_its_share_of_the_effective_size(scale):
    rng = np.random.default_rng(0)
    log_weights, slopes = rng.normal(size=1000), -scale * rng.chisquare(2, size=1000)
    slopes[:300] = -np.inf
    step = jax.jit(adaptive_step)(log_weights, slopes - slopes.max(), 1.0, 0.9, 0.9)
    share = effective_size(log_weights + step * slopes) / effective_size(log_weights[300:])
    assert share == pytest.approx(0.9, rel=1e-4)


@pytest.mark.parametrize(
    ("size", "share", "options", "fewest"),
    [
        (16, 0.7, {}, 55),
        (16, 0.2, {}, 0),
        (4, 0.7, {}, 0),
        (16, 0.7, {"final_correlation": 0.5}, 0),
    ],
    ids=["poor fit", "good fit", "few parameters", "a rough swarm will do"],
)
def test_a_poor_fit_to_many_parameters_lengthens_the_last_stage(size, share, options, fewest):
    kernel, weights = smc.Adaptive(**options), np.full(100, 0.01)
    points = np.random.default_rng(0).normal(size=(100, size))
    old, new = (Particles(x, weights, x[:, 0], weights) for x in (points, -points))
    memory = kernel.init(old.position, weights)._replace(walking_share=jnp.array(share))

    def forget(key, particles, memory, tally):
        return key, new, memory, Moves(jnp.ones(()), 100, jnp.array(False), 1.0)

    for final in (True, False):
        stage = Stage(Exponents(0.0, 0.0), weights, jnp.array(final), old.position, weights)
        moves = kernel._repeat(jax.random.key(0), forget, stage, old, memory)[2]
        assert moves.num_moves == max(1, fewest * final)
