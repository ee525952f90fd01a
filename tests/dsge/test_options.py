"""The options, commands and blocks that bear on the posterior: honoured, harmless or refused."""

import dataclasses
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from mtsmc.dsge import ModFileError
from mtsmc.dsge.modfile import keywords, option_table

PAGE = Path(__file__).parents[2] / "docs" / "dynare-options.md"
BASE = """var x; varexo e; parameters a b; a = 0.5; model; x = a*x(-1) + e; end;
varobs x; shocks; var e = 1; end;
"""
SCALES = "heteroskedastic_shocks; var e; periods 2:3; scales 4; end;"


@pytest.fixture
def changes(read):
    """The fields of `Estimation` in which an ending differs from a bare `estimation;`."""
    plain = dataclasses.asdict(read(f"{BASE}estimation;").estimation)

    def of(ending):
        fields = vars(read(BASE + ending).estimation)
        return {name: value for name, value in fields.items() if value != plain[name]}

    return of


@pytest.mark.parametrize(
    ("ending", "expected"),
    [
        ("estimation(nobs=[5:9], first_obs=1984q1);", {"nobs": 9, "first_obs": "1984Q1"}),
        ("estimation(FIRST_OBS = 3, nobs=[8], prefilter=0);", {"first_obs": 3, "nobs": 8}),
        (
            "estimation(xls_sheet='A, B', xls_range=B2:D9);",
            {"xls_sheet": "A, B", "xls_range": "B2:D9"},
        ),
        ("estimation(lik_init=3);", {"diffuse_filter": True}),
        ("estimation(kalman_algo=4);", {"diffuse_filter": True}),
        ("estimation(diffuse_filter, lik_init=5);", {"diffuse_filter": True}),
        ("unit_root_vars x; estimation;", {"diffuse_filter": True}),
        ("estimation(conditional_likelihood, lik_init=2);", {"conditional_likelihood": True}),
        (
            "estimation(particle_filter_options=('unscented_beta', 2, 'pruning', true));",
            {"pruning": True},
        ),
        ("estimation(pruning, particle_filter_options=('pruning', false));", {}),
        ("estimation(filter_algorithm=nlkf, nonlinear_filter_initialization=2);", {}),
        ("estimation(order=2, filter_algorithm=apf);", {"order": 2}),
        ("stoch_simul(order=3, pruning, loglinear) x; estimation;", {"loglinear": True}),
        ("calib_smoother(first_obs=4, nobs=5); estimation(nobs=6);", {"first_obs": 4, "nobs": 6}),
        ("bvar_density(presample=2) 4; identification(lik_init=2); estimation;", {"presample": 2}),
        ("estimation; calib_smoother(first_obs=4);", {}),
        ("options_.lik_init = 1 + 1;\nestimation;", {"lik_init": 2}),
        ("options_.nobs = 4; options_.nobs = NaN;\nestimation(prior_trunc=10e-32);", {}),
        ("options_.lik_init = 4;\nestimation(lik_init=1);", {}),
        ("options_.particle.pruning = true;\nestimation;", {"pruning": True}),
        (
            "options_.conditional_likelihood.status = 1;\nestimation;",
            {"conditional_likelihood": True},
        ),
        ("options_.order = 2; options_.pruning = 1; options_.dsge_var = 0;\nestimation;", {}),
        ("options_.TeX = 1; options_.Harvey_scale_factor = 5;\nestimation;", {}),
        (f"{SCALES} estimation(heteroskedastic_filter);", {"shock_scales": {"e": {2: 4, 3: 4}}}),
        (f"{SCALES} estimation;", {}),
    ],
)
def test_what_is_honoured(changes, ending, expected):
    assert changes(ending) == expected


def test_a_mode_file_is_a_guess_in_dynares_order(read, tmp_path):
    text = """
    var x y; varexo e u; parameters a; a = 0.5;
    model; x = a*x(-1) + e; y = x + u; end; varobs x y;
    estimated_params; a, 0.5; corr x, y, 0; corr e, u, 0; stderr y, 1; stderr u, 1; end;
    estimation(mode_file='out/found', mode_compute=0);
    """
    model = read(text)
    assert not model.estimation.guess and "does without mode_file=out/found" in model.notice
    (tmp_path / "out").mkdir()
    for values, count in ((np.ones(4), 0), (np.arange(5.0)[:, None], 5)):
        savemat(tmp_path / "out" / "found.mat", {"xparam1": values})
        names = ["stderr_u", "stderr_y", "corr_e_u", "corr_x_y", "a"][:count]
        guess = read(text).problem(np.ones((3, 2)), check=False).target.guess
        assert guess == {name: place for place, name in enumerate(names)}


def test_harmless_options_change_nothing(changes):
    names = sorted(option_table.REQUESTS.union(*option_table.HARMLESS.values()))
    assert changes(f"estimation({', '.join(names)}, optim=('a)', [1, 2]), mh_jscale=.2) x;") == {}


def test_the_data_file_is_found_beside_the_model(changes, tmp_path):
    (tmp_path / "us.csv").touch()
    assert changes("estimation(datafile=us);") == {"datafile": tmp_path / "us.csv"}


