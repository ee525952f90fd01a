import jax
import numpy as np
import pytest
from scipy import stats

from mtsmc.numerics import splitmix
from tests.oracles import assert_mean, keys

# Outputs 0, 1, 2 and 1000 of `new java.util.SplittableRandom(seed).nextLong()` in OpenJDK 17.
JAVA = {
    0: [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F, 0x2CFA2F23425329E1],
    1234567: [0x599ED017FB08FC85, 0x2C73F08458540FA5, 0x883EBCE5A3F27C77, 0xCA062AC77CC7C3EF],
    2**63: [0x481EC0A212A9F3DB, 0xC46FA638A6309012, 0x61A685FFC80A8140, 0x64A2B57F52CC4618],
    2**64 - 1: [0xE4D971771B652C20, 0xE99FF867DBF682C9, 0x382FF84CB27281E9, 0xB758F7144A7E200A],
}
SIGNIFICANCE = 1e-5


@pytest.mark.parametrize("seed", JAVA)
def test_random_bits_are_those_of_java(seed):
    implementation = jax.random.key_impl(splitmix.from_key(jax.random.key(0)))
    key = jax.random.wrap_key_data(np.array(divmod(seed, 2**32), np.uint32), impl=implementation)
    for dtype, shift in [(np.uint64, 0), (np.uint32, 32)]:
        bits = np.asarray(jax.random.bits(key, (1001,), dtype))
        assert bits[[0, 1, 2, 1000]].tolist() == [value >> shift for value in JAVA[seed]]


def test_related_keys_give_independent_uniform_streams():
    @jax.jit
    def streams():
        parent, neighbour = (splitmix.from_key(jax.random.key(seed)) for seed in (0, 1))
        children = jax.random.split(parent)
        folded = [jax.random.fold_in(parent, number) for number in (0, 1)]
        family = [parent, neighbour, *children, *jax.random.split(children[0]), *folded]
        return [jax.random.uniform(key, (20_000,)) for key in family]

    draws = np.array(streams())
    assert len(np.unique(draws)) == draws.size, "no stream is a shifted copy of another"
    assert stats.kstest(draws.ravel(), "uniform").pvalue > SIGNIFICANCE
    first, second = np.triu_indices(len(draws), 1)
    assert_mean(((draws[first] - 0.5) * (draws[second] - 0.5)).T, 0.0)
    triples = np.histogramdd(draws.ravel()[:159_999].reshape(-1, 3), 8, [(0, 1)] * 3)[0]
    assert stats.chisquare(triples.ravel()).pvalue > SIGNIFICANCE


def test_first_draws_of_consecutive_seeds_are_normal():
    def first(seed):
        return jax.random.normal(splitmix.from_key(jax.random.key(seed)), (), np.float32)

    draws = np.asarray(jax.jit(jax.vmap(first))(np.arange(100_000)))
    assert stats.kstest(draws, "norm").pvalue > SIGNIFICANCE
    assert_mean(draws[1:] * draws[:-1], 0.0)


def test_every_word_of_a_long_key_matters():
    words = np.vstack([np.zeros(4), np.eye(4)]).astype(np.uint32)
    converted = jax.jit(jax.vmap(splitmix.from_key))(jax.random.wrap_key_data(words, impl="rbg"))
    assert len(np.unique(jax.random.key_data(converted), axis=0)) == 5


def test_raw_and_typed_keys_agree():
    assert splitmix.from_key(jax.random.PRNGKey(3)) == splitmix.from_key(jax.random.key(3))


def test_users_get_distinct_default_keys():
    converted = splitmix.to_threefry(jax.jit(jax.vmap(splitmix.from_key))(keys(5)))
    assert converted.dtype == jax.random.key(0).dtype
    assert len(np.unique(jax.random.key_data(converted), axis=0)) == 5


def test_32_bits_are_refused():
    with jax.enable_x64(False), pytest.raises(RuntimeError, match="float64"):
        splitmix.from_key(jax.random.key(0))
