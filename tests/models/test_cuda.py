"""Lowering needs no GPU, and fails for any operation that a GPU lacks."""

import jax
import numpy as np
import pytest

from mtsmc import models
from mtsmc.priors.joint import as_prior
from tests.oracles import REFERENCE

PROBLEMS = {
    "normal": lambda filter: models.normal_pair(1, 2),
    "var": lambda filter: models.var_sv(REFERENCE / "var_dgp1.csv", filter=filter),
    "rbc": lambda filter: models.rbc(REFERENCE / "rbc_mild.csv", filter=filter),
}


@pytest.mark.parametrize(
    ("name", "kind"),
    [("normal", "exact")]
    + [(name, kind) for name in ("var", "rbc") for kind in ("exact", "guided", "bootstrap")],
)
def test_a_batch_of_likelihoods_lowers_for_cuda(name, kind):
    prior, target, approx = PROBLEMS[name]("guided" if kind == "exact" else kind)
    likelihood = (lambda theta, key: approx(theta)) if kind == "exact" else target
    keys = np.zeros((4, 2), np.uint32)
    thetas = jax.eval_shape(jax.vmap(as_prior(prior).sample), keys)
    exported = jax.export.export(jax.jit(jax.vmap(likelihood)), platforms=["cuda"])(thetas, keys)
    assert [(out.shape, out.dtype) for out in exported.out_avals] == [((4,), np.float64)]
    assert "callback" not in exported.mlir_module()
