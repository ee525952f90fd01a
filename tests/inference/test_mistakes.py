import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats

import mtsmc
from benchmarks.problems import targets
from mtsmc import SamplerError, SamplerWarning, Tuning, priors, smc
from tests.answers import assert_right, run

NORMAL = targets.normal()


@pytest.mark.parametrize("role", ["target", "approx"])
@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda t: jnp.nan, SamplerError, "No finite likelihood: the {}"),
        (lambda t: -jnp.inf, SamplerError, "No finite likelihood: the {}"),
        (lambda t: jnp.where(t["x"][0] > 1, jnp.inf, 0.0), SamplerError, r"\+inf.*{}"),
        (lambda t: -(t["x"] ** 2), ValueError, "{} log-likelihood must return a scalar"),
        (lambda t: None, TypeError, "{} log-likelihood must return a real scalar"),
        (lambda t: t["y"], ValueError, "{} likelihood asks for 'y', which is missing"),
        (lambda t, rng: 0.0, TypeError, "{} takes.*key"),
        (3.0, TypeError, "{} must be a function"),
        (lambda t: np.sum(np.log(t["x"])), TypeError, "{}.*mtsmc.external"),
        (lambda t: math.exp(t["x"][0]), TypeError, "{}.*mtsmc.external"),
        (lambda t: 0.0 if t["x"][0] > 0 else 1.0, TypeError, "{}.*mtsmc.external"),
        (lambda t: scipy.stats.norm.logpdf(t["x"][0]), TypeError, "{}.*mtsmc.external"),
    ],
)
def test_a_bad_likelihood(role, function, error, message):
    with pytest.raises(error, match=message.format(role)):
        run(NORMAL._replace(**{role: function}))


def test_plus_infinity_that_only_a_move_finds():
    def target(theta):
        near = jnp.abs(theta["x"] - np.array([1.0, -2.0])).max() < 0.002
        return jnp.where(near, jnp.inf, targets.normal(sd=[0.01, 0.01]).target(theta))

    with pytest.raises(SamplerError, match=r"\+inf") as caught:
        mtsmc.sample(0, NORMAL.prior, target)
    assert caught.value.result.num_stages > 0


@pytest.mark.parametrize(
    "options",
    [{"psi": x} for x in (-0.1, 1.5, np.nan, "best", None)]
    + [{"power": x} for x in (0, 2, np.nan)]
    + [{"num_particles": x} for x in (1, -5, 10.5)]
    + [{"tuning": "paper"}, {"start": "run.mtsmc"}, {"key": 0.5}],
    ids=str,
)
def test_options_out_of_range(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        run(NORMAL, **options)


@pytest.mark.parametrize(
    ("make", "name", "value"),
    [
        (Tuning.paper, "alpha", 1.0),
        (Tuning.paper, "num_mh_steps", 0),
        (Tuning.paper, "num_blocks", 0),
        (Tuning, "schedule", [0.5, 0.4, 1.0]),
        (Tuning, "schedule", [0.1, 0.5]),
        (Tuning, "resampling", "residual"),
        (Tuning, "resample_below", 2),
        (Tuning, "kernel", smc.Adaptive),
        (Tuning, "max_stages", 0),
        (Tuning, "memory_budget", -1),
        (Tuning, "chunk_size", 0),
        (smc.Adaptive, "max_moves", 0),
        (smc.Hamiltonian, "num_steps", 0),
    ],
)
def test_tunings_out_of_range(make, name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        make(**{name: value})


def test_other_mistakes():
    with pytest.raises(ValueError, match="num_blocks is 3"):
        run(NORMAL, tuning=Tuning.paper(num_blocks=3))
    with pytest.raises(ValueError, match="Every parameter of the prior is fixed"):
        mtsmc.sample(0, {"x": priors.Fixed(1.0)}, NORMAL.target)
    with pytest.raises(TypeError, match=r"mtsmc\.Sampler"):
        jax.jit(lambda key: run(NORMAL, key).weights)(0)
    with pytest.raises(MemoryError, match="swarm of 10,000,000,000 particles"):
        run(NORMAL, num_particles=10**10)


def test_the_stage_limit_keeps_the_state_reached():
    with pytest.raises(SamplerError, match="stage limit of 2") as caught:
        run(NORMAL, approx=None, tuning=Tuning(max_stages=2))
    reached = caught.value.result
    assert not reached.complete and "UNFINISHED" in str(reached.summary())
    assert_right(reached, targets.normal(power=reached.history.temperature[-1]))


def test_a_schedule_that_cannot_advance():
    def wild(theta, key):
        return -1e307 * jax.random.uniform(key)

    with pytest.raises(SamplerError, match="cannot advance"):
        mtsmc.sample(0, NORMAL.prior, wild)


def holed(theta):
    return jnp.where(theta["x"][0] > 1, jnp.nan, NORMAL.target(theta))


def test_an_approximation_that_is_zero_where_the_target_is_not():
    with pytest.warns(SamplerWarning, match="misses that region"):
        run(NORMAL, approx=holed, psi=1.0)
    with pytest.warns(SamplerWarning, match="started from the prior"):
        result = run(NORMAL, approx=holed)
    assert_right(result, NORMAL)


@pytest.mark.filterwarnings("ignore:First leg")
def test_a_region_where_both_are_zero_is_no_hole():
    result = run(NORMAL._replace(target=holed, approx=holed))
    assert result.psi == 1 and not result.warnings


@jax.tree_util.register_static
class Leaps(smc.RandomWalk):
    """Its steps are far too long to be accepted."""

    def init(self, positions, weights):
        return jnp.full((), 1e3, float)


@pytest.mark.parametrize(
    ("target", "tuning", "message"),
    [
        (NORMAL.target, Tuning.paper().replace(schedule=[1.0]), "distinct.*Raise num_particles"),
        (lambda t, key: 3 * jax.random.normal(key), Tuning.paper(), "too noisy.*filter particles"),
        (NORMAL.target, Tuning(kernel=Leaps()), "not settled.*use the default"),
    ],
)
def test_warnings_say_what_to_change(target, tuning, message):
    with pytest.warns(SamplerWarning, match=message) as caught:
        result = mtsmc.sample(0, NORMAL.prior, target, tuning=tuning)
    assert caught[0].filename == __file__
    assert "Warning: " + result.warnings[0][:30] in str(result.summary())
