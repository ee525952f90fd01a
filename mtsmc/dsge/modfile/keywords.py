"""Dynare's commands and blocks, sorted by what leaving them out would do."""


def words(text: str) -> frozenset[str]:
    return frozenset(text.split())


OPTIMAL_POLICY = words(
    """planner_objective ramsey_model ramsey_policy ramsey_constraints discretionary_policy
    evaluate_planner_objective osr osr_params osr_params_bounds optim_weights"""
)
OCCBIN_COMMANDS = words("occbin_setup occbin_solver occbin_graph occbin_write_regimes")

# These change the equations.
UNSUPPORTED = words(
    """varexo_det change_type var_remove model_remove model_replace
    var_model trend_component_model var_expectation_model pac_model pac_target_info
    markov_switching heterogeneity_dimension"""
)
# These change the parameters.
UNSUPPORTED_VALUES = words("load_params_and_steady_state homotopy_setup")
# These change the posterior, but not the solution.
UNSUPPORTED_FOR_ESTIMATION = words(
    """deterministic_trends filter_initial_state irf_calibration moment_calibration varexobs data
    std corr"""
)
FOR_ESTIMATION = UNSUPPORTED_FOR_ESTIMATION | words(
    "observation_trends heteroskedastic_shocks unit_root_vars"
)

# These compute the steady state, and so set the parameters that `steady_state_model` sets.
STEADY = words("steady check resid model_diagnostics")
SIMULATIONS = words(
    """stoch_simul simul perfect_foresight_solver extended_path calib_smoother method_of_moments
    perfect_foresight_with_expectation_errors_solver"""
)
OTHER_COMMANDS = words(
    """basic_plan bvar_density bvar_forecast bvar_irf compilation_setup conditional_forecast
    det_cond_forecast dsample dynare_sensitivity dynasave dynatype external_function flip_plan
    forecast generate_trace_plots histval_file identification init_plan
    initial_condition_decomposition initval_file model_comparison model_info
    model_local_variable model_options ms_compute_mdd ms_compute_probabilities ms_estimation
    ms_forecast ms_irf ms_simulation ms_variance_decomposition perfect_foresight_setup
    perfect_foresight_with_expectation_errors_setup periods plot_conditional_forecast
    plot_shock_decomposition posterior_function print_bytecode_dynamic_model
    print_bytecode_static_model prior_function realtime_shock_decomposition rplot
    save_params_and_steady_state sbvar sensitivity set_time shock_decomposition smoother2histval
    squeeze_shock_decomposition svar svar_global_identification_check write_latex_definitions
    write_latex_dynamic_model write_latex_original_model write_latex_parameter_table
    write_latex_prior_table write_latex_static_model write_latex_steady_state_model"""
)
OTHER_BLOCKS = words(
    """conditional_forecast_paths epilogue generate_irfs histval init2shocks matched_irfs
    matched_irfs_weights matched_moments mshocks shock_groups svar_identification"""
)
SKIPPED = STEADY | SIMULATIONS | OTHER_COMMANDS | OTHER_BLOCKS

# Whatever has entries and an `end;`.
BLOCKS = OTHER_BLOCKS | words(
    """model steady_state_model initval endval shocks estimated_params estimated_params_init
    estimated_params_bounds estimated_params_remove homotopy_setup observation_trends
    deterministic_trends filter_initial_state heteroskedastic_shocks irf_calibration
    moment_calibration occbin_constraints"""
)
DECLARATIONS = {
    **{"var": "variable", "varexo": "shock", "parameters": "parameter"},
    **{"trend_var": "trend", "log_trend_var": "trend"},
}
MARKS = words("predetermined_variables varobs")
READ = frozenset().union(
    *(DECLARATIONS, MARKS, OCCBIN_COMMANDS, words("estimation verbatim unit_root_vars")),
    BLOCKS - OTHER_BLOCKS - UNSUPPORTED_VALUES - UNSUPPORTED_FOR_ESTIMATION,
)
ALL = frozenset().union(
    READ, SKIPPED, OPTIMAL_POLICY, UNSUPPORTED, UNSUPPORTED_VALUES, FOR_ESTIMATION
)
