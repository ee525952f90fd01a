"""Occasionally binding constraints, against closed forms, all periods at once, and Dynare 5.3."""

import dataclasses
import itertools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from mtsmc import cli, dsge, priors
from mtsmc.dsge import Constraint, ModFileError, SolutionError, Status, analysis
from mtsmc.runtime.staging import compiled_quickly
from tests.oracles import REFERENCE

HORIZON, BETA, RHO = 6, 0.6, 0.5


def corridor(horizon=HORIZON, **more):
    """A price looks ahead and back. Outside a corridor it is pegged, and then also moves `x`."""

    def equations(past, now, future, shocks, p):
        price = jnp.where(p.low, now.y + 1, jnp.where(p.high, now.y - 2, now.y - now.wish))
        return [
            now.x - p.rho * past.x - shocks.e - 0.1 * p.low * future.x,
            now.wish - BETA * future.y - 0.1 * past.y - now.x,
            price,
        ]

    low = Constraint(lambda now, p: now.wish < -1, horizon=horizon)
    high = Constraint(lambda now, p: now.wish > 2, lambda now, p: now.wish <= 2, horizon=horizon)
    return dsge.Model(
        equations,
        variables=["x", "wish", "y"],
        shocks=["e"],
        parameters={"rho": RHO},
        steady_state=lambda p: dict.fromkeys(["x", "wish", "y"], 0.0),
        constraints={"low": low, "high": high},
        **more,
    )


def consistent_paths(before, shock, length=80):
    """Each sequence of regimes whose path, solved for all periods at once, confirms it."""
    lag, lead, one = np.eye(length, k=-1), np.eye(length, k=1), np.eye(length)
    for regimes in itertools.product((0, -1, 2), repeat=HORIZON - 2):
        pegs = np.pad(regimes, (0, length - len(regimes)))
        matrix = np.block(
            [
                [one - RHO * lag - 0.1 * (pegs == -1)[:, None] * lead, 0 * one, 0 * one],
                [-one, one, -BETA * lead - 0.1 * lag],
                [0 * one, -np.diag(1.0 * (pegs == 0)), one],
            ]
        )
        given = np.r_[one[0] * (RHO * before[0] + shock), one[0] * 0.1 * before[2], pegs]
        path = np.linalg.solve(matrix, given).reshape(3, length)
        if np.array_equal(pegs, 2 * (path[1] > 2) - (path[1] < -1)):
            yield path[:, 0], pegs[:HORIZON]


def test_two_constraints_and_a_regime_that_swaps_two_equations():
    shocks, rule, now = np.array([0.2, -2.5, 0.0, 0.3, 4.0, 0.0]), corridor().solve(), np.zeros(3)
    paths, regimes = rule.simulate({"e": shocks}), rule.expected_regimes({"e": shocks})
    for period, shock in enumerate(shocks):
        ((now, pegs),) = consistent_paths(now, shock)
        assert_allclose([paths[name][period] for name in ("x", "wish", "y")], now, atol=1e-12)
        assert np.array_equal(2 * regimes["high"][period] - 1 * regimes["low"][period], pegs)
    assert regimes["low"].sum(axis=1).max() > 1 and regimes["high"].sum(axis=1).max() > 1


def test_a_batch_has_each_members_path_and_nan_where_a_spell_is_too_long():
    model, sizes = corridor(), np.array([0.1, -2.5, -1e4, 4.0])

    def path(size):
        return model.solve().simulate({"e": size * np.eye(3)[1]})["y"]

    found = compiled_quickly(jax.vmap(path))(sizes)
    assert_allclose(found[np.array([0, 1, 3])], [*map(path, sizes[[0, 1, 3]])], atol=1e-12)
    assert found[2, 0] == 0 and np.isnan(found[2, 1:]).all()
    with pytest.raises(SolutionError, match=r"end of the horizon.*in period 2") as caught:
        path(-1e4)
    assert caught.value.status == Status.SPELL_TOO_LONG
    exported = jax.export.export(jax.jit(jax.vmap(path)), platforms=["cuda"])(sizes)
    assert "custom_call" not in exported.mlir_module()


