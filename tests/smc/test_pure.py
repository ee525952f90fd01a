import functools
import re

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from benchmarks.correctness import calibration
from benchmarks.problems import targets
from mtsmc import Likelihood, Sampler, SamplerError, Tuning, sample, smc
from tests.oracles import SIGMAS, assert_mean, assert_unbiased, keys

NORMAL = targets.normal()
NOISY = NORMAL._replace(target=targets.with_noise(NORMAL.target))


@pytest.mark.slow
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
    assert "stablehlo.while" in text and "callback" not in re.sub(r"#loc.*", "", text)


@pytest.mark.slow
def test_error_bars_cover_the_truth():
    """`benchmarks.correctness` does this with noise too, and checks calibration by simulation."""
    found = calibration.coverage(NORMAL, 100)
    for name in ("evidence", "mean"):
        assert found[f"{name} covered"] >= 0.88
        assert 1 / 1.5 < found[f"{name} se/spread"] < 1.5


LADDER = {"approx": [lambda theta: NORMAL.approx(theta) / 2, NORMAL.approx], "psi": 0.8}


def test_both_interfaces_give_one_result():
    tuning = Tuning(start="prior")
    sampler = Sampler(NORMAL.prior, NORMAL.target, tuning=tuning, **LADDER)
    pure = sampler.result(sampler.run(3))
    driven = sample(3, NORMAL.prior, NORMAL.target, tuning=tuning, **LADDER)
    assert len(pure.legs) == 3 and pure.complete
    for one, other in zip(pure.legs, driven.legs, strict=True):
        np.testing.assert_array_equal(one.particles["x"], other.particles["x"])
        for name in ("log_evidence", "log_evidence_se", "psi", "bridged", "decisions", "warnings"):
            assert getattr(one, name) == getattr(other, name)
        for name in smc.Info._fields:
            np.testing.assert_allclose(one.history[name], other.history[name], atol=1e-12)


@pytest.mark.slow
def test_a_ladder_is_traced_once_for_any_key_and_data():
    @jax.jit
    @chex.assert_max_traces(1)
    def run(key, shift):
        return sampler_of(shift).run(key)

    @chex.assert_max_traces(2)  # once for each sampler
    def target(theta, shift):
        return NORMAL.target(theta) + shift

    def sampler_of(shift):
        tuning = Tuning(kernel=smc.RandomWalk(10), bridge_sampling=False)  # quick to compile
        shifted = functools.partial(target, shift=shift)
        return Sampler(NORMAL.prior, shifted, approx=NORMAL.approx, tuning=tuning)

    sampler = sampler_of(0.0)
    for key, shift in zip(keys(2), (0.0, 5.0), strict=True):
        result = sampler.result(run(key, shift))
        error = result.log_evidence - shift - NORMAL.log_evidence
        assert abs(error) < SIGMAS * result.log_evidence_se
        assert result.history.increment.sum() == pytest.approx(result.log_evidence_ratio)


def test_steps_make_the_same_record_as_a_run():
    sampler = Sampler(NORMAL.prior, NORMAL.target, approx=NORMAL.approx)
    state = sampler.init(0)
    assert not sampler.result(state).complete
    for _ in range(12):
        state, _ = sampler.step(0, state)
    np.testing.assert_equal(*jax.device_get((sampler.finish(0, state), sampler.run(0))))


def test_a_required_rung_starts_at_the_prior():
    rungs = [NORMAL.approx, Likelihood(NORMAL.target, required=True)]
    sampler = Sampler(NORMAL.prior, Likelihood(NOISY.target, rungs=rungs), approx=NORMAL.approx)
    result = sampler.result(sampler.run(0))
    assert [leg.psi for leg in result.legs] == [0, 0, 1]
    assert abs(result.log_evidence - NORMAL.log_evidence) < SIGMAS * result.log_evidence_se


def test_what_it_cannot_do_is_refused():
    sampler = Sampler(NORMAL.prior, NORMAL.target)
    state = sampler.init(0)
    with pytest.raises(ValueError, match="go together"):
        sampler.init(0, state)
    with pytest.raises(ValueError, match="cannot honour"):
        Sampler(NORMAL.prior, NORMAL.target, tuning=Tuning(start="modes"))
    with pytest.raises(AssertionError, match="use vmap"):
        sampler.draws(jax.tree.map(lambda leaf: np.stack([leaf, leaf]), state))
    failing = Sampler(NORMAL.prior, NORMAL.target, approx=lambda theta: jnp.nan)
    with pytest.raises(SamplerError, match="the approx is NaN"):
        failing.result(failing.run(0))
