import numpy as np
import pytest
from numpy.testing import assert_allclose

from mtsmc.filters.quadratic_rule import Rule, products
from mtsmc.runtime.staging import compiled


@pytest.mark.parametrize("width", [1, 2, 5, 6])
def test_each_pair_counts_once_even_if_the_hessians_are_lopsided(width):
    normal = np.random.default_rng(width).normal
    rule = Rule(normal(size=3), normal(size=(3, width)), normal(size=(3, width, width)), np.eye(1))
    w = normal(size=(width, 4))
    found = compiled(lambda rows: rule.coefficients() @ products(rows))(np.vstack([np.ones(4), w]))
    quadratic = np.einsum("rij,ip,jp->rp", rule.hessians, w, w) / 2
    assert_allclose(found, rule.constant[:, None] + rule.linear @ w + quadratic, atol=1e-13)