def static(slope, **more):
    """`x = e + slope × y`, where `y` is zero, or one while `x < −1`."""
    return dsge.Model(
        lambda _, now, __, shocks, p: [now.x - shocks.e - slope * now.y, now.y - p.on],
        variables=["x", "y"],
        shocks=["e"],
        parameters=more.pop("parameters", {}),
        steady_state=lambda p: {"x": 0.0, "y": 0.0},
        constraints=more or {"on": Constraint(lambda now, p: now.x < -1, horizon=4)},
    )


def test_of_two_solutions_the_unbound_one_is_taken_and_none_is_an_error():
    assert_allclose(static(-1.0).solve().simulate({"e": [-0.5, -1.5, -0.5]})["y"], [0, 1, 0])
    with pytest.raises(SolutionError, match=r"contradicts it.*in period 2") as caught:
        static(1.0).solve().simulate({"e": [0.0, -1.5]})
    assert caught.value.status == Status.NO_CONSISTENT_REGIMES


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: static(1, on=abs), TypeError, "must be a Constraint"),
        (lambda: static(1, **dict.fromkeys("abc", Constraint(max))), ValueError, "2 constraints"),
        (lambda: static(1, on=Constraint(max), z=Constraint(max)), ValueError, "reads `p.z`"),
        (lambda: static(1, parameters={"on": 2.0}), ValueError, "no value of its own"),
        (lambda: static(1, on=Constraint(lambda now, p: now.x)).solve(), TypeError, "one truth"),
        (lambda: static(1).solve(2), ValueError, "no order but 1"),
    ],
)
def test_mistakes(make, error, message):
    with pytest.raises(error, match=message):
        make()


@pytest.fixture(scope="module")
def floor():
    with warnings.catch_warnings(action="ignore"):
        return dsge.read_mod(REFERENCE / "nk_bound.mod")


def test_paths_and_the_piecewise_likelihood_are_dynares(floor):
    table = np.genfromtxt(REFERENCE / "nk_bound_paths.csv", delimiter=",", names=True)
    paths = floor.solve().simulate({name: table[name] for name in floor.shocks})
    for name in (*floor.observed, "notional"):
        assert_allclose(paths[name], table[name], atol=1e-8)
    _, target, approx = floor.problem(filter="piecewise_kalman", check=False)
    values = compiled_quickly(lambda theta: [target(theta), approx(theta)])
    assert_allclose(values({"r_floor": 0.05}), [-164.62618, -170.25898], atol=1e-5)
    assert_allclose(values({"r_floor": -99.0}), -170.25898, atol=1e-5)
    assert "is an approximation" in target.sample.warnings[-1] and "approx" in target.label


def test_what_cannot_respect_the_constraint_is_refused(floor):
    draws = type("Draws", (), {"particles": {"tau": np.array([3.0])}, "weights": np.ones(1)})
    with pytest.raises(ValueError, match="cannot respect a constraint"):
        analysis.forecast(0, floor, draws, conditions={"robs": [0.05]}, num_draws=1)
    with pytest.raises(ValueError, match="that of the linearised model"):
        analysis.variance_decomposition(floor, draws)
    responses = analysis.impulse_responses(floor, draws, "e_z", 8, size=-20, num_draws=1)
    assert responses["robs"].min() == pytest.approx(0.05 - 0.95)
    assert floor.without_constraints().problem(check=False).approx is None


