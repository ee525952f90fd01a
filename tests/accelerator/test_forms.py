"""An accelerator's form of each computation gives what a CPU's does."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mtsmc.dsge import Status
from mtsmc.filters import guided_filter
from mtsmc.filters.elimination import integrate_out, marginal_cost
from mtsmc.filters.guide import guide_likelihood
from mtsmc.filters.recursions import carried, covariances, recur
from mtsmc.numerics.linalg import magnitude
from mtsmc.numerics.platforms import ACCELERATOR, CPU, by_platform, forms_for, mapped
from mtsmc.runtime.staging import compiled_quickly
from tests.dsge.test_volatile_shocks import DATA, GAUSSIAN, MODEL, THETA
from tests.filters.examples import CURVED, CURVED_DATA, with_gaps
from tests.filters.test_guide import growth_model, simulate

RNG, KEY = np.random.default_rng(0), jax.random.key(0)


def both(function, *arguments):
    found = []
    for platform in (CPU, ACCELERATOR):
        with forms_for(platform):
            found.append(compiled_quickly(lambda *a: function(*a))(*arguments))
    return found


def test_lowering_chooses_the_form_unless_it_is_forced():
    def function(x):
        return by_platform(jax.numpy.sin, jax.numpy.tanh, x)

    for platform, name in (("cpu", "sine"), ("cuda", "tanh")):
        text = jax.export.export(jax.jit(function), platforms=[platform])(1.0).mlir_module()
        assert [each for each in ("sine", "tanh") if f"stablehlo.{each}" in text] == [name]
    assert_allclose(both(function, 1.0), [np.sin(1), np.tanh(1)])
    assert_allclose(both(lambda x: mapped(lambda row: row @ row, x), np.ones((3, 2))), 2)


@pytest.mark.parametrize("periods", [1, 8, 13])
def test_recursions(periods):
    motions, noises = RNG.normal(size=(2, periods, 3, 3)) / 2
    values = [(np.ones(3), np.ones(3), np.eye(3))]
    for motion, noise in zip(motions, noises, strict=True):
        x, y, z = values[-1]
        values.append((motions[0] @ x + noise[0], motion @ y, motion @ z @ motion.T + noise))
    x, y, z = map(np.array, zip(*values, strict=True))
    assert_allclose(both(recur, motions[0], x[0], noises[:, 0]), [x, x])
    assert_allclose(compiled_quickly(carried)(motions, y[0]), y)
    assert_allclose(compiled_quickly(covariances)(motions, z[0], noises), z)


@pytest.mark.parametrize("count", [0, 3, 11])
def test_variables_are_integrated_out_in_blocks(count):
    root = RNG.normal(size=(14, 14)) * np.geomspace(1, 100, 14)
    cost, kept = root @ root.T, 14 - count
    solved = np.linalg.solve(cost[kept:, kept:] + np.eye(count), cost[kept:, :kept])
    expected = cost[:kept, :kept] - cost[:kept, kept:] @ solved
    forms = compiled_quickly(lambda x: (marginal_cost(x, count), integrate_out(x, count)[0]))
    assert_allclose(forms(cost), [expected] * 2, atol=1e-9 * cost.max())


@pytest.mark.parametrize("pruned", [True, False])
def test_the_guide_and_the_guided_filter(pruned):
    model = growth_model(1e-2) if pruned else CURVED
    data = with_gaps(simulate(model)) if pruned else CURVED_DATA

    def values(curvature):
        bent = model._replace(hessians=curvature * model.hessians)
        options = {"pruned": pruned}
        return guide_likelihood(bent, data, **options), guided_filter(KEY, bent, data, 8, **options)

    on_cpu, on_accelerator = both(jax.vmap(values), np.array([0.5, 1.0, np.nan]))
    assert np.isfinite(on_cpu).sum() == 4
    assert_allclose(on_accelerator, on_cpu, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("model", [MODEL, GAUSSIAN.with_fat_tails(["a"])])
def test_volatile_shocks(model):
    target = model.problem(DATA, num_particles=4, check=False).target
    theta = {name: value for name, value in THETA.items() if name in model.parameters}
    # The paths are drawn in float32.
    assert_allclose(*both(target, theta, KEY), atol=1e-4)


def test_nan_counts_in_a_wide_batch():
    """There a CPU's own maximum may pass over it, and a solver would take failure for success."""
    table = np.ones((2048, 2, 2))
    table[1, 0, 0], table[2, 1, 1], table[3] = np.nan, -np.inf, -3
    assert_allclose(jax.jit(jax.vmap(magnitude))(table)[:4], [1, np.nan, np.nan, 3])
    status = compiled_quickly(jax.vmap(lambda rho: GAUSSIAN.solve(theta={"rho": rho}).status))
    found = status(np.tile([0.5, 1.5], 1024))
    assert set(found[::2].tolist()) == {Status.SOLVED} and Status.SOLVED not in found[1::2].tolist()
