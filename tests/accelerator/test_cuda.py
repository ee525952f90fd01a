"""Lowering needs no GPU, and fails for any operation that a GPU lacks."""

import jax
import numpy as np
import pytest

from mtsmc import dsge, models
from mtsmc.filters.guide import guide_likelihood
from mtsmc.priors.joint import as_prior
from tests.filters.test_guide import growth_model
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


def test_what_is_lowered_for_cuda_is_not_the_cpus_program():
    """Only a CPU takes the periods one at a time in the guide's linear recursions."""
    model = growth_model(0.1)
    function = jax.jit(lambda data: guide_likelihood(model, data, pruned=True))
    on_cpu, on_cuda = (
        jax.export.export(function, platforms=[each])(np.ones((20, 2))).mlir_module()
        for each in ("cpu", "cuda")
    )
    assert on_cuda.count("stablehlo.while") < on_cpu.count("stablehlo.while")


@pytest.mark.parametrize("start", [{"lik_init": 2}, {"diffuse_filter": True}])
@pytest.mark.parametrize("rest", [{"guess": {}}, {"steady_state": lambda p: {"x": 0.0, "y": 0.0}}])
def test_a_likelihood_with_a_unit_root_calls_no_decomposition(start, rest):
    model = dsge.Model(
        lambda past, now, _, shocks, p: [now.x - past.x - shocks.e, now.y - p.rho * past.y - now.x],
        variables=["x", "y"],
        shocks=["e"],
        parameters={"rho": 0.5},
        observed=["y"],
        estimation=dsge.Estimation(order=1, **start),
        **rest,
    )
    batched = jax.jit(jax.vmap(model.problem(np.ones((5, 1)), check=False).target))
    exported = jax.export.export(batched, platforms=["cuda"])({"rho": np.full(4, 0.5)})
    assert "custom_call" not in exported.mlir_module()