def test_a_series_that_is_exactly_at_its_floor_or_missing_there():
    """With `x` observed, the shocks are known. At the floor, `r` says nothing more."""
    model = dsge.Model(
        lambda past, now, _, shocks, p: [
            now.x - p.rho * past.x - shocks.e,
            jnp.where(p.floor, now.r + 1, now.r - now.x - shocks.u),
        ],
        variables=["x", "r"],
        shocks={"e": 1.0, "u": 0.1},
        parameters={"rho": RHO},
        steady_state=lambda p: {"x": 0.0, "r": 0.0},
        observed=["x", "r"],
        prior={"rho": priors.Beta(0.5, 0.1)},
        estimation=dsge.Estimation(presample=1),
        constraints={"floor": Constraint(lambda now, p: now.x < -1, horizon=10)},
    )
    x, r = np.array([0.3, -3.0, -1.5, 0.2]), np.array([0.4, -1.0, -1.0, 0.1])
    exact = stats.norm.logpdf(x[1:], RHO * x[:-1]).sum() + stats.norm.logpdf(r[3], x[3], 0.1)

    def value(model, r):
        target = model.problem({"x": x, "r": r}, filter="piecewise_kalman", check=False).target
        return compiled_quickly(target)({})

    assert value(model, r) == pytest.approx(exact)
    model.estimation = dataclasses.replace(model.estimation, shock_scales={"u": {2: 0.0, 3: 0.0}})
    assert value(model, np.where(r == -1, np.nan, r)) == pytest.approx(exact)


HEAD = "var x y; varexo e; parameters a; a = 1;\n"
BODY = "model; x = 0.5*x(-1) + e; [name='y', relax='c'] y = x; [name='y', bind='c'] y = -a; end;\n"
BLOCK = "occbin_constraints; name 'c'; bind x < steady_state(x) - a; end;\n"
FILE = HEAD + BODY + BLOCK


def test_a_files_simulations_are_read_and_printed(read, tmp_path, capsys, monkeypatch):
    model = read(
        FILE + "v = [1; -8];\nshocks(surprise); var e; periods 1:2; values (v); end;\n"
        "occbin_setup(simul_periods=5); occbin_solver(simul_check_ahead_periods=300);\n"
        "shocks(surprise); var e; periods 7; values 2; end; occbin_setup; occbin_solver;\n"
        "shocks(surprise, overwrite); var e; periods 1; values (randn(1)); end;\n"
        "occbin_setup; occbin_solver; occbin_graph;\n"
    )
    assert model.requests.simulations == ({"e": (1, -8, 0, 0, 0)}, {"e": (1, -8, 0, 0, 0, 0, 2)})
    assert model.constraints["c"].horizon == 300 and "Left out a simulation" in model.notice
    monkeypatch.setattr(cli, "use_persistent_cache", lambda: None)
    cli.main(["solve", str(tmp_path / "model.mod")])
    lines = capsys.readouterr().out.partition("Simulation 1")[2].splitlines()
    assert [line.split() for line in (lines[3], lines[6])] == [
        ["2", "-7.5", "-1", "c"],
        ["5", "-0.9375", "-0.9375"],
    ]


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        (BLOCK, "", 2, "No occbin_constraints block names 'c'"),
        ("name='y', bind", "bind", 2, "needs a name tag"),
        ("[name='y', bind='c'] y = -a;", "", 2, "no versions for the regime in which c binds"),
        ("bind='c'", "relax='c'", 2, "2 versions for the regime in which c is relaxed"),
        ("bind='c'", "bind='c', relax='c'", 2, "cannot both"),
        ("bind x <", "relax x <", 3, "needs a `bind` condition"),
        ("bind x <", "bind x(-1) <", 3, "this period's variables"),
        ("bind x <", "bind x +", 3, "Expected an inequality"),
        ("- a; end", "- a; name 'd'; bind x > 1; end", 3, "No equation has a bind or relax tag"),
        ("name 'c'", "name c", 3, "name in quotes"),
        (BLOCK, BLOCK + "occbin_solver(simul_max_check_ahead_periods=9);", 4, "blind"),
        (BLOCK, BLOCK + "occbin_setup(simul_period=9);", 4, "simul_periods"),
    ],
)
def test_a_faulty_file_is_refused_at_its_line(read, old, new, line, message):
    with pytest.raises(ModFileError, match=message) as caught:
        read(FILE.replace(old, new))
    assert caught.value.place.line == line
