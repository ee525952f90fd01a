"""Operations in groups give what they give one at a time."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np

from mtsmc import dsge, examples
from mtsmc.numerics.grouping import FEWEST, in_groups
from mtsmc.runtime.programs import Program

UNARY = [jnp.sin, jnp.tanh, jnp.abs, jnp.log1p, jax.nn.relu, lambda x: x**2, lambda x: 2.5 * x]
BINARY = [jnp.add, jnp.subtract, jnp.multiply, jnp.maximum, lambda x, y: jnp.where(x > y, x, 0.3)]


def random_function(weights):
    def function(values):
        rng, layer = np.random.default_rng(0), [*values, weights[0], jnp.sum(weights**2)]
        for _ in range(2):
            layer = [
                BINARY[rng.integers(len(BINARY))](
                    UNARY[rng.integers(len(UNARY))](layer[rng.integers(len(layer))] ** 2),
                    layer[rng.integers(len(layer))],
                )
                for _ in range(6 * FEWEST)
            ]
        return [*layer, values[0], jnp.asarray(1.5)]

    return function


def test_values_and_derivatives_of_a_random_function():
    def grouped(values, weights):
        return in_groups(random_function(weights), values)

    def plain(values, weights):
        return jnp.stack(random_function(weights)(list(values)))

    def with_derivatives(function, *point):
        value, backwards = jax.vjp(function, *point)
        return value, backwards(value), jax.jvp(function, point, point)[1]

    point = np.linspace(0.1, 1.0, 40), np.array([0.2, -0.4])
    ours = jax.jit(with_derivatives, static_argnums=0)(grouped, *point)
    for pair in zip(*map(jax.tree.leaves, (ours, with_derivatives(plain, *point))), strict=True):
        np.testing.assert_allclose(*pair, rtol=1e-11, atol=1e-13)


def test_an_infinite_slope_in_a_constant_spoils_no_derivative():
    def roots(values, fixed):
        return in_groups(lambda each: [jnp.sqrt(x) + jnp.sqrt(fixed) for x in each], values)

    slopes = jax.jit(jax.jacfwd(roots))(np.full(FEWEST, 4.0), 0.0)
    np.testing.assert_array_equal(slopes, np.eye(FEWEST) / 4)


def test_a_models_program_hardly_grows_with_its_sectors():
    def statements(countries):
        model = dsge.read_mod(examples.path("multicountry"), defines={"N": countries})
        solver = model.solver
        stacked, levels = np.zeros(sum(solver.size)), np.zeros(solver.size.variables)
        return Program(solver.equations, stacked, model.parameters, levels).profile.statements

    assert statements(4 * FEWEST) < 1.5 * statements(FEWEST)


def autoregression(past, now, future, e, p):
    return [now.y - p.rho * past.y - e.e]


def test_a_new_model_can_be_pickled():
    model = dsge.Model(autoregression, variables=["y"], shocks=["e"], parameters={"rho": 0.5})
    np.testing.assert_allclose(pickle.loads(pickle.dumps(model)).solve().rule, [[0.5, 1.0]])
