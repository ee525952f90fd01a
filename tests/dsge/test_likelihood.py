"""The likelihoods of a small quadratic model, against sums over a grid of its shocks."""

import jax
import numpy as np
import pytest
from scipy import special, stats

from mtsmc.data import DataError
from tests.oracles import assert_unbiased, over_keys

MODEL = """
var x y; varexo e; parameters rho; rho = 0.6;
model; x = rho*x(-1) + e + 0.4*x(-1)^2 + 0.5*x(-1)*e; y = 1 + x + 0.6*x^2; end;
steady_state_model; y = 1; end;
varobs x y;
shocks; var e; stderr 0.4; end;
"""
ERRORS = "shocks; var x; stderr 0.4; var y; stderr 0.5; end;"
DATA = np.array([[0.6, 1.7], [1.3, np.nan], [np.nan, np.nan], [1.9, 4.2]])


def by_quadrature(data, pruning, mean=0.0, sd=0.5):
    nodes = np.linspace(-5, 5, 31)
    grid = np.meshgrid(*[nodes] * (len(data) + 1), sparse=True)
    log_weights = sum(stats.norm.logpdf(axis) + np.log(nodes[1] - nodes[0]) for axis in grid)
    x = linear = mean + sd * grid[0]
    for normal, row in zip(grid[1:], data, strict=True):
        e, w = 0.4 * normal, linear if pruning else x
        x, linear = 0.6 * x + e + 0.4 * w**2 + 0.5 * w * e, 0.6 * linear + e
        signals = (x, 1 + x + 0.6 * (0.6 * w + e) ** 2)
        for value, signal, error in zip(row, signals, (0.4, 0.5), strict=True):
            if not np.isnan(value):
                log_weights = log_weights + stats.norm.logpdf(value, signal, error)
    return special.logsumexp(log_weights)


def estimates(problem):
    return over_keys(lambda key: problem.target({}, key), 20_000)()


@pytest.mark.parametrize("pruning", [False, True])
def test_the_guided_filter_is_unbiased_with_missing_data(read, pruning):
    problem = read(MODEL + ERRORS).problem(DATA[1:], pruning=pruning, check=False)
    log_estimates = estimates(problem)
    assert_unbiased(log_estimates, by_quadrature(DATA[1:], pruning))
    with pytest.raises(AssertionError):
        assert_unbiased(log_estimates, by_quadrature(DATA[1:], not pruning))


def test_at_second_order_the_kalman_filter_reads_the_presample(read):
    model = read(f"{MODEL}{ERRORS} estimation(order=2, presample=1, pruning);")
    precision = 1 / 0.5**2 + 1 / 0.4**2 + 1 / 0.5**2
    mean = (0.6 / 0.4**2 + 0.7 / 0.5**2) / precision
    exact = by_quadrature(DATA[1:], True, mean, precision**-0.5)
    assert_unbiased(estimates(model.problem(DATA, check=False)), exact)


def test_measurement_error_as_a_share_serves_both_orders(read):
    model = read("var x y; varexo e; model; x = e; y = 2*e; end; varobs x y;"
                 "shocks; var e = 1; var x = 0.09; end;")  # fmt: skip
    data = np.random.default_rng(0).normal(size=(6, 2))
    with pytest.raises(ValueError, match=r"needs measurement error.*none for y.*--measurement-e"):
        model.problem(data, order=2)
    problem = model.with_measurement_error(0.2, data).problem(data, order=2, check=False)
    covariance = np.array([[1.09, 2], [2, 4 + 0.2 * data[:, 1].var(ddof=1)]])
    exact = stats.multivariate_normal(cov=covariance).logpdf(data).sum()
    assert problem.approx({}) == pytest.approx(exact, abs=1e-9)
    assert problem.target({}, jax.random.key(0)) == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize(
    ("ending", "error", "message"),
    [
        ("", ValueError, "stochastically singular"),
        (ERRORS + "estimation(first_obs=2, nobs=4);", DataError, "4 rows.*nobs=4"),
        (ERRORS + "estimation(presample=4);", DataError, "leaves no sample"),
        (ERRORS + "estimation(prefilter=1);", ValueError, "y has the steady state 1"),
    ],
)
def test_a_likelihood_that_cannot_exist_is_explained(read, ending, error, message):
    with pytest.raises(error, match=message):
        read(MODEL + ending).problem(DATA, order=1)


def test_a_data_script_is_read_but_never_run(read, tmp_path):
    (tmp_path / "sample.m").write_text("x = [1 2 3]';\ny = system('ls');\n")
    with pytest.raises(DataError, match=r"sample.m, line 2"):
        read(f"{MODEL}{ERRORS} estimation(datafile=sample);").problem()


def test_new_data_of_the_same_shape_need_no_new_program(read):
    def log_likelihood(data):
        return float(read(MODEL + ERRORS).problem(data, order=1).target({"rho": 0.5}))

    def listen(event, duration, **_):
        compiled.extend([event] * event.endswith("backend_compile_duration"))

    first, compiled = log_likelihood(DATA), []
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        second = log_likelihood(DATA + np.eye(4, 2))
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert not compiled

    def exact(data):
        lags = np.abs(np.subtract.outer(range(4), range(4)))
        covariance = np.kron(0.16 / 0.75 * 0.5**lags, np.ones((2, 2))) + np.diag([0.16, 0.25] * 4)
        seen, gaps = ~np.isnan(data.ravel()), (data - [0, 1]).ravel()
        return stats.multivariate_normal.logpdf(gaps[seen], cov=covariance[np.ix_(seen, seen)])

    np.testing.assert_allclose([first, second], [exact(DATA), exact(DATA + np.eye(4, 2))])
