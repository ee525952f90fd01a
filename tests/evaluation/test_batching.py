import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mtsmc
from benchmarks.problems import reference, targets
from mtsmc import Tuning
from mtsmc.evaluation.batching import Batch, Limits
from tests.answers import assert_identical, assert_right, run

NORMAL = targets.normal()
ROWS = np.random.default_rng(0).normal(size=(1101, 3))
LIVE = np.arange(1101) % 3 > 0


def noisy_sum(row, key):
    return row.sum() + jax.random.normal(key, (4000,))[0]


@pytest.mark.parametrize("chunk_size", [None, 1, 7, 1024])
def test_each_live_row_has_its_own_noise_whatever_the_layout(chunk_size):
    key = jax.random.key(0)
    expected = Batch(noisy_sum, 3, Limits(chunk_size=2))(key, ROWS)
    assert len(set(np.round(expected - ROWS.sum(axis=1), 10))) == len(ROWS)
    batch = Batch(noisy_sum, 3, Limits(chunk_size=chunk_size))
    for evaluate in (batch, jax.jit(batch)):
        np.testing.assert_allclose(evaluate(key, ROWS, LIVE), np.where(LIVE, expected, -np.inf))
        assert np.all(evaluate(key, ROWS, LIVE & False) == -np.inf)


@pytest.mark.slow
def test_the_wide_chunks_of_an_accelerator_give_the_same_posterior():
    prior, target, approx = reference.second_order("var_dgp1").problem
    tuning = Tuning.paper(alpha=0.7)
    usual, wide = (
        mtsmc.sample(0, prior, target, approx=approx, psi=1, num_particles=200, tuning=tuning)
        for tuning in (tuning, tuning.replace(chunk_size=1024))
    )
    assert wide.log_evidence == pytest.approx(usual.log_evidence, abs=1e-3)


def hungry(size):
    return lambda row, key: jnp.sort(row[0] * jax.random.normal(key, (size,)))[0]


def test_chunks_fit_the_memory_budget():
    batch = Batch(hungry(10_000), 3, Limits(memory_budget=2e6, chunk_size=512))
    batch(jax.random.key(0), ROWS[:20])
    needed = batch._executable.memory_analysis().temp_size_in_bytes
    assert 80_000 < needed * batch._workers <= 2e6


def test_a_size_that_cannot_fit_is_refused_before_it_is_allocated():
    with pytest.raises(MemoryError, match="One evaluation needs about"):
        mtsmc.sample(
            0,
            NORMAL.prior,
            lambda theta, key: hungry(2 * 10**9)(theta["x"], key),
            tuning=Tuning(memory_budget=1e9),
        )


def test_nothing_is_compiled_again_for_another_seed_psi_call_or_sample():
    compiled = []

    def listen(event, duration, **_):
        compiled.extend([event] * event.endswith("backend_compile_duration"))

    run(NORMAL)
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        for key, psi in ((1, 0.3), (2, 1.0), (3, "auto"), (3, 0.0)):
            run(targets.normal(), key, psi=psi)
        run(NORMAL._replace(target=targets.normal([1.234, -2.0]).target))
        assert not compiled
        run(NORMAL._replace(target=lambda theta: 1.234 * NORMAL.target(theta)))
        assert len(compiled) == 1
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


@pytest.mark.parametrize("size", [2, 20_000])
def test_data_that_changed_since_the_last_run_are_not_taken_from_a_cache(size):
    data = np.zeros((size // 2, 2))

    def target(theta):
        return NORMAL.target({"x": jnp.mean(theta["x"] - data, axis=0)})

    mtsmc.sample(0, NORMAL.prior, target)
    data[len(data) // 2] += len(data)
    assert_right(mtsmc.sample(0, NORMAL.prior, target), targets.normal([2.0, -1.0]))


def test_batched_lapack_calls_do_not_deadlock():
    def target(theta):
        return NORMAL.target({"x": jnp.linalg.solve(np.eye(2) + 0 * theta["x"], theta["x"])})

    assert_right(mtsmc.sample(0, NORMAL.prior, target), NORMAL)


def numpy_estimate(theta, key):
    errors = (theta["x"] - [1.0, -2.0]) / [0.2, 0.5]
    return (
        -errors @ errors / 2 - np.log(0.2 * np.pi) + np.random.default_rng(key).normal(-0.125, 0.5)
    )


def test_external_code_gives_one_result_with_any_number_of_workers():
    def exact(theta):
        return numpy_estimate(theta, 0)

    def noisy(theta, key):
        return numpy_estimate(theta, key)

    here, spread = (
        run(
            NORMAL._replace(
                target=mtsmc.external(noisy, workers=n), approx=mtsmc.external(exact, workers=1)
            ),
            psi=1,
        )
        for n in (1, 2)
    )
    assert_right(here, NORMAL)
    assert_identical(here, spread)


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda theta: 1 // 0, ZeroDivisionError, "target raised this at"),
        (lambda theta: theta["y"], ValueError, "missing from the prior"),
        (lambda theta: theta["x"], ValueError, "must return a scalar"),
    ],
)
def test_an_error_in_external_code_reaches_the_user(function, error, message):
    with pytest.raises(error, match=message):
        mtsmc.sample(0, NORMAL.prior, mtsmc.external(function, workers=1))
