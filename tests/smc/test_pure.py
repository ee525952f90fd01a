import jax
import jax.numpy as jnp
import numpy as np
import pytest

from benchmarks.correctness import calibration
from benchmarks.problems import targets
from mtsmc import Sampler, Tuning, smc
from tests.oracles import assert_mean, assert_unbiased, keys

NORMAL = targets.normal()
NOISY = NORMAL._replace(target=targets.with_noise(NORMAL.target))


def test_many_runs_under_vmap_each_with_its_own_data():
    def one(key, shift):
        def shifted(theta, key):
            return NOISY.target(theta, key) + shift

        options = {"num_particles": 200, "tuning": Tuning(bridge_sampling=False)}
        first = Sampler(NORMAL.prior, NORMAL.approx, power=0.5, **options)
        second = Sampler(NORMAL.prior, shifted, approx=NORMAL.approx, **options)
        state = second.run(jax.random.fold_in(key, 1), first.run(key))
        draws, weights = second.draws(state)
        return state.log_evidence - shift, weights @ draws["x"], state.status, state.stage

    evidence, means, status, stages = jax.jit(jax.vmap(one))(keys(80), jnp.arange(80.0))
    assert np.all(status == smc.Status.DONE) and len(set(stages.tolist())) > 1
    assert_unbiased(evidence, NORMAL.log_evidence)
    assert_mean(means, NORMAL.mean)


@pytest.mark.parametrize("tuning", [Tuning(), Tuning.paper(0.5, 1, 2)], ids=["default", "paper"])
def test_a_step_is_the_same_under_jit_and_does_nothing_after_the_end(tuning):
    sampler = Sampler(NOISY.prior, NOISY.target, tuning=tuning)
    state, step = sampler.init(0), jax.jit(sampler.step)
    (eager, record), (state, info) = sampler.step(0, state), step(0, state)
    np.testing.assert_allclose(state.particles.position, eager.particles.position, atol=1e-8)
    np.testing.assert_allclose(info, record, rtol=1e-8)
    while state.running:
        state, _ = step(0, state)
    np.testing.assert_equal(*jax.device_get((step(0, state)[0], state)))


def test_failure_is_a_status():
    state = Sampler(NORMAL.prior, lambda theta: jnp.nan).run(0)
    assert state.status == smc.Status.NO_FINITE_LIKELIHOOD and state.stage == 0


@pytest.mark.parametrize(
    "kernel",
    [smc.Adaptive(), smc.RandomWalk(2, 2), smc.Hamiltonian()],
    ids=lambda k: type(k).__name__,
)
def test_the_step_lowers_for_cuda_with_no_host_callback(kernel):
    tuning = Tuning(kernel=kernel, chunk_size=256)
    first = Sampler(NORMAL.prior, NORMAL.approx, tuning=tuning)
    second = Sampler(NORMAL.prior, NORMAL.target, approx=NORMAL.approx, tuning=tuning)
    state = jax.eval_shape(lambda key: second.init(key, first.init(key)), jax.random.key(0))

    def last_step(key, state):
        return second.finish(key, second.step(key, state)[0]).log_evidence

    text = jax.export.export(jax.jit(last_step), platforms=["cuda"])(
        keys(1)[0], state
    ).mlir_module()
    assert "stablehlo.while" in text and "stablehlo.custom_call" not in text


def test_error_bars_cover_the_truth():
    """`benchmarks.correctness` does this with noise too, and checks calibration by simulation."""
    found = calibration.coverage(NORMAL, 100)
    for name in ("evidence", "mean"):
        assert found[f"{name} covered"] >= 0.88
        assert 1 / 1.5 < found[f"{name} se/spread"] < 1.5


def test_the_second_leg_needs_the_first():
    with pytest.raises(ValueError, match="go together"):
        Sampler(NORMAL.prior, NORMAL.target, approx=NORMAL.approx).init(0)
