"""Derivatives of a posterior, against closed forms.

Most are taken of `finish`, from a swarm that was run without them: that compiles in a moment.
"""

import functools
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import stats

from mtsmc import Sampler, Tuning, priors, smc
from tests.oracles import SIGMAS

Y, COUNT = np.array([1.3, 0.2, 2.1, 0.9]), 4000
# Each derivative is a mean over the swarm of a term whose sd is below two.
TOLERANCE = SIGMAS * 2 / np.sqrt(COUNT)


# It compiles quickly, and in one or two dimensions its draws are all but independent.
TUNING = Tuning(kernel=smc.RandomWalk(30), bridge_sampling=False)
make = functools.partial(Sampler, num_particles=COUNT, tuning=TUNING)


def answers(sampler, state):
    draws, weights = sampler.draws(state)
    return jnp.stack([state.log_evidence, weights @ draws["x"]])


def posterior(problem, at):
    """A function of the problem's argument, for use at this value."""
    state = make(*problem(at)).run(0)

    def function(argument):
        sampler = make(*problem(argument))
        return answers(sampler, sampler.finish(0, state))

    return function


def normal(sd, shift=0.0):
    return {"x": priors.Normal(0.0, sd)}, lambda t: stats.norm.logpdf(Y + shift, t["x"]).sum()


def closed_form(sd, shift=0.0):
    evidence = stats.multivariate_normal.logpdf(Y + shift, np.zeros(4), sd**2 + np.eye(4))
    return jnp.stack([evidence, jnp.sum(Y + shift) / (4 + sd**-2)])


@pytest.mark.slow
def test_a_whole_ladder_under_jit():
    def run(argument):
        prior, target = normal(*argument)
        sampler = make(prior, target, approx=lambda t: target(t) / 2)
        return (answers(sampler, sampler.run(0)),) * 2

    at = np.array([0.8, -0.5])
    slopes, values = jax.jit(jax.jacrev(run, has_aux=True))(at)
    assert np.abs(slopes - jax.jacfwd(lambda x: closed_form(*x))(at)).max() < TOLERANCE
    assert np.abs(values - closed_form(*at)).max() < TOLERANCE


@pytest.mark.slow
def test_no_value_changes_and_second_derivatives_are_right_too():
    function = posterior(lambda shift: normal(1.0, shift), 0.3)
    np.testing.assert_allclose(jax.jvp(function, (0.3,), (1.0,))[0], function(0.3), rtol=1e-14)
    exact = jax.hessian(lambda shift: closed_form(1.0, shift)[0])(0.3)
    # The squared score has an sd of 4.5.
    assert abs(jax.hessian(lambda x: function(x)[0])(0.3) - exact) < 2.5 * TOLERANCE


def dependent(sd):
    prior = {
        "z": priors.Normal(0, 0.6),
        "x": lambda t: priors.Normal(t["z"], (sd**2 - 0.36) ** 0.5),
    }
    return prior, normal(sd)[1]


def unnormalised(sd):
    prior = SimpleNamespace(
        sample=lambda key: {"x": sd * jax.random.normal(key)},
        log_prob=lambda theta: -((theta["x"] / sd) ** 2) / 2,
    )
    return prior, normal(sd)[1]


def noisy(sd):
    prior, target = normal(sd)
    return prior, lambda theta, key: target(theta) + 0.5 * jax.random.normal(key) - 0.125


def looping(sd):
    """The prior's sd enters the likelihood, by a loop that has no reverse derivative."""

    def target(theta):
        x = theta["x"]
        total = jax.lax.while_loop(lambda c: c[0] < 1, lambda c: (1, c[1] / sd), (0, x))[1]
        return normal(1.0)[1](theta) + (x**2 - total**2) / 2 - jnp.log(sd)

    return normal(1.0)[0], target


@pytest.mark.parametrize("problem", [dependent, unnormalised, noisy, looping])
def test_one_posterior_written_in_several_ways(problem):
    slopes = jax.jacrev(posterior(problem, 1.0))(1.0)
    assert np.abs(slopes - jax.jacfwd(closed_form)(1.0)).max() < TOLERANCE


def cut_off(high):
    """The log mass and the mean of `exp(x)` on (0, high), over `high`."""
    return jnp.stack([jnp.log(jnp.expm1(high) / high), high / -jnp.expm1(-high) - 1])


def test_the_bound_of_a_prior_may_move():
    function = posterior(lambda high: ({"x": priors.Uniform(0.0, high)}, lambda t: t["x"]), 2.0)
    assert np.abs(jax.jacrev(function)(2.0) - jax.jacfwd(cut_off)(2.0)).max() < TOLERANCE


def cliff(argument):
    edge, slope = argument

    def target(theta):
        return jnp.where(theta["x"] < edge, slope * theta["x"], -jnp.inf)

    return {"x": priors.Uniform(0.0, 3.0)}, target


def test_a_cliff_may_not_move():
    function = posterior(cliff, (2.0, 1.0))
    slope = jax.grad(lambda slope: function((2.0, slope))[0])(1.0)
    assert abs(slope - cut_off(2.0)[1]) < TOLERANCE
    by_edge = jax.grad(lambda edge: function((edge, 1.0))[0])
    with pytest.raises(ValueError, match="moves the support"):
        by_edge(2.0)
    with pytest.raises(Exception, match="moves the support"):
        jax.block_until_ready(jax.jit(by_edge)(2.0))


def test_a_noisy_likelihood_may_not_depend_on_the_argument():
    def problem(sd):
        return normal(1.0)[0], lambda t, key: sd * jax.random.normal(key) - sd**2 / 2 - t["x"] ** 2

    with pytest.raises(ValueError, match="noisy likelihood depends"):
        jax.jacfwd(posterior(problem, 0.5))(0.5)