@pytest.mark.parametrize(
    ("ending", "column", "message"),
    [
        ("estimation(lik_init=4);", 12, "lik_init=4"),
        ("estimation(order=3);", 12, "order=3"),
        ("estimation(nobs=[5 9]);", 12, "nobs=.* one whole number"),
        ("estimation(prior_trunc=0.5);", 12, "prior_trunc"),
        ("estimation(dsge_var=0);", 12, "DSGE-VAR"),
        ("estimation(endogenous_prior);", 12, "endogenous_prior"),
        ("estimation(filter_algorithm=gf, order=2);", 12, "filter_algorithm=gf"),
        ("estimation(presampel=4);", 12, "presampel. Did you mean presample"),
        ("estimation(mh_replic=0 prefilter=1);", 24, "comma missing before prefilter"),
        ("estimation(particle_filter_options=('prunning', true));", 37, "mean pruning"),
        ("options_.Harvey_scale_factor = 5;\nestimation(lik_init=2);", 1, "harvey_scale_factor"),
        ("options_.prior_restrictions.status = 1;", 1, "prior_restrictions"),
        ("options_.nobs = my_function(1);", 1, "options_.nobs is not known"),
        ("irf_calibration; x, e, +; end;", 1, "irf_calibration"),
        ("moment_calibration; x, x, [0, 1]; end;", 1, "moment_calibration"),
        ("filter_initial_state; x(0) = 1; end;", 1, "filter_initial_state"),
        ("observation_trends; e (a); end;", 21, "not in varobs"),
        ("observation_trends; x (b); end;", 21, "b has no value"),
        ("observation_trends; x (x); end;", 24, "not a declared parameter"),
        (SCALES.replace("2:3", "3:2"), 40, "Expected rows"),
        (SCALES.replace("2:3", "2 3"), 52, "2 periods or ranges, but 1 scales"),
        (SCALES.replace("var e", "var x"), 29, "not a declared shock"),
        (SCALES.replace("scales 4;", ""), 25, "Expected `var shock"),
        ("stoch_simul; estimaton(nobs=3);", 14, "estimaton.*Did you mean estimation"),
    ],
)
def test_what_changes_only_the_posterior_is_refused_at_estimation(read, ending, column, message):
    model = read(BASE + ending)
    assert "can be solved, but not estimated" in model.notice
    with pytest.raises(ModFileError, match=f"line 3, column {column}: .*{message}"):
        model.problem(np.ones((9, 1)), order=1)


@pytest.mark.parametrize(
    ("ending", "meant"),
    [
        ("estimatoin(datafile=us, nobs=3);", "estimation"),
        ("estimated_parms;\n a, beta_pdf, 0.5, 0.1;\nend;", "estimated_params"),
        ("shock;\n var e = 4;\nend;", "shocks"),
        ("heteroscedastic_shock;\nend;", "heteroskedastic_shocks"),
        ("predetermined_variable x;", "predetermined_variables"),
        ("estimate(mh_replic=0, first_obs=3);", "estimation"),
        ("vars y;", "var"),
    ],
)
def test_a_misspelt_keyword_is_named(read, ending, meant):
    typed = re.match(r"\w+", ending)[0]
    with pytest.raises(ModFileError, match=f"line 3, column 1: {typed} .* mean {meant}\\?"):
        read(BASE + ending)


def test_matlab_that_resembles_a_keyword_passes(read):
    lines = ["shock = 1;", "shock(2) = 3;", "shock", "models.a = 1;", "plot(shock)", "bar shock"]
    assert "Did you mean" not in read(BASE + "\n".join(lines)).notice
    assert "mean stoch_simul?" in read(f"{BASE}stoch_simu(order=1);").notice


def test_a_misspelt_option_of_a_block_is_named(read):
    with pytest.raises(ModFileError, match=r"shocks\(overwrit\)"):
        read(f"{BASE}shocks(overwrit); end;")


@pytest.mark.parametrize(
    ("heading", "names"),
    [
        ("Honoured", option_table.HONOURED),
        ("Requests", option_table.REQUESTS),
        ("Commands that ask for results", option_table.REQUESTING_COMMANDS),
        ("Harmless", frozenset().union(*option_table.HARMLESS.values())),
        ("Refused", option_table.REFUSED),
        (
            "Options set elsewhere",
            {*option_table.FIELDS, *option_table.REFUSED_FIELDS, *option_table.SHARING_COMMANDS},
        ),
        ("Honoured in OccBin", option_table.OCCBIN_HONOURED),
        ("Harmless in OccBin", option_table.OCCBIN_HARMLESS),
        ("Refused in OccBin", option_table.OCCBIN_REFUSED),
        ("Read", keywords.READ),
        ("Skipped", keywords.SKIPPED - option_table.REQUESTING_COMMANDS.keys()),
        (
            "Refused on reading",
            keywords.ALL - keywords.READ - keywords.SKIPPED - keywords.UNSUPPORTED_FOR_ESTIMATION,
        ),
        ("Refused on estimating", keywords.UNSUPPORTED_FOR_ESTIMATION),
    ],
)
def test_the_manual_sorts_the_names_as_the_code_does(heading, names):
    section = re.search(f"^#+ {heading}\n(.*?)(?=^#|\\Z)", PAGE.read_text("utf-8"), re.M | re.S)[1]
    first_cells = "".join(re.findall(r"^\|([^|]*)\|", section, re.M))
    assert set(re.findall(r"`([\w.]+)`", first_cells.lower())) == set(names)
