import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mtsmc import dsge, plot, priors
from mtsmc.dsge import analysis

MODELS = Path(__file__).parents[1] / "models"
DYNARE = json.loads((MODELS / "stability.json").read_text())
CALIBRATED = {"psi1": 2.25, "rho_z": 0.93}
PERIODS = 4000
VALUES = {"a": 0.5, "b": 1.2, "sd": 2.0, "mean": 3.0, "slope": 0.1, "scale": 7.0}


@pytest.fixture(scope="module")
def nk():
    return dsge.read_mod(MODELS / "nk.mod")


@pytest.mark.parametrize(
    ("case", "theta"), [("nk", {}), ("indeterminate", {"psi1": 0.5}), ("explosive", {"rho_z": 1.1})]
)
def test_eigenvalues_agree_with_dynare(nk, case, theta):
    roots, known = analysis.eigenvalues(nk, CALIBRATED | theta), DYNARE[case]
    expected = np.array(known["real"]) + 1j * np.array(known["imaginary"])
    found = np.where(np.isinf(roots.values), 1e10, roots.values)
    assert_allclose(*(np.sort_complex(x.round(9)) for x in (found, expected)), atol=1e-8)
    assert roots.num_forward == known["num_forward"]
    assert roots.num_explosive == np.sum(np.abs(expected) > 1)


def test_the_error_counts_the_eigenvalues(nk):
    with pytest.raises(
        dsge.SolutionError, match=r"3 eigenvalues .* 4 forward.* 0\.91725"
    ) as caught:
        nk.solve(theta=CALIBRATED | {"psi1": 0.5})
    assert caught.value.eigenvalues.summary()["modulus"]["6"] == pytest.approx(1.974331)


def test_the_policy_rule_is_not_identified_as_dynare_finds(nk):
    found = analysis.identification(nk, num_draws=5)
    expected = [
        {x.replace("e_R", "stderr_e_R") for x in g} for g in DYNARE["identification"]["groups"]
    ]
    assert list(map(set, found.groups)) == expected and found.determined == (3,)
    assert "cannot tell psi1, psi2, rho_R and stderr_e_R apart" in found.warnings[0]
    assert found.to_frame().loc["psi2", "status"] == "not identified"
    labels = [label.get_text() for label in plot.identification(found).get_yticklabels()]
    assert set(labels[:4]) == expected[0] and len(labels) == 13


def autoregression(equation, units=1.0, **options):
    """`x` follows the equation, and is seen in these units, around a trend. `scale` cancels."""
    return dsge.Model(
        lambda past, now, _, shocks, p: [
            now.x - equation(past.x, p) - p.scale * shocks.e,
            now.y - units * (p.mean + now.x / p.scale),
        ],
        variables=["x", "y"],
        shocks={"e": "sd"},
        parameters=VALUES,
        steady_state=lambda p: {"x": 0.0, "y": units * p.mean},
        observed=["y"],
        estimation=dsge.Estimation(
            nobs=PERIODS, observation_trends={"y": lambda p: units * p.slope}, **options
        ),
    )


def test_a_product_and_the_standard_errors_of_an_autoregression():
    found = analysis.identification(autoregression(lambda x, p: p.a * p.b * x, units=1e-9))
    assert (found.groups, found.determined) == ((("a", "b"), ("scale",)), (1, 0))
    long_run = 2.0 / (1 - 0.6)
    errors = {"sd": 2.0 / 2**0.5, "mean": 2 * long_run, "slope": 12**0.5 * long_run / PERIODS}
    for name, error in errors.items():
        assert VALUES[name] / found.strength[name] == pytest.approx(error / PERIODS**0.5, rel=1e-3)


def test_weak_is_not_unidentified_and_volatility_is_left_out():
    model = autoregression(lambda x, p: (p.a + 1e-6 * p.b) * x, presample=4, lik_init=2)
    model.prior = {"b": priors.Normal(1.0, 2.0), "scale": priors.Fixed(7.0)}
    draws = {"b": np.array([0.0, 1.0]), "scale": np.full(2, 7.0), "sv_xi_e": np.array([0.1, 0.2])}
    posterior = SimpleNamespace(particles=draws, weights=np.ones(2))
    found = analysis.identification(model.with_volatility(), posterior)
    assert found.summary()["status"] == {"b": "weak"} and "sv_xi_e" in found.notes[-1]
    assert_allclose(found.strength["b"], 2e-6 * ((PERIODS - 4) / (1 - 0.5**2)) ** 0.5, rtol=0.02)


def test_a_diffuse_start_hides_the_level_of_a_random_walk_but_not_its_drift():
    found = analysis.identification(autoregression(lambda x, p: x, diffuse_filter=True))
    assert found.groups == (("a",), ("b",), ("mean",), ("scale",))
    assert VALUES["slope"] / found.strength["slope"] == pytest.approx(2 / PERIODS**0.5, rel=0.15)
