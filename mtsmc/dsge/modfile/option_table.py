"""Every option of Dynare's `estimation` command: honoured, a request, harmless or refused.

The names are those that Dynare 6 accepts, and a few that older files use. The same table is in
docs/dynare-options.md.
"""

from typing import NamedTuple

from mtsmc.dsge.modfile.keywords import words


class Values(NamedTuple):
    """The values at which an option is honoured. It is refused at any other."""

    pattern: str
    description: str


_FLAG = Values("|0|1|true|false", "0 or 1")
_TEXT = Values(".*", "text")
_ROW = Values(r"0*[1-9]\d*|\[\s*[1-9]\d*\s*\]", "one whole number from 1")
DATE = r"\d{4}(?:[Qq][1-4]|[Mm](?:1[0-2]|0?[1-9])|[AaYy])"
RANGE = r"\[\s*([1-9]\d*)\s*:\s*([1-9]\d*)\s*\]"

HONOURED = {
    "datafile": _TEXT,
    "xls_sheet": _TEXT,
    "xls_range": _TEXT,
    "mode_file": _TEXT,
    "first_obs": Values(f"{_ROW.pattern}|{DATE}", "one whole number from 1, or a date"),
    "nobs": Values(
        f"{_ROW.pattern}|{RANGE}", "one whole number from 1, or a range such as [80:90]"
    ),
    "presample": Values(r"\d+", "a whole number"),
    "prefilter": _FLAG,
    "loglinear": _FLAG,
    "logdata": _FLAG,
    "order": Values("[12]", "1 or 2"),
    "lik_init": Values("[123]", "1, 2 or 3"),
    "diffuse_filter": _FLAG,
    "kalman_algo": Values("[0-4]", "0 to 4"),
    "conditional_likelihood": _FLAG,
    "heteroskedastic_filter": _FLAG,
    "prior_trunc": Values(r"(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", "a probability"),
    "particle_filter_options": _TEXT,
    "pruning": _FLAG,
    # The rest are honoured only where they ask for what we do anyway.
    "filter_algorithm": Values("sis|apf|cpf", "sis, apf or cpf, which estimate the likelihood"),
    "nonlinear_filter_initialization": Values("1", "1"),
    "qz_criterium": Values(r"1(\.0*|\.0000\d*)?|0?\.9999\d*|\[\]", "a number within 1e-4 of 1"),
    "harvey_scale_factor": Values(r"10(\.0*)?", "10"),
}

# These ask for results.
REQUESTS = words(
    """bayesian_irf conditional_variance_decomposition conf_sig consider_all_endogenous
    consider_only_observed filtered_vars forecast irf irf_shocks mh_conf_sig moments_varendo nograph
    posterior_nograph smoother sub_draws"""
)
# So do these commands. Each has the options that are read.
REQUESTING_COMMANDS = {
    "stoch_simul": words(
        "conditional_variance_decomposition irf irf_shocks nodecomposition nomoments"
    ),
    "shock_decomposition": words("use_shock_groups"),
    "shock_groups": words("name"),
    "identification": words(""),
    "forecast": words("conf_sig periods"),
    "conditional_forecast": words("conf_sig controlled_varexo periods"),
    "conditional_forecast_paths": words(""),
}

HARMLESS = {
    "the search for the mode": words(
        """additional_optimizer_steps analytic_derivation analytic_derivation_mode cova_compute
        huge_number mode_check mode_check_neighbourhood_size mode_check_number_of_points
        mode_check_symmetric_plots mode_compute optim silent_optimizer
        use_penalized_objective_for_hessian"""
    ),
    "Dynare's samplers": words(
        """load_mh_file load_results_after_load_mh mcmc_jumping_covariance mh_drop mh_init_scale
        mh_init_scale_factor mh_initialize_from_previous_mcmc
        mh_initialize_from_previous_mcmc_directory mh_initialize_from_previous_mcmc_prior
        mh_initialize_from_previous_mcmc_record mh_jscale mh_mode mh_nblocks
        mh_posterior_mode_estimation mh_recover mh_replic mh_tune_guess mh_tune_jscale
        posterior_sampler_options posterior_sampling_method proposal_distribution use_tarb"""
    ),
    "numerical methods": words(
        """aim_solver diffuse_kalman_tol dr dr_cycle_reduction_tol dr_logarithmic_reduction_maxiter
        dr_logarithmic_reduction_tol fast_kalman_filter k_order_solver kalman_tol
        keep_kalman_algo_if_singularity_is_detected lik_algo lyapunov lyapunov_doubling_tol
        lyapunov_fixed_point_tol lyapunov_square_root_solver_tol
        no_init_estimation_check_first_obs qz_zero_threshold rescale_prediction_error_covariance
        riccati_tol solve_algo sylvester sylvester_fixed_point_tol
        use_univariate_filters_if_singularity_is_detected"""
    ),
    "Dynare's particle filters": words(
        """cpf_weights distribution_approximation number_of_particles proposal_approximation
        resampling resampling_method resampling_threshold"""
    ),
    "diagnostics": words(
        """brooks_gelman_plotrows geweke_interval nodiagnostic raftery_lewis_diagnostics
        raftery_lewis_qrs taper_steps"""
    ),
    "results that are not given": words(
        """analytical_girf ar consider_all_endogenous_and_auxiliary contemporaneous_correlation
        diagonal_only emas_drop emas_girf emas_max_iter emas_tolf filter_covariance
        filter_decomposition filter_step_ahead irf_in_percent irf_plot_threshold
        no_posterior_kernel_density nodecomposition posterior_max_subsample_draws relative_irf
        selected_variables_only smoothed_state_uncertainty smoother_redux stderr_multiples
        updated_covariance"""
    ),
    "output": words("dirname graph graph_format nodisplay noprint plot_priors posterior_graph tex"),
    "nothing in a DSGE model's likelihood": words("constant dsge_varlag noconstant"),
}

REFUSED = {
    "dsge_var": "It estimates a DSGE-VAR.",
    "endogenous_prior": "It multiplies the prior by a density of the data's moments.",
    "partial_information": "It changes what the agents know.",
}

# What `particle_filter_options` may hold beside 'pruning'.
HARMLESS_FOR_PARTICLES = words(
    """initial_state_prior_std liu_west_delta mixture_measurement_shocks mixture_state_variables
    mixture_structural_shocks posterior_sampler unscented_alpha unscented_beta unscented_kappa"""
)

# Dynare's options are global, so those of these commands carry over to an estimation.
SHARING_COMMANDS = words(
    """stoch_simul calib_smoother shock_decomposition realtime_shock_decomposition bvar_density
    bvar_forecast"""
)

# The fields of `options_` that bear another name than their option.
FIELDS = {
    "conditional_likelihood.status": "conditional_likelihood",
    "particle.filter_algorithm": "filter_algorithm",
    "particle.initialization": "nonlinear_filter_initialization",
    "particle.pruning": "pruning",
}
# The values of fields that stand for an option left out.
UNSET = {"first_obs": "nan", "nobs": "nan", "xls_sheet": "1"}
# Fields that change the posterior, and that no option stands for. Their parts count too.
REFUSED_FIELDS = words(
    """dataset discretionary_policy endogenous_prior_restrictions occbin.likelihood.status
    particle.algorithm particle.particle_filter_options prior_restrictions ramsey_policy
    trend_coeffs varobs"""
)

# The options of `occbin_setup` and `occbin_solver`.
OCCBIN_HONOURED = words(
    """likelihood_check_ahead_periods simul_check_ahead_periods simul_periods
    smoother_check_ahead_periods"""
)
OCCBIN_HARMLESS = words(
    """filter_use_relaxation likelihood_curb_retrench likelihood_max_kalman_iterations
    likelihood_maxit likelihood_periodic_solution likelihood_periods
    likelihood_piecewise_kalman_filter simul_curb_retrench simul_debug simul_maxit
    simul_periodic_solution simul_reset_check_ahead_periods smoother_curb_retrench smoother_debug
    smoother_inversion_filter smoother_maxit smoother_periodic_solution smoother_periods
    smoother_piecewise_kalman_filter"""
)
OCCBIN_REFUSED = {
    "likelihood_inversion_filter": "It is the likelihood of a model that starts at rest.",
    **{
        f"{use}_max_check_ahead_periods": "It makes agents blind to a constraint further ahead."
        for use in ("likelihood", "simul", "smoother")
    },
}
